package exits

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"shinar/agent/internal/config"
	"shinar/agent/internal/routing/forwarding"
	"shinar/agent/internal/routing/uplink"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// The links of the router under test.
const (
	wan = 1 + iota
	wanb
	mesh
	vpn
)

var (
	linkNames = [...]string{wan: "wan", wanb: "wanb", mesh: "mesh", vpn: "vpn"}
	plain     = from("::/0")
	prefixA   = from("2001:db8:a::/48")
	prefixB   = from("2001:db8:b::/48")
	sections  = &config.Config{Uplinks: []config.Uplink{{Name: "wan"}}, General: config.General{MaxSourcePrefixes: 4}}
)

func from(source string) wire.Key {
	return wire.Key{Dst: Destinations()[0], Src: netip.MustParsePrefix(source)}
}

func gatewayOn(link int) netip.Addr { return netip.MustParseAddr(fmt.Sprint("fe80::", link)) }

func path(key wire.Key, link int, v uplink.Verdict) uplink.Route {
	return uplink.Route{Key: key, Uplink: linkNames[link], Verdict: v, Up: v == uplink.Working, Ifindex: link, Via: gatewayOn(link)}
}

func inMain(key wire.Key, link int, metric uint32) kernel.Default {
	return kernel.Default{Reach: kernel.ReachAll, Entry: kernel.Entry{
		Key: kernel.Key(key), Table: unix.RT_TABLE_MAIN, Type: kernel.Unicast, Metric: metric, Ifindex: link, Gateway: gatewayOn(link),
	}}
}

func inTable(key wire.Key, link int, reach kernel.Reach, behindMain bool) kernel.Default {
	d := inMain(key, link, 0)
	d.Table, d.Reach, d.BehindMain = 100+uint32(link), reach, behindMain
	return d
}

func rejecting(key wire.Key, metric uint32) kernel.Default {
	d := inMain(key, 0, metric)
	d.Type = kernel.Unreachable
	return d
}

func on(paths []uplink.Route, defaults ...kernel.Default) Ground {
	return Ground{Paths: paths, Defaults: defaults}
}

func paths(p ...uplink.Route) []uplink.Route { return p }

// tell passes on a Change of the protocol's, as the daemon does.
func tell(t *Table, now time.Duration, key wire.Key, action protocol.Action) forwarding.Order {
	offer := forwarding.Order{Step: forwarding.Install, Route: kernel.Route{Key: kernel.Key(key), Kind: kernel.Hold}}
	switch action {
	case protocol.Forward:
		offer.Route.Kind, offer.Route.Ifindex, offer.Route.Gateway = kernel.Forward, mesh, gatewayOn(mesh)
	case protocol.Local, protocol.Remove:
		offer.Step = forwarding.Remove
	case protocol.Unreachable:
	}
	return t.Decide(now, protocol.Change{Key: key, Action: action}, Facts{Offer: offer, Originated: action == protocol.Local})
}

func describe(o forwarding.Order) string {
	switch {
	case o.Step != forwarding.Install:
		return "nothing"
	case o.Route.Kind == kernel.Override:
		return "reject"
	case o.Route.Kind == kernel.Hold:
		return "hold"
	case o.Route.Outrank:
		return "first by " + linkNames[o.Route.Ifindex]
	}
	return "by " + linkNames[o.Route.Ifindex]
}

