package protocol

import (
	"slices"
	"time"

	"shinar/protocol/wire"
)

const (
	// An urgent Update is resent after receiptTimeout, then twice that, and so
	// on, to maxCopies in all (RFC 8966 section 3.7.2).
	receiptTimeout = 200 * time.Millisecond
	maxCopies      = 5

	// blindCopies is how many go out where Acks are not affordable.
	blindCopies = 3
)

// A receipt waits for the Acknowledgments of one packet of urgent Updates.
type receipt struct {
	opaque  uint16
	waiting []*neighbour
	urgents []urgent
	resends int
	dueAt   time.Duration
}

// An urgent names one urgent Update. It is void once the entry has had another.
type urgent struct {
	entry   entryRef
	edition uint16
	why     occasion
	copies  uint8
}

func (u *urgent) countCopy(e *entry) {
	u.copies++
	e.copies = max(e.copies, u.copies)
}

// mayRouteThroughUs reports whether n must hear of a retraction.
func (n *neighbour) mayRouteThroughUs(now time.Duration) bool {
	return n.cost != wire.Infinity || n.ihu.invites(now)
}

// awaitReceipt has the urgent Updates of the open packet repeated until all that
// may be routing through us have answered the link's current opaque value.
func (r *Router) awaitReceipt(i *iface, urgents []urgent) {
	rc := &receipt{opaque: i.opaque, waiting: slices.Clone(i.neighbours), urgents: slices.Clone(urgents)}
	if !r.review(i, rc) {
		r.spend(i, repair, 1)
		r.scheduleResend(i, rc)
		i.receipts = append(i.receipts, rc)
	}
}

// scheduleResend allows for the link's queue, which a copy would only lengthen.
func (r *Router) scheduleResend(i *iface, rc *receipt) {
	rc.dueAt = r.now + receiptTimeout<<rc.resends + 2*min(max(i.window.lastRTT, i.airtime.delay), time.Second)
}

func (r *Router) acknowledge(n *neighbour, opaque uint16) {
	r.passCheckpoint(n, opaque)
	i := n.iface
	at := slices.IndexFunc(i.receipts, func(rc *receipt) bool { return rc.opaque == opaque })
	if at < 0 {
		return
	}
	rc := i.receipts[at]
	rc.waiting = slices.DeleteFunc(rc.waiting, func(other *neighbour) bool { return other == n })
	if r.review(i, rc) {
		i.receipts = slices.Delete(i.receipts, at, at+1)
	}
}

// review acts on the answers so far, and reports whether all are in.
func (r *Router) review(i *iface, rc *receipt) (done bool) {
	rc.waiting = slices.DeleteFunc(rc.waiting, func(n *neighbour) bool { return !n.mayRouteThroughUs(r.now) })
	if len(rc.waiting) > 0 {
		return false
	}
	for _, u := range rc.urgents {
		if r.isCurrent(u) {
			i.unacknowledged.Remove(u.entry)
		}
	}
	return true
}

func (r *Router) isCurrent(u urgent) bool {
	return r.live.Has(u.entry) && r.entries.At(u.entry).edition == u.edition
}

// resendUrgents repeats the packets whose receipts are overdue.
func (r *Router) resendUrgents(i *iface) {
	i.receipts = slices.DeleteFunc(i.receipts, func(rc *receipt) bool {
		if r.now < rc.dueAt {
			return false
		}
		if r.review(i, rc) || rc.resends == maxCopies-1 {
			return true
		}
		rc.resends++
		r.scheduleResend(i, rc)
		r.resend(i, rc)
		return false
	})
}

func (r *Router) resend(i *iface, rc *receipt) {
	rc.urgents = slices.DeleteFunc(rc.urgents, func(u urgent) bool {
		if r.isCurrent(u) && r.dirty.Has(u.entry) && u.copies < maxCopies {
			r.entries.At(u.entry).earlierCopies = u.copies
			i.urgent.Add(u.entry) // it gets a new receipt once it is settled
			return true
		}
		return !r.isCurrent(u)
	})
	if !slices.ContainsFunc(rc.urgents, func(u urgent) bool { return u.copies < maxCopies }) {
		return
	}
	asks := r.spendOnAcks(i)
	if !asks && rc.resends >= blindCopies {
		return
	}
	r.out.open(i, nil)
	for at := range rc.urgents {
		u := &rc.urgents[at]
		if u.copies >= maxCopies {
			continue
		}
		if update, ok := r.updateFor(i, u.entry, u.why); ok {
			r.out.room().Update(update)
			u.countCopy(r.entries.At(u.entry))
		}
	}
	if r.out.IsEmpty() {
		return
	}
	r.spend(i, repair, 1)
	i.window.spend(r.now, r.out.Len())
	if asks {
		r.out.AckRequest(wire.AckRequest{Opaque: rc.opaque, Interval: ackInterval})
	}
	r.out.close()
}
