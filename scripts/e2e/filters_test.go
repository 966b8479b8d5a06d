package e2e

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"shinar/internal/testbed"
)

// asFilterSections rewrites filters of the form "TYPE SELECTORS: ACTION" in UCI.
func asFilterSections(filters ...string) (text string) {
	for _, filter := range filters {
		selectors, action, _ := strings.Cut(filter, ": ")
		words := strings.Fields("type " + strings.Replace(selectors, "local", "local true", 1))
		text += "config filter\n"
		for ; len(words) > 0; words = words[2:] {
			text += fmt.Sprintf("\toption %s '%s'\n", strings.ReplaceAll(words[0], "src-", "src_"), words[1])
		}
		text += fmt.Sprintf("\toption action '%s'\n", action)
	}
	return text
}

func quickFiltering(filters ...string) testbed.Settings {
	s := testbed.Quick
	s.Extra = asFilterSections(filters...)
	return s
}

// bareConfig has no filters but those given.
func bareConfig(kind testbed.Kind, ifname string, filters ...string) string {
	if kind == testbed.Babeld {
		return fmt.Sprintf("interface %s hello-interval 0.5\n%s", ifname, strings.ReplaceAll(strings.Join(filters, "\n"), ": ", " "))
	}
	return fmt.Sprintf("config interface\noption ifname %s\noption hello_interval 0.5\n%s", ifname, asFilterSections(filters...))
}

// pairWithStub returns two linked routers, of which b has a further link.
func pairWithStub(t *testing.T, stub string) (a, b *testbed.Node) {
	nw := testbed.New(t)
	a, b = nw.Router("a"), nw.Router("b")
	nw.Link(a, b)
	nw.LinkAs(b, stub, nw.Host("h"), "eth0")
	return a, b
}

// Each case runs babeld too, which shows that the wanted sets are babeld's.
func TestRedistributesWhatBabeldDoes(t *testing.T) {
	t.Parallel()
	for name, tt := range map[string]struct {
		filters []string
		want    map[string]int
	}{
		"deny leaks addresses": {
			[]string{"redistribute: deny"},
			map[string]int{"192.0.2.2/32": 0, "2001:db8:e::2/128": 0, "10.9.0.1/32": 0},
		},
		"allow skips boot": {
			[]string{"redistribute local: deny", "redistribute: metric 7"},
			map[string]int{"192.0.2.0/24": 7, "2001:db8:e::/64": 7, "10.4.0.0/16": 7, "2001:db8:4::/48": 7, "10.5.0.0/16": 7},
		},
		"selectors": {
			[]string{
				"redistribute local if wan: deny", "redistribute local ip 10.0.0.0/8: metric 1", "redistribute proto 3: metric 2",
				"redistribute le 48: src-prefix 2001:db8:1::/48 metric 3", "redistribute ip 0.0.0.0/0 ge 17: metric 4",
			},
			map[string]int{
				"10.9.0.1/32": 1, "0.0.0.0/0": 2, "2001:db8:3::/48": 2,
				"2001:db8:4::/48 from 2001:db8:1::/48": 3, "192.0.2.0/24": 4,
			},
		},
	} {
		for _, kind := range []testbed.Kind{testbed.Shinar, testbed.Babeld} {
			t.Run(name+"/"+string(kind), func(t *testing.T) {
				t.Parallel()
				a, b := pairWithStub(t, "wan")
				b.Iface("wan").AddAddr("192.0.2.2/24", "2001:db8:e::2/64")
				b.AddRoute("0.0.0.0/0 via 192.0.2.1 dev wan proto 3")
				b.AddRoute("10.4.0.0/16 via 192.0.2.1 dev wan")
				b.AddRoute("10.6.0.0/16 via 192.0.2.1 dev wan table 7")
				observer := a.Shinar(bareConfig(testbed.Shinar, "to-b"))
				b.Prepare(kind, bareConfig(kind, "to-a", tt.filters...)).Start()

				b.Iface("lo").AddAddr("10.9.0.1/32")
				b.AddRoute("2001:db8:3::/48 via 2001:db8:e::1 dev wan proto 3")
				b.AddRoute("2001:db8:4::/48 via 2001:db8:e::1 dev wan")
				b.AddRoute("unreachable 10.5.0.0/16")
				waitLearnt(t, observer, tt.want)
			})
		}
	}
}

