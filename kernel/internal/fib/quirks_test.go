package fib

import (
	"errors"
	"net/netip"
	"slices"
	"testing"
)

func TestAKernelWithoutRulesGetsNoSourceRoutes(t *testing.T) {
	inWorlds(t, 3, func(w *world) {
		w.layout.NoRules = true
		w.table = w.kernel.open(w.ipv4, w.layout)
		for range 40 {
			k := w.randomKey()
			w.install(Route{Dst: k.dst, Src: k.src, Ifindex: 2 + w.rand.IntN(20)})
			refusals := w.commit()
			refused := len(refusals) == 1 && errors.Is(refusals[0].Err, ErrNoSources)
			if refused != (k.src.Bits() > 0 && !w.subtrees) {
				w.Fatalf("for %v, the refusals are %v", k, refusals)
			}
			w.check()
		}
		elsewhere := func(e Entry) bool { return e.Table != MainTable }
		if len(w.kernel.rules) > 0 || slices.ContainsFunc(w.kernel.entries, elsewhere) {
			w.Fatalf("such a kernel puts every table in the main one:\n%v", w.kernel)
		}
	})
}

func TestADetourNeedsRulesThatSuppress(t *testing.T) {
	const darkLink, meshLink, lanLink = 2, 3, 4
	for _, noSuppress := range []bool{false, true} {
		w := newWorld(t, mode{quirks: Quirks{NoSuppress: noSuppress}}, 0)
		lan := netip.PrefixFrom(w.address(0), depth).Masked()
		w.kernel.entries = []Entry{
			{anywhere, anywhere, 1, Hop{Type: Unicast, Protocol: 4, Ifindex: darkLink}},
			{lan, anywhere, 1, Hop{Type: Unicast, Protocol: 4, Ifindex: lanLink}},
		}
		w.kernel.addRule(HeldRule{Rule: Rule{Priority: 100, Action: Lookup, Target: 1}})
		w.kernel.scan(w.table)
		w.table.SetDark([]DarkWay{{Ifindex: darkLink, Name: "wan"}})
		w.install(Route{Dst: anywhere, Src: anywhere, Ifindex: meshLink, Outrank: true})
		w.commit()

		toLAN, toInternet := w.kernel.lookup(w.packets[0]), w.kernel.lookup(w.packets[len(w.packets)-1])
		told := slices.ContainsFunc(w.table.Obstacles(), func(o Obstacle) bool { return o.Cause == LeadsToDark })
		if toLAN.Ifindex != lanLink || (toInternet.Ifindex == meshLink) == noSuppress || told != noSuppress {
			t.Errorf("NoSuppress %v: the LAN is by %v, the Internet by %v, told %v", noSuppress, toLAN, toInternet, told)
		}
	}
}

// Before Linux 4.17, the rules of the first release bear no owner.
func TestUnsignedRulesAreKnownByTheirShape(t *testing.T) {
	table := New(false, mode{}.layout(), new(sink))
	ours := Rule{Priority: 5064, Src: numbered(1, 0), Action: Lookup, Target: 5003}
	marked, elsewhere, later := ours, ours, ours
	marked.Mark, marked.Mask, elsewhere.Target, later.Priority = 1, 1, 100, 5065
	for r, want := range map[Rule]bool{ours: true, marked: false, elsewhere: false, later: false} {
		if table.CouldOwn(r) != want {
			t.Errorf("CouldOwn(%+v) is not %v", r, want)
		}
	}
}
