package homenet

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/routing/links"
	"shinar/agent/internal/system/logs"
	"shinar/agent/internal/system/poll"
	"shinar/agent/internal/system/udp"
	"shinar/protocol"
	"shinar/protocol/hncp"
)

const (
	// receiveBatch is how many packets one link may deliver in a turn, so that
	// a flood on it cannot starve the others, or Babel.
	receiveBatch = 16
	socketBuffer = 512 << 10
	maxDatagram  = 1 << 16 // large node data comes in fragments
	reopenDelay  = time.Second
)

// A Socket is HNCP's port on one link, as a udp.Socket is.
type Socket interface {
	SendTo(data []byte, from netip.Addr, to netip.AddrPort) error
	Receive(buffer []byte) (data []byte, from netip.AddrPort, to netip.Addr, err error)
	Close()
}

// An Opener opens a Socket, and has ready called whenever a packet waits.
type Opener func(index int, device string, ready func()) (Socket, error)

// UDP returns the Opener of real sockets.
func UDP(poller *poll.Poller) Opener {
	return func(index int, device string, ready func()) (Socket, error) {
		return udp.OpenPolled(poller, index, device, netip.AddrPortFrom(hncp.Group(), hncp.Port), socketBuffer, ready)
	}
}

// sockets has a port on each link where HNCP is spoken, and on no other: the
// kernel itself drops what comes from an uplink or a LAN of hosts.
type sockets struct {
	open    Opener
	receive func(hncp.Packet) error
	log     *logs.Logger

	ports   []*port
	names   map[int]string // of all links
	retryAt time.Duration
	buffer  []byte
	traffic report.Traffic
}

type port struct {
	index  int
	name   string
	socket Socket // unless it could not be opened
	err    error  // the latest, until a multicast gets out
}

func (s *sockets) name(index int) string { return s.names[index] }

func (s *sockets) port(index int) *port {
	if at := slices.IndexFunc(s.ports, func(p *port) bool { return p.index == index }); at >= 0 {
		return s.ports[at]
	}
	return nil
}

func (s *sockets) sync(now time.Duration, all []links.Link, wanted []hncp.Link) {
	s.names = make(map[int]string, len(all))
	for _, l := range all {
		s.names[l.Index] = l.Name
	}
	wanted = slices.DeleteFunc(slices.Clone(wanted), func(l hncp.Link) bool { return !l.LinkLocal.IsValid() })
	s.ports = slices.DeleteFunc(s.ports, func(p *port) bool {
		gone := !slices.ContainsFunc(wanted, func(l hncp.Link) bool { return l.Index == p.index && l.Name == p.name })
		if gone && p.socket != nil {
			p.socket.Close()
		}
		return gone
	})
	for _, l := range wanted {
		if s.port(l.Index) == nil {
			s.ports = append(s.ports, &port{index: l.Index, name: l.Name})
		}
	}
	s.retryAt = now
	s.retry(now)
}

// retry opens the sockets that are missing, if that is due.
func (s *sockets) retry(now time.Duration) {
	if now < s.retryAt {
		return
	}
	s.retryAt = protocol.Never
	for _, p := range s.ports {
		if p.socket != nil {
			continue
		}
		socket, err := s.open(p.index, p.name, func() { s.read(p) })
		if err != nil {
			s.fail(p, err)
			s.retryAt = now + reopenDelay
			continue
		}
		p.socket, p.err = socket, nil
	}
}

// fail logs an error once, until it changes or a multicast gets out.
func (s *sockets) fail(p *port, err error) {
	if p.err == nil || p.err.Error() != err.Error() {
		s.log.Warn("cannot send HNCP", "interface", p.name, "error", err)
	}
	p.err = err
}

func (s *sockets) send(packet hncp.Packet) {
	p := s.port(packet.Interface)
	if p.socket == nil {
		s.traffic.SendErrors++
		return
	}
	err := p.socket.SendTo(packet.Data, packet.From.Addr(), packet.To)
	switch {
	case err == nil:
		s.traffic.PacketsSent++
		s.traffic.BytesSent += uint64(len(packet.Data))
		if packet.To.Addr().IsMulticast() {
			p.err = nil
		}
	case packet.To.Addr().IsMulticast():
		s.traffic.SendErrors++
		s.fail(p, err)
	default: // the fault may be the asker's, such as a port of 0
		s.traffic.SendErrors++
		s.log.Warn("cannot answer by HNCP", "interface", p.name, "to", packet.To, "error", err)
	}
}

func (s *sockets) read(p *port) {
	if s.buffer == nil {
		s.buffer = make([]byte, maxDatagram)
	}
	for range receiveBatch {
		data, from, to, err := p.socket.Receive(s.buffer)
		if err != nil {
			if !errors.Is(err, udp.ErrEmpty) {
				s.log.Warn("cannot receive HNCP", "interface", p.name, "error", err)
			}
			return
		}
		s.traffic.PacketsReceived++
		s.traffic.BytesReceived += uint64(len(data))
		err = s.receive(hncp.Packet{Interface: p.index, From: from, To: netip.AddrPortFrom(to, hncp.Port), Data: data})
		if err != nil {
			s.noteBadPacket(p, from.Addr(), err)
		}
	}
}

func (s *sockets) noteBadPacket(p *port, from netip.Addr, err error) {
	note := s.log.Warn
	switch {
	case errors.Is(err, protocol.ErrChallenged), errors.Is(err, hncp.ErrStranger):
		note = s.log.Debug
	case errors.Is(err, protocol.ErrUnsigned), errors.Is(err, protocol.ErrWrongKey), errors.Is(err, protocol.ErrReplayed):
		s.traffic.PacketsUnauthenticated++
	default:
		s.traffic.PacketsMalformed++
	}
	note("HNCP packet dropped", "interface", p.name, "from", from, "error", err)
}
