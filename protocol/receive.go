package protocol

import (
	"errors"
	"net/netip"
	"time"

	"shinar/protocol/internal/mac"
	"shinar/protocol/wire"
)

// ErrStranger is the error of Receive for a packet that is not from a
// link-local address on one of the Router's interfaces (RFC 8966 section 4).
var ErrStranger = errors.New("sender is not link-local on a Babel interface")

// Receive handles one packet. The error tells why it was dropped, or what was
// wrong with a TLV that was passed over.
func (r *Router) Receive(now time.Duration, p Packet) error {
	r.now = now
	i := r.findInterface(p.Interface)
	if i == nil || !p.From.Is6() || !p.From.IsLinkLocalUnicast() {
		return ErrStranger
	}
	r.parser.Legacy = i.LegacySources
	if err := r.parser.Reset(p.Data, p.From); err != nil {
		return err
	}
	if err := r.authenticate(i, p); err != nil {
		return err
	}
	if r.parser.Next() {
		if n := r.ensureNeighbour(i, p.From); n != nil {
			r.handleTLVs(n)
		}
	}
	return r.parser.Err()
}

// handleTLVs acts on the parser's current TLV and on all that follow.
func (r *Router) handleTLVs(n *neighbour) {
	var hello wire.Hello
	var ihu wire.IHU
	n.heardAt = r.now
	n.iface.airtime.notePacket(r.now)
	for p, more := &r.parser, true; more; more = p.Next() {
		switch p.Type {
		case wire.TypeAckRequest:
			if r.admitRequest(len(n.acks)) {
				n.acks = append(n.acks, p.AckRequest.Opaque)
			}
		case wire.TypeAck:
			r.handleAck(n, p.AckRequest.Opaque)
		case wire.TypeHello:
			hello = p.Hello
			r.handleHello(n, hello)
		case wire.TypeIHU:
			if !p.IHU.Address.IsValid() || p.IHU.Address == n.iface.LinkLocal {
				ihu = p.IHU
				r.handleIHU(n, ihu)
			} else {
				n.iface.overhearIHU(p.IHU.Address, p.IHU.Rxcost)
			}
		case wire.TypeUpdate:
			r.handleUpdate(n, &p.Update)
		case wire.TypeRouteRequest:
			r.handleRouteRequest(n, p.RouteRequest)
		case wire.TypeSeqnoRequest:
			r.handleSeqnoRequest(n, p.SeqnoRequest)
		}
	}
	r.takeSignOfLife(n)
	if hello.Stamped && n.iface.Timestamps {
		n.rtt.measure(r.now, hello, ihu, n.iface.RTTDecay)
		r.updateCost(n)
	}
}

// A response is a challenge or a reply that waits to be sent.
type response struct {
	to netip.Addr
	mac.Response
}

// authenticate applies RFC 8967 section 4.3, where the interface has keys.
func (r *Router) authenticate(i *iface, p Packet) error {
	if len(i.auth.Keys) == 0 {
		return nil
	}
	owed, err := i.auth.Verify(r.now, p.Data, r.endpoint(p.From), r.endpoint(p.To))
	if owed.Challenge != nil || owed.Reply != nil {
		i.responses = append(i.responses, response{p.From, owed})
	}
	if owed.Missed && r.spend(i, news, greetingHellos+1) {
		i.greeting.wanted = greetingHellos
		if n := i.findNeighbour(p.From); n != nil {
			r.greet(n, greetingHellos)
		}
	}
	if i.AcceptBadSignatures {
		return nil
	}
	return err
}

func (r *Router) endpoint(addr netip.Addr) netip.AddrPort {
	return netip.AddrPortFrom(addr, r.config.Port)
}

func (r *Router) sendChallenges(i *iface) {
	for _, owed := range i.responses {
		r.out.open(i, nil)
		if owed.Reply != nil {
			r.out.Raw(wire.TypeChallengeReply, owed.Reply)
		}
		if owed.Challenge != nil {
			r.out.Raw(wire.TypeChallengeRequest, owed.Challenge)
		}
		r.out.transmit(owed.to, false)
	}
	i.responses = i.responses[:0]
}
