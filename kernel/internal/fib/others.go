package fib

import (
	"cmp"
	"net/netip"
	"slices"

	"shinar/internal/order"
)

// This file answers questions about other owners' routes.

// usable reports whether r is another owner's route that the kernel can use.
func (t *Table) usable(r *record) bool {
	return r.is(foreign) && !t.deadLinks[t.hop(r.hop).Ifindex]
}

// inEffect reports whether r is another owner's route that competes with ours.
func (t *Table) inEffect(r *record) bool { return t.usable(r) && t.consulted(r.table) }

// consulted reports whether the routes of a table are forwarded destination-first
// together with ours.
func (t *Table) consulted(table uint32) bool {
	return table == t.layout.Export || slices.Contains(t.alsoConsulted, table)
}

// original reports whether r is another owner's route, and not its copy of one of ours.
func (t *Table) original(r *record) bool { return r.is(foreign) && t.hop(r.hop).Protocol != Protocol }

func hasForeign(records []record) bool {
	for i := range records {
		if records[i].is(foreign) {
			return true
		}
	}
	return false
}

// compareRank orders other owners' routes of one key as the kernel prefers them.
func (t *Table) compareRank(a, b *record) int {
	return cmp.Or(cmp.Compare(t.hop(a.hop).Metric, t.hop(b.hop).Metric), cmp.Compare(a.turn, b.turn))
}

// best returns the route that the kernel prefers among those that pass, or nil.
func (t *Table) best(records []record, pass func(*record) bool) (best *record) {
	for i := range records {
		if r := &records[i]; pass(r) && (best == nil || t.compareRank(r, best) < 0) {
			best = r
		}
	}
	return best
}

// rival returns the best of other owners' routes that compete with r by metric alone.
func (t *Table) rival(records []record, r *record) *record {
	return t.best(records, func(f *record) bool { return f.source == r.source && t.inEffect(f) })
}

// legs returns the next hops of the best route for a source in a table.
func (t *Table) legs(records []record, table uint32, source sourceID) (legs []Entry) {
	fits := func(r *record) bool { return r.table == table && r.source == source && t.usable(r) }
	best := t.best(records, fits)
	for _, r := range records {
		if fits(&r) && t.hop(r.hop).Metric == t.hop(best.hop).Metric {
			legs = append(legs, t.entry(r.dst(), r.spot))
		}
	}
	return legs
}

// Occupants reports whether another owner has the key and the metric of a route, and
// returns the next hops that its packets then take.
func (t *Table) Occupants(route Route) (legs []Entry, occupied bool) {
	s, _ := t.place(pack(route.Src), route)
	records := t.records.at(pack(route.Dst))
	if !t.occupied(records, s) {
		return nil, false
	}
	best := t.best(records, func(f *record) bool { return t.usable(f) && t.competes(f, s) })
	if best == nil {
		return nil, true
	}
	return t.legs(records, best.table, best.source), true
}

// competes reports whether f is another owner's route for the same packets as ours at s.
func (t *Table) competes(f *record, s spot) bool {
	sameTable := f.table == s.table || t.byRule(s.source) && t.consulted(f.table)
	return f.is(foreign) && f.source == s.source && sameTable
}

// occupied reports whether another owner has the key and the metric of our route at s.
func (t *Table) occupied(records []record, s spot) bool {
	for i := range records {
		if f := &records[i]; t.competes(f, s) && t.hop(f.hop).Metric == t.hop(s.hop).Metric {
			return true
		}
	}
	return false
}

// Imported returns other owners' routes to dst in the imported tables.
func (t *Table) Imported(dst netip.Prefix) (entries []Entry) {
	for _, r := range t.records.at(pack(dst)) {
		if t.original(&r) && t.imported(r.table) {
			entries = append(entries, t.entry(r.dst(), r.spot))
		}
	}
	return entries
}

// ImportedDestinations yields each destination for which Imported has an answer.
// The table may be changed meanwhile.
func (t *Table) ImportedDestinations(yield func(netip.Prefix) bool) {
	imported := func(r record) bool { return t.original(&r) && t.imported(r.table) }
	for dst := range t.records.within(prefix{}) {
		if slices.ContainsFunc(t.records.at(dst), imported) && !yield(dst.unpack(t.ipv4)) {
			return
		}
	}
}

// A Default is a leg of another owner's default route.
type Default struct {
	Entry
	Reach      Reach
	BehindMain bool
}

// Defaults returns those of the tables that are imported or that a rule leads to, in
// the order in which packets meet them.
func (t *Table) Defaults() (defaults []Default) {
	records := slices.DeleteFunc(slices.Clone(t.records.at(prefix{})), func(r record) bool {
		known := r.table == MainTable || t.imported(r.table) || t.policy.looksUp(r.table)
		return !t.original(&r) || !known
	})
	order.Sort(records, func(a, b record) int {
		_, placeA := t.policy.reach(a.table)
		_, placeB := t.policy.reach(b.table)
		return cmp.Or(placeA-placeB, t.compareRank(&a, &b))
	})
	for _, r := range records {
		reach, place := t.policy.reach(r.table)
		behindMain := reach != ReachNone && place >= len(t.policy)-len(t.policy.afterMain())
		if r.table == MainTable {
			reach, behindMain = ReachAll, false // even while netifd has taken all rules away
		}
		defaults = append(defaults, Default{t.entry(r.dst(), r.spot), reach, behindMain})
	}
	return defaults
}

// awaitsBehindMain reports whether a rule after the main table's leads a packet to a
// default route of another owner for a source, which one of ours would hide.
func (t *Table) awaitsBehindMain(records []record, source sourceID, in string) bool {
	p := Packet{t.someAddress(prefix{}), t.someAddress(t.source(source)), in}
	for _, rule := range t.policy.afterMain() {
		there := func(r record) bool { return rule.looksUp(r.table) && r.source == source && t.usable(&r) }
		if rule.matches(p) && rule.Shortest == 0 && slices.ContainsFunc(records, there) {
			return true
		}
	}
	return false
}
