package protocol

import (
	"net/netip"
	"time"

	"shinar/protocol/wire"
)

// probePrice is a probe and its answer.
const probePrice = 2

// A watch decides when a neighbour that we have no doubt of is next probed.
type watch struct {
	helloInterval time.Duration // zero until a scheduled Hello comes
	aliveAt       time.Duration // its last scheduled Hello, or the end of the last probing
	putOffTo      time.Duration // unless zero, when to look at it next
	passedOver    int           // late Hellos since aliveAt that were not worth a probe
	alerted       bool          // something else says that it may be dead

	// Trials are lone probes, which find out whether it answers at all.
	needsTrials bool
	trials      int
}

func (w *watch) noteHello(now, interval time.Duration) {
	w.helloInterval = interval
	w.noteLife(now)
}

func (w *watch) noteLife(now time.Duration) {
	w.aliveAt, w.putOffTo, w.passedOver, w.alerted = now, 0, 0, false
}

// lateAt is when the next Hello is overdue.
func (w *watch) lateAt() time.Duration { return w.aliveAt + w.helloInterval*33/32 }

func (n *neighbour) watchDeadline() time.Duration {
	w, i := &n.watch, n.iface
	switch {
	case n.cost == wire.Infinity || n.isMute():
		return Never
	case n.wantsFastProbes():
		return n.probe.sentAt + i.ProbeInterval
	case w.helloInterval == 0:
		return Never
	case w.putOffTo != 0:
		return i.pastLull(w.putOffTo)
	case n.defaults > 0 && !i.LinkQuality && !n.comeback.awaited:
		// The way to the Internet cannot wait for a late Hello and then outlast a stall too.
		return w.aliveAt + w.helloInterval*5/8
	}
	return i.pastLull(w.lateAt() + i.airtime.delay)
}

// isMute reports whether n ignores probes, so that its silence means nothing.
func (n *neighbour) isMute() bool { return !n.probe.answers && n.watch.trials >= slowProbes }

// trialDeadline spares a neighbour its trials unless they are needed: every Babel
// router must answer, and in a crowd they would cost a packet for each pair.
func (n *neighbour) trialDeadline() time.Duration {
	w, i := &n.watch, n.iface
	switch {
	case n.cost == wire.Infinity || n.probe.answers || n.isMute():
		return Never
	case w.trials > 0:
		return n.probe.sentAt + slowGap
	case w.needsTrials || i.ProbeInterval > 0:
		return 0
	}
	return Never
}

// beginProbing runs at the watch's deadline, and reports whether to probe.
func (r *Router) beginProbing(n *neighbour) bool {
	w, i := &n.watch, n.iface
	if !i.LinkQuality || n.wantsFastProbes() {
		return true
	}
	worth, matters := r.worthOfProbe(n)
	if matters && r.spend(i, worth, probePrice) {
		return true
	}
	w.passedOver++
	w.putOffTo = r.now + w.helloInterval
	return false
}

// worthOfProbe weighs a late Hello on a radio, where most are merely lost.
func (r *Router) worthOfProbe(n *neighbour) (w worth, matters bool) {
	switch {
	case n.selected == 0:
		return polish, false
	case n.watch.alerted || n.multicast.isUnlikelyToLose(n.watch.passedOver+1):
		return repair, true
	case !r.relays(n):
		return polish, false
	case r.hasFewRelays(n.iface): // much hangs on each, and watching them all costs little
		return repair, true
	case n.watch.passedOver > 0:
		return news, true
	}
	return precaution, true
}

// relays reports whether n carries our traffic beyond itself.
func (r *Router) relays(n *neighbour) bool {
	for ref := range n.entries.All {
		rt := r.selectedRoute(r.entries.At(ref))
		if rt != nil && rt.advertised > 0 && r.neighbourOf(rt) == n {
			return true
		}
	}
	return n.defaults > 0
}

func (r *Router) hasFewRelays(i *iface) bool {
	count := 0
	for _, n := range i.neighbours {
		if n.selected > 0 && r.relays(n) {
			count++
		}
	}
	return count <= few
}

// alert has n probed as soon as its Hello is late, whatever that costs.
func (n *neighbour) alert() {
	if n.iface.LinkQuality && !n.comeback.awaited {
		n.watch.alerted, n.watch.putOffTo = true, 0
	}
}

// overhearIHU learns from what one router tells another. All in range of a dead
// router miss the same Hello, so it is enough that one can afford to probe it.
func (i *iface) overhearIHU(about netip.Addr, rxcost wire.Metric) {
	if rxcost != doubtedCost {
		return
	}
	if n := i.findNeighbour(about); n != nil {
		n.alert()
	}
}
