package protocol

import (
	"time"

	"shinar/protocol/wire"
)

// sourceGCTime is the least time that a feasibility distance is kept
// (RFC 8966 appendix B).
const sourceGCTime = 3 * time.Minute

// A source is the feasibility distance of an entry for one router-id
// (RFC 8966 section 3.2.5), and the request that we last forwarded for it
// (section 3.2.7).
type source struct {
	next     sourceRef
	routerID wire.RouterID
	seqno    wire.Seqno
	metric   wire.Metric
	expiry   tick

	requestedAt tick
	requested   wire.Seqno
	pending     bool // someone waits for the requested seqno

	guessed bool // an earlier process may have announced this seqno with any metric

	// If rewound, the distance went back from the seqno former: see rewind.go.
	former  wire.Seqno
	rewound bool
}

func (t *table) findSource(e *entry, id wire.RouterID) *source {
	for ref := e.sources; ref != 0; {
		s := t.sources.At(ref)
		if s.routerID == id {
			return s
		}
		ref = s.next
	}
	return nil
}

// admits is the feasibility condition (RFC 8966 section 3.5.1).
func (s *source) admits(seqno wire.Seqno, metric wire.Metric) bool {
	if s == nil {
		return true
	}
	if s.recalls(seqno) {
		return false
	}
	return s.seqno.Before(seqno) || s.seqno == seqno && metric < s.metric
}

// feasible reports whether selecting a route can make no loop.
func (r *Router) feasible(ref entryRef, e *entry, rt *route) bool {
	s := r.findSource(e, rt.routerID)
	isKnown := s != nil && !s.guessed
	if isKnown || !r.distanceIsLost(ref) || rt == r.selectedRoute(e) {
		return s.admits(rt.seqno, rt.advertised)
	}
	return s != nil && s.seqno.Before(rt.seqno)
}

// noteDistance records that an Update is about to be sent, and keeps the record
// for as long as a neighbour may keep the Update (RFC 8966 section 3.7.3).
func (r *Router) noteDistance(ref entryRef, e *entry, u *wire.Update) {
	s := r.findSource(e, u.RouterID)
	if s == nil {
		s = r.addSource(e, u.RouterID, u.Seqno)
	}
	if s.admits(u.Seqno, u.Metric) {
		s.guessed = s.guessed && s.seqno == u.Seqno
		s.seqno, s.metric = u.Seqno, u.Metric
		s.rewound = s.rewound && s.seqno.Before(s.former)
	}
	s.expiry = max(s.expiry, tickAfter(r.now+max(sourceGCTime, 6*u.Interval.Duration())))
	r.schedule(ref, s.expiry)
	e.announced, e.announcedAt = true, tickBefore(r.now)
}

func (t *table) addSource(e *entry, id wire.RouterID, seqno wire.Seqno) *source {
	added, s := t.sources.New()
	*s = source{next: e.sources, routerID: id, seqno: seqno, metric: wire.Infinity}
	e.sources = added
	return s
}

// collectSources deletes the sources of e that have expired, and returns when
// the next one does.
func (r *Router) collectSources(ref entryRef, e *entry) tick {
	due := neverTick
	for link := &e.sources; *link != 0; {
		at, s := *link, r.sources.At(*link)
		if r.now < s.expiry.time() {
			due, link = min(due, s.expiry), &s.next
			continue
		}
		*link = s.next
		r.sources.Free(at)
		r.dirty.Add(ref)
	}
	return due
}
