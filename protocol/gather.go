package protocol

import (
	"time"

	"shinar/protocol/wire"
)

const (
	// triggerDelay lets the Updates that are not urgent share packets.
	triggerDelay = 10 * time.Millisecond

	// Changes leave at once until a link has had churnBurst of them in a row.
	// Then those that do not fill a packet wait churnGap for company, which is
	// well within the urgent timeout (RFC 8966 appendix B).
	churnBurst = 20
	churnGap   = 50 * time.Millisecond
	packetful  = 64 // Updates, roughly

	// Good news from elsewhere may wait longer: after each round of it the
	// gap doubles, up to mostGoodNewsGap. A pause of goodNewsRest starts afresh.
	leastGoodNewsGap = 5 * time.Millisecond
	mostGoodNewsGap  = 200 * time.Millisecond
	goodNewsRest     = 2 * mostGoodNewsGap
)

// A gathering times the rounds in which new and better routes leave, on all links
// at once. When a network starts, routes trickle in by ones and twos, and waking
// up for a packet costs far more than what is in it.
type gathering struct {
	dueAt time.Duration // of the latest round
	gap   time.Duration // from it to the next
}

// nextRound returns when the routes that are learnt now may be announced.
func (r *Router) nextRound() time.Duration {
	g := &r.gathering
	if r.now < g.dueAt {
		return g.dueAt
	}
	if r.now >= g.dueAt+goodNewsRest {
		g.gap = 0
	}
	g.dueAt = max(r.now+r.between(triggerDelay/2, triggerDelay), g.dueAt+g.gap)
	g.gap = min(max(2*g.gap, leastGoodNewsGap), mostGoodNewsGap)
	return g.dueAt
}

// A change is a reason to announce an entry before the next dump.
type change struct {
	worth      worth
	isGoodNews bool // a learnt route is new or better, and no traffic waits for it
}

// trigger has an entry announced on a link soon, if that is worth a packet or
// can share one. Otherwise the next dump will tell.
func (r *Router) trigger(i *iface, ref entryRef, c change) {
	if i.triggered.Len() == 0 {
		if !r.spend(i, c.worth, 1) {
			return
		}
		i.triggerAt = r.nextRound()
	}
	i.triggered.Add(ref)
	if !c.isGoodNews || i.triggered.Len() >= packetful {
		i.triggerAt = min(i.triggerAt, r.now+triggerDelay)
	}
}

// triggerEverywhere passes over the links that need not hear of a change.
func (r *Router) triggerEverywhere(ref entryRef, e *entry, c change) {
	for _, i := range r.interfaces {
		isWasted := r.isBehindHorizon(i, e) || c.isGoodNews && !r.wantsGoodNews(i, e)
		if !isWasted {
			r.trigger(i, ref, c)
		}
	}
}

// wantsGoodNews reports whether someone on a link could use the selected route
// of e, and is not about to get our whole table.
func (r *Router) wantsGoodNews(i *iface, e *entry) bool {
	listeners := len(i.neighbours)
	if r.neighbourOf(r.selectedRoute(e)).iface == i {
		listeners--
	}
	return listeners > 0 && (i.greeting.left == 0 || i.isCrowded())
}

// triggerBehind tells the link of a route that is no longer selected of the one
// that follows it, if that link has not been hearing of the entry.
func (r *Router) triggerBehind(ref entryRef, old *route) {
	i := r.neighbourOf(old).iface
	if i.SplitHorizon || len(i.neighbours) == 1 {
		r.trigger(i, ref, change{worth: news, isGoodNews: old.metric != wire.Infinity})
	}
}
