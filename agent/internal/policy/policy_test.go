package policy

import (
	"math/rand/v2"
	"net/netip"
	"testing"
)

var prefix = netip.MustParsePrefix

func TestDefaultOutcomes(t *testing.T) {
	for origin, deny := range map[Origin]bool{Babel: false, Local: false, Kernel: true} {
		got := Chain(nil).Eval(&Route{Dst: prefix("10.0.0.1/32"), Origin: origin})
		if want := (Verdict{Action: Action{Deny: deny}}); got != want {
			t.Errorf("origin %d: got %+v, want %+v", origin, got, want)
		}
	}
}

func TestFirstMatchDecides(t *testing.T) {
	chain := Chain{
		{Selector{Family: IPv4}, Action{Deny: true}},
		{Selector{Family: IPv6}, Action{Metric: 7}},
		{Selector{}, Action{Metric: 9}},
	}
	if got, want := chain.Eval(&Route{Dst: prefix("::/0")}), (Verdict{Action{Metric: 7}, 2}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestSelectors(t *testing.T) {
	learnt := Route{
		Dst: prefix("2001:db8:1::/48"), Src: prefix("2001:db8:a::/56"),
		RouterID: [8]byte{1}, Neighbour: netip.MustParseAddr("fe80::1%wg0"),
		Link: Link{Device: "wg0", Names: []string{"vpn", "vpn6"}},
	}
	static := Route{Dst: prefix("10.1.0.0/16"), Origin: Kernel, Protocol: 4}
	boot := Route{Dst: prefix("0.0.0.0/0"), Src: prefix("0.0.0.0/0"), Origin: Kernel, Protocol: 3}
	local := Route{Dst: prefix("10.1.0.1/32"), Origin: Local}
	within := func(p string) Range { return Range{Within: prefix(p)} }

	for _, tt := range []struct {
		name  string
		s     Selector
		r     Route
		match bool
	}{
		{"empty", Selector{}, learnt, true},
		{"other family", Selector{Family: IPv6, Dst: within("::/0")}, static, false},
		{"inside", Selector{Dst: within("2001:db8::/32")}, learnt, true},
		{"itself", Selector{Dst: within("2001:db8:1::/48")}, learnt, true},
		{"shorter than the prefix", Selector{Dst: within("2001:db8:1::/49")}, learnt, false},
		{"outside", Selector{Dst: within("2001:db9::/32")}, learnt, false},
		{"exact length", Selector{Dst: Range{AtLeast: 16, Below: 17}}, static, true},
		{"too long", Selector{Dst: Range{Below: 16}}, static, false},
		{"too short", Selector{Dst: Range{AtLeast: 17}}, static, false},
		{"source inside", Selector{Src: within("2001:db8:a::/48")}, learnt, true},
		{"source outside", Selector{Src: within("2001:db8:b::/48")}, learnt, false},
		{"plain has source length 0", Selector{Src: Range{Within: prefix("0.0.0.0/0"), Below: 1}}, static, true},
		{"plain is in no source", Selector{Src: within("0.0.0.0/1")}, static, false},
		{"router-id", Selector{RouterID: [8]byte{1}}, learnt, true},
		{"other router-id", Selector{RouterID: [8]byte{2}}, learnt, false},
		{"neighbour", Selector{Neighbour: netip.MustParseAddr("fe80::1")}, learnt, true},
		{"other neighbour", Selector{Neighbour: netip.MustParseAddr("fe80::2")}, learnt, false},
		{"device", Selector{Link: "wg0"}, learnt, true},
		{"netifd name", Selector{Link: "vpn6"}, learnt, true},
		{"pattern", Selector{Link: "wg[0-3]"}, learnt, true},
		{"part of a name", Selector{Link: "wg"}, learnt, false},
		{"no link", Selector{Link: "*"}, static, false},
		{"protocol", Selector{Protocol: 4}, static, true},
		{"other protocol", Selector{Protocol: 2}, static, false},
		{"boot unnamed", Selector{}, boot, false},
		{"boot named", Selector{Protocol: 3}, boot, true},
		{"any origin: boot", Selector{AnyOrigin: true}, boot, true},
		{"any origin: local", Selector{AnyOrigin: true}, local, true},
		{"local unnamed", Selector{}, local, false},
		{"local named", Selector{Local: true}, local, true},
		{"local is no route", Selector{Local: true}, static, false},
	} {
		if got := tt.s.Matches(&tt.r); got != tt.match {
			t.Errorf("%s: got %v, want %v", tt.name, got, tt.match)
		}
	}
}

func TestCoversImpliesMatches(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	prefixes := []netip.Prefix{{}, prefix("10.0.0.0/8"), prefix("10.0.0.0/16"), prefix("10.1.0.0/16"), prefix("10.1.1.0/24")}
	lengths := []uint8{0, 0, 0, 9, 17}
	randomRange := func() Range {
		return Range{prefixes[random.IntN(4)], lengths[random.IntN(5)], lengths[random.IntN(5)]}
	}
	randomSelector := func() Selector {
		return Selector{Family: IPv4, Dst: randomRange(), Src: randomRange(), Protocol: uint8(random.IntN(4))}
	}
	tried := 0
	for range 300000 {
		a, b := randomSelector(), randomSelector()
		r := Route{Dst: prefixes[1+random.IntN(4)], Src: prefixes[random.IntN(5)], Origin: Kernel,
			Protocol: uint8(2 + random.IntN(2))}
		if a.Covers(&b) && b.Matches(&r) {
			tried++
			if !a.Matches(&r) {
				t.Fatalf("%+v covers %+v, but misses %+v", a, b, r)
			}
		}
	}
	if tried < 100 {
		t.Errorf("only %d cases applied", tried)
	}
}

func TestChainComparison(t *testing.T) {
	a, b := Rule{Selector: Selector{Link: "wg*"}}, Rule{Action: Action{Deny: true}}
	if !(Chain{a, b}).Equal(Chain{a, b}) || (Chain{a, b}).Equal(Chain{b, a}) {
		t.Error("chains must be equal exactly when their rules and order are")
	}
	if !(Chain{b, a}).UsesLinks() || (Chain{b}).UsesLinks() {
		t.Error("UsesLinks must look for an if selector")
	}
}

func typicalChain() (Chain, Route) {
	return Chain{
			{Selector{Family: IPv4, Dst: Range{Within: prefix("10.0.0.0/8")}}, Action{Deny: true}},
			{Selector{Link: "eth[0-3]"}, Action{Deny: true}},
			{Selector{Link: "wg*", Neighbour: netip.MustParseAddr("fe80::1")}, Action{Metric: 128}},
		}, Route{
			Dst: prefix("2001:db8::/48"), Neighbour: netip.MustParseAddr("fe80::1%wg0"),
			Link: Link{Device: "wg0", Names: []string{"vpn"}},
		}
}

func TestEvalAllocatesNothing(t *testing.T) {
	chain, route := typicalChain()
	if n := testing.AllocsPerRun(100, func() { r := route; chain.Eval(&r) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkEval(b *testing.B) {
	chain, route := typicalChain()
	for b.Loop() {
		chain.Eval(&route)
	}
}
