package protocol

import (
	"net/netip"

	"shinar/protocol/wire"
)

// ackRequestSize is the room that a packet keeps for asking for a receipt.
const ackRequestSize = 8

// A writer cuts a stream of TLVs into packets, and signs and sends them.
type writer struct {
	wire.Builder
	router *Router
	send   func(Packet)
	iface  *iface
	to     *neighbour // nil for all on the link
	limit  int
	signed []byte

	// Of the packet being built.
	counts  bool       // against the interface's window
	urgents []urgent   // to be acknowledged
	entries []entryRef // those of its other Updates
}

// open starts a stream to one neighbour or, given nil, to all on the link.
func (w *writer) open(i *iface, to *neighbour) {
	w.iface, w.to, w.Legacy = i, to, i.LegacySources
	w.limit = i.packetSize() - i.auth.Overhead() - ackRequestSize
	w.Reset(i.LinkLocal)
}

func (w *writer) isFull() bool { return w.Len()+wire.MaxTLVSize > w.limit }

// room returns a Builder with space for one more TLV.
func (w *writer) room() *wire.Builder {
	if w.isFull() {
		w.close()
	}
	return &w.Builder
}

// paced is room for a TLV of which there can be as many as there are routes.
func (w *writer) paced() *wire.Builder {
	b := w.room()
	w.counts = true
	return b
}

func (w *writer) retractAll() {
	w.Update(wire.Update{Metric: wire.Infinity, Interval: wire.IntervalOf(w.iface.UpdateInterval)})
}

// close sends the packet being built, if it holds anything.
func (w *writer) close() {
	if w.IsEmpty() {
		return
	}
	i := w.iface
	if w.counts {
		w.router.pace(w)
	}
	switch {
	case w.to != nil:
		w.transmit(w.to.addr, false)
	case i.Unicast:
		for _, n := range i.neighbours {
			w.transmit(n.addr, false)
		}
	default:
		w.transmit(w.router.config.Group, false)
	}
	w.counts, w.urgents, w.entries = false, w.urgents[:0], w.entries[:0]
	w.Reset(i.LinkLocal)
}

// transmit sends the packet being built to one address.
func (w *writer) transmit(to netip.Addr, pad bool) {
	i, r := w.iface, w.router
	w.signed = i.auth.Sign(append(w.signed[:0], w.Bytes()...), r.endpoint(i.LinkLocal), r.endpoint(to))
	if pad {
		w.signed = wire.Pad(w.signed, i.packetSize())
	}
	w.send(Packet{Interface: i.Index, From: i.LinkLocal, To: to, Data: w.signed})
}