func TestWhatTheKernelIsToHold(t *testing.T) {
	const (
		works, doubtful, dark = uplink.Working, uplink.Doubtful, uplink.Dark
		ours, learnt, none    = protocol.Local, protocol.Forward, protocol.Remove
	)
	alone := func(key wire.Key, v uplink.Verdict) Ground { return on(paths(path(key, wan, v)), inMain(key, wan, 10)) }
	secondWorks := paths(path(plain, wanb, works), path(plain, wan, dark))
	for _, tc := range []struct {
		name     string
		key      wire.Key
		ground   Ground
		protocol protocol.Action
		want     string
		darkWays int
	}{
		{"no uplink", plain, Ground{}, learnt, "by mesh", 0},
		{"a working uplink", plain, alone(plain, works), ours, "nothing", 0},
		{"dark, with another router", plain, alone(plain, dark), learnt, "first by mesh", 1},
		{"dark, and the only plain way", plain, alone(plain, dark), none, "nothing", 1},
		{"dark, and the only way for its prefix", prefixA, alone(prefixA, dark), none, "reject", 1},
		{"a replaced prefix", prefixA, alone(prefixA, uplink.Superseded), none, "reject", 1},
		{"in doubt, and the only way", prefixA, alone(prefixA, doubtful), ours, "nothing", 0},
		{"in doubt, with another router", plain, alone(plain, doubtful), learnt, "first by mesh", 1},
		{"dark, with a spare", plain, on(secondWorks, inMain(plain, wan, 10), inMain(plain, wanb, 20)), ours, "first by wanb", 1},
		{"a dark spare", plain, on(secondWorks, inMain(plain, wanb, 10), inMain(plain, wan, 20)), ours, "nothing", 1},
		{"a dark next hop of two", plain, on(secondWorks, inMain(plain, wan, 10), inMain(plain, wanb, 10)), ours, "first by wanb", 1},
		{
			"dark, with a route that is no uplink", plain,
			on(paths(path(plain, wan, dark)), inMain(plain, wan, 10), inMain(plain, wanb, 20)), none, "first by wanb", 1,
		},
		{
			"dark, behind a VPN in the main table", plain,
			on(paths(path(plain, wan, dark)), inMain(plain, vpn, 5), inMain(plain, wan, 10)), learnt, "nothing", 1,
		},
		{
			"dark, behind a VPN in its own table", plain,
			on(paths(path(plain, wan, dark)), inTable(plain, vpn, kernel.ReachAll, false), inMain(plain, wan, 10)),
			learnt, "first by mesh", 1,
		},
		{
			"in a table for all", plain,
			on(paths(path(plain, wan, works)), inTable(plain, wan, kernel.ReachAll, true)), ours, "nothing", 0,
		},
		{
			"dark, with a VPN between main and its table", plain,
			on(paths(path(plain, wan, dark)),
				inTable(plain, vpn, kernel.ReachSome, true), inTable(plain, wan, kernel.ReachAll, true)),
			learnt, "nothing", 1,
		},
		{
			"dark, with a VPN after its table", plain,
			on(paths(path(plain, wan, dark)),
				inTable(plain, wan, kernel.ReachAll, true), inTable(plain, vpn, kernel.ReachSome, true)),
			learnt, "first by mesh", 1,
		},
		{
			"in a table for some", plain,
			on(paths(path(plain, wan, works)), inTable(plain, wan, kernel.ReachSome, true)), ours, "first by wan", 0,
		},
		{
			"in a table for some, with a VPN after main", plain,
			on(paths(path(plain, wan, works)),
				inTable(plain, wan, kernel.ReachSome, true), inTable(plain, vpn, kernel.ReachSome, true)),
			ours, "nothing", 0,
		},
	} {
		table := New()
		table.SetUplinks(0, sections, tc.ground)
		if got := describe(tell(table, 0, tc.key, tc.protocol)); got != tc.want {
			t.Errorf("%s: %s, want %s", tc.name, got, tc.want)
		}
		if ways := table.DarkWays(); len(ways) != tc.darkWays {
			t.Errorf("%s: the dark ways are %v, want %d", tc.name, ways, tc.darkWays)
		}
	}
}

func TestALostSourceIsKeptFromOurPlainUplink(t *testing.T) {
	for _, tc := range []struct {
		name string
		then func(*Table)
		want string
	}{
		{"just lost", func(*Table) {}, "hold"},
		{"after an hour", func(table *Table) { table.Expire(time.Hour) }, "hold"},
		{"after two", func(table *Table) { table.Expire(lostPrefixTime) }, "nothing"},
		{"now part of a larger prefix", func(table *Table) { tell(table, 0, from("2001:db8::/32"), protocol.Forward) }, "nothing"},
		{"with no plain default", func(table *Table) { table.SetUplinks(0, sections, Ground{}) }, "nothing"},
	} {
		table := New()
		table.SetUplinks(0, sections, on(paths(path(plain, wan, uplink.Working)), inMain(plain, wan, 10)))
		tell(table, 0, prefixB, protocol.Forward)
		tell(table, 0, prefixB, protocol.Unreachable)
		tc.then(table)
		if got := describe(tell(table, 0, prefixB, protocol.Remove)); got != tc.want {
			t.Errorf("%s: %s, want %s", tc.name, got, tc.want)
		}
	}
}

func TestADarkPlainDefaultRejectsWhileAnotherISPWorks(t *testing.T) {
	table := New()
	table.SetUplinks(0, sections, on(paths(path(plain, wan, uplink.Dark)), inMain(plain, wan, 10)))
	for _, step := range []struct {
		other protocol.Action
		want  string
	}{{protocol.Forward, "reject"}, {protocol.Remove, "nothing"}} {
		tell(table, 0, prefixB, step.other)
		if again := table.Expire(table.Deadline()); len(again) != 1 || again[0].Key != plain {
			t.Fatalf("to decide again: %v, want the plain default", again)
		}
		if got := describe(tell(table, 0, plain, protocol.Remove)); got != step.want {
			t.Errorf("%s, want %s", got, step.want)
		}
	}
}

func TestAnUplinkInDoubtIsALastResort(t *testing.T) {
	self, other := wire.RouterID{1}, wire.RouterID{2}
	ground := on(paths(path(plain, wan, uplink.Doubtful)), inMain(plain, wan, 10))
	for _, tc := range []struct {
		name      string
		heard     protocol.Route
		announced bool
	}{
		{"alone", protocol.Route{Action: protocol.Local}, true},
		{"another router is sure", protocol.Route{Action: protocol.Forward, RouterID: other, Metric: 96}, false},
		{"it is in doubt too", protocol.Route{Action: protocol.Forward, RouterID: other, Metric: lastResort + 96}, true},
		{"our own route comes back", protocol.Route{Action: protocol.Forward, RouterID: self, Metric: 96}, true},
		{"a filter denies the other", protocol.Route{Action: protocol.Forward, RouterID: other, Metric: 96, Filtered: true}, true},
	} {
		table := New()
		table.SetUplinks(0, sections, ground)
		tell(table, 0, plain, protocol.Local)
		table.WeighDoubts(func(_ wire.Key, visit func(protocol.Route)) { visit(tc.heard) }, self)
		table.SetUplinks(0, sections, ground)
		if r, _ := table.Uplink(plain); r.Up != tc.announced || r.Up && r.Metric != lastResort {
			t.Errorf("%s: announced is %v, with metric %d; want %v", tc.name, r.Up, r.Metric, tc.announced)
		}
	}
}

