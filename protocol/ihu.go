package protocol

import (
	"time"

	"shinar/protocol/wire"
)

// newsRepeats is how often an IHU with news is repeated, a Hello interval apart.
// Early Hellos are so close together that one full queue loses them all.
const newsRepeats = 2

// An ihuRecord is what our IHUs have told one neighbour, and what they still
// owe it (RFC 8966 section 3.4.2).
type ihuRecord struct {
	rxcost       wire.Metric   // in the last one
	dueAt        time.Duration // the next was promised by then
	owed         int           // one with each of the next Hellos
	repeats      int           // one with each of the next Hellos that are not early
	invitedUntil time.Duration // the neighbour may route through us until then
}

// owe has an IHU go with each of the next count Hellos.
func (rec *ihuRecord) owe(count int) { rec.owed = max(rec.owed, count) }

// invites reports whether the neighbour may believe that we hear it.
func (rec *ihuRecord) invites(now time.Duration) bool { return now < rec.invitedUntil }

// isFarFrom reports whether rxcost differs by half from what the neighbour was told.
func (rec *ihuRecord) isFarFrom(rxcost wire.Metric) bool {
	low, high := min(rxcost, rec.rxcost), max(rxcost, rec.rxcost)
	return high-low > low/2
}

// noteSent records an IHU, which went with an early Hello or an ordinary one.
func (rec *ihuRecord) noteSent(now time.Duration, ihu wire.IHU, early bool) {
	if ihu.Rxcost != rec.rxcost {
		rec.repeats = newsRepeats
	} else if !early {
		rec.repeats = max(rec.repeats-1, 0)
	}
	rec.rxcost = ihu.Rxcost
	rec.dueAt = now + ihu.Interval.Duration()
	rec.owed = max(rec.owed-1, 0)
	if ihu.Rxcost != wire.Infinity {
		rec.invitedUntil = now + holdTime(ihu.Interval.Duration())
	}
}

// sendIHUSoon brings the next Hello forward, with an IHU for n.
func (r *Router) sendIHUSoon(n *neighbour) {
	n.ihu.owe(1)
	r.hastenHello(n.iface)
}

// needsIHU reports whether an IHU for n must go with the Hello that is leaving.
func (r *Router) needsIHU(n *neighbour) bool {
	i := n.iface
	hasNothingToTell := n.rxcost == wire.Infinity && n.ihu.rxcost == wire.Infinity
	nextHelloIsTooLate := r.now+i.HelloInterval > n.ihu.dueAt
	switch {
	case r.restart.isYetToHear(n):
		return false // it goes by our earlier process's IHU, and "not heard" would cut its traffic
	case hasNothingToTell && i.hastened && i.isCrowded():
		return false
	case n.ihu.owed > 0 || nextHelloIsTooLate:
		return true
	case i.hastened:
		return false
	}
	hasNews := n.rxcost != n.ihu.rxcost || n.ihu.repeats > 0
	return hasNews || n.mayMissIHUs() || i.Timestamps || i.ProbeInterval > 0
}

// mayMissIHUs reports whether the link shows loss in either direction.
func (n *neighbour) mayMissIHUs() bool {
	txcostTellsOfLoss := n.iface.LinkQuality || n.txcost == wire.Infinity
	return n.multicast.isLossy() || txcostTellsOfLoss && n.txcost > n.rxcost
}

// writeIHU adds an IHU for n to the open packet.
func (r *Router) writeIHU(n *neighbour, helloInterval time.Duration) {
	i := n.iface
	ihu := wire.IHU{
		Address: n.addr, Rxcost: n.rxcost, Interval: wire.IntervalOf(hellosPerIHU * helloInterval),
		Stamped: i.Timestamps && n.rtt.stamped, Origin: n.rtt.origin, Receive: n.rtt.receive,
	}
	if ihu.Rxcost != wire.Infinity && !n.ihu.invites(r.now) {
		r.holdAgain(i)
	}
	r.out.IHU(ihu)
	n.ihu.noteSent(r.now, ihu, i.hastened)
}

// handleIHU follows RFC 8966 section 3.4.2.
func (r *Router) handleIHU(n *neighbour, ihu wire.IHU) {
	n.txcostExpiry = r.now + holdTime(ihu.Interval.Duration())
	if ihu.Rxcost != wire.Infinity {
		n.comeback.passProbation()
	}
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

// worthOfIHU is that of telling n at once that its rxcost has moved far.
func (n *neighbour) worthOfIHU() worth {
	if n.rxcost == doubtedCost || n.ihu.rxcost == doubtedCost {
		return repair
	}
	return n.worth()
}
