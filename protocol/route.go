package protocol

import (
	"net/netip"
	"time"

	"shinar/protocol/wire"
)

// A route is what one neighbour offers for an entry (RFC 8966 section 3.2.6).
type route struct {
	next       routeRef
	hop        hopRef
	routerID   wire.RouterID
	seqno      wire.Seqno
	advertised wire.Metric // by the neighbour; Infinity once retracted
	penalty    wire.Metric // from the input filter
	metric     wire.Metric // the sum of those two and the link's cost
	interval   wire.Interval

	smoothed   wire.Metric // as it was at smoothedAt; zero if never finite
	smoothedAt tick
	heardAt    tick // the last finite Update, or the retraction

	nextRequest tick
	polls       uint8 // Route Requests sent because it is about to expire
	requests    uint8 // Seqno Requests sent to make it feasible

	outdated bool // selected, though its latest Update was unfeasible
	refused  bool // by the kernel
	events   eventState
}

func (rt *route) retracted() bool { return rt.advertised == wire.Infinity }

// filtered reports whether only the input filter stands in the route's way.
func (rt *route) filtered() bool { return !rt.retracted() && rt.penalty == wire.Infinity }

// handleUpdate acquires a route (RFC 8966 section 3.5.3).
func (r *Router) handleUpdate(n *neighbour, u *wire.Update) {
	if u.Key.IsWildcard() {
		r.retractAll(n)
		r.disownAll(n)
		return
	}
	ref, e := r.findEntry(u.Key)
	var rt *route
	if e != nil {
		_, rt = r.findRoute(e, n)
	}
	// A route to ourselves replaces whatever that neighbour had before.
	if u.Metric == wire.Infinity || u.RouterID == r.config.RouterID {
		if rt != nil {
			r.retract(ref, e, rt)
		}
		r.disown(ref, n, u.NextHop)
		return
	}
	switch {
	case rt == nil:
		if !Routable(u.Key) || !usableNextHop(u) || !r.admitRoute(n, e, u) {
			return
		}
		if e == nil {
			ref, e = r.addLearntEntry(n.iface, u.Key)
		}
		rt = r.addRoute(ref, e, n, u.NextHop)
	case r.isRefresh(rt, u):
		r.refresh(ref, rt, u.Interval)
		return
	case r.outdates(e, rt, u):
		// Keeping the next hop makes no loop, so traffic flows while we ask
		// for a new seqno (sections 3.5.3 and 3.8.2.2).
		rt.outdated = true
		r.requestAgain(ref, rt)
		r.dirty.Add(ref)
		return
	case !usableNextHop(u) || u.RouterID != rt.routerID && !r.admitRouterID(e, u.RouterID):
		r.retract(ref, e, rt)
		return
	}
	if u.RouterID != rt.routerID && r.distanceIsLost(ref) { // it is unfeasible until our retraction is acknowledged
		r.retractAnew(ref, e)
	}
	r.revise(e, rt, n, u)
	r.refresh(ref, rt, u.Interval)
	r.dirty.Add(ref)
}

func usableNextHop(u *wire.Update) bool {
	return u.NextHop.IsLinkLocalUnicast() || u.NextHop.IsGlobalUnicast()
}

// hasSameWay reports whether u keeps the originator and the next hop of rt.
func (r *Router) hasSameWay(rt *route, u *wire.Update) bool {
	return u.RouterID == rt.routerID && u.NextHop == r.hops.At(rt.hop).addr
}

// isRefresh reports whether u says nothing new of rt.
func (r *Router) isRefresh(rt *route, u *wire.Update) bool {
	hasSameDistance := u.Seqno == rt.seqno && u.Metric == rt.advertised
	return hasSameDistance && r.hasSameWay(rt, u) && !rt.outdated
}

// outdates reports whether u would make the selected route unfeasible, and
// change nothing else.
func (r *Router) outdates(e *entry, rt *route, u *wire.Update) bool {
	if rt != r.selectedRoute(e) || rt.retracted() {
		return false
	}
	s := r.findSource(e, u.RouterID)
	isStillFarBehind := rt.outdated && rt.requests >= rewindRequests && s.isFarAheadOf(u.Seqno)
	return r.hasSameWay(rt, u) && !s.admits(u.Seqno, u.Metric) && !isStillFarBehind
}

func (r *Router) refresh(ref entryRef, rt *route, interval wire.Interval) {
	rt.heardAt, rt.interval, rt.polls = tickBefore(r.now), interval, 0
	r.schedule(ref, rt.due())
	r.requestAgain(ref, rt)
}

// addLearntEntry counts a new source prefix against the link that brought it.
func (r *Router) addLearntEntry(i *iface, key wire.Key) (entryRef, *entry) {
	known := r.prefixes.Len()
	ref, e := r.addEntry(key)
	if r.prefixes.Len() > known {
		r.introducedBy[e.key.src] = i
		i.sourcePrefixes++
	}
	return ref, e
}

