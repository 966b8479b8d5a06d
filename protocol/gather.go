package protocol

import "time"

const (
	// triggerDelay lets the Updates that are not urgent share packets.
	triggerDelay = 10 * time.Millisecond

	// Changes leave at once until a link has had churnBurst of them in a row.
	// Then those that do not fill a packet wait churnGap for company, which is
	// well within the urgent timeout (RFC 8966 appendix B).
	churnBurst = 20
	churnGap   = 50 * time.Millisecond
	packetful  = 64 // Updates, roughly

	// Good news from elsewhere may wait longer: after each packet of it the
	// gap doubles, up to mostGoodNewsGap. A pause of goodNewsRest starts afresh.
	leastGoodNewsGap = 2 * time.Millisecond
	mostGoodNewsGap  = 250 * time.Millisecond
	goodNewsRest     = 2 * mostGoodNewsGap
)

// A gathering decides how long a link's triggered Updates wait for company. When
// a network starts, routes trickle in by ones and twos, and sending and reading
// a packet costs far more than what is in it.
type gathering struct {
	dueAt  time.Duration
	sentAt time.Duration
	gap    time.Duration
	churn  ration // of packets that a few changes have to themselves
}

// goodNewsAt returns when a new or better route may next be announced.
func (g *gathering) goodNewsAt() time.Duration { return g.sentAt + g.gap }

func (g *gathering) noteSent(now time.Duration, updates int) {
	if updates >= packetful || now >= g.sentAt+goodNewsRest {
		g.gap = 0
	}
	g.gap = min(max(2*g.gap, leastGoodNewsGap), mostGoodNewsGap)
	g.sentAt = now
}

// A change is a reason to announce an entry before the next dump.
type change struct {
	worth      worth
	isGoodNews bool
}

// trigger has an entry announced on a link soon, if that is worth a packet or
// can share one. Otherwise the next dump will tell.
func (r *Router) trigger(i *iface, ref entryRef, c change) {
	g := &i.gathering
	if i.triggered.Len() == 0 {
		if !r.spend(i, c.worth, 1) {
			return
		}
		g.dueAt = max(r.now+r.between(triggerDelay/2, triggerDelay), g.goodNewsAt())
	}
	i.triggered.Add(ref)
	if !c.isGoodNews || i.triggered.Len() >= packetful {
		g.dueAt = min(g.dueAt, r.now+triggerDelay)
	}
}

// triggerEverywhere passes over the link that split horizon keeps the entry off.
func (r *Router) triggerEverywhere(ref entryRef, e *entry, c change) {
	for _, i := range r.interfaces {
		if !r.isBehindHorizon(i, e) {
			r.trigger(i, ref, c)
		}
	}
}
