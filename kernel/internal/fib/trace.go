package fib

import (
	"net/netip"
	"slices"
)

// This file follows a packet through the rules and the records, as the kernel would,
// to tell which rule of another owner decides it.

// A verdict is where a packet ends: at a rule, and unless that drops it, at a route.
type verdict struct {
	rule  HeldRule
	route *record
}

// trace follows a packet through rules. It returns false if none takes it.
func (t *Table) trace(rules []HeldRule, p Packet) (verdict, bool) {
	var resume uint32 // the priority that a goto has jumped to
	for _, r := range rules {
		if r.Priority < resume || !r.matches(p) {
			continue
		}
		switch r.Action {
		case Nop:
		case Goto:
			if slices.ContainsFunc(rules, func(target HeldRule) bool { return target.Priority == r.Target }) {
				resume = r.Target
			}
		case Lookup:
			if route := t.lookUp(r.Target, p); route != nil && t.accepts(r.Rule, route) {
				return verdict{r, route}, true
			}
		default:
			return verdict{rule: r}, true
		}
	}
	return verdict{}, false
}

// accepts reports whether a rule's lookup ends at a route. IPv4 suppresses no rejection.
func (t *Table) accepts(r Rule, route *record) bool {
	kind := t.hop(route.hop).Type
	return kind != Throw && (route.bits >= r.Shortest || t.ipv4 && kind != Unicast)
}

// lookUp returns the route of a table that a packet takes, or nil.
func (t *Table) lookUp(table uint32, p Packet) *record {
	if t.census.of(table).records == 0 {
		return nil
	}
	to, from := host(p.Dst), host(p.Src)
	for bits := int(to.bits); bits >= 0; bits-- {
		var best *record
		records := t.records.at(to.truncate(uint8(bits)))
		for i := range records {
			r := &records[i]
			serves := r.table == table && (r.is(written) || t.usable(r)) && t.source(r.source).contains(from)
			if serves && (best == nil || t.precedes(r.spot, best.spot)) {
				best = r
			}
		}
		if best != nil {
			return best
		}
	}
	return nil
}

// Decider returns the rule of another owner that drops a packet, or that routes it by
// some other table than the main and the export one.
func (t *Table) Decider(p Packet) (Rule, bool) {
	v, ok := t.trace(t.rules, p)
	if !ok || v.rule.Ours || t.policy.enters(v.rule.Rule, t.layout.Export) {
		return Rule{}, false
	}
	return v.rule.Rule, true
}

// A Cause says how another owner's rule defeats us.
type Cause uint8

// The causes are described by package kernel.
const (
	Diverts Cause = iota
	LeadsToDark
	Crowded
)

// An Obstacle is a rule that defeats us, with the key of a route that it defeats.
type Obstacle struct {
	Rule     Rule
	Cause    Cause
	Dst, Src netip.Prefix
}

// Obstacles returns at most one for each rule.
func (t *Table) Obstacles() (obstacles []Obstacle) {
	rules, sample := t.policy.throughMain(), t.sampleRoutes()
	for i, r := range rules {
		o, found := Obstacle{}, false
		enters := t.policy.enters(r, t.layout.Export)
		switch {
		case enters && rules.crowded(i):
			o, found = t.crowdedOut(r)
		case !enters:
			o, found = t.darkObstacle(r, rules.crowded(i))
			if !found {
				o, found = t.diversion(r, sample)
			}
		}
		if found {
			obstacles = append(obstacles, o)
		}
		if enters && r.forAll() {
			break
		}
	}
	return obstacles
}

// crowdedOut returns an obstacle if a source table should have been consulted before r.
func (t *Table) crowdedOut(r Rule) (Obstacle, bool) {
	for a := range t.anchors.all {
		src := t.source(a.source).unpack(t.ipv4)
		if a.source != t.unspecified && a.bits >= r.Shortest && (r.Invert || !apart(r.Src, src)) {
			return Obstacle{r, Crowded, a.dst().unpack(t.ipv4), src}, true
		}
	}
	return Obstacle{}, false
}

