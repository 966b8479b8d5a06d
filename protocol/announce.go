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
	// announceBatch is how many entries are sorted together, for compression.
	announceBatch = 256

	// announceQuota bounds the entries announced in a turn, on all links.
	announceQuota = 16 * announceBatch
)

// An occasion is why an entry is announced.
type occasion uint8

const (
	routine   occasion = iota // if there is something to say
	owed                      // as a retraction, if the link may not hear of the route
	requested                 // despite split horizon
)

// repeatRetraction is triggerUrgent for an entry that is still lost, within the
// copies that its retraction has left. Earlier Acknowledgments no longer count.
func (r *Router) repeatRetraction(ref entryRef, e *entry) {
	sent := e.copies
	r.triggerUrgent(ref, e, e.routerID)
	e.copies, e.earlierCopies = sent, sent
	if sent >= maxCopies {
		for _, i := range r.interfaces {
			i.urgent.Remove(ref)
		}
	}
}

// triggerAnswer relays the answer to a Seqno Request on each link that may hear of the entry.
func (r *Router) triggerAnswer(ref entryRef, e *entry) {
	for _, i := range r.interfaces {
		if i.exportCost(r.keyOf(e), e.routerID) != wire.Infinity && !r.isBehindHorizon(i, e) {
			r.answer(i, ref)
		}
	}
}

// answer has an entry announced at once, for a Seqno Request. On a crowded radio
// it goes just once: whoever misses it asks again.
func (r *Router) answer(i *iface, ref entryRef) {
	i.asked.Add(ref)
	if r.spend(i, polish, len(i.neighbours)) {
		i.urgent.Add(ref)
	} else if i.asked.Len() == 1 {
		r.spend(i, repair, 1)
	}
}

// isBehindHorizon reports whether split horizon keeps an entry off a link (RFC
// 8966 section 3.7.4).
func (r *Router) isBehindHorizon(i *iface, e *entry) bool {
	rt := r.selectedRoute(e)
	return i.SplitHorizon && rt != nil && r.neighbourOf(rt).iface == i
}

// triggerUrgent has an entry announced at once, and reliably, on each link that
// may hear of it now or did before.
func (r *Router) triggerUrgent(ref entryRef, e *entry, previous wire.RouterID) {
	r.edition++
	e.edition, e.copies, e.earlierCopies = r.edition, 0, 0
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
	deadline := min(i.dumpAt, i.run.deadline())
	if len(i.unknown) > 0 {
		return 0
	}
	calmAt := i.churn.nextAt
	if i.urgent.Len()+i.triggered.Len() >= packetful {
		calmAt = 0
	}
	if i.asked.Len() > 0 {
		deadline = min(deadline, i.window.opensAt(urgently))
	}
	if i.urgent.Len() > 0 {
		deadline = min(deadline, max(calmAt, i.window.opensAt(urgently)))
	}
	if i.triggered.Len() > 0 {
		deadline = min(deadline, max(calmAt, i.triggerAt, i.window.opensAt(inBulk)))
	}
	if i.periodic.Len() > 0 {
		deadline = min(deadline, i.window.opensAt(inBulk))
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
	i.window.setFloor(r.now, r.live.Len(), i.UpdateInterval)
	r.checkTail(i)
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
	r.drain(i, &i.urgent, urgently)
	r.drain(i, &i.asked, urgently)
	if r.now >= i.triggerAt {
		r.drain(i, &i.triggered, inBulk)
	}
	r.drain(i, &i.periodic, inBulk)
	r.out.close()
}

// drain announces the entries of a queue while the window allows. An entry
// that is not settled waits: the kernel may not hold what we would say.
func (r *Router) drain(i *iface, queue *store.Set[entryRef], haste haste) {
	for queue.Len() > 0 && r.quota > 0 && i.window.isOpen(r.now, haste) {
		r.batch = r.batch[:0]
		size := min(int(i.window.room(r.now, haste)/updateSize), announceBatch)
		for len(r.batch) < size {
			ref := queue.Take(&r.dirty)
			if ref == 0 {
				break
			}
			r.batch = append(r.batch, ref)
		}
		if len(r.batch) == 0 {
			return
		}
		r.quota -= len(r.batch)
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
		e := r.entries.At(ref)
		u := urgent{entry: ref, edition: e.edition, why: why, copies: e.earlierCopies}
		u.countCopy(e)
		r.out.urgents = append(r.out.urgents, u)
	} else {
		r.out.entries = append(r.out.entries, ref)
	}
}

// updateFor returns what to say of a settled entry on a link, if anything, and
// takes it as said (RFC 8966 section 3.7).
func (r *Router) updateFor(i *iface, ref entryRef, why occasion) (wire.Update, bool) {
	e := r.entries.At(ref)
	rt := r.selectedRoute(e)
	hidden := why != requested && r.isBehindHorizon(i, e)
	isLost := e.action == Remove || e.action == Unreachable
	hasNothingToSay := why == routine && (hidden || isLost)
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
		return r.retraction(i, key), i.carries(key) && why != routine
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
