package agent

import (
	"errors"
	"net/netip"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/system/udp"
	"shinar/protocol"
)

// receiveBatch is how many packets one link may deliver in a turn, so that a
// flood on it cannot starve the others.
const receiveBatch = 16

func (a *agent) openSocket(i *iface) error {
	socket, err := udp.Open(i.Index, i.Name, i.group, int(min(a.memory/64, 1<<30)))
	if err != nil {
		return err
	}
	if err := a.poller.Add(socket.Fd(), func() { a.receive(i) }); err != nil {
		socket.Close()
		return err
	}
	i.socket, i.sendError = socket, nil
	return nil
}

func (a *agent) closeSocket(i *iface) {
	if i.socket != nil {
		a.poller.Remove(i.socket.Fd())
		i.socket.Close()
		i.socket, i.sendError = nil, nil
	}
}

func (a *agent) closeSockets() {
	for _, i := range a.ifaces {
		a.closeSocket(i)
	}
}

// followBounces tells the protocol of neighbours whose daemon is not running.
// Without CAP_NET_RAW they are merely given up sooner.
func (a *agent) followBounces() (stop func()) {
	bounces, err := udp.ListenBounces()
	if err != nil {
		return func() {}
	}
	_ = a.poller.Add(bounces.Fd(), func() { // likewise
		if b, ok := bounces.Read(); ok && b.To.Port() == a.config.Port {
			a.router.Bounced(a.now(), b.Interface, b.To.Addr())
		}
	})
	return bounces.Close
}

// count adds to the counters of a link, and to those of the router.
func (a *agent) count(i *iface, add func(*report.Traffic)) {
	add(&i.traffic)
	add(&a.counters.Traffic)
}

func (a *agent) receive(i *iface) {
	for range receiveBatch {
		data, from, to, err := i.socket.Receive(a.buffer)
		if err != nil {
			if !errors.Is(err, udp.ErrEmpty) {
				a.log.Warn("cannot receive", "interface", i.Name, "error", err)
			}
			return
		}
		a.count(i, func(t *report.Traffic) { t.PacketsReceived++; t.BytesReceived += uint64(len(data)) })
		if from.Port() != i.group.Port() || to != i.linkLocal && to != i.group.Addr() {
			continue // RFC 8966 section 4
		}
		if err := a.router.Receive(a.now(), protocol.Packet{Interface: i.Index, From: from.Addr(), To: to, Data: data}); err != nil {
			a.noteBadPacket(i, from.Addr(), err)
		}
	}
}

func (a *agent) noteBadPacket(i *iface, from netip.Addr, err error) {
	switch {
	case errors.Is(err, protocol.ErrUnsigned), errors.Is(err, protocol.ErrWrongKey):
		i.rejected, i.rejectedAt = report.Rejection{From: from, Signed: errors.Is(err, protocol.ErrWrongKey)}, a.now()
		a.log.Warn("unauthenticated packet", "interface", i.Name, "from", from, "error", err)
		fallthrough
	case errors.Is(err, protocol.ErrReplayed):
		a.count(i, func(t *report.Traffic) { t.PacketsUnauthenticated++ })
	case errors.Is(err, protocol.ErrChallenged), errors.Is(err, protocol.ErrStranger):
		a.log.Debug("packet ignored", "interface", i.Name, "from", from, "error", err)
	default:
		a.count(i, func(t *report.Traffic) { t.PacketsMalformed++ })
		a.log.Warn("malformed packet", "interface", i.Name, "from", from, "error", err)
	}
}

func (a *agent) send(p protocol.Packet) {
	i := a.ifaces[p.Interface]
	if err := i.socket.Send(p.Data, p.From, p.To); err != nil {
		a.noteSendError(i, err)
		return
	}
	a.count(i, func(t *report.Traffic) { t.PacketsSent++; t.BytesSent += uint64(len(p.Data)) })
	if p.To.IsMulticast() {
		i.sendError = nil
	}
}

// noteSendError logs a failure once, until it changes or a Hello gets out.
func (a *agent) noteSendError(i *iface, err error) {
	a.count(i, func(t *report.Traffic) { t.SendErrors++ })
	if i.sendError == nil || i.sendError.Error() != err.Error() {
		a.log.Warn("cannot send", "interface", i.Name, "error", err)
	}
	i.sendError = err
}
