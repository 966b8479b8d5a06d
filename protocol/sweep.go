package protocol

import (
	"time"

	"shinar/protocol/internal/store"
)

// schedule makes sure that an entry is swept no later than at the given tick.
// A deadline that moves away needs no call: the sweep finds it early, once.
func (t *table) schedule(ref entryRef, at tick) {
	due := &t.pageDue[ref/store.PageSize]
	*due = min(*due, at)
	t.sweepAt = min(t.sweepAt, at)
}

// wake has an entry settled again soon after the given time.
func (t *table) wake(ref entryRef, e *entry, at time.Duration) {
	if due := tickAfter(at); e.wakeAt == 0 || due < e.wakeAt {
		e.wakeAt = due
		t.schedule(ref, due)
	}
}

// sweep runs the deadlines of the pages that are due.
func (r *Router) sweep() {
	if r.now < r.sweepAt.time() {
		return
	}
	first := neverTick
	for page, due := range r.pageDue {
		if due.time() <= r.now {
			due = neverTick
			for ref := entryRef(page * store.PageSize); int(ref/store.PageSize) == page; ref++ {
				due = min(due, r.sweepEntry(ref))
			}
			r.pageDue[page] = due
		}
		first = min(first, due)
	}
	r.sweepAt = first
}

// sweepEntry returns the entry's next deadline.
func (r *Router) sweepEntry(ref entryRef) tick {
	e := r.entries.At(ref)
	due := r.collectSources(ref, e)
	switch {
	case e.wakeAt == 0:
	case e.wakeAt.time() <= r.now:
		r.dirty.Add(ref)
	default:
		due = min(due, e.wakeAt)
	}
	for at, rt := range r.routesOf(e) {
		switch n := r.neighbourOf(rt); {
		case r.now < rt.due().time():
		case rt.retracted():
			r.deleteRoute(ref, e, n)
			continue
		case rt.polls == maxPolls:
			r.retract(ref, e, rt)
		default:
			rt.polls++
			if at == e.selected {
				r.poll(ref, rt)
			}
		}
		due = min(due, rt.due())
	}
	return due
}
