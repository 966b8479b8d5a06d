package protocol

import (
	"time"

	"shinar/protocol/wire"
)

const (
	// ETX counts the last etxHellos Hellos. A new neighbour has missed the
	// first etxLeastHellos until they come, so that it earns its cost.
	etxHellos      = historyLen
	etxLeastHellos = 3

	etxUnit = 256 // the cost of a lossless link (RFC 8966 appendix A.2.2)

	// doubtedCost is the rxcost of a neighbour on a radio that has stopped answering.
	// Any other way is better, but a route that has none stays.
	doubtedCost = 32 * etxUnit
)

// computeRxcost follows RFC 8966 appendix A.2.
func (n *neighbour) computeRxcost(now time.Duration) wire.Metric {
	switch {
	case n.probe.state == silent:
		return wire.Infinity
	case n.probe.state == doubted:
		return max(n.etxRxcost(), doubtedCost)
	case n.iface.LinkQuality:
		return n.etxRxcost()
	case n.hearsEnough(now, &n.multicast) || n.hearsEnough(now, &n.unicast):
		return n.iface.Cost
	}
	return wire.Infinity
}

// etxRxcost divides the link's cost by the share of Hellos that come (appendix A.2.2).
func (n *neighbour) etxRxcost() wire.Metric {
	h := &n.multicast
	sent, heard := min(max(h.known, etxLeastHellos), etxHellos), h.heardOfLast(etxHellos)
	if heard == 0 || !h.isScheduled() {
		return wire.Infinity
	}
	return saturate(uint32(n.iface.Cost) * uint32(sent) / uint32(heard))
}

// hearsEnough is the 2-out-of-3 rule (appendix A.2.1).
func (n *neighbour) hearsEnough(now time.Duration, h *history) bool {
	// That rule drops a link with 10% loss every few minutes, and a full queue
	// loses as much. Where probes keep watch, Hellos can afford to be patient.
	outOf := 3
	isCongested := n.probe.lag.peak(now) >= congestedLag
	if isCongested || n.iface.ProbeInterval > 0 && n.probe.answers {
		outOf = 8
	}
	// The loss of early Hellos proves nothing, if the next came in time.
	staysUp := h.punctual && n.rxcost != wire.Infinity
	return h.isScheduled() && (h.heardOfLast(outOf) >= 2 || staysUp)
}

// computeCost follows RFC 8966 section 3.4.3 and RFC 9616 section 4.2.
func (n *neighbour) computeCost() wire.Metric {
	if n.rxcost == wire.Infinity || n.txcost == wire.Infinity || n.probe.isDown() {
		return wire.Infinity
	}
	cost := max(n.txcost, 1)
	if n.iface.LinkQuality {
		cost = etx(n.rxcost, cost)
	}
	return cost.Add(n.rtt.penalty(&n.iface.Interface))
}

// etx combines the costs of both directions (RFC 8966 appendix A.2.2). A cost
// under etxUnit stands for no probability. There, and in rounding, we do as
// babeld does, so that a mixed network agrees on its paths.
func etx(rxcost, txcost wire.Metric) wire.Metric {
	if rxcost < etxUnit && txcost < etxUnit {
		return txcost
	}
	product := uint32(max(rxcost, etxUnit)) * uint32(max(txcost, etxUnit))
	return saturate((product + etxUnit/2) / etxUnit)
}

func saturate(cost uint32) wire.Metric { return wire.Metric(min(cost, uint32(wire.Infinity))) }

// updateCost recomputes the costs of the link to n, and reports whether one
// changed.
func (r *Router) updateCost(n *neighbour) bool {
	rxcost, cost := n.rxcost, n.cost
	n.rxcost = n.computeRxcost(r.now)
	n.cost = n.computeCost()
	if n.rxcost == rxcost && n.cost == cost {
		return false
	}
	if n.ihu.isFarFrom(n.rxcost) && n.rxcost != rxcost && r.spend(n.iface, n.worthOfIHU(), 1) {
		r.sendIHUSoon(n)
	}
	if n.cost == wire.Infinity {
		r.failProbation(n)
	}
	if n.cost != cost {
		// We may have missed Updates while the link was down.
		if cost == wire.Infinity && r.spend(n.iface, n.worth(), tablePrice) {
			r.askForTable(n)
		}
		r.reprice(n, false)
	}
	r.reportNeighbour(Changed, n)
	return true
}
