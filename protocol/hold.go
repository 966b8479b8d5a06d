package protocol

import "time"

// leastHoldTime covers the gap between losing a route and hearing of the next,
// during which its packets must not leave by a covering route: that may be the
// other provider's. No link is taken to reorder packets by more than this.
const leastHoldTime = time.Second

// hold settles an entry that has no route. It stays unreachable for as long as a
// neighbour may still be routing through us (RFC 8966 section 3.5.4) or, if it
// is starving, a new seqno may be on its way.
func (r *Router) hold(ref entryRef, e *entry, starving bool) {
	if e.action == Remove && !e.announced { // never installed, or refused
		if e.rewrite {
			r.emit(e, Remove)
		}
		return
	}
	if e.action == Unreachable {
		r.repeatCrossedRetraction(ref, e)
	} else {
		r.beginHold(ref, e)
	}
	end := e.lostAt.time() + r.holdLength(ref, starving)
	if r.now >= end {
		r.release(ref, e)
		return
	}
	if e.rewrite {
		r.emit(e, Unreachable)
	}
	r.wake(ref, e, min(end, r.now+leastHoldTime)) // Acknowledgments may shorten it
}

func (r *Router) beginHold(ref entryRef, e *entry) {
	heldBefore := r.released.Remove(ref) // see holdAgain
	if !heldBefore {
		e.lostAt = tickAfter(r.now)
	}
	r.emit(e, Unreachable)
	if e.announced {
		r.triggerUrgent(ref, e, e.routerID)
	}
	e.crossed = e.announced && r.now < e.announcedAt.time()+leastHoldTime
}

// repeatCrossedRetraction sends a retraction again once the Update before it can
// no longer be under way. Only then does its Acknowledgment mean anything.
func (r *Router) repeatCrossedRetraction(ref entryRef, e *entry) {
	if e.crossed && r.now >= e.lostAt.time()+leastHoldTime {
		e.crossed = false
		r.repeatRetraction(ref, e)
	}
}

// holdLength returns the least hold time once nothing is awaited, and until then
// the time in which our last Update expires.
func (r *Router) holdLength(ref entryRef, starving bool) time.Duration {
	length := leastHoldTime
	for _, i := range r.interfaces {
		if starving || r.restart.hasUnknownListeners() || i.unacknowledged.Has(ref) {
			length = max(length, holdTime(i.UpdateInterval))
		}
	}
	return length
}

// release ends the hold time, and leaves the entry's packets to a covering route.
func (r *Router) release(ref entryRef, e *entry) {
	r.emit(e, Remove)
	if e.announced {
		r.released.Add(ref)
	}
	e.announced = false
	if r.restart.disinherit(ref) {
		r.dirty.Add(ref)
	}
}

// holdAgain runs before a neighbour is first told that we hear it. It may have
// heard routes of ours all along, and missed their retractions, whose hold time
// ended without its Ack.
func (r *Router) holdAgain(i *iface) {
	for ref := range r.released.All {
		e := r.entries.At(ref)
		if e.action == Remove && r.now < e.lostAt.time()+holdTime(i.UpdateInterval) {
			e.announced = true
			r.dirty.Add(ref)
		}
	}
}