func (r *Router) addRoute(ref entryRef, e *entry, n *neighbour, nextHop netip.Addr) *route {
	added, rt := r.routes.New()
	*rt = route{next: e.routes, hop: r.hops.Hold(hop{n, nextHop}), advertised: wire.Infinity, metric: wire.Infinity}
	e.routes = added
	n.entries.Add(ref)
	n.iface.routes++
	return rt
}

// revise stores a finite Update that differs from the last.
func (r *Router) revise(e *entry, rt *route, n *neighbour, u *wire.Update) {
	if u.NextHop != r.hops.At(rt.hop).addr {
		r.hops.Release(rt.hop)
		rt.hop, rt.refused = r.hops.Hold(hop{n, u.NextHop}), false
		e.rewrite = e.rewrite || rt == r.selectedRoute(e)
	}
	// An answer that is still far behind must not draw the next request at once.
	isAnswer := u.Seqno != rt.seqno && !r.findSource(e, u.RouterID).isFarAheadOf(u.Seqno)
	if isAnswer || u.RouterID != rt.routerID {
		rt.requests = 0
	}
	if u.RouterID != rt.routerID {
		rt.refused = false // the caller may refuse by originator
		n.iface.turnover.add(r.now)
	}
	rt.routerID, rt.seqno, rt.outdated = u.RouterID, u.Seqno, false
	rt.events |= changed
	r.price(e, rt, u.Metric, n.iface.Filter.In(u.Key, u.RouterID, n.addr))
}

// price computes the metric of a route (RFC 8966 section 3.5.2).
func (r *Router) price(e *entry, rt *route, advertised, penalty wire.Metric) {
	n := r.neighbourOf(rt)
	r.tally(n.iface, rt, -1)
	rt.advertised, rt.penalty = advertised, penalty
	r.tally(n.iface, rt, +1)

	metric := n.cost.Add(advertised).Add(penalty)
	if metric == rt.metric {
		return
	}
	r.resmooth(rt, metric)
	rt.metric = metric
	rt.events |= changed
	e.rewrite = e.rewrite || r.config.ReflectMetric && rt == r.selectedRoute(e)
}

func (r *Router) tally(i *iface, rt *route, delta int) {
	if !rt.retracted() {
		r.stats.Learnt += delta
	}
	if rt.filtered() {
		i.filtered += delta
	}
}

// reprice follows a change in the cost of the link to n, or in its filter.
func (r *Router) reprice(n *neighbour, refilter bool) {
	for ref := range n.entries.All {
		e := r.entries.At(ref)
		_, rt := r.findRoute(e, n)
		penalty := rt.penalty
		if refilter {
			penalty = n.iface.Filter.In(r.keyOf(e), rt.routerID, n.addr)
		}
		r.price(e, rt, rt.advertised, penalty)
		if refilter && rt.filtered() && r.crowded() {
			r.deleteRoute(ref, e, n)
		}
	}
	r.dirty.AddAll(&n.entries)
}

// retract makes a route infinite. It stays for one more interval, so that
// hysteresis can tell a route that flaps from a new one.
func (r *Router) retract(ref entryRef, e *entry, rt *route) {
	if rt.retracted() {
		return
	}
	r.reportRemoval(ref, e, rt)
	r.price(e, rt, wire.Infinity, rt.penalty)
	rt.heardAt, rt.outdated, rt.refused = tickBefore(r.now), false, false
	r.schedule(ref, rt.due())
	r.dirty.Add(ref)
}

func (r *Router) retractAll(n *neighbour) {
	for ref := range n.entries.All {
		e := r.entries.At(ref)
		_, rt := r.findRoute(e, n)
		r.retract(ref, e, rt)
	}
}

func (r *Router) deleteRoute(ref entryRef, e *entry, n *neighbour) {
	at, rt := r.findRoute(e, n)
	r.retract(ref, e, rt)
	if e.selected == at {
		r.setSelected(ref, e, 0)
	}
	link := &e.routes
	for *link != at {
		link = &r.routes.At(*link).next
	}
	*link = rt.next
	r.hops.Release(rt.hop)
	r.routes.Free(at)
	n.entries.Remove(ref)
	n.iface.routes--
	r.dirty.Add(ref)
}

const (
	// maxPolls is how often a route is asked for in its last interval.
	maxPolls = 4

	// maxLinger bounds how long a retracted route takes up room.
	maxLinger = 16 * time.Second
)

// due returns when the route next needs attention if no Update comes: to be
// asked for (RFC 8966 section 3.8.2.3), to expire, or to be deleted.
func (rt *route) due() tick {
	interval := rt.interval.Duration()
	wait := holdTime(interval) - interval*time.Duration(maxPolls-rt.polls)/maxPolls
	if rt.retracted() {
		wait = min(interval, maxLinger)
	}
	return tickAfter(rt.heardAt.time()+wait) + 1
}
