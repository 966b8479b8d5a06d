package fib

import "slices"

// A Role is the reason for an entry. The package's comment defines the words.
type Role uint8

// The roles.
const (
	RoleRoute Role = iota // one of our routes
	RoleCopy
	RoleUnbound
	RoleMend
	RoleZone
	RoleProp
)

// A want is an entry that the kernel should hold. Where ruled is set, its source
// is matched by a rule, and it belongs in the table of that source.
type want struct {
	spot
	role  Role
	ruled bool
}

func (w want) isAnchor() bool { return w.ruled && w.role != RoleZone }

// scratch holds buffers, so that an update allocates nothing.
type scratch struct {
	records    []record
	cover      []sourceID
	contenders []spot
	wants      []want
	steps      []step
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
	if !t.layout.Subtrees && !t.layout.NoRules {
		cover := t.cover(dst)
		wants = t.planBypassed(wants, records, cover)
		wants = t.planZones(wants, dst, records, cover)
	}
	if !t.ipv4 {
		wants = t.planSubtrees(wants, dst, records)
	}
	t.scratch.wants = wants
	return wants
}

// byRule reports whether a source is matched by a rule, rather than by its routes.
func (t *Table) byRule(source sourceID) bool { return source != 0 && !t.layout.Subtrees }

func (t *Table) want(s spot, role Role) want { return want{s, role, t.byRule(s.source)} }

// copyOf returns a hop of ours that forwards as the given one does.
func (t *Table) copyOf(id hopID, metric uint32) hopID {
	h := *t.hop(id)
	h.Protocol, h.Metric = Protocol, metric
	return t.hops.intern(h)
}

// planOwn adds the entries of our own routes.
func (t *Table) planOwn(wants []want, records []record) []want {
	rivals := hasForeign(records)
	var split []*record
	for i := range records {
		r := &records[i]
		switch {
		case !r.is(own):
		case t.hop(r.hop).kind() == Follow:
			wants = t.planFollow(wants, records, r)
		case t.splits(records, r):
			split = append(split, r)
		case !rivals || !t.yields(records, r):
			wants = append(wants, t.want(r.spot, RoleRoute))
		}
	}
	for _, r := range split {
		wants = t.planHalves(wants, records, r)
	}
	return wants
}

// yields reports whether our route must be left out for another owner's of its key to
// win. A source table comes first whatever the metrics, and so does the main table
// before those behind it.
func (t *Table) yields(records []record, r *record) bool {
	h := t.hop(r.hop)
	if h.kind() == Hold && r.bits == 0 && t.awaitsBehindMain(records, r.source, "") {
		return true
	}
	rival := t.rival(records, r)
	return t.byRule(r.source) && rival != nil && t.hop(rival.hop).Metric < h.Metric
}

// planFollow adds the copy that a Follow route needs, if any.
func (t *Table) planFollow(wants []want, records []record, r *record) []want {
	followed := t.followed(records, t.hop(r.hop).Ifindex)
	if followed == nil || t.rival(records, r) != nil || !t.diverted(records, r, followed) {
		return wants
	}
	return append(wants, t.want(spot{r.table, r.source, t.copyOf(followed.hop, derivedMetric)}, RoleCopy))
}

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
		servesSource := (other.is(own) || t.inEffect(other)) && t.source(other.source).contains(t.source(r.source))
		if other == r || other == followed || !servesSource {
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
			return true // another leg of a multipath route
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
	routes := t.contenders(wants, records)
	serves := func(r spot) bool {
		return r.source == t.unspecified || r.source == 0 && t.hop(r.hop).Metric != holdMetric
	}
	if slices.ContainsFunc(routes, serves) || t.awaitsBehindMain(records, 0, Loopback) {
		return wants
	}
	var chosen Hop
	var table uint32
	for _, address := range t.addresses {
		r, ok := t.winner(routes, host(address))
		h := *t.hop(r.hop)
		// An uplink of this router is better than one across the network.
		better := chosen.Type == 0 || chosen.Protocol == Protocol && h.Protocol != Protocol
		if !ok || h.Type != Unicast || !better {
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
	hop := t.copyOf(t.hops.intern(chosen), derivedMetric)
	return append(wants, t.want(spot{table, t.unspecified, hop}, RoleUnbound))
}
