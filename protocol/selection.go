package protocol

import "shinar/protocol/wire"

// settle selects a route for an entry, and acts on the outcome.
func (r *Router) settle(ref entryRef) {
	e := r.entries.At(ref)
	e.wakeAt = 0
	if best := r.choose(ref, e); best != e.selected {
		r.setSelected(ref, e, best)
	}
	rt := r.selectedRoute(e)
	if rt != nil && r.distanceIsLost(ref) {
		r.guessDistances(ref, e)
	}
	starving := r.requestSeqnos(ref, e)
	switch {
	case e.local:
		r.reach(ref, e, Local, r.config.RouterID, r.seqno, e.localMetric)
	case rt != nil:
		r.reach(ref, e, Forward, rt.routerID, rt.seqno, rt.metric)
	case !r.restart.pinned(ref):
		r.hold(ref, e, starving)
		if e.action == Remove && !e.announced {
			r.rewindDistances(ref, e)
		}
	}
	r.reportRoutes(ref, e)
	r.noteVisible(e)
	if e.action == Remove && e.routes == 0 && e.sources == 0 {
		r.forget(ref, e)
	}
}

// usable reports whether a route could carry traffic, feasibility aside.
func (r *Router) usable(e *entry, rt *route) bool {
	// RFC 9229 section 2.2.
	installable := r.config.V4ViaV6 || !e.key.is4 || r.hops.At(rt.hop).addr.Is4()
	return rt.metric != wire.Infinity && !rt.refused && installable && rt.routerID != r.config.RouterID
}

// choose is route selection (RFC 8966 section 3.6).
func (r *Router) choose(ref entryRef, e *entry) routeRef {
	if e.local {
		return 0
	}
	chosen, current := e.selected, r.selectedRoute(e)
	if current != nil && (!r.usable(e, current) || !r.feasible(ref, e, current)) {
		chosen, current = 0, nil
	}
	best := current
	for at, rt := range r.routesOf(e) {
		isShorter := best == nil || rt.metric < best.metric
		switch {
		case !isShorter || !r.usable(e, rt):
		case r.restart.pinned(ref):
			if r.restart.continues(ref, r.hops.At(rt.hop)) {
				return at
			}
		case r.feasible(ref, e, rt) && r.challenge(ref, e, rt, current):
			chosen, best = at, rt
		}
	}
	return chosen
}

func (r *Router) setSelected(ref entryRef, e *entry, selected routeRef) {
	if old := r.selectedRoute(e); old != nil {
		r.countSelected(r.neighbourOf(old), e, -1)
		old.events |= changed
		r.triggerBehind(ref, old)
	}
	e.selected, e.rewrite = selected, true
	if rt := r.selectedRoute(e); rt != nil {
		r.countSelected(r.neighbourOf(rt), e, +1)
		rt.events |= changed
	}
}

func (r *Router) countSelected(n *neighbour, e *entry, delta int) {
	r.stats.Selected += delta
	n.selected += delta
	if e.key.bits == 0 {
		n.defaults += delta
	}
}

// reach commits an entry to a route, and triggers the Updates that this calls
// for (RFC 8966 section 3.7.2).
func (r *Router) reach(ref entryRef, e *entry, action Action, id wire.RouterID, seqno wire.Seqno, metric wire.Metric) {
	previous := e.routerID
	var (
		wasLost      = e.action != Forward && e.action != Local
		isNew        = wasLost || id != previous
		isCorrection = isNew && e.announced && previous.IsValid() // neighbours believe something else
		hasMoved     = isLargeChange(e.metric, metric) || action == Local && metric != e.metric
	)
	isAnswer := r.satisfyRequest(e, id, seqno)
	if e.rewrite || e.action != action || id != previous {
		r.emit(e, action)
	}
	r.restart.unpin(ref)
	r.released.Remove(ref)
	e.routerID = id
	switch {
	case isCorrection:
		r.triggerUrgent(ref, e, previous)
	case isAnswer:
		r.triggerAnswer(ref, e)
	case isNew || action == Local && hasMoved:
		r.triggerEverywhere(ref, e, change{worth: repair, isGoodNews: action == Forward})
	case hasMoved:
		r.triggerEverywhere(ref, e, change{worth: worthOfChange(e.metric, metric), isGoodNews: metric < e.metric})
	default:
		return
	}
	e.metric = metric
}

// isLargeChange tells a new path or a new cost from the noise of a radio link.
func isLargeChange(from, to wire.Metric) bool {
	return max(from, to)-min(from, to) >= max(64, min(from, to)/8)
}

// worthOfChange is that of acting on the difference between two metrics. On a
// radio, chance alone moves a metric by half.
func worthOfChange(a, b wire.Metric) worth {
	if low, high := min(a, b), max(a, b); high-low >= max(low, 2*etxUnit) {
		return news
	}
	return polish
}

// forget deletes an entry of which nothing is left.
func (r *Router) forget(ref entryRef, e *entry) {
	for _, i := range r.interfaces {
		i.forget(ref)
	}
	r.dirty.Remove(ref)
	r.refused.Remove(ref)
	r.released.Remove(ref)
	r.restart.disinherit(ref)
	r.deleteEntry(ref, e)
}
