package fib

import (
	"cmp"
	"net/netip"
	"slices"

	"shinar/internal/order"
)

// Counts are the sizes of a Table.
type Counts struct {
	Routes  int // ours
	Stale   int // of those, adopted and not installed since
	Derived int // entries that stand for no route of ours
	Foreign int
	// How many routes each limit has ever refused.
	OverSourceLimit, OverEntryLimit int
	// How many changes have been asked of the kernel, and of those by Repair.
	Writes, Repairs uint64
}

// Counts returns the table's sizes.
func (t *Table) Counts() Counts { return t.counts }

// Damaged reports whether Repair has work to do.
func (t *Table) Damaged() bool {
	return len(t.damaged) > 0 || len(t.wrongRules) > 0 || t.trouble != nil
}

// Unreported reports whether TakeChanged or TakeRefusals has something to return.
func (t *Table) Unreported() bool { return len(t.changed)+len(t.refusals) > 0 }

// Trouble returns a failure since the last Repair that no refusal has told of.
func (t *Table) Trouble() error { return t.trouble }

// Installed reports whether we have a route for a key, and the kernel holds all
// that it needs.
func (t *Table) Installed(dst, src netip.Prefix) bool {
	k := key{pack(dst), pack(src)}
	r, ok := t.findOwn(k)
	if !ok || slices.ContainsFunc(t.wrongRules, func(r Rule) bool { return k.src.bits != 0 && pack(r.Src) == k.src }) {
		return false
	}
	if !t.damaged[k.dst] {
		return true
	}
	for _, w := range t.plan(k.dst) {
		if w.source != r.source && (!t.splits(t.records.at(k.dst), &r) || w.hop != r.hop) {
			continue
		}
		if table := t.tables[w.source]; w.ruled && table != nil {
			w.table, w.source = table.number, 0
		}
		return t.isWritten(k.dst, w.spot)
	}
	return true
}

// Stale yields the adopted routes of the kinds Forward and Hold that have not been
// installed since. The table must not be changed meanwhile.
func (t *Table) Stale(yield func(Route) bool) {
	for r := range t.records.all {
		kind := t.hop(r.hop).kind()
		if !r.is(stale) || kind != Forward && kind != Hold {
			continue
		}
		e := t.entry(r.dst(), r.spot)
		route := Route{
			Dst: e.Dst, Src: e.Src, Kind: kind, Outrank: r.is(outranks),
			Ifindex: e.Ifindex, Gateway: e.Gateway, PrefSrc: e.PrefSrc,
		}
		if !r.is(inExport) {
			route.Table = r.table
		}
		if kind == Forward && !r.is(baseMetric|outranks) && e.Metric > t.layout.Metric {
			route.Metric = e.Metric - t.layout.Metric
		}
		if !yield(route) {
			return
		}
	}
}

// A Match is an entry that matches a packet. Its Src is that of its rule, if it
// has one.
type Match struct {
	Entry
	Role Role // of an entry of ours
}

// Matches returns the entries that match a packet, destination-first: those of
// other owners in the consulted tables, unless outranked, and ours.
func (t *Table) Matches(dst, src netip.Addr) (others []Entry, ours []Match) {
	to, from := host(dst), host(src)
	for bits := int(to.bits); bits >= 0; bits-- {
		records := slices.Clone(t.records.at(to.truncate(uint8(bits))))
		order.Sort(records, func(a, b record) int {
			return cmp.Or(cmp.Compare(t.source(t.served(b.spot)).bits, t.source(t.served(a.spot)).bits),
				cmp.Compare(t.hop(a.hop).Metric, t.hop(b.hop).Metric))
		})
		for _, r := range records {
			s := spot{r.table, t.served(r.spot), r.hop}
			switch {
			case !t.source(s.source).contains(from):
			case t.inEffect(&r) || t.usable(&r) && t.opensTo(r.table, dst):
				if rival, ok := t.findOwn(key{r.dst(), t.source(r.source)}); !ok || !rival.is(outranks) {
					others = append(others, t.entry(r.dst(), s))
				}
			case r.is(written) && t.roleOf(&r) != RoleProp:
				if whole, ok := t.splitAbove(r.dst(), s.source); ok && whole.hop == r.hop {
					s.source = whole.source
				}
				ours = append(ours, Match{t.entry(r.dst(), s), t.roleOf(&r)})
			}
		}
	}
	return others, ours
}

// opensTo reports whether a rule before the main table's leads all packets for dst to a
// table, as netifd's do for a LAN that is in one.
func (t *Table) opensTo(table uint32, dst netip.Addr) bool {
	return slices.ContainsFunc(t.policy.throughMain(), func(r Rule) bool {
		return r.looksUp(table) && r.byDestinationAlone() && r.matches(Packet{Dst: dst})
	})
}

// SourceRules returns the last rule that leads to each source table, longest source first.
func (t *Table) SourceRules() (rules []Rule) {
	last := map[uint32]Rule{}
	for _, r := range t.wantedRules() {
		if r.Action == Lookup && r.bySourceAlone() {
			last[r.Target] = r.Rule
		}
	}
	for _, source := range t.ruledSources() {
		rules = append(rules, last[t.tables[source].number])
	}
	return rules
}

// Mentions reports whether some route may have a hop that passes.
func (t *Table) Mentions(pass func(*Hop) bool) bool {
	for _, id := range t.hops.ids {
		if pass(t.hop(id)) {
			return true
		}
	}
	return false
}
