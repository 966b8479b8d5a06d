package protocol

import (
	"time"

	"shinar/protocol/wire"
)

const (
	// MaxPendingRequests bounds the requests of other routers that wait to be
	// forwarded to one neighbour, or answered on one interface. Our own
	// requests are marks on routes, and need no limit.
	MaxPendingRequests = 4096

	// maxRouterIDs bounds the sources of one entry.
	maxRouterIDs = 64
)

// hasRoom reports whether an interface may add to a table. The last eighth is
// kept for the interfaces that hold little of it, so that a flood on one link
// leaves room for the others.
func (r *Router) hasRoom(used, own, limit int) bool {
	reserve := 0
	if len(r.interfaces) > 1 && own >= limit/8 {
		reserve = limit / 8
	}
	return limit == 0 || used < limit-reserve
}

// A turnover counts a link's new routes and router-ids for as long as the entries
// and sources that they leave behind may last.
type turnover struct {
	recent, earlier int
	turnAt          time.Duration
}

// roll forgets what is older than two periods of sourceGCTime.
func (t *turnover) roll(now time.Duration) {
	switch {
	case now >= t.turnAt+sourceGCTime:
		*t = turnover{turnAt: now + sourceGCTime}
	case now >= t.turnAt:
		*t = turnover{earlier: t.recent, turnAt: now + sourceGCTime}
	}
}

func (t *turnover) count() int { return t.recent + t.earlier }

func (t *turnover) add(now time.Duration) {
	t.roll(now)
	t.recent++
}

// crowded reports whether half of a limit is used. Filtered routes are worth
// their room only until then: they explain a missing route, and let a new
// filter take effect at once.
func (r *Router) crowded() bool {
	limits := r.config.Limits
	return isHalfUsed(r.routes.Len(), limits.Routes) || isHalfUsed(r.prefixes.Len(), limits.SourcePrefixes)
}

func isHalfUsed(used, limit int) bool { return limit > 0 && used >= limit/2 }

// admitRoute decides on a new route. Its entry e may be nil.
func (r *Router) admitRoute(n *neighbour, e *entry, u *wire.Update) bool {
	i, k := n.iface, u.Key
	if r.crowded() && i.Filter.In(k, u.RouterID, n.addr) == wire.Infinity {
		return false
	}
	bringsPrefix := e == nil && k.IsSpecific() && r.prefixes.Find(k.Src) == 0
	if bringsPrefix && !r.hasRoom(r.prefixes.Len(), i.sourcePrefixes, r.config.Limits.SourcePrefixes) {
		r.stats.Refused.SourcePrefixes++
		return false
	}
	// Entries and sources outlive their routes, so churn is bounded too.
	used := max(r.routes.Len(), (r.entries.Len()-r.stats.Local)/2, (r.sources.Len()-r.stats.Local)/2)
	i.turnover.roll(r.now)
	if !r.hasRoom(used, max(i.routes, i.turnover.count()/2), r.config.Limits.Routes) {
		r.stats.Refused.Routes++
		return false
	}
	return e == nil || r.admitRouterID(e, u.RouterID)
}

// admitRouterID decides on a route that is new or moves to another originator,
// which costs a source once it is announced.
func (r *Router) admitRouterID(e *entry, id wire.RouterID) bool {
	count := 0
	for ref := e.sources; ref != 0; ref = r.sources.At(ref).next {
		count++
	}
	limit := r.config.Limits.Routes
	sourcesAreScarce := limit > 0 && r.sources.Len()-r.stats.Local >= limit*3/2
	full := count >= maxRouterIDs || count >= 2 && sourcesAreScarce
	if full && r.findSource(e, id) == nil {
		r.stats.Refused.Routes++
		return false
	}
	return true
}

func (r *Router) admitNeighbour(i *iface) bool {
	if limit := r.config.Limits.Neighbours; limit > 0 && len(i.neighbours) >= limit {
		r.stats.Refused.Neighbours++
		return false
	}
	return true
}

func (r *Router) admitRequest(pending int) bool {
	if pending >= MaxPendingRequests {
		r.stats.Refused.Requests++
		return false
	}
	return true
}
