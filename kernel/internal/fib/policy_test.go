package fib

import (
	"slices"
	"testing"
)

// withPolicy gives the world's packets links and marks, for other owners' rules to look at.
func (w *world) withPolicy() *world {
	for i := range w.packets {
		w.packets[i].in, w.packets[i].mark = []string{"lan", "wan"}[w.rand.IntN(2)], w.rand.Uint32N(3)
	}
	w.kernel.addRule(mainRule)
	for table := uint32(1); table <= 3; table++ {
		for link := range 3 {
			hop := Hop{Type: Unicast, Protocol: 4, Metric: uint32(10 + link), Ifindex: 100*int(table) + link}
			w.kernel.entries = append(w.kernel.entries, Entry{w.randomPrefix(), prefix{}.unpack(w.ipv4), table, hop})
		}
	}
	w.kernel.scan(w.table)
	return w
}

// randomRule returns one of another owner, at a priority before, among or after ours.
func (w *world) randomRule() Rule {
	r := Rule{Action: Lookup, Target: []uint32{1, 2, 3, MainTable, MainTable}[w.rand.IntN(5)]}
	r.Priority = []uint32{100, 5000, 5026, 5122, 32758}[w.rand.IntN(5)] + w.rand.Uint32N(8)
	for range w.rand.IntN(3) {
		switch p := w.randomPrefix(); w.rand.IntN(4) {
		case 0:
			r.Mark, r.Mask = 1+w.rand.Uint32N(2), 3
		case 1:
			r.In = "lan"
		case 2:
			if p.Bits() > 0 {
				r.Src = p
			}
		case 3:
			if p.Bits() > 0 {
				r.Dst = p
			}
		}
	}
	r.Invert = !r.forAll() && w.rand.IntN(4) == 0
	switch w.rand.IntN(10) {
	case 0:
		r.Action, r.Target = Action(Prohibit), 0
	case 1:
		r.Action, r.Target = Goto, MainPriority
	case 2, 3, 4:
		r.Shortest = 1 + uint8(w.rand.IntN(2))
	}
	return r
}

// changeRule has another owner add or delete a rule.
func (w *world) changeRule() {
	rules := w.foreignRules()
	if n := len(rules) - 1; n > w.rand.IntN(8) {
		i := slices.Index(w.kernel.rules, rules[w.rand.IntN(n)])
		w.kernel.rules = slices.Delete(w.kernel.rules, i, i+1)
	} else if r := w.randomRule(); !slices.ContainsFunc(rules, func(held HeldRule) bool { return held.Priority == r.Priority }) {
		w.kernel.addRule(HeldRule{Rule: r})
	}
	w.table.SetRules(slices.Clone(w.kernel.rules))
	w.table.Repair()
}

func TestNoPacketSkipsAnotherOwnersRule(t *testing.T) {
	inWorlds(t, 30, func(w *world) {
		w.withPolicy()
		for round := range 25 {
			w.changeRule()
			w.check()
			w.gapless(w.changeOwn)
			w.gapless(w.changeOwn)
			if round%8 == 7 {
				w.restart()
			}
		}
		w.checkClear()
	})
}

// Rules that share a priority leave no room between them. Ours then stay out, and say so.
func TestRulesThatShareAPriority(t *testing.T) {
	inWorlds(t, 30, func(w *world) {
		w.withPolicy()
		alike := w.rand.IntN(2) == 0
		for range 4 {
			r := w.randomRule()
			if alike { // Our copies of these differ in their selectors alone.
				r.Action, r.Target, r.Invert = Lookup, MainTable, false
			}
			r.Priority = 100 + w.rand.Uint32N(2)
			w.kernel.addRule(HeldRule{Rule: r})
		}
		w.table.SetRules(slices.Clone(w.kernel.rules))
		w.table.Repair()
		for range 30 {
			w.changeOwn()
			w.commit()
			if w.table.Damaged() {
				w.Fatalf("the rules do not settle:\n%v", w.kernel)
			}
			same := func(a, b HeldRule) bool { return a == b || !a.Ours && !b.Ours }
			if !slices.EqualFunc(w.table.rules, w.kernel.rules, same) {
				w.Fatalf("the table takes the rules for %+v\n%v", w.table.rules, w.kernel)
			}
			if !slices.ContainsFunc(w.table.Obstacles(), func(o Obstacle) bool { return o.Cause == Crowded }) {
				w.check()
			}
		}
		w.checkClear()
	})
}

