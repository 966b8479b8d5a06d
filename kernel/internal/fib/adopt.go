package fib

import "slices"

// Adopt takes over the entries and rules that the first scan and SetRules have
// found, as an earlier process left them. Its routes become ours, and stale. What
// they call for is written, and what nothing calls for is deleted.
func (t *Table) Adopt() {
	ruled := map[uint32]sourceID{}
	for _, r := range t.rules {
		if r.Action != Lookup || r.Extra != "" || !r.Src.IsValid() || t.consulted(r.Target) {
			continue
		}
		source := t.sources.intern(pack(r.Src))
		if r.Invert {
			source = t.unspecified
		}
		if _, taken := ruled[r.Target]; taken {
			continue
		}
		ruled[r.Target] = source
		if t.tables[source] == nil && t.inRange(r.Target) && !t.reserved(r.Target) {
			t.assign(source, r.Target)
		}
	}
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
	f := own | stale
	if h.Metric == overrideMetric && (h.kind() == Override || t.metric(0) != overrideMetric) {
		f |= outranks
		if t.ipv4 && t.isHalf(s.source) {
			s.source = 0
		}
	}
	// A change of metric that was cut short leaves two entries for one key.
	if twin, ok := t.findOwn(key{dst, t.source(s.source)}); ok {
		if other := t.hop(twin.hop); h.kind() == Follow || other.kind() != Follow && other.Metric <= h.Metric {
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
	s.hop = t.hops.intern(h)
	t.mark(dst, s, f, 0)
}
