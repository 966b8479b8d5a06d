package fib

import (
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

// bare returns r without its selectors.
func (r Rule) bare() Rule { return Rule{Priority: r.Priority, Action: r.Action, Target: r.Target} }

// forAll reports whether r treats all packets and all routes alike.
func (r Rule) forAll() bool { return r == r.bare() }

// bySourceAlone reports whether r looks at nothing but a packet's source.
func (r Rule) bySourceAlone() bool {
	r.Src = netip.Prefix{}
	return r.forAll()
}

// byDestinationAlone reports whether r looks at nothing but a packet's destination.
func (r Rule) byDestinationAlone() bool {
	r.Dst = netip.Prefix{}
	return r.forAll()
}

func (r Rule) looksUp(table uint32) bool { return r.Action == Lookup && r.Target == table }

func (r Rule) drops() bool { return r.Action != Lookup && r.Action != Goto && r.Action != Nop }

// singlesOut reports whether r is only for packets that some program has marked, or
// bound to a link, or that it tells by their ports or their user.
func (r Rule) singlesOut() bool {
	return !r.Invert && (r.Mark&r.Mask != 0 || r.Out != "" || r.TOS != 0 || r.Extra != "")
}

// narrowed returns r for those of its packets that come from src, if there are any.
// The rule must not be inverted.
func (r Rule) narrowed(src netip.Prefix) (Rule, bool) {
	if apart(r.Src, src) {
		return r, false
	}
	if src.Bits() > max(r.Src.Bits(), 0) {
		r.Src = src
	}
	return r, true
}

// apart reports whether two selectors have no address in common.
func apart(a, b netip.Prefix) bool { return a.IsValid() && b.IsValid() && !a.Overlaps(b) }

// excludes reports whether it is certain that no packet matches both rules.
func (r Rule) excludes(other Rule) bool {
	if r.Invert || other.Invert {
		return false
	}
	otherLink := r.In != "" && other.In != "" && r.In != other.In
	otherMark := (r.Mark^other.Mark)&r.Mask&other.Mask != 0
	return otherLink || otherMark || apart(r.Src, other.Src) || apart(r.Dst, other.Dst)
}

// covers reports whether it is certain that r matches all the packets of another rule.
func (r Rule) covers(other Rule) bool {
	if r.Invert || other.Invert {
		other.Priority, other.Action, other.Target = r.Priority, r.Action, r.Target
		return r.forAll() || r == other
	}
	byAddress := pack(r.Src).contains(pack(other.Src)) && pack(r.Dst).contains(pack(other.Dst))
	return byAddress && (r.In == "" || r.In == other.In) && !r.singlesOut()
}

// A Packet is an ordinary packet: unmarked, and of no special port or user.
type Packet struct {
	Dst, Src netip.Addr
	In       string // the link on which it came
}

// Loopback is the link on which the router's own packets are said to come.
const Loopback = "lo"

func (r Rule) matches(p Packet) bool {
	within := func(selector netip.Prefix, a netip.Addr) bool { return !selector.IsValid() || selector.Contains(a) }
	inverted := r.Invert
	r.Invert = false
	selected := within(r.Src, p.Src) && within(r.Dst, p.Dst) && (r.In == "" || r.In == p.In) && !r.singlesOut()
	return selected != inverted
}

// A policy is other owners' rules, in the kernel's order.
type policy []Rule

// MainPriority is where the kernel puts the rule for the main table.
const MainPriority = 32766

func (p policy) looksUp(table uint32) bool {
	return slices.ContainsFunc(p, func(r Rule) bool { return r.looksUp(table) })
}

// throughMain returns the rules up to the one that sends all packets to the main
// table. If there is none, it is imagined where the kernel puts it.
func (p policy) throughMain() policy {
	for i, r := range p {
		if r.looksUp(MainTable) && r.forAll() {
			return p[:i+1]
		}
	}
	n := 0
	for n < len(p) && p[n].Priority < MainPriority {
		n++
	}
	return append(p[:n:n], Rule{Priority: MainPriority, Action: Lookup, Target: MainTable})
}

// afterMain returns the rules for the packets that the main table has no route for.
func (p policy) afterMain() policy { return p[min(len(p.throughMain()), len(p)):] }

// enters reports whether r takes packets straight to the main or the export table.
func (p policy) enters(r Rule, export uint32) bool {
	if r.Action == Goto {
		i := slices.IndexFunc(p, func(target Rule) bool { return target.Priority == r.Target })
		if i < 0 || !p[i].forAll() {
			return false
		}
		r = p[i]
	}
	return r.looksUp(MainTable) || r.looksUp(export)
}

// crowded reports whether no rule of ours can stand right before p[i]. Ours go at a
// lower priority, and so before any earlier rule that shares the priority of p[i].
func (p policy) crowded(i int) bool {
	r := p[i]
	return r.Priority == 0 || slices.ContainsFunc(p[:i], func(earlier Rule) bool {
		alike := earlier.looksUp(r.Target) && !earlier.Invert && !r.Invert
		return earlier.Priority == r.Priority && !alike && !earlier.excludes(r)
	})
}

// confines reports whether a later rule drops all of r's packets that its table has no
// route for, as a VPN's kill switch does: they are to go by that table or not at all.
func (p policy) confines(r Rule) bool {
	return slices.ContainsFunc(p.throughMain(), func(later Rule) bool {
		return later.Priority >= r.Priority && later.drops() && later.covers(r)
	})
}

// consulted returns the tables, besides the export table, whose routes a source table
// could hide: those from the export table's rule to the main table's.
func (p policy) consulted(export uint32) []uint32 {
	tables := []uint32{MainTable}
	behindOurs := false
	for _, r := range p.throughMain() {
		if behindOurs && r.Action == Lookup && r.Target != MainTable && r.byDestinationAlone() {
			tables = append(tables, r.Target)
		}
		behindOurs = behindOurs || r.looksUp(export) && r.forAll()
	}
	return tables
}

// A Reach says which packets the rules lead to a table's default routes.
type Reach uint8

// The values are described by package kernel.
const (
	ReachNone Reach = iota
	ReachSome
	ReachAll
)

// reach returns which packets come to the default routes of a table, and the place of
// the rule that brings them.
func (p policy) reach(table uint32) (reach Reach, place int) {
	place = len(p)
	for i, r := range p {
		switch {
		case r.drops() && r.forAll():
			return reach, place
		case !r.looksUp(table) || r.Shortest > 0:
		case r.forAll():
			return ReachAll, i
		case reach == ReachNone:
			reach, place = ReachSome, i
		}
	}
	return reach, place
}
