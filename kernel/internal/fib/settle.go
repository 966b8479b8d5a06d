package fib

import (
	"fmt"
	"slices"
)

// batchSize is about how many changes go to the kernel at once.
const batchSize = 256

// A step is one change to the kernel.
type step struct {
	dst prefix
	spot
	op    Op
	role  Role
	old   hopID    // what a Replace takes the place of
	blame sourceID // the source that the entry serves
	rank  int
	waits bool // for the steps before it to have succeeded
}

// The steps of one destination go in phases, so that after each of them a packet
// takes either its old route or its new one. Routes go in most specific first, and
// come out least specific first. A throw must have a route to land on, and a
// source-specific route must not hide a plain one that is not mended.
const (
	addMends = iota
	addRoutes
	addZones
	dropZones
	dropRoutes
	dropMends
)

// phaseSpan leaves each phase room for every length of source, and one between.
const phaseSpan = 2 * 129

// rank orders a step by its phase and the length of its source.
func rank(phase int, sourceBits uint8) int {
	if phase == addRoutes || phase == dropZones {
		sourceBits = 128 - sourceBits
	}
	return phase*phaseSpan + 2*int(sourceBits)
}

// update brings the kernel into line with the records of dst.
func (t *Table) update(dst prefix) {
	for {
		t.await(dst)
		t.refuseOccupied(dst)
		wants := t.plan(dst)
		if t.raiseAnchors(dst, wants) {
			continue
		}
		lost := t.lostAnchors(dst, wants)
		if t.settle(dst, wants) {
			t.lowerAnchors(dst, lost)
			break
		}
	}
	t.flushIfFull()
}

func (t *Table) flushIfFull() {
	if len(t.pending) >= batchSize {
		t.flush()
	}
}

// refuseOccupied refuses our routes that would share a key and a metric with
// another owner's: the kernel could not tell which of them to replace.
func (t *Table) refuseOccupied(dst prefix) {
	if !hasForeign(t.records.at(dst)) {
		return
	}
	records := t.snapshot(dst)
	for i := range records {
		r := &records[i]
		if !r.is(own) || t.hop(r.hop).kind() == Follow || !t.occupied(records, r.spot) {
			continue
		}
		winsBySource := r.is(outranks) && t.byRule(r.source) || t.splits(records, r)
		if !winsBySource {
			t.refuse(dst, r.source, ErrOccupied)
		}
	}
}

// settle writes the difference between wants and the entries of dst. It returns
// false if it stopped because a route was refused, which may void wants.
func (t *Table) settle(dst prefix, wants []want) bool {
	for i := range wants {
		if w := &wants[i]; w.ruled {
			w.table, w.source = t.tables[w.source].number, 0
		}
	}
	if len(wants) > 1 {
		slices.SortStableFunc(wants, func(a, b want) int { return a.compareSlot(b.spot) })
	}
	steps := t.difference(t.scratch.steps[:0], wants, t.records.at(dst))
	if !t.ipv4 && dst.bits != 0 && !t.making {
		steps = t.touch(steps, dst, wants)
	}
	if len(steps) > 1 {
		slices.SortStableFunc(steps, func(a, b step) int { return a.rank - b.rank })
	}
	t.scratch.steps = steps

	for i, s := range steps {
		phase := s.rank / phaseSpan
		if t.making && phase > addZones {
			break
		}
		// What follows an addition relies on its having succeeded.
		previous := steps[max(i, 1)-1].rank / phaseSpan
		followsAddition := previous <= addZones && previous != phase
		if s.waits || followsAddition {
			refusals := t.refusalCount
			t.flush()
			if t.refusalCount != refusals {
				t.dropUnrecorded(dst, steps[i:])
				return false
			}
		}
		s.dst = dst
		t.queue(s)
	}
	return true
}

// dropUnrecorded takes, of steps that are being given up, those that delete an entry which
// a Replace has struck from the records, and may have left in the kernel.
func (t *Table) dropUnrecorded(dst prefix, steps []step) {
	for _, s := range steps {
		if s.op != Delete {
			break
		}
		if !t.isWritten(dst, s.spot) {
			s.dst = dst
			t.queue(s)
		}
	}
}

