package fib

import (
	"flag"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
)

type mode struct {
	name           string
	ipv4, subtrees bool
	quirks         Quirks
}

var modes = []mode{
	{name: "IPv6 subtrees", subtrees: true},
	{name: "IPv6 rules"},
	{name: "IPv6 copies", quirks: Quirks{UnsafeThrow: true, SharedCache: true, SilentReplace: true}},
	{name: "IPv4", ipv4: true},
}

func (m mode) layout() Layout {
	return Layout{
		Subtrees: m.subtrees, FirstPriority: 5000, FirstTable: 5000, Export: MainTable,
		Imported: []uint32{MainTable}, MaxSources: 256, MaxEntries: 1_000_000, Quirks: m.quirks,
	}
}

// depth is the longest random prefix: short, so that all overlap and every packet can be tried.
const depth = 3

type routeKey struct{ dst, src netip.Prefix }

// A world is a table on a fake kernel, beside a plain list of what it should do.
type world struct {
	*testing.T
	mode
	rand    *rand.Rand
	kernel  *fakeKernel
	layout  Layout
	table   *Table
	routes  map[routeKey]Route
	packets []packet
}

func newWorld(t *testing.T, m mode, seed uint64) *world {
	w := &world{
		T: t, mode: m, rand: rand.New(rand.NewPCG(seed, 0)), kernel: &fakeKernel{t: t, quirks: m.quirks},
		layout: m.layout(), routes: map[routeKey]Route{},
	}
	w.table = w.kernel.open(m.ipv4, w.layout)
	for i := range uint64(1 << (2 * depth)) {
		w.packets = append(w.packets, packet{dst: w.address(i >> depth), src: w.address(i % (1 << depth))})
	}
	return w
}

var moreSeeds = flag.Uint64("seeds", 0, "seeds to try in each random test, besides its own")

// inWorlds runs a test in every mode, with several seeds.
func inWorlds(t *testing.T, seeds uint64, test func(*world)) {
	seeds += *moreSeeds
	if testing.Short() {
		seeds = 2
	}
	for _, m := range modes {
		t.Run(m.name, func(t *testing.T) {
			t.Parallel()
			var seed uint64
			defer func() {
				if t.Failed() {
					t.Log("seed", seed)
				}
			}()
			for ; seed < seeds; seed++ {
				test(newWorld(t, m, seed))
			}
		})
	}
}

func (w *world) address(n uint64) netip.Addr {
	return prefix{hi: n<<(64-depth) | 1<<32}.unpack(w.ipv4).Addr()
}

func (w *world) randomPrefix() netip.Prefix {
	return netip.PrefixFrom(w.address(w.rand.Uint64N(1<<depth)), w.rand.IntN(depth+1)).Masked()
}

func (w *world) randomKey() routeKey { return routeKey{w.randomPrefix(), w.randomPrefix()} }

func (w *world) someKey() routeKey {
	keys := slices.SortedFunc(maps.Keys(w.routes), func(a, b routeKey) int {
		return 4*a.dst.Compare(b.dst) + a.src.Compare(b.src)
	})
	if len(keys) == 0 {
		return w.randomKey()
	}
	return keys[w.rand.IntN(len(keys))]
}

func (w *world) foreign() []Entry {
	return slices.DeleteFunc(slices.Clone(w.kernel.entries), func(e Entry) bool { return e.Protocol == Protocol })
}

