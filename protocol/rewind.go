package protocol

import (
	"slices"

	"shinar/protocol/wire"
)

// An originator that is restarted with its router-id but without its seqno may
// come back far behind. Its routes are then unfeasible, and requests do not help:
// babeld ignores one that is far ahead, and BIRD adds 1 for each.
//
// A feasibility distance only protects the neighbours that route through us. Once
// they have all acknowledged our retraction, it may be rewound to the new seqno,
// just as it would be forgotten minutes later (RFC 8966 section 3.7.3).

const (
	// farBehind is more than requests make up for in a few seconds.
	farBehind = 4

	// rewindRequests go first, since shinar catches up at the first that it gets.
	rewindRequests = 2
)

// isFarAheadOf reports whether seqno seems to come from a new life of the originator.
func (s *source) isFarAheadOf(seqno wire.Seqno) bool {
	return s != nil && s.seqno-seqno > farBehind && !s.seqno.Before(seqno)
}

// recalls reports whether seqno belongs to the life that s was rewound from. Such
// a route is stale, and might be one that we announced ourselves.
func (s *source) recalls(seqno wire.Seqno) bool {
	return s.rewound && s.former-seqno <= farBehind/2
}

// isReborn reports whether rt is far behind, and has stayed so in spite of requests.
func (r *Router) isReborn(e *entry, rt *route) bool {
	return rt.requests >= rewindRequests && r.findSource(e, rt.routerID).isFarAheadOf(rt.seqno)
}

// retractAnew is for a lost entry whose next route waits for Acknowledgments that are
// missing. The originator itself, for one, could send none while it was away.
func (r *Router) retractAnew(ref entryRef, e *entry) {
	isMissing := slices.ContainsFunc(r.interfaces, func(i *iface) bool { return i.unacknowledged.Has(ref) })
	if !isMissing || e.action != Unreachable {
		return
	}
	r.triggerUrgent(ref, e, e.routerID)
	for _, i := range r.interfaces {
		i.airtime.acksRepairUntil = r.now + receiptTimeout<<maxCopies
	}
}

// rewindDistances makes the routes of reborn originators feasible, for an entry
// that no neighbour routes through us.
func (r *Router) rewindDistances(ref entryRef, e *entry) {
	for _, rt := range r.routesOf(e) {
		if r.usable(e, rt) && r.isReborn(e, rt) {
			s := r.findSource(e, rt.routerID)
			s.former, s.rewound = s.seqno, true
			s.seqno, s.metric = rt.seqno, wire.Infinity
			s.guessed, s.pending = false, false
			r.dirty.Add(ref)
		}
	}
}
