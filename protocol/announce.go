package protocol

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"shinar/protocol/internal/store"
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

	// announceBatch is how many entries are sorted together, for compression.
	announceBatch = 256

	// announceBudget bounds the entries announced in a turn, on all links.
	announceBudget = 16 * announceBatch
)

// An occasion is why an entry is announced.
type occasion uint8

const (
	routine   occasion = iota // if there is something to say
	owed                      // as a retraction, if the link may not hear of the route
	requested                 // despite split horizon
)

// trigger has an entry announced on a link soon.
func (r *Router) trigger(i *iface, ref entryRef) {
	if i.triggered.Len() == 0 {
		i.triggerAt = r.now + r.between(triggerDelay/2, triggerDelay)
	}
	i.triggered.Add(ref)
}

// triggerUrgent has an entry announced at once, and reliably, on each link that
// may hear of it now or did before.
func (r *Router) triggerUrgent(ref entryRef, e *entry, previous wire.RouterID) {
	r.edition++
	e.edition = r.edition
	key := r.keyOf(e)
	for _, i := range r.interfaces {
		exported := i.exportCost(key, previous) != wire.Infinity || i.exportCost(key, e.routerID) != wire.Infinity
		maybeExported := r.restart.wasAnnouncedBlind(ref, previous) && i.carries(key)
		if exported || maybeExported || i.unacknowledged.Has(ref) { // the new edition voids any receipt
			i.urgent.Add(ref)
			i.unacknowledged.Add(ref)
		}
	}
}

func (i *iface) updateDeadline() time.Duration {
	deadline := i.dumpAt
	if len(i.unknown) > 0 {
		return 0
	}
	calmAt := i.churn.nextAt
	if i.urgent.Len()+i.triggered.Len() >= packetful {
		calmAt = 0
	}
	if i.asked.Len() > 0 {
		deadline = min(deadline, i.window.opensAt(urgentWindow))
	}
	if i.urgent.Len() > 0 {
		deadline = min(deadline, max(calmAt, i.window.opensAt(urgentWindow)))
	}
	if i.triggered.Len() > 0 {
		deadline = min(deadline, max(calmAt, i.triggerAt, i.window.opensAt(bulkWindow)))
	}
	if i.periodic.Len() > 0 {
		deadline = min(deadline, i.window.opensAt(bulkWindow))
	}
	for _, rc := range i.receipts {
		deadline = min(deadline, rc.dueAt)
	}
	return deadline
}

// sendUpdates sends what is marked on a link, the most pressing first.
func (r *Router) sendUpdates(i *iface) {
	if r.now < i.updateDeadline() {
		return
	}
	if r.now >= i.dumpAt { // RFC 8966 section 3.7.1
		i.periodic.AddAll(&r.live)
		i.dumpAt = r.within(i.UpdateInterval, dumpSlack)
	}
	r.resendUrgents(i)
	r.out.open(i, nil)
	for _, key := range i.unknown {
		if _, e := r.findEntry(key); e == nil || e.action == Remove {
			r.out.room().Update(r.retraction(i, key))
		}
	}
	i.unknown = i.unknown[:0]
	if r.now >= i.churn.nextAt && i.urgent.Len()+i.triggered.Len() > 0 {
		i.churn.spend(r.now, 0)
	}
	r.drain(i, &i.urgent, urgentWindow)
	r.drain(i, &i.asked, urgentWindow)
	if r.now >= i.triggerAt {
		r.drain(i, &i.triggered, bulkWindow)
	}
	r.drain(i, &i.periodic, bulkWindow)
	r.out.close()
}

// drain announces the entries of a queue while the window allows. An entry
// that is not settled waits: the kernel may not hold what we would say.
func (r *Router) drain(i *iface, queue *store.Set[entryRef], window int64) {
	for queue.Len() > 0 && r.budget > 0 && i.window.isOpen(r.now, window) {
		r.batch = r.batch[:0]
		for len(r.batch) < announceBatch {
			ref := queue.Take(&r.dirty)
			if ref == 0 {
				break
			}
			r.batch = append(r.batch, ref)
		}
		if len(r.batch) == 0 {
			return
		}
		r.budget -= len(r.batch)
		slices.SortFunc(r.batch, r.compareForPacking)
		for _, ref := range r.batch {
			r.announce(i, ref, queue == &i.urgent, i.asked.Remove(ref) || queue == &i.asked)
		}
	}
}

// compareForPacking puts next to each other the Updates that share a
// Router-Id TLV and leading octets.
func (r *Router) compareForPacking(x, y entryRef) int {
	a, b := r.entries.At(x), r.entries.At(y)
	if a.routerID != b.routerID {
		return bytes.Compare(a.routerID[:], b.routerID[:])
	}
	return cmp.Or(bytes.Compare(a.key.dst[:], b.key.dst[:]), cmp.Compare(x, y))
}

func (r *Router) announce(i *iface, ref entryRef, isUrgent, isAsked bool) {
	why := routine
	switch {
	case isAsked:
		why = requested
	case isUrgent:
		why = owed
	}
	i.triggered.Remove(ref)
	i.periodic.Remove(ref)
	if i.stranded.Remove(ref) {
		u := r.retraction(i, r.keyOf(r.entries.At(ref)))
		u.NextHop = i.lostIPv4
		r.out.paced().Update(u)
	}
	update, ok := r.updateFor(i, ref, why)
	if !ok {
		return
	}
	r.out.paced().Update(update)
	if isUrgent {
		r.out.urgents = append(r.out.urgents, urgent{ref, r.entries.At(ref).edition, why})
	}
}

// updateFor returns what to say of a settled entry on a link, if anything, and
// takes it as said (RFC 8966 section 3.7).
func (r *Router) updateFor(i *iface, ref entryRef, why occasion) (wire.Update, bool) {
	e := r.entries.At(ref)
	rt := r.selectedRoute(e)
	hidden := rt != nil && i.SplitHorizon && why != requested && r.neighbourOf(rt).iface == i // section 3.7.4
	hasNothingToSay := why == routine && (hidden || e.action == Remove)
	if hasNothingToSay || r.restart.pinned(ref) {
		return wire.Update{}, false
	}
	key := r.keyOf(e)
	cost := i.exportCost(key, e.routerID)
	u := r.retraction(i, key)
	switch {
	case e.local:
		u.Metric = e.localMetric.Add(cost)
	case rt != nil && !hidden:
		u.RouterID, u.Seqno, u.Metric = rt.routerID, rt.seqno, rt.metric.Add(cost)
	}
	if u.Metric == wire.Infinity {
		held := e.action == Unreachable && e.announced && cost != wire.Infinity
		return r.retraction(i, key), i.carries(key) && (why != routine || held)
	}
	r.noteDistance(ref, e, &u)
	return u, true
}

// retraction carries our router-id and next hop, though the RFC needs neither:
// babeld and BIRD drop a retraction that follows their own router-id, and their
// older releases one that has no next hop.
func (r *Router) retraction(i *iface, key wire.Key) wire.Update {
	return wire.Update{
		Key: key, RouterID: r.config.RouterID, Seqno: r.seqno, Metric: wire.Infinity,
		Interval: wire.IntervalOf(i.UpdateInterval), NextHop: i.nextHop(key),
	}
}
