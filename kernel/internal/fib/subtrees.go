package fib

import "slices"

// This file works round three faults of the kernel's IPv6 subtrees. The first two
// spare the default destination.
//
// A destination that has a source-specific route no longer has its plain route
// found. The mend is to repeat the plain route for both halves of the sources.
//
// A destination that has only source-specific routes borrows its prefix from one
// of them. When that route or a plain one is deleted, or an addition fails, the
// kernel borrows from a longer destination instead, and then misses the routes
// that remain. Writing any of them again sets it right.
//
// While a route is being written to a destination that has no plain route, lookups
// on other processors miss all its source-specific routes. The default destination
// gets a plain throw as a prop, which forwards as no route does. Elsewhere a throw
// would hide the shorter destinations.

// halves are those of all sources.
var halves = prefix{}.halves()

func (t *Table) isHalf(s sourceID) bool { return t.source(s).bits == 1 }

// A subtree describes the routes of one destination in one kernel table.
type subtree struct {
	plain    bool    // there is a plain route
	best     hopID   // the plain route that the kernel should use, if any
	ours     *want   // one of our source-specific entries
	foreign  *record // one of other owners' source-specific routes
	occupied [len(halves)]bool
}

func (t *Table) survey(table uint32, wants []want, records []record) (s subtree) {
	if r := t.best(records, func(r *record) bool { return r.table == table && r.source == 0 && t.usable(r) }); r != nil {
		s.best = r.hop
	}
	occupy := func(source sourceID) {
		if t.isHalf(source) {
			s.occupied[t.source(source).hi>>63] = true
		}
	}
	for i := range wants {
		switch w := &wants[i]; {
		case w.table != table || w.ruled:
		case w.source != 0:
			s.ours = w
			occupy(w.source)
		default:
			s.plain = true
			if s.best == 0 || t.hop(w.hop).Metric < t.hop(s.best).Metric {
				s.best = w.hop
			}
		}
	}
	for i := range records {
		switch r := &records[i]; {
		case r.table != table || !r.is(foreign):
		case r.source == 0:
			s.plain = true
		case t.usable(r):
			s.foreign = r
			occupy(r.source)
		}
	}
	return s
}

// planSubtrees adds what the subtrees of dst need to work.
func (t *Table) planSubtrees(wants []want, dst prefix, records []record) []want {
	var done uint32
	for i := range records {
		table := records[i].table
		if records[i].source == 0 || table == done {
			continue
		}
		done = table
		if !t.uses(table) {
			continue
		}
		switch s := t.survey(table, wants, records); {
		case s.ours == nil && s.foreign == nil:
		case dst.bits == 0:
			if s.ours != nil && !s.plain && !t.layout.Quirks.UnsafeThrow {
				wants = append(wants, want{spot: spot{table: table, hop: t.throw}, role: RoleProp})
			}
		case s.best != 0:
			for i, half := range halves {
				if !s.occupied[i] {
					mend := spot{table, t.sources.intern(half), t.copyOf(s.best, derivedMetric)}
					wants = append(wants, want{spot: mend, role: RoleMend})
				}
			}
		case !s.plain && s.ours == nil:
			if r := t.pinned(dst, records, s.foreign); r != nil {
				wants = append(wants, want{spot: spot{table, r.source, t.copyOf(r.hop, derivedMetric)}, role: RoleCopy})
			}
		}
	}
	return wants
}

// pinned returns another owner's route to copy, if the subtree needs writing to
// and holds nothing of ours. The copy stays, since deleting it would do the harm
// again.
func (t *Table) pinned(dst prefix, records []record, some *record) *record {
	bestFor := func(source sourceID) *record {
		return t.best(records, func(r *record) bool { return r.table == some.table && r.source == source && t.usable(r) })
	}
	shaken := t.shaken[dst]
	for _, r := range records {
		if r.is(written) && r.table == some.table {
			if copied := bestFor(r.source); copied != nil && t.hop(r.hop).Metric == derivedMetric {
				return copied
			}
			shaken = true
		}
	}
	if shaken && t.records.hasBeneath(dst) {
		return bestFor(some.source)
	}
	return nil
}

// shake notes that the kernel may have lost sight of the subtree of dst.
func (t *Table) shake(dst prefix) {
	specific := func(r record) bool { return r.source != 0 }
	if !t.ipv4 && dst.bits != 0 && slices.ContainsFunc(t.records.at(dst), specific) {
		t.shaken[dst] = true
	}
}

// touch adds a step that rewrites one entry of each subtree that is shaken, or
// that the steps would shake.
func (t *Table) touch(steps []step, dst prefix, wants []want) []step {
	shaken := t.shaken[dst]
	delete(t.shaken, dst)
	var done uint32
	for _, w := range wants {
		if w.source == 0 || w.table == done {
			continue
		}
		done = w.table
		deletes := func(s step) bool { return s.op == Delete && s.table == w.table }
		if (shaken || slices.ContainsFunc(steps, deletes)) && !t.survey(w.table, wants, t.records.at(dst)).plain {
			s := step{op: Replace, spot: w.spot, old: w.hop, role: w.role, blame: w.source}
			s.rank = rank(dropRoutes, 0) + 1
			steps = append(steps, s)
		}
	}
	return steps
}
