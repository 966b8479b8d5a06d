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

	// ackInterval is what we ask for. babeld waits for most of it.
	ackInterval wire.Interval = 1
)

// A receipt waits for the Acknowledgments of one packet.
type receipt struct {
	opaque  uint16
	sent    int64 // the window's count, that packet included
	waiting []*neighbour
	urgents []urgent
	copies  int
	dueAt   time.Duration
}

// An urgent names one urgent Update. It is void once the entry has had another.
type urgent struct {
	entry   entryRef
	edition uint16
	why     occasion
}

// askReceipt ends the open packet with an Acknowledgment Request, for one
// neighbour or, given nil, for all that may be routing through us.
func (r *Router) askReceipt(i *iface, to *neighbour, urgents []urgent) {
	var waiting []*neighbour
	for _, n := range i.neighbours {
		if n == to || to == nil && (n.ihu.invites(r.now) || n.cost != wire.Infinity) {
			waiting = append(waiting, n)
		}
	}
	if len(waiting) == 0 {
		r.delivered(i, urgents)
		return
	}
	i.opaque = (i.opaque + 1) % probeOpaque
	i.receipts = append(i.receipts, &receipt{i.opaque, i.window.sent, waiting, slices.Clone(urgents), 1, r.now + receiptTimeout})
	r.out.AckRequest(wire.AckRequest{Opaque: i.opaque, Interval: ackInterval})
}

func (r *Router) acknowledge(n *neighbour, opaque uint16) {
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
func (r *Router) review(i *iface, rc *receipt) bool {
	rc.waiting = slices.DeleteFunc(rc.waiting, func(n *neighbour) bool {
		return n.cost == wire.Infinity && !n.ihu.invites(r.now)
	})
	if !slices.ContainsFunc(rc.waiting, func(n *neighbour) bool { return n.cost != wire.Infinity && n.probe.answers }) {
		i.window.clear(r.now, rc.sent)
	}
	if len(rc.waiting) > 0 {
		return false
	}
	r.delivered(i, rc.urgents)
	return true
}

func (r *Router) isCurrent(u urgent) bool {
	return r.live.Has(u.entry) && r.entries.At(u.entry).edition == u.edition
}

func (r *Router) delivered(i *iface, urgents []urgent) {
	for _, u := range urgents {
		if r.isCurrent(u) {
			i.unacknowledged.Remove(u.entry)
		}
	}
}

// resendUrgents repeats the packets whose receipts are overdue.
func (r *Router) resendUrgents(i *iface) {
	i.receipts = slices.DeleteFunc(i.receipts, func(rc *receipt) bool {
		if r.now < rc.dueAt {
			return false
		}
		if len(rc.urgents) > 0 && r.review(i, rc) || rc.copies == maxCopies {
			return true
		}
		rc.dueAt = r.now + receiptTimeout<<rc.copies
		rc.copies++
		r.resend(i, rc)
		return false
	})
}

func (r *Router) resend(i *iface, rc *receipt) {
	r.out.open(i, nil)
	rc.urgents = slices.DeleteFunc(rc.urgents, func(u urgent) bool {
		if !r.isCurrent(u) {
			return true
		}
		if r.dirty.Has(u.entry) {
			i.urgent.Add(u.entry) // it gets a new receipt once it is settled
			return true
		}
		update, ok := r.updateFor(i, u.entry, u.why)
		if ok {
			r.out.room().Update(update)
		}
		return !ok
	})
	if !r.out.IsEmpty() {
		r.out.AckRequest(wire.AckRequest{Opaque: rc.opaque, Interval: ackInterval})
		r.out.close()
	}
}
