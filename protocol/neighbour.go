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
	probe              probe

	rxcost, txcost, cost wire.Metric
	txcostExpiry         time.Duration
	onProbation          bool // it has restarted, and not yet said that it hears us
	restartedAt, auditAt time.Duration

	// What we have told it.
	helloSeqno   wire.Seqno  // of our next Unicast Hello
	toldRxcost   wire.Metric // in the last IHU
	ihuDueAt     time.Duration
	ihusOwed     int           // with the next Hellos
	ihuRepeats   int           // with the next Hellos that are not early
	invitedUntil time.Duration // it may route through us until then

	entries  store.Set[entryRef] // those that it has a route for
	selected int                 // how many of these routes are selected

	// What we owe it, or want from it.
	acks          []uint16
	forwarded     []wire.SeqnoRequest
	seqnoRequests store.Set[entryRef]
	routeRequests store.Set[entryRef]
	askAllAt      time.Duration
}

// ensureNeighbour returns nil if there is no room for a new neighbour.
func (r *Router) ensureNeighbour(i *iface, addr netip.Addr) *neighbour {
	n := i.findNeighbour(addr)
	if n != nil || !r.admitNeighbour(i) {
		return n
	}
	n = &neighbour{
		iface: i, addr: addr, metAt: r.now,
		rxcost: wire.Infinity, txcost: wire.Infinity, cost: wire.Infinity, toldRxcost: wire.Infinity,
		txcostExpiry: Never, auditAt: Never, askAllAt: Never,
		helloSeqno: wire.Seqno(r.random.Uint64()),
	}
	if r.Restarting() { // by the earlier process, for all we know
		n.invitedUntil = r.now + holdTime(hellosPerIHU*i.HelloInterval)
	}
	i.neighbours = append(i.neighbours, n)
	r.greet(n, greetingHellos)
	r.reportNeighbour(Added, n)
	return n
}

func (r *Router) deleteNeighbour(n *neighbour) {
	for ref := range n.entries.All {
		r.deleteRoute(ref, r.entries.At(ref), n)
	}
	i := n.iface
	i.neighbours = slices.DeleteFunc(i.neighbours, func(other *neighbour) bool { return other == n })
	n.cost, n.invitedUntil = wire.Infinity, 0 // for the receipts that wait for it
	r.reportNeighbour(Removed, n)
}

func (r *Router) handleHello(n *neighbour, hello wire.Hello) {
	h := &n.multicast
	if hello.Unicast {
		h = &n.unicast
	}
	before := *h
	if h.hear(r.now, hello) {
		r.handleRestart(n, h.interval)
	} else if n.probe.excused && h.interval < before.interval { // back from a planned restart
		n.restartedAt, n.auditAt = r.now, r.now+auditDelay
		r.greet(n, greetingHellos)
	}
	if r.restart.meeting && before.reach == 0 {
		h.presumeHeard(etxLeastHellos)
	}
	if hello.Interval != 0 {
		n.probe.expectHello(r.now, h.interval, before.interval, n.probesFast())
	}
	if !r.updateCost(n) && h.reach != before.reach {
		r.reportNeighbour(Changed, n)
	}
}

// handleRestart welcomes a neighbour that has lost its state. RFC 8966
// appendix A.1 flushes it. But one that is back before it was missed is a
// restarted process, whose kernel went on forwarding: its routes stay,
// provided that it says within a Hello interval that it hears us.
func (r *Router) handleRestart(n *neighbour, helloInterval time.Duration) {
	if n.cost == wire.Infinity {
		r.retractAll(n)
		n.txcost = wire.Infinity
	} else {
		n.txcostExpiry, n.onProbation = r.now+max(helloInterval, n.iface.HelloInterval), true
	}
	n.probe.silent, n.probe.unanswered, n.rtt.stamped = false, 0, false
	n.restartedAt, n.auditAt = r.now, r.now+auditDelay
	r.greet(n, greetingHellos)
}

// handleIHU follows RFC 8966 section 3.4.2.
func (r *Router) handleIHU(n *neighbour, ihu wire.IHU) {
	n.txcostExpiry = r.now + holdTime(ihu.Interval.Duration())
	n.onProbation = n.onProbation && ihu.Rxcost == wire.Infinity
	r.setTxcost(n, ihu.Rxcost)
}

func (r *Router) setTxcost(n *neighbour, txcost wire.Metric) {
	if txcost == n.txcost {
		return
	}
	n.txcost = txcost
	if !r.updateCost(n) {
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
		if r.now >= n.auditAt {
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
	deadline := min(n.multicast.deadline(), n.unicast.deadline(), n.txcostExpiry, n.auditAt, n.askAllAt, n.expiry(), n.probeDeadline())
	if n.seqnoRequests.Len() > 0 || n.routeRequests.Len() > 0 {
		deadline = min(deadline, n.iface.window.opensAt(urgentWindow))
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
	if r.now >= n.askAllAt {
		n.askAllAt = Never
		out.room().RouteRequest(wire.Key{})
	}
	n.acks, n.forwarded = n.acks[:0], n.forwarded[:0]
	r.sendProbe(n)

	for n.seqnoRequests.Len() > 0 && i.window.isOpen(r.now, urgentWindow) {
		request, ok := r.seqnoRequestFor(r.entries.At(n.seqnoRequests.Take(nil)), n)
		if ok && i.carries(request.Key) {
			out.paced().SeqnoRequest(request)
		}
	}
	for n.routeRequests.Len() > 0 && i.window.isOpen(r.now, urgentWindow) {
		ref := n.routeRequests.Take(nil)
		if key := r.keyOf(r.entries.At(ref)); r.live.Has(ref) && i.carries(key) {
			out.paced().RouteRequest(key)
		}
	}
	out.close()
}
