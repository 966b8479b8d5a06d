package fib

import (
	"cmp"
	"net/netip"
	"slices"
)

// A Role is the reason for an entry.
type Role uint8

// The roles.
const (
	RoleRoute   Role = iota // one of our routes
	RoleCopy                // another owner's route, repeated under a source prefix
	RoleUnbound             // serves sockets that have no source address yet
	RoleMend                // a plain route, repeated because subtrees hide it
	RoleZone                // a throw for a conflict zone
	RoleProp                // a throw that holds up a subtree of default routes
)

// A want is an entry that the kernel should hold. Where ruled is set, its source
// is matched by a rule, and it belongs in the table of that source.
type want struct {
	spot
	role  Role
	ruled bool
}

// anchors reports whether w is an anchor: see Table.anchors.
func (w want) anchors() bool { return w.ruled && w.role != RoleZone }

// scratch holds buffers, so that an update allocates nothing.
type scratch struct {
	records []record
	cover   []sourceID
	wants   []want
	steps   []step
}

// plan returns the entries that the kernel should hold for dst. They are good
// until the next call.
func (t *Table) plan(dst prefix) []want {
	records, wants := t.records.at(dst), t.scratch.wants[:0]
	if t.cleared {
		return wants
	}
	wants = t.planOwn(wants, records)
	if dst.bits == 0 {
		wants = t.planUnbound(wants, records)
	}
	if !t.layout.Subtrees {
		cover := t.cover(dst)
		wants = t.planBypassed(wants, records, cover)
		wants = t.planZones(wants, records, cover)
	}
	if !t.ipv4 {
		wants = t.planSubtrees(wants, dst, records)
	}
	t.scratch.wants = wants
	return wants
}

// want makes a want for a source, natively or by a rule as the layout says.
func (t *Table) want(s spot, role Role) want {
	return want{s, role, s.source != 0 && !t.layout.Subtrees}
}

// copyOf returns a hop of ours that forwards as the given one does.
func (t *Table) copyOf(id hopID) hopID {
	h := *t.hop(id)
	h.Protocol, h.Metric = Protocol, derivedMetric
	return t.hops.intern(h)
}

// usable reports whether r is another owner's route that the kernel can use.
func (t *Table) usable(r *record) bool {
	return r.is(foreign) && !t.deadLinks[t.hop(r.hop).Ifindex]
}

// inEffect reports whether r is another owner's route that packets can reach.
func (t *Table) inEffect(r *record) bool {
	return t.usable(r) && t.consulted(r.table)
}

func (t *Table) consulted(table uint32) bool {
	return table == t.layout.Export || slices.Contains(t.layout.Consulted, table)
}

// best returns the route that the kernel prefers among those of other owners that
// pass, or nil.
func (t *Table) best(records []record, pass func(*record) bool) (best *record) {
	for i := range records {
		r := &records[i]
		if pass(r) && (best == nil || cmp.Or(cmp.Compare(t.hop(r.hop).Metric, t.hop(best.hop).Metric), cmp.Compare(r.turn, best.turn)) < 0) {
			best = r
		}
	}
	return best
}

// rival returns the best of other owners' routes that compete with r, which is
// ours, by metric alone.
func (t *Table) rival(records []record, r *record) *record {
	return t.best(records, func(f *record) bool { return f.source == r.source && t.inEffect(f) })
}

func hasForeign(records []record) bool {
	return slices.ContainsFunc(records, func(r record) bool { return r.is(foreign) })
}

// planOwn adds the entries of our own routes.
func (t *Table) planOwn(wants []want, records []record) []want {
	rivals := hasForeign(records)
	var split *record
	for i := range records {
		r := &records[i]
		if !r.is(own) {
			continue
		}
		w := t.want(r.spot, RoleRoute)
		switch h := t.hop(r.hop); {
		case h.kind() == Follow:
			followed := t.followed(records, h.Ifindex)
			if followed == nil || t.rival(records, r) != nil || !t.diverted(records, r, followed) {
				continue
			}
			w.hop, w.role = t.copyOf(followed.hop), RoleCopy
		case t.splits(r):
			split = r
			continue
		case w.ruled && rivals:
			// A source table comes first whatever the metrics, so compare them here.
			if f := t.rival(records, r); f != nil && t.hop(f.hop).Metric < h.Metric {
				continue
			}
		}
		wants = append(wants, w)
	}
	for i := 0; split != nil && i < len(halves); i++ {
		half := t.sources.intern(halves[i])
		if !slices.ContainsFunc(wants, func(w want) bool { return w.source == half }) {
			wants = append(wants, t.want(spot{split.table, half, split.hop}, RoleRoute))
		}
	}
	return wants
}

// splits reports whether a route of ours is written once for each half of the sources.
// That is how a plain IPv4 route outranks one of metric zero: its rules come first.
func (t *Table) splits(r *record) bool { return t.ipv4 && r.source == 0 && r.is(outranks) }

const loopbackIndex = 1