// expected returns where each packet should go, by brute force: through other owners'
// rules, as if the main table held all our routes and were read destination-first.
func (w *world) expected() (outcomes []outcome) {
	foreign := slices.DeleteFunc(w.foreign(), func(e Entry) bool { return e.Table != MainTable })
	entries := slices.Clone(foreign)
	for _, r := range w.routes {
		e := Entry{Dst: r.Dst, Src: r.Src, Hop: Hop{Type: Unreachable}}
		switch r.Kind {
		case Forward:
			e.Type, e.Ifindex, e.Metric = Unicast, r.Ifindex, w.table.metric(r.Metric)
		case Hold:
			e.Metric = holdMetric
		case Follow:
			p := packet{dst: r.Dst.Addr(), src: r.Src.Addr()}
			plain := func(e Entry) bool { return e.Dst == r.Dst && e.Src.Bits() == 0 }
			followed := destinationFirst(foreign, p, func(e Entry) bool { return plain(e) && e.Ifindex == r.Ifindex })
			if followed.Type == 0 {
				followed = destinationFirst(foreign, p, plain)
			}
			e.Hop, e.Metric = followed.Hop, derivedMetric
			if e.Type == 0 {
				continue
			}
		}
		if r.Outrank || r.Kind == Override {
			e.Metric = 0
			entries = slices.Insert(entries, 0, e)
		} else {
			entries = append(entries, e)
		}
	}
	lookupIn := func(table uint32, p packet) Entry {
		if table == MainTable {
			return destinationFirst(entries, p, nil)
		}
		return w.kernel.lookupIn(table, p)
	}
	rules := w.foreignRules()
	for _, p := range w.packets {
		_, e := w.kernel.followRules(rules, p, lookupIn)
		outcomes = append(outcomes, outcomeOf(e))
	}
	return outcomes
}

func (w *world) foreignRules() []HeldRule {
	return slices.DeleteFunc(slices.Clone(w.kernel.rules), func(r HeldRule) bool { return r.Ours })
}

func (w *world) commit() (refusals []Refusal) {
	w.table.Commit()
	refusals = w.table.TakeRefusals()
	for _, r := range refusals {
		w.remove(routeKey{r.Dst, r.Src}) // an earlier next hop may be left
	}
	if len(refusals) > 0 {
		refusals = append(refusals, w.commit()...)
	}
	return refusals
}

// check commits, and requires every packet to go where it should.
func (w *world) check() {
	w.Helper()
	w.commit()
	for i, want := range w.expected() {
		if got := w.kernel.lookup(w.packets[i]); got != want {
			w.Fatalf("%v goes to %v, want %v\nroutes: %v\n%v", w.packets[i], got, want, w.routes, w.kernel)
		}
		if !w.layout.Subtrees && w.kernel.sharesCache(w.packets[i]) {
			w.Fatalf("%v may take a route cached for another source\n%v", w.packets[i], w.kernel)
		}
	}
	if got := w.table.Counts().Routes; got != len(w.routes) {
		w.Fatalf("the table counts %d routes, want %d", got, len(w.routes))
	}
}

// gapless makes a change, and requires that after each write every packet goes either
// where it went before or where it goes afterwards.
func (w *world) gapless(change func()) {
	w.Helper()
	var steps []*fakeKernel
	before := w.expected()
	w.kernel.stepped = func() { steps = append(steps, w.kernel.clone()) }
	change()
	w.check()
	w.kernel.stepped = nil
	after := w.expected()
	for n, k := range steps {
		if k.unpropped() && !w.quirks.UnsafeThrow {
			w.Fatalf("after write %d of %d, there is no plain default:\n%v", n+1, len(steps), k)
		}
		for i, p := range w.packets {
			if got := k.lookup(p); got != before[i] && got != after[i] && !k.halfMended(p) {
				w.Fatalf("after write %d of %d, %v goes to %v, between %v and %v\n%v\nat last:\n%v",
					n+1, len(steps), p, got, before[i], after[i], k, w.kernel)
			}
		}
	}
}

func (w *world) install(r Route) {
	w.routes[routeKey{r.Dst, r.Src}] = r
	w.table.Install(r)
}

func (w *world) remove(k routeKey) {
	delete(w.routes, k)
	w.table.Remove(k.dst, k.src)
}

// changeOwn adds, changes or removes one of our routes.
func (w *world) changeOwn() {
	k := w.randomKey()
	switch n := w.rand.IntN(10); {
	case n < 3 || len(w.routes) > 14:
		w.remove(w.someKey())
		return
	case n < 5:
		k = w.someKey()
	}
	r := Route{Dst: k.dst, Src: k.src, Ifindex: 2 + w.rand.IntN(20), Metric: []uint32{0, 0, 0, 700}[w.rand.IntN(4)]}
	switch n := w.rand.IntN(10); {
	case n == 0 && k.dst.Bits() == 0 && len(w.foreignRules()) > 0: // see TestAHoldYieldsToADefaultBehindMain
	case n == 0:
		r.Kind = Hold
	case n == 1 && k.src.Bits() > 0:
		r.Kind, r.Ifindex = Follow, 30+w.rand.IntN(4)
	case k.src.Bits() == 1: // adoption would take one that outranks for half of a plain route
	case n == 2:
		r.Kind = Override
	case n == 3:
		r.Outrank, r.Metric = true, 0
	}
	if r.Kind == Forward {
		r.Gateway = w.address(0)
	}
	w.install(r)
}

