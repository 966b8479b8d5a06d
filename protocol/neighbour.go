package protocol

import (
	"net/netip"
	"slices"
	"time"

	"shinar/protocol/internal/store"
	"shinar/protocol/wire"
)

// A neighbour is an entry of the neighbour table (RFC 8966 section 3.2.4).
type neighbour struct {
	iface   *iface
	addr    netip.Addr
	metAt   time.Duration
	heardAt time.Duration

	multicast, unicast history
	rtt                rtt
	watch              watch
	probe              probe
	comeback           comeback

	rxcost, txcost, cost wire.Metric
	txcostExpiry         time.Duration

	// What we have told it.
	helloSeqno wire.Seqno // of our next Unicast Hello
	ihu        ihuRecord
	greeted    bool

	entries  store.Set[entryRef] // those that it has a route for
	selected int                 // how many of these routes are selected
	defaults int                 // and how many of those are default routes

	// What we owe it, or want from it.
	acks          []uint16
	forwarded     []wire.SeqnoRequest
	seqnoRequests store.Set[entryRef]
	routeRequests store.Set[entryRef]
	owesTable     bool
}

// ensureNeighbour returns nil if there is no room for a new neighbour.
func (r *Router) ensureNeighbour(i *iface, addr netip.Addr) *neighbour {
	n := i.findNeighbour(addr)
	if n != nil || !r.admitNeighbour(i) {
		return n
	}
	n = &neighbour{
		iface: i, addr: addr, metAt: r.now,
		rxcost: wire.Infinity, txcost: wire.Infinity, cost: wire.Infinity,
		txcostExpiry: Never,
		ihu:          ihuRecord{rxcost: wire.Infinity},
		comeback:     comeback{auditAt: Never},
		helloSeqno:   wire.Seqno(r.random.Uint64()),
	}
	r.inheritNeighbour(n)
	i.neighbours = append(i.neighbours, n)
	r.makeRoomForNewcomer(i)
	r.greetStranger(n)
	r.reportNeighbour(Added, n)
	return n
}

func (r *Router) deleteNeighbour(n *neighbour) {
	for ref := range n.entries.All {
		r.deleteRoute(ref, r.entries.At(ref), n)
	}
	i := n.iface
	i.neighbours = slices.DeleteFunc(i.neighbours, func(other *neighbour) bool { return other == n })
	n.cost, n.ihu.invitedUntil = wire.Infinity, 0 // for the receipts that wait for it
	r.reportNeighbour(Removed, n)
}

// handleHello follows RFC 8966 section 3.4.1.
func (r *Router) handleHello(n *neighbour, hello wire.Hello) {
	h := &n.multicast
	if hello.Unicast {
		h = &n.unicast
	}
	before := *h
	restarted := h.hear(r.now, hello)
	if before.isEmpty() {
		r.inheritHistory(h)
	}
	switch {
	case restarted:
		r.handleCrash(n, h.interval)
	case n.comeback.awaited && h.interval < before.interval: // the end of a planned restart
		r.welcomeBack(n)
	}
	if hello.Interval != 0 {
		n.comeback.noteInterval(h.interval, before.interval)
		n.watch.noteHello(r.now, h.interval)
	}
	r.greetStranger(n)
	if !r.updateCost(n) && h.reach != before.reach {
		r.reportNeighbour(Changed, n)
	}
}

// checkNeighbours runs the timers of the neighbours on a link.
func (r *Router) checkNeighbours(i *iface) {
	for at := len(i.neighbours) - 1; at >= 0; at-- {
		n := i.neighbours[at]
		if r.now >= n.txcostExpiry {
			n.txcostExpiry = Never
			r.setTxcost(n, wire.Infinity)
		}
		if r.now >= n.comeback.auditAt {
			r.audit(n)
		}
		multicast, unicast := n.multicast.expire(r.now), n.unicast.expire(r.now)
		switch {
		case r.now >= n.expiry():
			r.deleteNeighbour(n)
		case (multicast || unicast) && !r.updateCost(n):
			r.reportNeighbour(Changed, n)
		}
	}
}

// expiry is when to delete a neighbour from which no Hello is expected.
func (n *neighbour) expiry() time.Duration {
	switch {
	case n.multicast.deadline() != Never || n.unicast.deadline() != Never:
		return Never
	case n.multicast.overdue > 0 || n.unicast.overdue > 0:
		return 0 // its history has run empty (RFC 8966 appendix A.1)
	}
	return n.heardAt + holdTime(max(n.iface.HelloInterval, defaultHelloInterval))
}

func (n *neighbour) deadline() time.Duration {
	if len(n.acks) > 0 || len(n.forwarded) > 0 {
		return 0
	}
	deadline := min(n.multicast.deadline(), n.unicast.deadline(), n.txcostExpiry, n.expiry())
	deadline = min(deadline, n.comeback.auditAt, n.probeDeadline())
	if n.seqnoRequests.Len() > 0 || n.routeRequests.Len() > 0 {
		deadline = min(deadline, n.iface.window.opensAt(urgently))
	}
	return deadline
}

// sendUnicast sends what is meant for n alone.
func (r *Router) sendUnicast(n *neighbour) {
	if r.now < n.deadline() {
		return
	}
	i, out := n.iface, &r.out
	out.open(i, n)
	for _, opaque := range n.acks {
		out.room().Ack(opaque)
	}
	for _, request := range n.forwarded {
		out.room().SeqnoRequest(request)
	}
	n.acks, n.forwarded = n.acks[:0], n.forwarded[:0]
	r.sendProbe(n)

	for n.seqnoRequests.Len() > 0 && i.window.isOpen(r.now, urgently) {
		request, ok := r.seqnoRequestFor(r.entries.At(n.seqnoRequests.Take(nil)), n)
		if ok && i.carries(request.Key) {
			out.paced().SeqnoRequest(request)
		}
	}
	for n.routeRequests.Len() > 0 && i.window.isOpen(r.now, urgently) {
		ref := n.routeRequests.Take(nil)
		if key := r.keyOf(r.entries.At(ref)); r.live.Has(ref) && i.carries(key) {
			out.paced().RouteRequest(key)
		}
	}
	out.close()
}