func TestInAndOutFiltersFollowReloads(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	a, m, b := nw.Router("a"), nw.Router("m"), nw.Router("b")
	nw.Chain(a, m, b)
	const v4, v6, specific = "10.4.0.0/16", "2001:db8:4::/48", "2001:db8:5::/48 from 2001:db8:1::/48"
	for _, route := range []string{v4, v6, specific} {
		a.AddRoute("unreachable %s", route)
	}
	origin := testbed.Quick
	origin.General = "option router_id 02:00:00:00:00:00:00:0a"
	a.Speak(testbed.Shinar, origin)
	d := m.Speak(testbed.Shinar, testbed.Quick)
	observer := b.Speak(testbed.Shinar, testbed.Quick)

	for _, step := range []struct {
		filters []string
		want    map[string]int
	}{
		{nil, map[string]int{v4: 96, v6: 96, specific: 96}},
		{[]string{"in src-ip 2001:db8::/32: deny", "in ip 10.0.0.0/8 if to-*: metric 10"}, map[string]int{v4: 106, v6: 96}},
		{[]string{"out if to-a: deny", "out ip ::/0 src-eq 0: deny", "out: metric 5"}, map[string]int{v4: 101, specific: 101}},
		{[]string{"in id 02:00:00:00:00:00:00:0b: deny", "in id 02:00:00:00:00:00:00:0a: metric 1"}, map[string]int{v4: 97, v6: 97, specific: 97}},
		{[]string{"in neigh fe80::1: allow", fmt.Sprintf("in neigh %v: deny", a.To(m).LinkLocal())}, nil},
		{[]string{"install ip ::/0: deny"}, map[string]int{v4: 96}},
		{nil, map[string]int{v4: 96, v6: 96, specific: 96}},
	} {
		d.Reload(m.Config(testbed.Shinar, quickFiltering(step.filters...)))
		waitLearnt(t, observer, step.want)
	}
}

func TestPlainDefaultBecomesSourceSpecific(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	g1, g2, viaBabeld, viaBird := nw.Router("g1"), nw.Router("g2"), nw.Router("babeld"), nw.Router("bird")
	for g, metric := range map[*testbed.Node]int{g1: 1, g2: 500} {
		nw.Chain(viaBabeld, g, viaBird)
		g.AddRoute("unreachable ::/0 proto 12")
		g.Speak(testbed.Shinar, quickFiltering("in: deny", fmt.Sprintf("redistribute proto 12: src-prefix 2001:db8:1::/48 metric %d", metric)))
	}
	viaBabeld.Speak(testbed.Babeld, decisiveBabeld())
	viaBird.Speak(testbed.Bird, testbed.Quick)
	leaveBy := func(dev string) {
		for _, n := range []*testbed.Node{viaBabeld, viaBird} {
			n.WaitRoute(testbed.Server6, "2001:db8:1::1", dev)
			n.WaitRoute(testbed.Server6, "2001:db8:2::1", "")
		}
	}
	leaveBy("to-g1")
	g1.DelRoute("unreachable ::/0 proto 12")
	leaveBy("to-g2")
}

