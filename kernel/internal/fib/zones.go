package fib

import "slices"

// This file plans what rule tables need to be complete, in the paper's sense.

// CopiesZones reports whether a zone holds the winner's next hop, rather than a throw.
func (t *Table) CopiesZones() bool {
	return !t.ipv4 && !t.layout.Subtrees && t.layout.Quirks.UnsafeThrow
}

// planBypassed copies into source tables those source-specific routes of other
// owners that a source table with a shorter source would take packets from.
func (t *Table) planBypassed(wants []want, records []record, cover []sourceID) []want {
	for i := range records {
		r := &records[i]
		specific := r.source != 0 && r.source != t.unspecified
		if !specific || !t.inEffect(r) || t.rival(records, r) != r {
			continue
		}
		shorter := func(s sourceID) bool { return s != r.source && t.source(s).contains(t.source(r.source)) }
		// So would a route that was cached for another source.
		bypassed := t.layout.Quirks.SharedCache || slices.ContainsFunc(cover, shorter)
		ours := false
		for _, w := range wants {
			bypassed = bypassed || w.ruled && shorter(w.source)
			ours = ours || w.source == r.source
		}
		if bypassed && !ours {
			wants = append(wants, want{spot{r.table, r.source, t.copyOf(r.hop, derivedMetric)}, RoleCopy, true})
		}
	}
	return wants
}

// planZones adds an entry for each conflict zone at dst: a source in cover has a route
// to a shorter destination, and dst has a route for a source at least as wide that the
// table of the first does not hold.
func (t *Table) planZones(wants []want, dst prefix, records []record, cover []sourceID) []want {
	if len(cover) == 0 || t.CopiesZones() && pack(linkLocal).contains(dst) { // see placeSources
		return wants
	}
	ours := wants
	routes := t.contenders(ours, records)
	for _, s := range cover {
		solved := slices.ContainsFunc(ours, func(w want) bool { return w.source == s })
		winner, conflict := t.winner(routes, t.source(s))
		if solved || !conflict {
			continue
		}
		hop := t.throw
		if t.CopiesZones() {
			hop = t.copyOf(winner.hop, zoneMetric)
		}
		wants = append(wants, want{spot{source: s, hop: hop}, RoleZone, true})
	}
	return wants
}

// contenders returns the routes among which the packets to one destination choose. They
// are good until the next call.
func (t *Table) contenders(wants []want, records []record) []spot {
	routes := t.scratch.contenders[:0]
	for _, w := range wants {
		// A throw lets the rules decide whether a packet comes to some other table.
		if w.ruled || t.consulted(w.table) || !t.CopiesZones() {
			routes = append(routes, w.spot)
		}
	}
	for i := range records {
		if r := &records[i]; t.inEffect(r) && t.rival(records, r) == r {
			routes = append(routes, r.spot)
		}
	}
	t.scratch.contenders = routes
	return routes
}

// winner returns the route that packets from src take, among routes of one destination.
func (t *Table) winner(routes []spot, src prefix) (best spot, found bool) {
	for _, r := range routes {
		if t.source(r.source).contains(src) && (!found || t.precedes(r, best)) {
			best, found = r, true
		}
	}
	return best, found
}

// precedes reports whether a packet that matches two routes of one destination prefers a.
func (t *Table) precedes(a, b spot) bool {
	if a.source != b.source {
		return t.source(a.source).bits > t.source(b.source).bits
	}
	return t.hop(a.hop).Metric < t.hop(b.hop).Metric
}

// cover returns the sources that have an anchor strictly above dst. They are good
// until the next call.
func (t *Table) cover(dst prefix) []sourceID {
	cover := t.scratch.cover[:0]
	if len(t.anchors.leaves) == 0 {
		return cover
	}
	for bits := range dst.bits {
		if t.anchorLengths[bits] == 0 {
			continue
		}
		for _, a := range t.anchors.at(dst.truncate(bits)) {
			if a.source != t.unspecified {
				cover = append(cover, a.source)
			}
		}
	}
	slices.Sort(cover)
	t.scratch.cover = cover
	return slices.Compact(cover)
}