func (t *Table) isWritten(dst prefix, s spot) bool {
	return slices.ContainsFunc(t.records.at(dst), func(r record) bool { return r.spot == s && r.is(written) })
}

// difference appends the steps that turn the written records into wants. Both are
// sorted by slot, and no two wants share one.
func (t *Table) difference(steps []step, wants []want, records []record) []step {
	alone := len(wants) == 1
	for len(wants) > 0 || len(records) > 0 {
		if len(wants) == 0 || len(records) > 0 && records[0].compareSlot(wants[0].spot) < 0 {
			if r := &records[0]; r.is(written) {
				steps = append(steps, t.drop(r))
			}
			records = records[1:]
			continue
		}
		n := 0
		for n < len(records) && records[n].compareSlot(wants[0].spot) == 0 {
			n++
		}
		steps = t.fill(steps, wants[0], records[:n], alone)
		wants, records = wants[1:], records[n:]
	}
	return steps
}

// served returns the source whose packets an entry is for.
func (t *Table) served(s spot) sourceID {
	if source, ok := t.tableSource[s.table]; ok {
		return source
	}
	return s.source
}

func (t *Table) roleOf(r *record) Role {
	switch {
	case t.hop(r.hop).Metric == zoneMetric:
		return RoleZone
	case t.hop(r.hop).Metric != derivedMetric:
		return RoleRoute
	case t.isHalf(r.source):
		return RoleMend
	case r.hop == t.throw && r.source == 0:
		if r.dst().bits == 0 && t.served(r.spot) == 0 {
			return RoleProp
		}
		return RoleZone
	case t.served(r.spot) == t.unspecified:
		return RoleUnbound
	}
	return RoleCopy
}

// drop returns the step that deletes an entry.
func (t *Table) drop(r *record) step {
	s := step{op: Delete, spot: r.spot, role: t.roleOf(r), blame: t.served(r.spot)}
	switch bits := t.source(s.blame).bits; s.role {
	case RoleZone:
		s.rank = rank(dropZones, bits)
	case RoleMend, RoleProp:
		s.rank = rank(dropMends, 0)
	default:
		s.rank = rank(dropRoutes, bits)
	}
	return s
}

// fill appends the steps that leave w as our only entry among the records of its
// slot. The new entry comes before the old ones go, so the slot is never empty.
func (t *Table) fill(steps []step, w want, slot []record, alone bool) []step {
	s := step{op: Add, spot: w.spot, role: w.role, blame: t.served(w.spot)}
	present, peers, routed := false, 0, false
	for i := range slot {
		switch r := &slot[i]; {
		case !r.is(written):
		case r.hop == w.hop:
			present = true
		default:
			routed = routed || t.roleOf(r) != w.role
			if t.hop(r.hop).Metric == t.hop(w.hop).Metric {
				s.op, s.old = Replace, r.hop
				peers++
			}
		}
	}
	switch bits := t.source(s.blame).bits; {
	case w.role != RoleZone && w.role != RoleMend && w.role != RoleProp:
		s.rank = rank(addRoutes, bits)
	case routed: // a route is leaving, and a throw or a mend takes its place
		s.rank = rank(dropRoutes, bits)
	case w.role == RoleZone:
		s.rank = rank(addZones, bits)
	case s.op == Replace: // a mend changes its next hop, as the plain route does
		s.rank = rank(addRoutes, 0)
	default:
		s.rank = rank(addMends, 0)
	}
	if !present {
		steps = append(steps, s)
	}
	for i := range slot {
		// Of several entries with one metric, the kernel replaces any it likes.
		replaced := !present && peers == 1 && slot[i].hop == s.old && t.replaces(w.hop, s.old)
		if r := &slot[i]; r.is(written) && r.hop != w.hop && !replaced {
			// If the new route is refused, the old entry may have to stay or leave in order.
			waits := !alone || w.ruled || t.roleOf(r) != RoleRoute || r.hop == s.old
			steps = append(steps, step{op: Delete, spot: r.spot, blame: s.blame, rank: s.rank, waits: waits})
		}
	}
	return steps
}

