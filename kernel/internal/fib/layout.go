package fib

import (
	"maps"
	"slices"
)

// SetLayout moves what the new layout puts elsewhere, and nothing else.
func (t *Table) SetLayout(next Layout) {
	if !t.adopted {
		t.layout, t.alsoConsulted = next, t.policy.consulted(next.Export)
		return
	}
	t.Commit()
	old, oldConsulted := t.layout, t.alsoConsulted
	for _, table := range append([]uint32{next.Export}, next.Tables...) {
		if !t.uses(table) {
			t.claim(table)
		}
	}
	t.alsoConsulted = t.policy.consulted(next.Export)
	if old.Export != next.Export || old.Metric != next.Metric {
		// This comes first and alone, since it may change which route wins.
		t.layout.Export, t.layout.Metric = next.Export, next.Metric
		t.replaceOwn(old)
		t.rebuild()
	}
	t.layout = next
	if !slices.Equal(old.Imported, next.Imported) {
		for r := range t.records.all {
			if r.is(foreign) && slices.Contains(old.Imported, r.table) != slices.Contains(next.Imported, r.table) {
				t.changed = append(t.changed, r.dst().unpack(t.ipv4))
			}
		}
	}
	for table := range t.tableSource {
		if old.FirstTable != next.FirstTable || t.reserved(table) {
			t.evict(table)
		}
	}
	rulesMove := old.Subtrees != next.Subtrees || old.FirstPriority != next.FirstPriority || old.NoRules != next.NoRules
	if rulesMove || len(t.moving) > 0 || !slices.Equal(oldConsulted, t.alsoConsulted) {
		t.rebuild()
	}
	t.Commit()
}

// replaceOwn gives our routes the table and the metric of the present layout.
func (t *Table) replaceOwn(old Layout) {
	for dst := range t.records.within(prefix{}) {
		for _, r := range t.snapshot(dst) {
			if !r.is(own) {
				continue
			}
			s, h := r.spot, *t.hop(r.hop)
			if r.is(inExport) {
				s.table = t.layout.Export
			}
			if r.is(baseMetric) {
				h.Metric = t.metric(0)
			} else if h.kind() == Forward && !r.is(outranks) && h.Metric >= old.Metric {
				h.Metric = t.metric(h.Metric - old.Metric)
			}
			s.hop = t.hops.intern(h)
			t.mark(dst, r.spot, 0, ownFlags)
			t.mark(dst, s, r.flags&ownFlags, 0)
		}
	}
}

// rebuild updates every destination, making before it breaks: the new entries go
// in beside the old, then the rules change, and only then do the old entries go.
func (t *Table) rebuild() {
	t.flush()
	slices.Sort(t.moving)
	for _, table := range t.moving {
		if source, ok := t.tableSource[table]; ok {
			t.assign(source, t.freeTable())
			delete(t.tableSource, table)
		}
	}
	t.moving = nil

	t.making = true
	for dst := range t.records.within(prefix{}) {
		t.update(dst)
	}
	t.flush()
	t.making = false

	for _, source := range slices.Collect(maps.Keys(t.tables)) {
		if t.tables[source].anchors == 0 {
			t.release(source) // adopted, and found to be empty
		}
	}
	t.syncRules()
	for dst := range t.records.outermostFirst(prefix{}) {
		t.update(dst)
	}
}
