package protocol

import "time"

// leastHoldTime covers the gap between losing a route and hearing of the next,
// during which its packets must not leave by a covering route: that may be the
// other provider's. No link is taken to reorder packets by more than this.
const leastHoldTime = time.Second

// hold keeps a lost entry unreachable for as long as a neighbour may still be
// routing through us (RFC 8966 section 3.5.4), or a new seqno may be on its way.
func (r *Router) hold(ref entryRef, e *entry, starving bool) {
	if e.action == Remove && !e.announced { // never installed, or refused
		if e.rewrite {
			r.emit(e, Remove)
		}
		return
	}
	if e.action != Unreachable {
		if !r.released.Remove(ref) {
			e.lostAt = tickAfter(r.now)
		}
		r.emit(e, Unreachable)
		if e.announced {
			r.triggerUrgent(ref, e, e.routerID)
		}
		e.crossed = e.announced && r.now < e.announcedAt.time()+leastHoldTime
	} else if e.crossed && r.now >= e.lostAt.time()+leastHoldTime {
		e.crossed = false
		r.triggerUrgent(ref, e, e.routerID)
	}
	wait := leastHoldTime
	for _, i := range r.interfaces {
		if starving || r.restart.meeting || i.unacknowledged.Has(ref) {
			wait = max(wait, holdTime(i.UpdateInterval))
		}
	}
	if end := e.lostAt.time() + wait; r.now < end {
		if e.rewrite {
			r.emit(e, Unreachable)
		}
		r.wake(ref, e, min(end, r.now+leastHoldTime))
		return
	}
	r.emit(e, Remove)
	if e.announced {
		r.released.Add(ref)
	}
	if e.adopted {
		r.dirty.Add(ref) // any route is safe now
	}
	e.announced, e.adopted = false, false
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