// followed returns the plain route that a Follow route stands for: the best one
// through its link, or else the best of all.
func (t *Table) followed(records []record, ifindex int) *record {
	onLink := func(r *record) bool {
		return r.source == 0 && t.usable(r) && ifindex > loopbackIndex && t.hop(r.hop).Ifindex == ifindex
	}
	if r := t.best(records, func(r *record) bool { return onLink(r) && t.inEffect(r) }); r != nil {
		return r
	}
	if r := t.best(records, onLink); r != nil {
		return r
	}
	return t.best(records, func(r *record) bool { return r.source == 0 && t.inEffect(r) })
}

// diverted reports whether, without an entry for the Follow route r, its packets
// could take another route than the followed one.
func (t *Table) diverted(records []record, r, followed *record) bool {
	if !t.inEffect(followed) {
		return true
	}
	target := t.hop(followed.hop)
	for i := range records {
		other := &records[i]
		if other == r || other == followed || !other.is(own) && !t.inEffect(other) ||
			!t.source(other.source).contains(t.source(r.source)) {
			continue
		}
		switch h := t.hop(other.hop); {
		case other.is(own) && h.kind() == Follow:
			if t.followed(records, h.Ifindex) != followed {
				return true
			}
		case other.source != 0, other.is(outranks), h.Metric < target.Metric:
			return true
		case other.is(own) && other.table != followed.table:
			return true
		case h.Metric == target.Metric && t.hop(r.hop).Ifindex != 0 && h.Ifindex != target.Ifindex:
			return true
		}
	}
	return false
}

// planUnbound adds a default route for the router's own packets, where all
// default routes are source-specific. A socket without an address looks a route
// up from the unspecified source, and takes the route's preferred source.
func (t *Table) planUnbound(wants []want, records []record) []want {
	if len(t.addresses) == 0 || len(wants) == 0 {
		return wants
	}
	routes := slices.Clone(wants)
	for i := range records {
		if r := &records[i]; t.inEffect(r) {
			routes = append(routes, want{spot: r.spot})
		}
	}
	for _, r := range routes {
		if r.source == t.unspecified || r.source == 0 && t.hop(r.hop).Metric != holdMetric {
			return wants
		}
	}
	var chosen Hop
	var table uint32
	for _, address := range t.addresses {
		r, ok := t.winner(routes, pack(netip.PrefixFrom(address, address.BitLen())))
		h := *t.hop(r.hop)
		// An uplink of this router is better than one across the network.
		if !ok || h.Type != Unicast || chosen.Type != 0 && (chosen.Protocol != Protocol || h.Protocol == Protocol) {
			continue
		}
		if !h.PrefSrc.IsValid() {
			h.PrefSrc = address
		}
		chosen, table = h, r.table
	}
	if chosen.Type == 0 {
		return wants
	}
	return append(wants, t.want(spot{table, t.unspecified, t.copyOf(t.hops.intern(chosen))}, RoleUnbound))
}

// winner returns the route that packets from src take, among routes of one
// destination.
func (t *Table) winner(routes []want, src prefix) (best want, found bool) {
	for _, r := range routes {
		s, b := t.source(r.source), t.source(best.source)
		if s.contains(src) && (!found || s.bits > b.bits || s == b && t.hop(r.hop).Metric < t.hop(best.hop).Metric) {
			best, found = r, true
		}
	}
	return best, found
}

// planBypassed copies into source tables those source-specific routes of other
// owners that a source table with a shorter source would take packets from.
func (t *Table) planBypassed(wants []want, records []record, cover []sourceID) []want {
	for i := range records {
		r := &records[i]
		if r.source == 0 || r.source == t.unspecified || !t.inEffect(r) || t.rival(records, r) != r {
			continue
		}
		shorter := func(s sourceID) bool { return s != r.source && t.source(s).contains(t.source(r.source)) }
		bypassed, ours := slices.ContainsFunc(cover, shorter), false
		for _, w := range wants {
			bypassed = bypassed || w.ruled && shorter(w.source)
			ours = ours || w.source == r.source
		}
		if bypassed && !ours {
			wants = append(wants, want{spot{r.table, r.source, t.copyOf(r.hop)}, RoleCopy, true})
		}
	}
	return wants
}

// planZones adds a throw for each conflict zone at this destination: a source in
// cover has a route to a shorter destination, and this one has a route for a
// source at least as wide that the table of the first does not hold.
func (t *Table) planZones(wants []want, records []record, cover []sourceID) []want {
	routes := wants
	rivals := hasForeign(records)
	for _, s := range cover {
		src := t.source(s)
		conflict, solved := false, false
		for _, w := range routes {
			solved = solved || w.source == s
			conflict = conflict || t.source(w.source).contains(src)
		}
		for i := 0; rivals && !conflict && i < len(records); i++ {
			conflict = t.inEffect(&records[i]) && t.source(records[i].source).contains(src)
		}
		if conflict && !solved {
			wants = append(wants, want{spot{source: s, hop: t.throw}, RoleZone, true})
		}
	}
	return wants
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
