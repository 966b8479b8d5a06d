// Package transport carries Babel's packets between the links' sockets and the
// protocol, and counts them.
package transport

import (
	"errors"
	"net/netip"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/routing/links"
	"shinar/agent/internal/system/logs"
	"shinar/agent/internal/system/udp"
	"shinar/protocol"
)

const (
	// receiveBatch is how many packets one link may deliver in a turn, so that a
	// flood on it cannot starve the others.
	receiveBatch = 16
	// reopenDelay is how long to wait after Babel could not start on a link.
	reopenDelay = time.Second
)

// A Socket is that of one link, as in package udp.
type Socket interface {
	Receive(buffer []byte) (data []byte, from netip.AddrPort, to netip.Addr, err error)
	Send(data []byte, from, to netip.Addr) error
	Close()
}

// An Opener opens a link's socket, and has ready called whenever a packet waits.
type Opener func(l links.Link, group netip.AddrPort, ready func()) (Socket, error)

// A Transport keeps the protocol's interfaces and their sockets in step: each
// interface that the protocol has, has a socket.
type Transport struct {
	router *protocol.Router
	open   Opener
	now    func() time.Duration
	log    *logs.Logger

	ports    map[int]*port
	gone     report.Traffic // of the ports that were forgotten
	buffer   []byte         // for a packet of the largest MTU
	reopenAt time.Duration
}

// New returns a Transport with no link.
func New(router *protocol.Router, open Opener, now func() time.Duration, log *logs.Logger) *Transport {
	return &Transport{router: router, open: open, now: now, log: log, ports: make(map[int]*port), reopenAt: protocol.Never}
}

// Run starts Babel on the interfaces, or passes on their new settings.
func (t *Transport) Run(interfaces []links.Interface, group netip.AddrPort, v4ViaV6 bool) {
	t.reopenAt = protocol.Never
	for _, i := range interfaces {
		p := t.ports[i.Index]
		if p == nil {
			p = &port{index: i.Index}
			t.ports[i.Index] = p
		}
		p.name, p.linkLocal = i.Name, i.LinkLocal
		// The far end of a tunnel may have a larger MTU than ours.
		if size := min(max(i.MTU, 1500), 1<<16); len(t.buffer) < size {
			t.buffer = make([]byte, size)
		}
		err := t.connect(p, i.Link, group)
		if err == nil {
			err = t.router.SetInterface(t.now(), i.Protocol(v4ViaV6))
		}
		if err != nil {
			p.noteSendError(err, t.log)
			t.reopenAt = t.now() + reopenDelay
		}
	}
}

func (t *Transport) connect(p *port, l links.Link, group netip.AddrPort) error {
	if p.socket != nil {
		return nil
	}
	socket, err := t.open(l, group, func() { t.receive(p) })
	if err != nil {
		return err
	}
	p.socket, p.group, p.SendError = socket, group, nil
	return nil
}

// Deadline returns when to call Run again, for a link on which it failed.
func (t *Transport) Deadline() time.Duration { return t.reopenAt }

// Stop ends Babel on a link.
func (t *Transport) Stop(s links.Stop) {
	p := t.ports[s.Index]
	if p == nil {
		return
	}
	if p.socket != nil {
		if s.TakeLeave {
			t.router.Leave(t.now(), s.Index, t.Send)
		}
		t.router.RemoveInterface(t.now(), s.Index)
	}
	p.close()
}

// Forget drops the Record of a link that was stopped, and is no longer configured.
func (t *Transport) Forget(index int) {
	if p := t.ports[index]; p != nil {
		t.gone = sum(t.gone, p.Traffic)
		delete(t.ports, index)
	}
}

// TakeLeave tells all neighbours to stop routing through us.
func (t *Transport) TakeLeave() {
	for index := range t.ports {
		t.router.Leave(t.now(), index, t.Send)
	}
}

// Close closes all sockets. The protocol must send nothing more.
func (t *Transport) Close() {
	for _, p := range t.ports {
		p.close()
	}
}

// Send sends one of the protocol's packets.
func (t *Transport) Send(packet protocol.Packet) {
	p := t.ports[packet.Interface]
	if err := p.socket.Send(packet.Data, packet.From, packet.To); err != nil {
		p.noteSendError(err, t.log)
		return
	}
	p.Traffic.PacketsSent++
	p.Traffic.BytesSent += uint64(len(packet.Data))
	if packet.To.IsMulticast() {
		p.SendError = nil
	}
}

func (t *Transport) receive(p *port) {
	for range receiveBatch {
		data, from, to, err := p.socket.Receive(t.buffer)
		if errors.Is(err, udp.ErrEmpty) {
			return
		}
		if err != nil {
			t.log.Warn("cannot receive", "interface", p.name, "error", err)
			return
		}
		p.Traffic.PacketsReceived++
		p.Traffic.BytesReceived += uint64(len(data))
		if !p.isBabel(from, to) {
			continue
		}
		now := t.now()
		if err := t.router.Receive(now, protocol.Packet{Interface: p.index, From: from.Addr(), To: to, Data: data}); err != nil {
			p.noteBadPacket(now, from.Addr(), err, t.log)
		}
	}
}

// Record returns what has happened on one link.
func (t *Transport) Record(index int) Record {
	if p := t.ports[index]; p != nil {
		return p.Record
	}
	return Record{}
}

// Traffic counts the packets of all links since the start.
func (t *Transport) Traffic() report.Traffic {
	total := t.gone
	for _, p := range t.ports {
		total = sum(total, p.Traffic)
	}
	return total
}
