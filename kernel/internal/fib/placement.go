package fib

import (
	"cmp"
	"math"
	"net/netip"
	"slices"

	"shinar/internal/order"
)

// This file says which rules we want. Source tables stand in for source prefixes in
// the main table, so they are consulted where that is and nowhere else: right before
// each rule that leads there, and for that rule's packets alone. Whatever an earlier
// rule would take, such as a VPN's, it still takes.

// unboundPriority is the first for the router's own packets, behind the main table.
const unboundPriority = 32770

var linkLocal = netip.MustParsePrefix("fe80::/10")

// PrioritySpan returns how many priorities a family uses from the first: one for each
// length of source, longest first.
func PrioritySpan(ipv4 bool) uint32 {
	if ipv4 {
		return 32
	}
	return 128
}

// TakenPriorities returns those of our span at which another owner has a rule.
func (t *Table) TakenPriorities() (taken []uint32) {
	for _, r := range t.policy {
		if r.Priority >= t.layout.FirstPriority && r.Priority-t.layout.FirstPriority < PrioritySpan(t.ipv4) {
			taken = append(taken, r.Priority)
		}
	}
	return taken
}

// A placed rule is one that we want. Within a priority, the lower turn comes first.
type placed struct {
	Rule
	turn int
}

// A lineup is a list of wanted rules in the making.
type lineup struct {
	rules []placed
	turn  int
}

// add appends a rule that comes after all before it.
func (l *lineup) add(r Rule) {
	l.turn++
	l.addAlongside(r)
}

// addAlongside appends a rule that has no packet in common with the last.
func (l *lineup) addAlongside(r Rule) { l.rules = append(l.rules, placed{r, l.turn}) }

// wantedRules returns the rules that the kernel should hold for us.
func (t *Table) wantedRules() []placed {
	if t.cleared {
		return nil
	}
	var l lineup
	sources, rules := t.ruledSources(), t.policy.throughMain()
	for i, r := range rules {
		enters := t.policy.enters(r, t.layout.Export)
		if enters && r.forAll() {
			t.placeBeforeMain(&l, sources, rules[:i+1])
			break
		}
		if rules.crowded(i) {
			continue
		}
		if enters {
			t.placeBefore(&l, sources, r)
		} else {
			t.placeDetours(&l, sources, r)
		}
	}
	t.placeUnbound(&l)
	for i := range l.rules {
		l.rules[i].Rule = t.distinct(l.rules[i].Rule)
	}
	return l.rules
}

// distinct returns r in a form that cannot be taken for another owner's rule of the same
// priority and table. Before Linux 4.17 a deletion looks at no owner, but it does look at
// the mark; and a mark without a mask matches every packet.
func (t *Table) distinct(r Rule) Rule {
	if r.Mask == 0 && slices.ContainsFunc(t.policy, func(other Rule) bool { return other.bare() == r.bare() }) {
		r.Mark = Protocol
	}
	return r
}

// ruledSources returns the sources whose tables are in use, longest first.
func (t *Table) ruledSources() (sources []sourceID) {
	for source, table := range t.tables {
		if table.anchors > 0 && source != t.unspecified && !t.layout.Subtrees {
			sources = append(sources, source)
		}
	}
	order.Sort(sources, func(a, b sourceID) int {
		return cmp.Or(cmp.Compare(t.source(b).bits, t.source(a).bits), t.source(a).compare(t.source(b)))
	})
	return sources
}

// placeBeforeMain leads all packets through the source tables, before the last of the
// rules. Each length of source has its own priority as far as there is room, so that a
// new source moves no rule.
func (t *Table) placeBeforeMain(l *lineup, sources []sourceID, rules policy) {
	n := len(rules) - 1
	first, last := t.layout.FirstPriority, rules[n].Priority
	if !rules.crowded(n) {
		last--
	}
	if n > 0 {
		first = max(first, rules[n-1].Priority+1)
	}
	t.placeSources(l, sources, Rule{Priority: min(first, last), Action: Lookup}, last)
}