func TestARejectingRouteBlocksUnlessAVPNComesFirst(t *testing.T) {
	half := inMain(wire.Plain(netip.MustParsePrefix("::/1")), vpn, 0).Entry
	for _, tc := range []struct {
		name     string
		defaults []kernel.Default
		wide     []kernel.Entry
		blocked  bool
	}{
		{"it comes first", []kernel.Default{rejecting(plain, 5)}, nil, true},
		{"a VPN's halves", []kernel.Default{rejecting(plain, 5)}, []kernel.Entry{half}, false},
		{"a VPN's table", []kernel.Default{inTable(plain, vpn, kernel.ReachAll, false), rejecting(plain, 5)}, nil, false},
		{"it is for other sources", []kernel.Default{rejecting(prefixB, 5)}, nil, false},
	} {
		gateway, relay := New(), New()
		gateway.SetUplinks(0, sections, Ground{
			paths(path(plain, wan, uplink.Working)), append(slices.Clone(tc.defaults), inMain(plain, wan, 10)), tc.wide,
		})
		if r, _ := gateway.Uplink(plain); r.Up == tc.blocked || (len(gateway.Blocked()) > 0) != tc.blocked {
			t.Errorf("%s: announced is %v, and blocked are %v", tc.name, r.Up, gateway.Blocked())
		}
		relay.SetUplinks(0, new(config.Config), Ground{nil, tc.defaults, tc.wide})
		legs := relay.Shadow(protocol.Change{Key: plain, Action: protocol.Forward}, tell(relay, 0, plain, protocol.Forward))
		if (len(legs) > 0) != tc.blocked {
			t.Errorf("%s: a learnt route lies behind %v", tc.name, legs)
		}
	}
}

func TestHopsAreWherePacketsGo(t *testing.T) {
	table := New()
	want := func(links string) {
		t.Helper()
		hops, _ := table.TakeHops()
		var got []string
		for _, h := range hops[plain.Src] {
			got = append(got, fmt.Sprint(linkNames[h.Ifindex], ":", h.Border))
		}
		if strings.Join(got, " ") != links {
			t.Errorf("the hops are %v, want %s", got, links)
		}
	}
	table.Adopt(kernel.Route{Key: kernel.Key(plain), Kind: kernel.Forward, Ifindex: mesh, Outrank: true})
	want("mesh:false")
	table.SetUplinks(0, sections, on(paths(path(plain, wan, uplink.Working)), inMain(plain, wan, 10), inMain(plain, wanb, 10)))
	tell(table, 0, plain, protocol.Local)
	want("wan:true wanb:true")
	table.SetUplinks(0, sections, on(paths(path(plain, wan, uplink.Dark)), inMain(plain, wan, 10)))
	tell(table, 0, plain, protocol.Forward)
	want("mesh:false")
	table.Release()
	want("wan:true")
}

func TestWaysTellWhichPrefixesWork(t *testing.T) {
	table := New()
	table.SetUplinks(0, sections, on(paths(path(prefixA, wan, uplink.Dark)), inMain(prefixA, wan, 10)))
	tell(table, 0, prefixB, protocol.Forward)
	want := []Way{{Source: prefixA.Src, Uplink: "wan"}, {Source: prefixB.Src, Works: true}}
	if got := table.Ways(); !slices.Equal(got, want) {
		t.Errorf("the ways are %v, want %v", got, want)
	}
	tell(table, 0, prefixA, protocol.Forward)
	tell(table, 0, prefixB, protocol.Remove)
	want[0].Works, want[1].Works = true, false
	if got := table.Ways(); !slices.Equal(got, want) {
		t.Errorf("the ways are %v, want %v", got, want)
	}
}

func TestAnUplinksOwnDefaultsLeaveOutCopies(t *testing.T) {
	main, copied := inMain(plain, wan, 10), inTable(prefixA, wan, kernel.ReachSome, false)
	for _, tc := range []struct {
		name     string
		all      []kernel.Default
		imported []uint32
		want     int
	}{
		{"a copy", []kernel.Default{copied, main}, nil, 1},
		{"an imported table", []kernel.Default{copied, main}, []uint32{copied.Table}, 2},
		{"its only route", []kernel.Default{copied}, nil, 1},
		{"another link's", []kernel.Default{inMain(plain, wanb, 10), rejecting(plain, 1)}, nil, 0},
	} {
		if got := OwnDefaults(tc.all, wan, tc.imported); len(got) != tc.want {
			t.Errorf("%s: %v, want %d routes", tc.name, got, tc.want)
		}
	}
}
