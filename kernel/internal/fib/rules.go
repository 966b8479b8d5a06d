package fib

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"shinar/internal/order"
)

// A HeldRule is a rule that the kernel holds.
type HeldRule struct {
	Rule
	Ours bool
}

// SetRules is told of all the kernel's rules, in its order.
func (t *Table) SetRules(rules []HeldRule) {
	var others policy
	for i := range rules {
		r := &rules[i]
		if r.Ours {
			continue
		}
		if !t.suppresses() {
			r.Shortest = 0
		}
		others = append(others, r.Rule)
	}
	t.rules = rules
	if !slices.Equal(others, t.policy) {
		t.policy = others
		t.followPolicy()
	}
	missing, surplus := t.ruleChanges()
	t.wrongRules = append(missing, surplus...)
}

// suppresses reports whether the kernel heeds Rule.Shortest. One that caches an IPv6 route
// for each destination holds that host route to it, and so accepts any.
func (t *Table) suppresses() bool {
	return !t.layout.Quirks.NoSuppress && (t.ipv4 || !t.layout.Quirks.SharedCache)
}

// followPolicy acts on a change of other owners' rules.
func (t *Table) followPolicy() {
	t.SetLayout(t.layout)
	if !t.adopted {
		return
	}
	t.report(prefix{})
	t.dirty = append(t.dirty, prefix{}) // for its hold and its unbound entry
}

// ruleChanges returns the rules to add and then those to delete, each in an order in
// which no table is ever consulted before that of a longer source.
//
// The kernel puts a new rule last in its priority, and deletes the first of two that
// are alike. So a rule moves to the back, with no gap, by being in both lists.
func (t *Table) ruleChanges() (missing, surplus []Rule) {
	wanted, places := t.wantedRules(), t.soundPlaces()
	placeOf := func(r Rule) int {
		if place, ok := places[r]; ok {
			return place
		}
		return math.MaxInt
	}
	order.Sort(wanted, func(a, b placed) int {
		return cmp.Or(cmp.Compare(a.Priority, b.Priority), a.turn-b.turn, cmp.Compare(placeOf(a.Rule), placeOf(b.Rule)))
	})

	kept, seen := make([]bool, len(t.rules)), map[Rule]bool{}
	previous := -1 // the place of the rule before, in this priority
	for i, r := range wanted {
		if i > 0 && r.Priority != wanted[i-1].Priority {
			previous = -1
		}
		if seen[r.Rule] {
			continue
		}
		seen[r.Rule] = true
		if place := placeOf(r.Rule); previous < place && place < len(kept) {
			kept[place], previous = true, place
		} else {
			missing, previous = append(missing, r.Rule), math.MaxInt
		}
	}
	for place, r := range t.rules {
		if r.Ours && !kept[place] {
			surplus = append(surplus, r.Rule)
		}
	}
	missing, surplus = landingsFirst(missing), landingsFirst(surplus)
	slices.Reverse(surplus)
	return missing, surplus
}

// allRulesAnew is ruleChanges for when a deletion would take a like rule in front of its
// own. All are added again, and the old ones go in the kernel's order: each is then the first.
func (t *Table) allRulesAnew() (missing, surplus []Rule) {
	for _, r := range t.wantedRules() {
		if !slices.Contains(missing, r.Rule) {
			missing = append(missing, r.Rule)
		}
	}
	for _, r := range t.rules {
		if r.Ours {
			surplus = append(surplus, r.Rule)
		}
	}
	return landingsFirst(missing), surplus
}

// soundPlaces returns the place of each rule of ours that stands behind all the other
// owners' rules of its priority.
func (t *Table) soundPlaces() map[Rule]int {
	places := map[Rule]int{}
	var behind *HeldRule // the nearest rule of another owner
	for place, r := range slices.Backward(t.rules) {
		_, twin := places[r.Rule]
		switch {
		case !r.Ours:
			behind = &t.rules[place]
		case !twin && (behind == nil || behind.Priority != r.Priority):
			places[r.Rule] = place
		}
	}
	return places
}

// landingsFirst moves to the front the rules that are only there for a goto to land on.
func landingsFirst(rules []Rule) []Rule {
	var landings, others []Rule
	for _, r := range rules {
		if r.Action == Nop {
			landings = append(landings, r)
		} else {
			others = append(others, r)
		}
	}
	return append(landings, others...)
}

// syncRules makes the kernel's rules those that we want.
func (t *Table) syncRules() {
	if t.making {
		return
	}
	t.rulesOutdated, t.wrongRules = false, nil
	missing, surplus := t.ruleChanges()
	if len(missing)+len(surplus) == 0 {
		return
	}
	if slices.ContainsFunc(surplus, func(r Rule) bool { return t.rules[t.firstDeleted(r)].Rule != r }) {
		missing, surplus = t.allRulesAnew()
	}
	t.flush()
	for _, r := range missing {
		if err := t.addRule(r); err != nil {
			t.ruleFailed(r, err)
			surplus = slices.DeleteFunc(surplus, func(twin Rule) bool { return twin == r })
		}
	}
	for _, r := range surplus {
		if err := t.deleteRule(r); err != nil {
			t.trouble = fmt.Errorf("rule at priority %d: %w", r.Priority, err)
		}
	}
}

func (t *Table) addRule(r Rule) error {
	t.counts.Writes++
	if err := t.out.WriteRule(Add, r); err != nil {
		return err
	}
	place := len(t.rules)
	for place > 0 && t.rules[place-1].Priority > r.Priority {
		place--
	}
	t.rules = slices.Insert(t.rules, place, HeldRule{r, true})
	return nil
}

func (t *Table) deleteRule(r Rule) error {
	t.counts.Writes++
	if err := t.out.WriteRule(Delete, r); err != nil {
		return err
	}
	place := t.firstDeleted(r)
	if place >= 0 {
		t.rules = slices.Delete(t.rules, place, place+1)
	}
	return nil
}

// firstDeleted returns the place of the rule that a request to delete r would take, or -1.
func (t *Table) firstDeleted(r Rule) int {
	return slices.IndexFunc(t.rules, func(held HeldRule) bool { return held.Ours && r.deletes(held.Rule) })
}

// deletes reports whether a request to delete r may take another rule. The kernel
// compares only the selectors that the request has.
func (r Rule) deletes(other Rule) bool {
	filled := Rule{
		Priority: r.Priority, Action: r.Action, Target: r.Target, Shortest: cmp.Or(r.Shortest, other.Shortest),
		Invert: other.Invert, Src: cmp.Or(r.Src, other.Src), Dst: cmp.Or(r.Dst, other.Dst),
		In: cmp.Or(r.In, other.In), Out: cmp.Or(r.Out, other.Out),
		Mark: cmp.Or(r.Mark, other.Mark), Mask: cmp.Or(r.Mask, other.Mask),
		TOS: cmp.Or(r.TOS, other.TOS), Extra: cmp.Or(r.Extra, other.Extra),
	}
	return filled == other
}

// ruleFailed refuses the routes of the table that a rule leads to.
func (t *Table) ruleFailed(r Rule, err error) {
	t.trouble = fmt.Errorf("rule at priority %d: %w", r.Priority, err)
	source, ok := t.tableSource[r.Target]
	if !ok || r.Action != Lookup {
		return
	}
	for a := range t.anchors.all {
		if a.source == source {
			t.refuseServed(a.dst(), source, t.trouble)
		}
	}
}