// A default learnt over a tunnel must not displace the one that carries it.
func TestInstallFilterKeepsTheMeshDefaultOutOfMain(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	a, isp, hub := nw.Router("a"), nw.Router("isp"), nw.Router("hub")
	nw.Chain(a, isp, hub)
	a.To(isp).AddAddr("192.0.2.2/24")
	isp.To(a).AddAddr("192.0.2.1/24")
	isp.To(hub).AddAddr("198.51.100.1/24")
	hub.To(isp).AddAddr("198.51.100.2/24")
	a.AddRoute("0.0.0.0/0 via 192.0.2.1 dev to-isp proto 3 metric 10")
	hub.AddRoute("0.0.0.0/0 via 198.51.100.1 dev to-isp")
	a.Tunnel("vpn", 1, "192.0.2.2", "198.51.100.2")
	hub.Tunnel("vpn", 1, "198.51.100.2", "192.0.2.2")
	a.Iface("lo").AddAddr(nearEnd4 + "/32")
	hub.Iface("lo").AddAddr(testbed.Server4 + "/32")
	hub.Own(farEnd4 + "/24")
	a.AddRule(testbed.Rule{Priority: 100, Src: netip.MustParsePrefix("10.1.0.0/24"), Table: 1000})

	settings := quickFiltering("install ip 0.0.0.0/0 eq 0: table 1000", "install ip 10.0.0.0/8: pref-src "+nearEnd4).On("vpn")
	settings.General = "option export_table 20\noption kernel_priority 5\noption reflect_kernel_metric true"
	a.Speak(testbed.Shinar, settings)
	hub.Speak(testbed.Shinar, testbed.Quick.On("vpn"))
	a.WaitRoute(testbed.Server4, nearEnd4, "vpn")
	testbed.Consistently(t, 2*time.Second, func() error { return a.CheckPath(nearEnd4, testbed.Server4, "a isp hub") })

	var got []string
	for _, r := range a.BabelRoutes() {
		got = append(got, fmt.Sprint(r.Dst, r.Table, r.Metric, r.PrefSrc))
	}
	slices.Sort(got)
	if want := []string{"0.0.0.0/0 1000 101 invalid IP", "10.2.0.0/24 20 101 10.1.0.1"}; !slices.Equal(got, want) {
		t.Errorf("prefix, table, metric and source: got %q, want %q", got, want)
	}
}

func TestRedistributionSettlesToTheFilteredKernel(t *testing.T) {
	t.Parallel()
	a, b := pairWithStub(t, "lan")
	b.Iface("lan").AddAddr("192.0.2.1/24", "2001:db8:e::1/64")
	observer := a.Shinar(bareConfig(testbed.Shinar, "to-b"))
	d := b.Shinar(bareConfig(testbed.Shinar, "to-a"))

	families := [2]struct{ all, route, gateway, address string }{
		{"0.0.0.0/0", "10.%d.0.0/16", "192.0.2.%d", "10.9.0.1/32"},
		{"::/0", "2001:db8:%d::/48", "2001:db8:e::%d", "2001:db8:9::1/128"},
	}
	type kernelRoute struct {
		family int
		prefix string
		metric int
	}
	random := rand.New(rand.NewPCG(3, 2))
	routes := make(map[kernelRoute]bool)
	var hasAddress [2]bool
	var announced [2]int // each family's metric, or 0 if its routes are denied

	for range 6 {
		for range 20 {
			i := random.IntN(2)
			f := families[i]
			r := kernelRoute{i, fmt.Sprintf(f.route, 1+random.IntN(3)), 1 + random.IntN(2)}
			gateway := func(n int) string { return fmt.Sprintf(f.gateway, n) }
			switch op := random.IntN(8); {
			case op == 0:
				announced[i] = random.IntN(4)
				var filters []string
				for i, metric := range announced {
					if metric > 0 {
						filters = append(filters, fmt.Sprintf("redistribute proto 4 ip %s src-eq 0: metric %d", families[i].all, metric))
					}
				}
				d.Configure(bareConfig(testbed.Shinar, "to-a", filters...))
				d.Ask("reload")
			case op == 1 && hasAddress[i]:
				b.Iface("lo").DelAddr(f.address)
				hasAddress[i] = false
			case op == 1:
				b.Iface("lo").AddAddr(f.address)
				hasAddress[i] = true
			case op < 5 && routes[r]:
				b.IP("route del %s metric %d", r.prefix, r.metric)
				delete(routes, r)
			case op == 5:
				b.IP("route replace %s proto static metric %d nexthop via %s nexthop via %s", r.prefix, r.metric, gateway(2), gateway(3))
				routes[r] = true
			default:
				b.ReplaceRoute("%s via %s dev lan metric %d", r.prefix, gateway(2+random.IntN(2)), r.metric)
				routes[r] = true
			}
		}
		want := map[string]int{"192.0.2.1/32": 0, "2001:db8:e::1/128": 0}
		for r := range routes {
			if announced[r.family] > 0 {
				want[r.prefix] = announced[r.family]
			}
		}
		for i, has := range hasAddress {
			if has {
				want[families[i].address] = 0
			}
		}
		waitLearnt(t, observer, want)
	}
}

