package fib

import "slices"

// Adopt takes over the entries and rules that the first scan and SetRules have
// found, as an earlier process left them. Its routes become ours, and stale. What
// they call for is written, and what nothing calls for is deleted.
func (t *Table) Adopt() {
	ruled := t.adoptTables()
	for dst := range t.records.within(prefix{}) {
		for _, r := range t.snapshot(dst) {
			if r.is(foreign) {
				t.evict(r.table)
			} else {
				t.adopt(r, ruled)
			}
		}
	}
	t.adopted = true
	t.rebuild()
	t.Commit()
}

// adoptTables returns the source of each table that a rule of ours leads to, and keeps
// those tables that the layout allows.
func (t *Table) adoptTables() map[uint32]sourceID {
	ruled := map[uint32]sourceID{}
	var tables []uint32
	for _, r := range t.rules {
		unbound := r.Invert && r.Src == halves[0].unpack(false)
		forSource := r.Src.IsValid() && r.bySourceAlone()
		if !r.Ours || r.Action != Lookup || t.consulted(r.Target) || !unbound && !forSource {
			continue
		}
		source := t.unspecified
		if forSource {
			source = t.sources.intern(pack(r.Src))
		}
		// The copies of a rule that stand before other owners' may have longer sources.
		earlier, seen := ruled[r.Target]
		if !seen {
			tables = append(tables, r.Target)
		}
		if !seen || t.source(source).bits < t.source(earlier).bits {
			ruled[r.Target] = source
		}
	}
	for _, table := range tables {
		if t.tables[ruled[table]] == nil && t.inRange(table) && !t.reserved(table) {
			t.assign(ruled[table], table)
		}
	}
	return ruled
}

// adopt makes a route of an entry, if it stands for one.
func (t *Table) adopt(r record, ruled map[uint32]sourceID) {
	dst, s, h, role := r.dst(), r.spot, *t.hop(r.hop), t.roleOf(&r)
	if source, ok := ruled[r.table]; ok {
		s.table, s.source = t.layout.Export, source
	} else if t.inRange(r.table) && !t.reserved(r.table) {
		return // a source table that has lost its rule, and with it its meaning
	}
	switch {
	case s.source == t.unspecified:
		return
	case role == RoleCopy && s.source != 0:
		original := func(f record) bool { return f.is(foreign) && f.source == s.source }
		if slices.ContainsFunc(t.records.at(dst), original) {
			return // it repeats that route, and is to go when that does
		}
		h = Hop{Protocol: Protocol, Ifindex: h.Ifindex}
	case role != RoleRoute, h.Type != Unicast && h.Type != Unreachable:
		return
	}
	if h.Metric == oldHoldMetric {
		h.Metric = holdMetric
	}
	s.hop = t.hops.intern(h)
	f := own | stale
	if h.Metric == overrideMetric && (h.kind() == Override || t.metric(0) != overrideMetric) {
		f |= outranks
		s.source = t.wholeOf(dst, s)
	}
	// A change of metric that was cut short leaves two entries for one key.
	if twin, ok := t.findOwn(key{dst, t.source(s.source)}); ok {
		other := t.hop(twin.hop)
		twinWins := h.kind() == Follow || other.kind() != Follow && other.Metric <= h.Metric
		if twinWins {
			return
		}
		t.mark(dst, twin.spot, 0, ownFlags)
	}
	if s.table == t.layout.Export {
		f |= inExport
	}
	if h.kind() == Forward && h.Metric == t.metric(0) {
		f |= baseMetric
	}
	t.mark(dst, s, f, 0)
}