// darkObstacle returns an obstacle if r has a dead end with no detour.
func (t *Table) darkObstacle(r Rule, crowded bool) (Obstacle, bool) {
	everywhere := prefix{}.unpack(t.ipv4)
	for _, end := range t.deadEnds(r) {
		switch {
		case !end.passable:
			return Obstacle{r, LeadsToDark, everywhere, end.src}, true
		case crowded:
			return Obstacle{r, Crowded, everywhere, end.src}, true
		}
	}
	return Obstacle{}, false
}

// sampleSize bounds the routes against which each rule is tried.
const sampleSize = 32

// sampleRoutes returns some of our forwarding routes: the first, among which are the
// defaults, and others from all over the table.
func (t *Table) sampleRoutes() (sample []record) {
	stride := len(t.records.leaves)/sampleSize + 1
	for i := 0; i < len(t.records.leaves); i += stride {
		quota := max(2*sampleSize/len(t.records.leaves), 1)
		if i == 0 {
			quota += sampleSize
		}
		for _, r := range t.records.leaves[i] {
			if quota > 0 && r.is(own) && t.hop(r.hop).kind() == Forward && t.consulted(r.table) {
				sample = append(sample, r)
				quota--
			}
		}
	}
	return sample
}

// diversion returns an obstacle if r takes a packet that one of the routes should carry.
func (t *Table) diversion(r Rule, routes []record) (Obstacle, bool) {
	idle := r.Action == Goto || r.Action == Nop || r.Action == Lookup && t.census.of(r.Target).records == 0
	if idle || r.singlesOut() || r.Src.IsSingleIP() {
		return Obstacle{}, false
	}
	alone := []HeldRule{{Rule: r}}
	for i := range routes {
		ours := &routes[i]
		p := t.witness(r, ours)
		if v, ok := t.trace(alone, p); !ok || !t.overrules(v, ours) {
			continue
		}
		if v, _ := t.trace(t.rules, p); v.rule == alone[0] {
			return Obstacle{r, Diverts, ours.dst().unpack(t.ipv4), t.source(ours.source).unpack(t.ipv4)}, true
		}
	}
	return Obstacle{}, false
}

// witness returns a packet that a route serves and, if there can be one, a rule selects.
func (t *Table) witness(r Rule, route *record) Packet {
	dst, src := route.dst(), t.source(route.source)
	var in string
	if !r.Invert {
		in = r.In
		if src.contains(pack(r.Src)) {
			src = pack(r.Src)
		}
	}
	return Packet{t.someAddress(dst), t.someAddress(src), in}
}

// someAddress returns an address in p. For the whole family it is one that is set aside
// for benchmarks (RFC 2544, RFC 5180), and so has no route of its own.
func (t *Table) someAddress(p prefix) netip.Addr {
	switch {
	case p.bits != 0:
		return p.unpack(t.ipv4).Addr()
	case t.ipv4:
		return netip.AddrFrom4([4]byte{198, 19, 255, 254})
	}
	return netip.AddrFrom16([16]byte{0x20, 0x01, 0, 2, 15: 1})
}

// overrules reports whether a verdict defeats our route, as opposed to being what its
// rule is plainly for: a tunnel takes the Internet's packets, and a ban some hosts'.
func (t *Table) overrules(v verdict, ours *record) bool {
	if v.route == nil {
		wholeSource := ours.source != 0 && pack(v.rule.Src).contains(t.source(ours.source))
		return v.rule.In == "" && (!v.rule.Src.IsValid() || wholeSource)
	}
	got, want := t.hop(v.route.hop), t.hop(ours.hop)
	switch {
	case got.Ifindex == want.Ifindex && got.Gateway == want.Gateway:
		return false
	case ours.bits != 0:
		return v.route.bits < ours.bits
	case got.Type != Unicast:
		return v.rule.forAll()
	}
	// A source's packets are being sent to some other provider.
	return ours.source != 0 && got.Gateway.IsValid() && !v.rule.Invert
}