// The hold time of a retracted route must not get in the way of the kernel
// route behind it.
func TestCeasingToRedistributeLosesNothing(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	a, m, b := nw.Router("a"), nw.Router("m"), nw.Router("b")
	nw.Chain(a, m, b)
	m.To(b).AddAddr("192.0.2.1/24", "2001:db8:e::1/64")
	b.To(m).AddAddr("192.0.2.2/24", "2001:db8:e::2/64")
	b.Own(farEnd4+"/24", farEnd6+"/64")
	m.AddRoute("10.2.0.0/24 via 192.0.2.2 dev to-b metric 10")
	m.AddRoute("2001:db8:b::/64 via 2001:db8:e::2 dev to-b metric 2000")
	observer := a.Speak(testbed.Shinar, testbed.Quick)
	d := m.Speak(testbed.Shinar, testbed.Quick.On("to-a"))
	waitLearnt(t, observer, map[string]int{"10.2.0.0/24": 0, "2001:db8:b::/64": 0})

	v4, v6 := m.Probe("192.0.2.1", farEnd4), m.Probe("2001:db8:e::1", farEnd6)
	d.Reload(m.Config(testbed.Shinar, quickFiltering("redistribute: deny").On("to-a")))
	waitLearnt(t, observer, nil)
	waitSent(t, m.To(a).Capture(), tlvHello, 3)
	v4.WantNoLoss()
	v6.WantNoLoss()
}

func TestOriginsFollowReloadsAndRenames(t *testing.T) {
	t.Parallel()
	a, b := pairWithStub(t, "lan")
	b.Iface("lan").AddAddr("192.0.2.1/24")
	b.AddRoute("unreachable 10.4.0.0/16")
	b.AddRoute("unreachable 10.7.0.0/16 table 1000")
	const private = "redistribute local: deny"
	observer := a.Shinar(bareConfig(testbed.Shinar, "to-b"))
	d := b.Shinar(bareConfig(testbed.Shinar, "to-a", private))

	for _, step := range []struct {
		sections string
		filters  []string
		want     map[string]int
	}{
		{"", []string{private, "redistribute proto 4: metric 1"}, map[string]int{"10.4.0.0/16": 1}},
		{"config general\noption import_table 1000\n", []string{"redistribute: allow"}, map[string]int{"10.7.0.0/16": 0, "192.0.2.1/32": 0}},
		{"config interface lan\noption passive 1\noption announce 1\n", []string{private, "redistribute: deny"}, map[string]int{"192.0.2.0/24": 0}},
		{"", []string{private, "redistribute if guest*: metric 2"}, nil},
	} {
		d.Reload(step.sections + bareConfig(testbed.Shinar, "to-a", step.filters...))
		waitLearnt(t, observer, step.want)
	}
	b.Iface("lan").Rename("guest0")
	waitLearnt(t, observer, map[string]int{"192.0.2.0/24": 2})
}