// changeForeign has another owner add, replace or delete a route, which may be ours.
func (w *world) changeForeign() {
	if foreign := w.foreign(); len(foreign) > w.rand.IntN(10) {
		w.deleteEntry(foreign[w.rand.IntN(len(foreign))])
		w.table.Repair()
		return
	}
	k := w.randomKey()
	if w.ipv4 || w.rand.IntN(3) > 0 {
		k.src = prefix{}.unpack(w.ipv4)
	}
	metric := []uint32{w.table.metric(0), 256, 2000}[w.rand.IntN(3)]
	e := Entry{k.dst, k.src, MainTable, Hop{Type: Unicast, Protocol: 4, Metric: metric, Ifindex: 30 + w.rand.IntN(4)}}
	w.kernel.entries = append(slices.DeleteFunc(w.kernel.entries, func(other Entry) bool { return samePlace(e, other) }), e)
	if certain := w.table.Added([]Entry{e}, !w.layout.Quirks.SilentReplace); !certain {
		w.kernel.scan(w.table)
	}
	w.table.Repair()
}

func (w *world) deleteEntry(e Entry) {
	w.kernel.entries = slices.DeleteFunc(w.kernel.entries, func(other Entry) bool { return other == e })
	w.table.Deleted([]Entry{e})
}

// churn makes random changes, some of them by other owners.
func (w *world) churn(changes int) {
	for range changes {
		if w.rand.IntN(3) == 0 {
			w.commit()
			w.changeForeign()
		} else {
			w.changeOwn()
		}
	}
	w.check()
}

// checkClear requires that Clear leaves only what is other owners'.
func (w *world) checkClear() {
	w.Helper()
	foreign, rules := w.foreign(), w.foreignRules()
	w.table.Clear()
	if !slices.Equal(w.kernel.entries, foreign) || !slices.Equal(w.kernel.rules, rules) {
		w.Fatalf("left behind:\n%v", w.kernel)
	}
}

func TestEveryStepForwardsByTheOldOrTheNewRoute(t *testing.T) {
	inWorlds(t, 30, func(w *world) {
		for range 60 {
			w.gapless(w.changeOwn)
			if w.rand.IntN(2) == 0 {
				w.changeForeign()
				w.check()
			}
		}
		w.checkClear()
	})
}

func TestBatchesOfChanges(t *testing.T) {
	inWorlds(t, 25, func(w *world) {
		for range 30 {
			w.churn(20)
		}
		w.checkClear()
	})
}

func TestRefusedRoutesAreRolledBack(t *testing.T) {
	inWorlds(t, 25, func(w *world) {
		const badLink = 5
		w.kernel.fail = func(op Op, e Entry) error {
			if op != Delete && e.Ifindex == badLink {
				return errFake
			}
			return nil
		}
		for range 30 {
			w.churn(3)
			k := w.randomKey()
			w.gapless(func() { w.install(Route{Dst: k.dst, Src: k.src, Ifindex: badLink}) })
			if _, kept := w.routes[k]; kept && len(w.foreign()) == 0 {
				w.Fatalf("%v was not refused", k)
			}
		}
		w.checkClear()
	})
}

func TestAnyWriteMayFail(t *testing.T) {
	inWorlds(t, 40, func(w *world) {
		sometimes := func() error {
			if w.rand.IntN(12) == 0 {
				return errFake
			}
			return nil
		}
		for range 15 {
			w.kernel.fail = func(Op, Entry) error { return sometimes() }
			w.kernel.failRule = func(Op, Rule) error { return sometimes() }
			for range 10 {
				w.changeOwn()
			}
			w.commit()
			w.kernel.fail, w.kernel.failRule = nil, nil
			if w.kernel.surprised {
				w.kernel.surprised = false
				w.kernel.scan(w.table)
			}
			w.table.Repair()
			w.check()
			w.churn(5)
		}
		w.checkClear()
	})
}

