package fib

import (
	"net/netip"
	"slices"
)

// A stand-in for a dark default route goes in the export table. Where another owner's
// rule sends packets to a dark default in a table of its own, they would never meet
// it. That table is not ours to write, so a detour goes before the rule: it looks in
// the table for all but a default route, and then where our routes are.

// A DarkWay is a next hop that is known to lead nowhere.
type DarkWay struct {
	Ifindex int
	Gateway netip.Addr // the zero value for any
	// Name is that of the link, and Own holds its addresses and subnets.
	Name string
	Own  []netip.Prefix
}

func (w DarkWay) equal(other DarkWay) bool {
	sameHop := w.Ifindex == other.Ifindex && w.Gateway == other.Gateway
	return sameHop && w.Name == other.Name && slices.Equal(w.Own, other.Own)
}

// keeps reports whether a rule is for the link's own traffic, which no other way serves.
func (w DarkWay) keeps(r Rule) bool {
	own := func(selector netip.Prefix) bool {
		return slices.ContainsFunc(w.Own, func(subnet netip.Prefix) bool { return pack(subnet).contains(pack(selector)) })
	}
	byLink := r.In == w.Name || r.Out != ""
	return !r.Invert && (byLink || own(r.Src) || own(r.Dst))
}

// SetDark is told of all the dark ways. Until it first is, adopted detours stay.
func (t *Table) SetDark(ways []DarkWay) {
	if !t.darkKnown || !slices.EqualFunc(t.dark, ways, DarkWay.equal) {
		t.dark, t.darkKnown, t.rulesOutdated = ways, true, true
	}
}

// A deadEnd is a dark default route to which a rule leads packets.
type deadEnd struct {
	src      netip.Prefix
	passable bool // a detour can, and may, go round it
}

// deadEnds returns those of another owner's rule.
func (t *Table) deadEnds(r Rule) (ends []deadEnd) {
	if r.Action != Lookup || r.Shortest > 0 || t.darkKnown && len(t.dark) == 0 {
		return nil
	}
	records := t.records.at(prefix{})
	var dark, live []netip.Prefix
	for i := range records {
		route := &records[i]
		src := t.source(route.source).unpack(t.ipv4)
		if route.table != r.Target || !t.usable(route) || !r.Invert && apart(r.Src, src) {
			continue
		}
		if t.leadsIntoDark(r, t.legs(records, route.table, route.source)) {
			dark = append(dark, src)
		} else {
			live = append(live, src)
		}
	}
	// A detour would take the packets of a throw route past the rules that they are thrown to.
	possible := t.suppresses() && t.census.of(r.Target).throws == 0
	allowed := !r.singlesOut() && !t.policy.confines(r)
	for _, src := range slices.Compact(dark) {
		within := func(other netip.Prefix) bool { return pack(src).contains(pack(other)) }
		ends = append(ends, deadEnd{src, possible && allowed && !slices.ContainsFunc(live, within)})
	}
	return ends
}

// leadsIntoDark reports whether a rule's packets are lost on some leg of a route.
func (t *Table) leadsIntoDark(r Rule, legs []Entry) bool {
	if !t.darkKnown {
		return t.holdsDetour(r, legs[0].Src)
	}
	for _, leg := range legs {
		for _, way := range t.dark {
			sameGateway := !way.Gateway.IsValid() || way.Gateway == leg.Gateway
			if way.Ifindex == leg.Ifindex && sameGateway && !way.keeps(r) {
				return true
			}
		}
	}
	return false
}

// holdsDetour reports whether the kernel holds a detour of ours for a rule and a source.
func (t *Table) holdsDetour(host Rule, src netip.Prefix) bool {
	first, _ := new(lineup).selectAs(host).narrowed(src)
	first.Target, first.Shortest = host.Target, 1
	return slices.Contains(t.rules, HeldRule{t.distinct(first), true})
}

// placeDetours leads the packets of another owner's rule round its dead ends.
func (t *Table) placeDetours(l *lineup, sources []sourceID, host Rule) {
	ends := slices.DeleteFunc(t.deadEnds(host), func(end deadEnd) bool { return !end.passable })
	if len(ends) == 0 {
		return
	}
	selected := l.selectAs(host)
	for _, end := range ends {
		model, _ := selected.narrowed(end.src)
		lookUp := func(table uint32, shortest uint8) {
			r := model
			r.Target, r.Shortest = table, shortest
			l.add(r)
		}
		lookUp(host.Target, 1)
		t.placeSources(l, sources, model, model.Priority)
		if t.layout.Export != MainTable {
			lookUp(t.layout.Export, 0)
		}
		lookUp(MainTable, 0)
	}
}