// placeBefore leads the packets of another owner's rule through the source tables.
func (t *Table) placeBefore(l *lineup, sources []sourceID, host Rule) {
	if host.Shortest > 0 {
		// The rule passes over default routes, and most source tables hold no other.
		onlyDefault := func(s sourceID) bool { return t.tables[s].longAnchors == 0 }
		sources = slices.DeleteFunc(slices.Clone(sources), onlyDefault)
	}
	if len(sources) > 0 {
		model := l.selectAs(host)
		t.placeSources(l, sources, model, model.Priority)
	}
}

// selectAs returns a model for lookups that stand right before host, and serve its
// packets alone. An inverted rule cannot be narrowed to a source, so the packets that
// it leaves out are made to jump ahead.
func (l *lineup) selectAs(host Rule) Rule {
	model := host
	model.Priority, model.Action = host.Priority-1, Lookup
	if !host.Invert {
		return model
	}
	jump := model
	jump.Invert, jump.Action, jump.Target, jump.Shortest = false, Goto, host.Priority, 0
	l.add(jump)
	return Rule{Priority: model.Priority, Action: Lookup, Shortest: host.Shortest}
}

// placeSources adds a copy of model for each source, at priorities up to last.
func (t *Table) placeSources(l *lineup, sources []sourceID, model Rule, last uint32) {
	if len(sources) > 0 && t.CopiesZones() && !model.Dst.IsValid() {
		// Each link has its own route to this prefix, and a zone could copy only one.
		onLink := model
		onLink.Dst, onLink.Target = linkLocal, MainTable
		l.add(onLink)
	}
	var length uint8
	for _, source := range sources {
		src := t.source(source)
		r, ok := model.narrowed(src.unpack(t.ipv4))
		if !ok {
			continue
		}
		r.Target = t.tables[source].number
		r.Priority += min(uint32(t.addressBits()-src.bits), last-r.Priority)
		if src.bits == length {
			l.addAlongside(r)
		} else {
			l.add(r)
		}
		length = src.bits
	}
}

// placeUnbound leads the router's own packets to their table, if no other has a route.
func (t *Table) placeUnbound(l *lineup) {
	table := t.tables[t.unspecified]
	if table == nil || table.anchors == 0 || t.layout.Subtrees {
		return
	}
	first := uint32(unboundPriority)
	for _, r := range t.policy {
		if r.Action == Lookup && r.Priority >= first && r.Priority < math.MaxUint32-3 {
			first = r.Priority + 1
		}
	}
	for _, r := range t.unboundRules(first, table.number) {
		l.add(r)
	}
}

// unboundRules returns the rules that send packets without a source to a table.
func (t *Table) unboundRules(first, table uint32) []Rule {
	if t.ipv4 {
		return []Rule{{Priority: first + 1, Src: t.source(t.unspecified).unpack(true), Action: Lookup, Target: table}}
	}
	// In IPv6 the unspecified source matches no prefix: it is what is in neither half.
	return []Rule{
		{Priority: first, Src: halves[1].unpack(false), Action: Goto, Target: first + 2},
		{Priority: first + 1, Src: halves[0].unpack(false), Invert: true, Action: Lookup, Target: table},
		{Priority: first + 2, Action: Nop},
	}
}

// CouldOwn reports whether a rule that bears no owner is one that we have made, or that
// an earlier process with this layout would have.
func (t *Table) CouldOwn(r Rule) bool {
	if slices.Contains(t.rules, HeldRule{r, true}) {
		return true
	}
	if t.adopted || r.Action == Lookup && !t.inRange(r.Target) {
		return false
	}
	usualPriority := t.layout.FirstPriority + uint32(int(t.addressBits())-r.Src.Bits())
	forSource := r.Action == Lookup && r.Src.IsValid() && r.bySourceAlone() && r.Priority == usualPriority
	return forSource || slices.Contains(t.unboundRules(unboundPriority, r.Target), r)
}