func TestRepair(t *testing.T) {
	inWorlds(t, 25, func(w *world) {
		for round := range 10 {
			w.churn(15)
			want := w.kernel.sorted()
			for _, e := range slices.Clone(w.kernel.entries) {
				switch {
				case e.Protocol != Protocol || w.rand.IntN(2) == 0:
				case round%2 == 0:
					w.deleteEntry(e)
				default:
					w.kernel.entries = slices.DeleteFunc(w.kernel.entries, func(other Entry) bool { return other == e })
				}
			}
			if round%2 == 1 {
				w.kernel.rules = nil
				stray := Hop{Type: Blackhole, Protocol: Protocol, Metric: 9}
				w.kernel.entries = append(w.kernel.entries, Entry{w.randomPrefix(), prefix{}.unpack(w.ipv4), 5000, stray})
				w.kernel.scan(w.table)
			}
			w.table.Repair()
			w.check()
			pins := slices.ContainsFunc(w.foreign(), func(e Entry) bool { return e.Src.Bits() > 0 }) // depend on the past
			if got := w.kernel.sorted(); got != want && !pins || w.table.Damaged() {
				w.Fatalf("repaired to\n%v\nwant\n%v", got, want)
			}
		}
	})
}

func TestAdoptionWritesNothingUntilTheSweep(t *testing.T) {
	inWorlds(t, 60, func(w *world) {
		w.churn(40)
		writes, before := w.kernel.writes, w.kernel.String()
		w.table = w.kernel.open(w.ipv4, w.layout)
		for r := range w.table.Stale {
			want := w.routes[routeKey{r.Dst, r.Src}]
			if want.Kind == Hold {
				want.Ifindex, want.Metric = 0, 0
			}
			if r != want {
				w.Fatalf("adopted %v, want %v", r, want)
			}
		}
		for _, r := range w.routes {
			w.table.Install(r)
		}
		w.table.Commit()
		if w.kernel.writes != writes {
			w.Fatalf("changed\n%v\nto\n%v", before, w.kernel)
		}

		w.table = w.kernel.open(w.ipv4, w.layout)
		for _, r := range w.routes {
			w.table.Install(r)
		}
		w.churn(10)

		w.table = w.kernel.open(w.ipv4, w.layout)
		for range len(w.routes) / 2 {
			delete(w.routes, w.someKey())
		}
		for _, r := range w.routes {
			w.table.Install(r)
		}
		w.table.Sweep()
		w.check()
		w.checkClear()
	})
}

func TestChangesOfLayoutLeaveNoGap(t *testing.T) {
	inWorlds(t, 25, func(w *world) {
		for range 8 {
			w.churn(12)
			w.layout.Subtrees = !w.ipv4 && w.rand.IntN(3) == 0
			w.layout.FirstTable = []uint32{5000, 5001, 4998, 6000}[w.rand.IntN(4)]
			w.layout.FirstPriority = []uint32{5000, 5001, 4999, 7000}[w.rand.IntN(4)]
			w.layout.Metric = []uint32{0, 0, 600}[w.rand.IntN(3)]
			w.gapless(func() { w.table.SetLayout(w.layout) })

			fresh := &fakeKernel{t: w, entries: w.foreign()}
			table := fresh.open(w.ipv4, w.layout)
			for _, r := range w.routes {
				table.Install(r)
			}
			table.Commit()
			if len(fresh.rules) != len(w.kernel.rules) || w.ipv4 && len(fresh.entries) != len(w.kernel.entries) {
				w.Fatalf("moved to\n%v\nbut a fresh start gives\n%v", w.kernel, fresh)
			}
			writes := w.kernel.writes
			w.table.SetLayout(w.layout)
			if w.kernel.writes != writes {
				w.Fatal("the same layout caused writes")
			}
		}
		w.checkClear()
	})
}
