package protocol

import (
	"time"

	"shinar/protocol/wire"
)

const (
	// A request is resent after requestTimeout, then twice that, and so on.
	// RFC 8966 suggests 2 s, which one lost packet would add to an outage.
	requestTimeout = 250 * time.Millisecond
	maxRequests    = 6

	// A request like one forwarded this recently is a duplicate, not a resend.
	duplicateTime = requestTimeout

	// requestPrice is a request and its answer. Each router that forwards them pays too.
	requestPrice = 2

	requestHopCount = 64 // RFC 8966 section 3.8.2.1
)

// requestSeqnos asks for a new seqno along each route that would be selected if
// it were feasible (RFC 8966 sections 3.8.2.1 and 3.8.2.2). It reports whether
// an answer may still come.
func (r *Router) requestSeqnos(ref entryRef, e *entry) (waiting bool) {
	for _, rt := range r.routesOf(e) {
		if !r.wantsSeqno(ref, e, rt) {
			rt.requests = 0
			continue
		}
		if rt.isDueForRequest(r.now) && !r.requestSeqno(ref, e, rt) {
			r.wake(ref, e, r.now+r.neighbourOf(rt).iface.HelloInterval) // when it may be affordable
			continue
		}
		if rt.requests < maxRequests {
			r.wake(ref, e, rt.nextRequest.time()-1)
			waiting = waiting || !r.isReborn(e, rt)
		}
	}
	return waiting
}

func (rt *route) isDueForRequest(now time.Duration) bool {
	return rt.requests == 0 || rt.requests < maxRequests && now >= rt.nextRequest.time()
}

// requestSeqno has one request sent for a route, if its link can afford that.
func (r *Router) requestSeqno(ref entryRef, e *entry, rt *route) bool {
	n := r.neighbourOf(rt)
	if n.iface.LinkQuality && !r.spend(n.iface, r.worthOfRequest(e, rt), requestPrice) {
		return false
	}
	n.seqnoRequests.Add(ref)
	rt.nextRequest = tickAfter(r.now + (requestTimeout+2*n.iface.airtime.delay)<<rt.requests)
	rt.requests++
	if rt.requests == rewindRequests && r.isReborn(e, rt) {
		r.retractAnew(ref, e)
	}
	return true
}

// worthOfRequest weighs an unfeasible route. One way out of an outage is a
// repair, and further ones are not.
func (r *Router) worthOfRequest(e *entry, rt *route) worth {
	selected := r.selectedRoute(e)
	switch {
	case rt == selected:
		return repair
	case selected != nil && !r.isDoubted(selected):
		return worthOfChange(selected.metric, rt.metric)
	}
	for _, other := range r.routesOf(e) {
		if other.metric < rt.metric && other.requests < 2 && r.usable(e, other) {
			return polish
		}
	}
	return repair
}

func (r *Router) wantsSeqno(ref entryRef, e *entry, rt *route) bool {
	selected := r.selectedRoute(e)
	switch {
	case e.local || !r.usable(e, rt):
		return false
	case rt == selected && rt.outdated:
		return true
	case r.feasible(ref, e, rt) || r.findSource(e, rt.routerID) == nil:
		return false
	}
	return r.challenge(ref, e, rt, selected)
}

// requestAgain restarts the requests for a route once they have run out.
func (r *Router) requestAgain(ref entryRef, rt *route) {
	if rt.requests >= maxRequests {
		rt.requests = 0
		r.dirty.Add(ref)
	}
}

// seqnoRequestFor returns the request that would make n's route feasible.
func (r *Router) seqnoRequestFor(e *entry, n *neighbour) (request wire.SeqnoRequest, ok bool) {
	_, rt := r.findRoute(e, n)
	if rt == nil || rt.requests == 0 {
		return request, false
	}
	s := r.findSource(e, rt.routerID)
	if s == nil {
		return request, false
	}
	request = wire.SeqnoRequest{Key: r.keyOf(e), RouterID: s.routerID, Seqno: s.seqno + 1, HopCount: requestHopCount}
	hasOnlyToCatchUp := !rt.outdated && rt.advertised < s.metric && !s.guessed
	if hasOnlyToCatchUp && e.selected != 0 { // a newer seqno would leave yet others behind
		request.Seqno = s.seqno
	}
	return request, true
}

