package fib

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
)

// An Action is what a rule does with a packet. The values are the kernel's.
type Action uint8

// The actions that let a packet go on. Any other drops it.
const (
	Lookup Action = 1
	Goto   Action = 2
	Nop    Action = 3
)

// A Rule is a policy routing rule. The zero value of a selector matches any packet.
type Rule struct {
	Priority uint32
	Action   Action
	Target   uint32 // the table to look up, or the priority to go to
	// Shortest is the length of the shortest destination that a lookup accepts: one
	// more than the suppress_prefixlength of ip-rule(8).
	Shortest uint8

	Invert     bool // the rule is for the packets that the selectors do not match
	Src, Dst   netip.Prefix
	In, Out    string // names of links
	Mark, Mask uint32
	TOS        uint8
	// Extra holds encoded attributes, such as ports, that a copy must keep.
	Extra string
}

// The rules for the router's own packets come after that of the main table.
const unboundPriority = 32770

// PrioritySpan returns how many priorities a family uses from the first: one for each
// length of source, longest first. So no rule is ever renumbered.
func PrioritySpan(ipv4 bool) uint32 {
	if ipv4 {
		return 32
	}
	return 128
}

// A sourceTable is the kernel table that holds the routes of one source prefix.
type sourceTable struct {
	number  uint32
	anchors int
}

// tableFor returns the table of a source, making one if need be.
func (t *Table) tableFor(source sourceID) *sourceTable {
	if t.tables[source] == nil {
		t.assign(source, t.freeTable())
	}
	return t.tables[source]
}

func (t *Table) assign(source sourceID, number uint32) {
	if t.tables[source] == nil {
		t.tables[source] = new(sourceTable)
	}
	t.tables[source].number, t.tableSource[number] = number, source
}

func (t *Table) release(source sourceID) {
	delete(t.tableSource, t.tables[source].number)
	delete(t.tables, source)
}

func (t *Table) sourceCount() int {
	if t.tables[t.unspecified] != nil {
		return len(t.tables) - 1
	}
	return len(t.tables)
}

// reserved reports whether a table has a use that the layout tells of.
func (t *Table) reserved(table uint32) bool {
	const defaultTable, localTable = 253, 255
	return table == 0 || table >= defaultTable && table <= localTable || t.consulted(table) ||
		slices.Contains(t.layout.Reserved, table) || slices.Contains(t.layout.Imported, table)
}

// inRange reports whether a table is among those that source tables are taken from.
func (t *Table) inRange(table uint32) bool {
	return table >= t.layout.FirstTable && table-t.layout.FirstTable <= uint32(t.layout.MaxSources)
}

func (t *Table) freeTable() uint32 {
	for n := t.layout.FirstTable; ; n++ {
		if _, assigned := t.tableSource[n]; !assigned && t.occupancy[n] == 0 && !t.reserved(n) &&
			!slices.ContainsFunc(t.rules, func(r Rule) bool { return r.Action == Lookup && r.Target == n }) {
			return n
		}
	}
}

// evict moves a source out of a table for which another use has appeared.
func (t *Table) evict(table uint32) {
	if _, ok := t.tableSource[table]; ok && !slices.Contains(t.moving, table) {
		t.moving = append(t.moving, table)
	}
}

// sourceRules returns the rules that send a source's packets to its table.
func (t *Table) sourceRules(source sourceID, table uint32) []Rule {
	src := t.source(source)
	switch {
	case source != t.unspecified:
		priority := t.layout.FirstPriority + uint32(t.addressBits()-src.bits)
		return []Rule{{Priority: priority, Src: src.unpack(t.ipv4), Action: Lookup, Target: table}}
	case t.ipv4:
		return []Rule{{Priority: unboundPriority + 1, Src: src.unpack(true), Action: Lookup, Target: table}}
	}
	// In IPv6 the unspecified source matches no prefix: it is what is in neither half.
	return []Rule{
		{Priority: unboundPriority + 1, Src: halves[0].unpack(false), Invert: true, Action: Lookup, Target: table},
		{Priority: unboundPriority, Src: halves[1].unpack(false), Action: Goto, Target: unboundPriority + 2},
		{Priority: unboundPriority + 2, Action: Nop},
	}
}

// ruleChanges returns the rules that the kernel lacks and those it should lose,
// each in a safe order: a table is never consulted before that of a longer source.
func (t *Table) ruleChanges() (missing, surplus []Rule) {
	wanted := map[Rule]bool{}
	for source, table := range t.tables {
		if table.anchors > 0 && !t.layout.Subtrees {
			for _, r := range t.sourceRules(source, table.number) {
				wanted[r] = true
			}
		}
	}
	for _, r := range t.rules {
		if !wanted[r] {
			surplus = append(surplus, r)
		}
		delete(wanted, r)
	}
	for r := range wanted {
		missing = append(missing, r)
	}
	compare := func(a, b Rule) int {
		// A goto needs its target, and the inverted rule needs the goto.
		return cmp.Or(cmp.Compare(b.Action, a.Action), cmp.Compare(a.Priority, b.Priority), cmp.Compare(a.Target, b.Target))
	}
	slices.SortStableFunc(missing, compare)
	slices.SortStableFunc(surplus, compare)
	slices.Reverse(surplus)
	return missing, surplus
}

// syncRules makes the kernel's rules those that the source tables need.
func (t *Table) syncRules() {
	if t.making {
		return
	}
	missing, surplus := t.ruleChanges()
	if len(missing)+len(surplus) > 0 {
		t.flush()
		t.counts.Writes += uint64(len(missing) + len(surplus))
	}
	for _, r := range missing {
		if err := t.out.WriteRule(Add, r); err != nil {
			t.ruleFailed(r, err)
		} else {
			t.rules = append(t.rules, r)
		}
	}
	for _, r := range surplus {
		if err := t.out.WriteRule(Delete, r); err != nil {
			t.trouble = fmt.Errorf("rule at priority %d: %w", r.Priority, err)
		} else {
			i := slices.Index(t.rules, r)
			t.rules = slices.Delete(t.rules, i, i+1)
		}
	}
	t.wrongRules = nil
}

// ruleFailed refuses the routes of the table that a rule leads to.
func (t *Table) ruleFailed(r Rule, err error) {
	err = fmt.Errorf("rule at priority %d: %w", r.Priority, err)
	refused := false
	if source, ok := t.tableSource[r.Target]; ok && r.Action == Lookup {
		for a := range t.anchors.all {
			refused = a.source == source && t.refuseServed(a.dst(), source, err) || refused
		}
	}
	if !refused {
		t.trouble = err
	}
}

// SetRules is told which rules of ours the kernel holds.
func (t *Table) SetRules(rules []Rule) {
	t.rules = rules
	missing, surplus := t.ruleChanges()
	t.wrongRules = append(missing, surplus...)
}

// CouldOwn reports whether a rule is one that we have made, or that an earlier process
// with this layout would have.
func (t *Table) CouldOwn(r Rule) bool {
	if slices.Contains(t.rules, r) {
		return true
	}
	return !t.adopted && (r.Action != Lookup || t.inRange(r.Target)) &&
		(slices.Contains(t.sourceRules(t.unspecified, r.Target), r) ||
			r.Src.IsValid() && t.sourceRules(t.sources.intern(pack(r.Src)), r.Target)[0] == r)
}