// restart has a new table adopt the kernel, which must cost no write.
func (w *world) restart() {
	w.Helper()
	writes, before := w.kernel.writes, w.kernel.String()
	w.reopen()
	if w.kernel.writes != writes {
		w.Fatalf("a restart changed\n%v\nto\n%v", before, w.kernel)
	}
}

func (w *world) reopen() {
	w.table = w.kernel.open(w.ipv4, w.layout)
	for _, r := range w.routes {
		w.table.Install(r)
	}
	w.table.Sweep()
	w.table.Commit()
}

func TestTheTraceFindsTheRuleThatDecides(t *testing.T) {
	inWorlds(t, 10, func(w *world) {
		w.withPolicy()
		for range 20 {
			w.changeRule()
			w.churn(3)
			rejects := func(e Entry) bool { return e.Type == Unreachable }
			if w.ipv4 && slices.ContainsFunc(w.kernel.entries, rejects) {
				continue // Linux does not suppress those, and the fake does.
			}
			for _, p := range w.packets {
				p.mark = 0
				want, _ := w.kernel.followRules(w.kernel.rules, p, w.kernel.lookupIn)
				if want.Ours || want.looksUp(MainTable) {
					want = HeldRule{}
				}
				if got, _ := w.table.Decider(Packet{p.dst, p.src, p.in}); got != want.Rule {
					w.Fatalf("%v is said to be decided by %+v, want %+v\n%v", p, got, want, w.kernel)
				}
			}
		}
	})
}

func TestAHoldYieldsToADefaultBehindMain(t *testing.T) {
	inWorlds(t, 1, func(w *world) {
		everywhere := prefix{}.unpack(w.ipv4)
		theirs := Entry{everywhere, everywhere, 1, Hop{Type: Unicast, Protocol: 4, Ifindex: 2}}
		w.kernel.entries = []Entry{theirs}
		w.kernel.rules = []HeldRule{
			{Rule: Rule{Priority: 100, Action: Lookup, Target: MainTable}}, {Rule: Rule{Priority: 200, Action: Lookup, Target: 1}},
		}
		w.kernel.scan(w.table)
		w.table.Repair()
		w.install(Route{Dst: everywhere, Src: everywhere, Kind: Hold})
		w.commit()
		if got := w.kernel.lookup(w.packets[0]); got != outcomeOf(theirs) {
			w.Fatalf("beside their default, a packet goes to %v", got)
		}
		w.deleteEntry(theirs)
		w.check()
	})
}

// The first release gave hold routes the worst metric, and used throws on every kernel.
func TestAnUpgradeLeavesNoGap(t *testing.T) {
	inWorlds(t, 30, func(w *world) {
		w.kernel.quirks, w.layout.Quirks = Quirks{}, Quirks{}
		w.table = w.kernel.open(w.ipv4, w.layout)
		w.churn(40)
		for k, r := range w.routes {
			if r.Kind == Follow && k.src.Bits() == 1 { // adoption takes its copy for a mend
				w.remove(k)
			}
		}
		w.check()
		for i := range w.kernel.entries {
			if e := &w.kernel.entries[i]; e.Metric == holdMetric {
				e.Metric = oldHoldMetric
			}
		}
		w.kernel.quirks.UnsafeThrow, w.layout.Quirks = w.quirks.UnsafeThrow, w.quirks
		w.gapless(w.reopen)
		for _, e := range w.kernel.entries {
			if e.Metric == oldHoldMetric || e.Type == Throw && w.quirks.UnsafeThrow {
				w.Fatalf("%v is left", e)
			}
		}
		w.checkClear()
	})
}