// handleRouteRequest follows RFC 8966 section 3.8.1.1.
func (r *Router) handleRouteRequest(n *neighbour, key wire.Key) {
	i := n.iface
	if key.IsWildcard() {
		if i.greeting.wanted > 0 || r.spend(i, news, tablePrice-1) {
			r.greet(n, 1)
		}
		return
	}
	ref, e := r.findEntry(key)
	switch {
	case !i.carries(key):
	case e == nil:
		if r.admitRequest(len(i.unknown)) {
			i.unknown = append(i.unknown, key)
		}
	case !r.restart.pinned(ref): // else we forward it, but cannot yet say how well
		i.asked.Add(ref)
	}
}

// handleSeqnoRequest follows RFC 8966 section 3.8.1.2.
func (r *Router) handleSeqnoRequest(n *neighbour, request wire.SeqnoRequest) {
	ref, e := r.findEntry(request.Key)
	if e == nil || !n.iface.carries(request.Key) {
		return
	}
	switch {
	case e.local:
		if request.RouterID == r.config.RouterID {
			r.raiseSeqno(request.Seqno)
		}
	case !r.selectedRoute(e).answers(request):
		r.forward(ref, e, n, request)
		return
	}
	r.answer(n.iface, ref)
}

// answers reports whether announcing rt, which may be nil, satisfies a request.
func (rt *route) answers(request wire.SeqnoRequest) bool {
	if rt == nil || rt.metric == wire.Infinity {
		return false
	}
	return rt.routerID != request.RouterID || !rt.seqno.Before(request.Seqno)
}

// raiseSeqno adds one to our seqno if a newer one is wanted. A router that has
// lost its seqno first learns it from the request: its routes would otherwise
// stay unfeasible until its neighbours forgot them.
func (r *Router) raiseSeqno(wanted wire.Seqno) {
	switch {
	case wanted == r.seqno || wanted.Before(r.seqno):
	case r.seqnoGuessed:
		r.SetSeqno(wanted)
	default:
		r.seqno++
	}
}

// renewSeqno spares the neighbours a request, when a route of ours becomes so much
// longer that they would find it unfeasible. One new seqno serves all such routes.
func (r *Router) renewSeqno(e *entry) {
	if s := r.findSource(e, r.config.RouterID); s != nil && s.seqno == r.seqno {
		r.seqno++
	}
}

// forward passes a request on toward the originator, and remembers to relay
// the answer.
func (r *Router) forward(ref entryRef, e *entry, from *neighbour, request wire.SeqnoRequest) {
	s := r.findSource(e, request.RouterID)
	if s == nil || request.RouterID == r.config.RouterID || request.HopCount < 2 {
		return
	}
	isPending := s.pending && !s.requested.Before(request.Seqno)
	if isPending && r.now < s.requestedAt.time()+duplicateTime+from.iface.airtime.delay {
		return
	}
	var best *route
	for _, rt := range r.routesOf(e) {
		if !r.usable(e, rt) || r.neighbourOf(rt) == from {
			continue
		}
		if best == nil || r.likelierToAnswer(ref, e, rt, best) {
			best = rt
		}
	}
	if best == nil {
		return
	}
	if n := r.neighbourOf(best); n.iface.carries(request.Key) && r.admitRequest(len(n.forwarded)) {
		if len(n.forwarded) == 0 {
			r.spend(n.iface, repair, 1)
		}
		n.alert()
		request.HopCount--
		n.forwarded = append(n.forwarded, request)
		s.pending, s.requested, s.requestedAt = true, request.Seqno, tickBefore(r.now)
	}
}

// likelierToAnswer prefers the selected route, then a feasible one, then the
// lower metric.
func (r *Router) likelierToAnswer(ref entryRef, e *entry, a, b *route) bool {
	if selected := r.selectedRoute(e); a == selected || b == selected {
		return a == selected
	}
	if feasible := r.feasible(ref, e, a); feasible != r.feasible(ref, e, b) {
		return feasible
	}
	return a.metric < b.metric
}

// satisfyRequest closes the forwarded request that a route answers, and reports
// whether there was one.
func (r *Router) satisfyRequest(e *entry, id wire.RouterID, seqno wire.Seqno) bool {
	s := r.findSource(e, id)
	if s == nil || !s.pending || seqno.Before(s.requested) {
		return false
	}
	s.pending = false
	return true
}

// poll asks for a selected route that is about to expire (RFC 8966 section
// 3.8.2.3). The first half of the polls go before the last dump that could save it.
func (r *Router) poll(ref entryRef, rt *route) {
	n, w := r.neighbourOf(rt), repair
	if rt.polls <= maxPolls/2 {
		w = polish
	}
	if n.routeRequests.Len() > 0 || r.spend(n.iface, w, requestPrice) {
		n.routeRequests.Add(ref)
	}
}