// replaces reports whether a Replace is sure to take the place of the old entry. Some
// kernels add an IPv6 route without a gateway behind one that has a gateway.
func (t *Table) replaces(next, old hopID) bool {
	return t.ipv4 || t.hop(next).Gateway.IsValid() || !t.hop(old).Gateway.IsValid()
}

func (t *Table) entry(dst prefix, s spot) Entry {
	return Entry{dst.unpack(t.ipv4), t.source(s.source).unpack(t.ipv4), s.table, *t.hop(s.hop)}
}

// queue hands a step to the writer, and records it as done.
func (t *Table) queue(s step) {
	t.out.Queue(s.op, t.entry(s.dst, s.spot))
	t.pending = append(t.pending, s)
	t.counts.Writes++
	if s.op == Delete {
		t.mark(s.dst, s.spot, 0, written)
		return
	}
	if s.op == Replace {
		t.mark(s.dst, spot{s.table, s.source, s.old}, 0, written)
	}
	t.mark(s.dst, s.spot, written, 0).turn = t.batch
}

// await flushes if an entry of dst is pending, so that nothing is built on a
// change that may yet fail.
func (t *Table) await(dst prefix) {
	if len(t.pending) == 0 {
		return
	}
	recent := func(r record) bool { return r.turn == t.batch }
	here := func(s step) bool { return s.dst == dst }
	if slices.ContainsFunc(t.records.at(dst), recent) && slices.ContainsFunc(t.pending, here) {
		t.flush()
	}
}

// flush sends the pending steps, and undoes the records of those that fail.
func (t *Table) flush() {
	if len(t.pending) == 0 {
		return
	}
	for _, f := range slices.Backward(t.out.Flush()) {
		t.failed(t.pending[f.Index], f.Err)
	}
	t.pending = t.pending[:0]
	t.batch = t.batch%255 + 1 // never 0, which a new record has
}

// failed refuses the routes that cannot be forwarded rightly without a step. If
// there are none, the step is left for Repair.
func (t *Table) failed(s step, err error) {
	if s.op == Delete {
		t.mark(s.dst, s.spot, written, 0)
	} else {
		t.mark(s.dst, s.spot, 0, written)
		if s.op == Replace {
			t.mark(s.dst, spot{s.table, s.source, s.old}, written, 0)
		}
		t.shake(s.dst)
		if t.refuseDependents(s, err) {
			t.dirty = append(t.dirty, s.dst)
			return
		}
	}
	t.damaged[s.dst] = true
	t.trouble = fmt.Errorf("entry for %v in table %d: %w", s.dst.unpack(t.ipv4), s.table, err)
}

func (t *Table) refuseDependents(s step, err error) (refused bool) {
	switch s.role {
	case RoleZone:
		err = fmt.Errorf("disambiguation entry for %v: %w", s.dst.unpack(t.ipv4), err)
		for bits := range s.dst.bits {
			refused = t.refuseServed(s.dst.truncate(bits), s.blame, err) || refused
		}
	case RoleMend:
		if r, ok := t.findOwn(key{dst: s.dst}); ok && r.table == s.table && t.copyOf(r.hop, derivedMetric) == s.hop {
			return t.refuse(s.dst, 0, err)
		}
		err = fmt.Errorf("copy of the plain route to %v: %w", s.dst.unpack(t.ipv4), err)
		for _, r := range t.snapshot(s.dst) {
			if r.is(own) && r.source != 0 && r.table == s.table && t.layout.Subtrees {
				refused = t.refuse(s.dst, r.source, err) || refused
			}
		}
	case RoleProp: // The routes work without it.
	default:
		refused = t.refuseServed(s.dst, s.blame, err)
	}
	return refused
}
