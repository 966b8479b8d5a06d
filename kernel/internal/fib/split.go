package fib

import "slices"

// A route that outranks has the best metric that IPv6 takes literally. Where that is
// not enough, it is split: written once for each half of its source, since a longer
// source wins whatever the metric.

// splits reports whether a route of ours, among the records of its destination, is split.
func (t *Table) splits(records []record, r *record) bool {
	switch {
	case !r.is(outranks) || t.byRule(r.source):
		return false // a source table comes first anyway
	case t.ipv4:
		return true // the usual metric is 0
	}
	return t.source(r.source).bits < t.addressBits() && t.occupied(records, r.spot)
}

// planHalves adds the entries of a split route, for each half that has no route of its own.
func (t *Table) planHalves(wants []want, records []record, r *record) []want {
	for _, p := range t.source(r.source).halves() {
		half := t.sources.intern(p)
		ours := slices.ContainsFunc(wants, func(w want) bool { return w.source == half })
		theirs := slices.ContainsFunc(records, func(f record) bool { return f.source == half && t.inEffect(&f) })
		if !ours && !theirs {
			wants = append(wants, t.want(spot{r.table, half, r.hop}, RoleRoute))
		}
	}
	return wants
}

// splitAbove returns our split route of whose source the given one is a half.
func (t *Table) splitAbove(dst prefix, half sourceID) (record, bool) {
	if half == 0 {
		return record{}, false
	}
	r, ok := t.findOwn(key{dst, t.source(half).parent()})
	return r, ok && t.splits(t.records.at(dst), &r)
}

// wholeOf returns the source of the route that an adopted, outranking entry stands for.
func (t *Table) wholeOf(dst prefix, s spot) sourceID {
	if s.source == 0 {
		return 0
	}
	whole := record{spot: s, flags: own | outranks}
	whole.source = t.sources.intern(t.source(s.source).parent())
	if t.splits(t.records.at(dst), &whole) {
		return whole.source
	}
	return s.source
}
