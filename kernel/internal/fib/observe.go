package fib

import (
	"math"
	"net/netip"
)

// The methods of this file are told what the kernel holds. A route comes as its
// legs: one Entry for each next hop, alike in key, table and metric. A result of
// false means that the records may now be wrong, and that a scan is due.

// Added is told of a route that someone else has added, or put in another's place.
func (t *Table) Added(legs []Entry, replace bool) (certain bool) {
	dst := pack(legs[0].Dst)
	t.await(dst)
	peers := t.peers(dst, &legs[0])
	switch {
	case replace && len(peers) == 1:
		t.forget(dst, peers[0])
		certain = true
	case replace, !t.ipv4 && t.layout.Quirks.SilentReplace:
		certain = len(peers) == 0
	default:
		certain = true
	}
	for i := range legs {
		if len(legs) == 1 || t.sibling(dst, &legs[i]) == nil {
			t.learn(dst, &legs[i])
		}
	}
	t.react(dst)
	return certain
}

// Deleted is told of a route that someone else, or the kernel, has deleted.
func (t *Table) Deleted(legs []Entry) (certain bool) {
	dst := pack(legs[0].Dst)
	t.await(dst)
	certain = true
	for i := range legs {
		if r := t.sibling(dst, &legs[i]); r != nil {
			t.forget(dst, *r)
		} else if len(t.peers(dst, &legs[i])) > 0 {
			certain = false
		}
	}
	t.shake(dst)
	t.react(dst)
	return certain
}

// react answers a change by another owner at once. Damage to our own entries
// waits for Repair, which the caller paces.
func (t *Table) react(dst prefix) {
	if !t.damaged[dst] {
		t.update(dst)
	}
}

// peers returns the kernel's routes that have the key, table and metric of e.
func (t *Table) peers(dst prefix, e *Entry) (peers []record) {
	for _, r := range t.records.at(dst) {
		if t.isPeer(&r, e) {
			peers = append(peers, r)
		}
	}
	return peers
}

func (t *Table) isPeer(r *record, e *Entry) bool {
	sameSlot := r.table == e.Table && t.source(r.source) == pack(e.Src)
	return r.is(written|foreign) && sameSlot && t.hop(r.hop).Metric == e.Metric
}

// sibling returns the peer of e that is e or, failing that, has its next hop. The
// legs of an IPv6 route are routes of their own, told under the protocol of one.
func (t *Table) sibling(dst prefix, e *Entry) (found *record) {
	records := t.records.at(dst)
	for i := range records {
		r, h := &records[i], t.hop(records[i].hop)
		switch {
		case !t.isPeer(r, e):
		case *h == e.Hop:
			return r
		case h.Type == e.Type && h.Ifindex == e.Ifindex && h.Gateway == e.Gateway:
			found = r
		}
	}
	return found
}

// learn records a route that is in the kernel, and reports whether that is news.
func (t *Table) learn(dst prefix, e *Entry) bool {
	s := spot{e.Table, t.sources.intern(pack(e.Src)), t.hops.intern(e.Hop)}
	f := foreign
	if e.Protocol == Protocol && t.uses(e.Table) {
		f = written
	}
	records, turn := t.records.at(dst), 0
	for i := range records {
		r := &records[i]
		if r.spot == s && r.is(written|foreign) {
			r.flags &^= unseen
			return false
		}
		if r.is(foreign) && t.isPeer(r, e) {
			turn = max(turn, int(r.turn)+1)
		}
	}
	t.mark(dst, s, f, 0).turn = uint8(min(turn, math.MaxUint8))
	t.note(dst, s.table, f)
	return true
}

func (t *Table) forget(dst prefix, r record) {
	t.mark(dst, r.spot, 0, written|foreign|unseen)
	t.note(dst, r.table, r.flags)
}

func (t *Table) note(dst prefix, table uint32, f flags) {
	if f&foreign != 0 {
		t.foreignChanged(dst, table)
	} else if t.adopted {
		t.damaged[dst] = true
	}
}

// foreignChanged notes that another owner's route has changed.
func (t *Table) foreignChanged(dst prefix, table uint32) {
	if !t.adopted {
		return
	}
	if t.imported(table) || t.named(table) || dst.bits == 0 {
		t.report(dst)
	}
	mayDetour := len(t.dark) > 0 || !t.darkKnown
	t.rulesOutdated = t.rulesOutdated || mayDetour && table != MainTable
}

// report keeps a destination for TakeChanged.
func (t *Table) report(dst prefix) {
	p := dst.unpack(t.ipv4)
	if len(t.changed) == 0 || t.changed[len(t.changed)-1] != p {
		t.changed = append(t.changed, p)
	}
}

// TakeChanged returns the destinations for which Imported, Occupants or Defaults may
// have a new answer since it was last called. One may come twice.
func (t *Table) TakeChanged() []netip.Prefix {
	changed := t.changed
	t.changed = nil
	return changed
}

// BeginScan starts a reading of all the kernel's routes. Until EndScan or
// AbortScan, only Found may be called.
func (t *Table) BeginScan() {
	t.Commit()
	for r := range t.records.all {
		if r.is(written | foreign) {
			r.flags |= unseen
		}
	}
}

// Found is told of a route that the scan has met.
func (t *Table) Found(legs []Entry) (certain bool) {
	dst := pack(legs[0].Dst)
	certain = true
	for _, e := range legs {
		if len(legs) > 1 && !t.ipv4 {
			if r := t.sibling(dst, &e); r != nil {
				r.flags &^= unseen
				// The protocol of the other legs shows once ours has been withdrawn.
				certain = certain && !r.is(written)
				continue
			}
			if e.Protocol == Protocol {
				e.Protocol = 0
			}
		}
		if t.learn(dst, &e) && t.adopted {
			t.damaged[dst] = true
		}
	}
	return certain
}

// EndScan forgets the routes that were not found. Repair then acts on all that the
// scan has shown.
func (t *Table) EndScan() {
	var gone []record
	for r := range t.records.all {
		if r.is(unseen) {
			gone = append(gone, *r)
		}
	}
	for _, r := range gone {
		t.forget(r.dst(), r)
		t.shake(r.dst())
		t.damaged[r.dst()] = true
	}
}

// AbortScan ends a scan that did not see everything.
func (t *Table) AbortScan() {
	for r := range t.records.all {
		r.flags &^= unseen
	}
}
