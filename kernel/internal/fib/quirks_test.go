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

func TestDetours(t *testing.T) {
	const darkLink, meshLink, lanLink = 2, 3, 4
	host := Rule{Priority: 100, In: "lan", Action: Lookup, Target: 1}
	for _, c := range []struct {
		name      string
		quirks    Quirks
		neighbour Rule
		passable  bool
	}{
		{"behind a like rule", Quirks{}, Rule{Priority: 99, In: "lan", Action: Lookup, Target: MainTable, Shortest: 1}, true},
		{"before another link's ban", Quirks{}, Rule{Priority: 101, In: "guest", Action: Action(Prohibit)}, true},
		{"before a kill switch", Quirks{}, Rule{Priority: 101, In: "lan", Action: Action(Prohibit)}, false},
		{"where rules cannot suppress", Quirks{NoSuppress: true}, Rule{Priority: 101, Action: Nop}, false},
		{"where the cache defeats them", Quirks{SharedCache: true}, Rule{Priority: 101, Action: Nop}, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			w := newWorld(t, mode{quirks: c.quirks}, 0)
			lan := netip.PrefixFrom(w.address(0), depth).Masked()
			w.kernel.entries = []Entry{
				{anywhere, anywhere, 1, Hop{Type: Unicast, Protocol: 4, Ifindex: darkLink}},
				{lan, anywhere, 1, Hop{Type: Unicast, Protocol: 4, Ifindex: lanLink}},
			}
			w.kernel.addRule(HeldRule{Rule: host})
			w.kernel.addRule(HeldRule{Rule: c.neighbour})
			w.kernel.scan(w.table)
			w.table.SetDark([]DarkWay{{Ifindex: darkLink, Name: "wan"}})
			w.install(Route{Dst: anywhere, Src: anywhere, Ifindex: meshLink, Outrank: true})
			w.commit()

			toLAN := w.kernel.lookup(packet{dst: w.address(0), src: w.address(1), in: "lan"})
			toInternet := w.kernel.lookup(packet{dst: w.address(2), src: w.address(1), in: "lan"})
			told := slices.ContainsFunc(w.table.Obstacles(), func(o Obstacle) bool { return o.Cause == LeadsToDark })
			if toLAN.Ifindex != lanLink || (toInternet.Ifindex == meshLink) != c.passable || told == c.passable {
				t.Errorf("the LAN is by %v, the Internet by %v, told %v", toLAN, toInternet, told)
			}
			w.restart()
			w.checkClear()
		})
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
