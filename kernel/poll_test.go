package kernel_test

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"shinar/internal/testbed"
	"shinar/kernel"
)

// populate installs routes that need throws or mends, and returns the kernel's state.
func (r *rig) populate() string {
	r.install(r.route(defaultA, "e1"), r.route(defaultB, "e2"), r.route(lan, "e3"), r.route(lan+" from "+prefixB, "e1"))
	r.settle()
	return r.node.Snapshot()
}

func (r *rig) expectState(want string) {
	r.Helper()
	if got := r.node.Snapshot(); got != want {
		r.Fatalf("the kernel holds\n%s\nwant\n%s", got, want)
	}
}

func TestRepair(t *testing.T) {
	inModes(t, func(r *rig) {
		want := r.populate()
		dst, via := r.prefix(lan), r.gateway("e2", 5)
		for name, damage := range map[string]func(){
			"flush routes": func() { r.ip("route flush table all proto 42") },
			"flush rules": func() {
				r.node.DelRules(slices.DeleteFunc(r.node.Rules(), func(rule testbed.Rule) bool { return rule.Proto != 42 })...)
			},
			"change a next hop": func() { r.ip("route replace %v via %v dev e2 proto 42", dst, via) },
			"add a next hop":    func() { r.ip("route append %v via %v dev e2 proto 42", dst, via) },
			"add a stray route": func() { r.ip("route add %v dev e2 proto 42 table 5000 metric 3", r.prefix(prefixA)) },
			"add a stray rule":  func() { r.ip("rule add fwmark 1 lookup 5000 priority 5001 protocol 42") },
			"set an MTU":        func() { r.ip("route change %v via %v dev e3 proto 42 mtu 1300", dst, r.gateway("e3", 0)) },
		} {
			if name == "add a stray rule" && testbed.KernelBefore(4, 17) {
				continue // ip(8) cannot make it ours there
			}
			start := r.now
			damage()
			if c := r.settle(); len(c.Refused) > 0 || r.now-start > time.Second {
				r.Fatalf("%s: %+v after %v", name, c, r.now-start)
			}
			r.Log(name)
			r.expectState(want)
		}
		if routes := r.ip("route"); strings.Contains(routes, "mtu") || strings.Contains(routes, "nexthop") {
			r.Errorf("not repaired:\n%s", routes)
		}
	})
}

func TestAFightIsPacedAndToldTruthfully(t *testing.T) {
	t.Parallel()
	r := newRig(t, native).open(nil)
	r.install(r.route(lan, "e1"))
	repairs := 0
	for range 1000 {
		present := r.node.BabelRoutes()
		if r.k.Installed(r.key(lan)) != (len(present) > 0) {
			t.Fatalf("at %v, Installed disagrees with %v", r.now, present)
		}
		repairs += len(present)
		r.node.DelRoutes(present...)
		r.now += 10 * time.Millisecond
		r.k.Poll(r.now)
	}
	if repairs < 10 || repairs > 40 {
		t.Errorf("%d repairs in %v", repairs, r.now)
	}
}

func TestRoutesThatGoInSilence(t *testing.T) {
	inModes(t, func(r *rig) {
		// Linux hides this variable in a user namespace. IPv4 is silent without it.
		const silence = "net/ipv6/route/skip_notify_on_dev_down"
		var err error
		r.node.Do(func() { _, err = os.Stat("/proc/sys/" + silence) })
		if err == nil {
			r.node.Sysctl(silence, "1")
		} else if r.prefix(lan).Addr().Is6() {
			testbed.Missing(r, "needs root, to set %s", silence)
		}
		r.node.AddRoutes(r.static(lan, "e3", 0))
		r.install(r.route(defaultA, "e1"), r.route(defaultB, "e3"))
		r.node.Iface("e3").Down()
		c := r.settle()
		lanGone := slices.Contains(c.Foreign, r.prefix(lan)) && len(r.k.Foreign(r.prefix(lan))) == 0
		if len(c.Refused) != 1 || c.Refused[0].Key != r.key(defaultB) || !lanGone {
			r.Fatalf("after the link went down: %+v", c)
		}
		r.expect(lanHost, hostA, "e1")

		route := r.route(lan, "e2")
		route.PrefSrc = r.addr("2001:db8:5::1")
		r.node.Iface("lo").AddAddr(route.PrefSrc.String())
		r.install(route)
		r.node.Iface("lo").DelAddr(route.PrefSrc.String())
		if kept, _ := r.node.Lookup(r.addr(lanHost).String(), ""); kept.Dev == "e2" && testbed.KernelBefore(6, 6) {
			r.Skip("this kernel keeps a route whose preferred source has gone")
		}
		if c := r.settle(); len(c.Refused) != 1 || c.Refused[0].Key != route.Key {
			r.Fatalf("after the preferred source went: %+v", c)
		}
		r.expect(lanHost, hostA, "e1")
	})
}

func TestLostNotifications(t *testing.T) {
	inModes(t, func(r *rig) {
		r.install(r.route(defaultA, "e1"), r.route(lan, "e2"))
		var flood []testbed.Route
		for _, route := range r.manyRoutes(12_000) {
			flood = append(flood, testbed.Route{Dst: route.Dst, Dev: "e3"})
		}
		r.node.AddRoutes(flood...)
		r.node.DelRoute("%v proto 42", r.prefix(lan))
		r.node.Iface("e3").SetMTU(1400)
		c := r.settle()
		for _, route := range []testbed.Route{flood[0], flood[len(flood)-1]} {
			r.expect(route.Dst.Addr().String(), hostA, "e3")
			if !slices.Contains(c.Foreign, route.Dst) {
				r.Errorf("%v is not reported", route.Dst)
			}
		}
		r.expect(lanHost, hostA, "e2")
		if !c.Links || r.link("e3").MTU != 1400 {
			r.Errorf("the link is %+v", r.link("e3"))
		}
	})
}

func TestOurOwnWritesAreNotHeard(t *testing.T) {
	inModes(t, func(r *rig) {
		r.install(append(r.manyRoutes(300), r.route(defaultA, "e1"))...)
		if _, due := r.k.Deadline(); due || r.readable() {
			r.Error("there is work for Poll")
		}
	})
}

func TestForeignRoutesAreFollowed(t *testing.T) {
	inModes(t, func(r *rig) {
		dst := r.prefix(lan)
		r.install(r.route(defaultA, "e1"), r.route(lan+" from "+prefixB, "e1"))
		hop := func(dev string) string { return "via " + r.gateway(dev, 1).String() + " dev " + dev }
		route := " " + dst.String() + " "
		for _, step := range []struct{ command, links string }{
			{"route add" + route + hop("e2") + " metric 5", "e2"},
			{"route add" + route + hop("e3") + " metric 6", "e2 e3"},
			{"route replace" + route + hop("e3") + " metric 5", "e3 e3"},
			{"route del" + route + "metric 6", "e3"},
			{"route replace" + route + "metric 5 nexthop " + hop("e2") + " nexthop " + hop("e3"), "e2 e3"},
			{"route replace" + route + hop("e2") + " metric 5", "e2"},
			{"route del" + route + "metric 5", ""},
			{"nexthop add id 1 " + hop("e2"), ""},
			{"route add" + route + "nhid 1 metric 5", "e2"},
			{"nexthop replace id 1 " + hop("e3"), "e3"},
			{"nexthop del id 1", ""},
			{"route add" + route + hop("e2") + " table 9", ""},
		} {
			object := strings.HasPrefix(step.command, "nexthop") || strings.Contains(step.command, "nhid")
			multipath := step.links == "e2 e3" && strings.Contains(step.command, "nexthop")
			if object && testbed.KernelBefore(5, 3) || multipath && !r.ipv4 && testbed.KernelBefore(4, 3) {
				continue
			}
			before := r.k.Foreign(dst)
			r.ip("%s", step.command)
			c := r.settle()
			var links []string
			for _, e := range r.k.Foreign(dst) {
				i := slices.IndexFunc(r.k.Links(), func(l kernel.Link) bool { return l.Index == e.Ifindex })
				links = append(links, r.k.Links()[i].Name)
			}
			slices.Sort(links)
			unchanged := slices.Equal(before, r.k.Foreign(dst))
			if strings.Join(links, " ") != step.links || slices.Contains(c.Foreign, dst) == unchanged {
				r.Fatalf("after %q: through %v, with the changes %+v", step.command, links, c)
			}
			got, _ := r.node.Lookup(r.addr(lanHost).String(), r.addr(hostA).String())
			if !slices.Contains(links, got.Dev) && (len(links) > 0 || got.Dev != "e1") {
				r.Fatalf("after %q, a packet takes %v", step.command, got)
			}
		}
		r.config.ImportTables = []uint32{9}
		r.reconfigure()
		all := slices.Collect(r.k.ForeignDestinations())
		if !slices.Contains(r.settle().Foreign, dst) || !slices.Equal(all, []netip.Prefix{dst}) {
			r.Errorf("table 9 has %v", all)
		}
	})
}

func (r *rig) link(name string) kernel.Link {
	for _, l := range r.k.Links() {
		if l.Name == name {
			return l
		}
	}
	return kernel.Link{}
}

// await settles until a link is as wanted. The kernel tells of carrier at its leisure.
func (r *rig) await(name string, want func(kernel.Link) bool) {
	r.Helper()
	testbed.Eventually(r, testbed.Patience, func() error {
		r.settle()
		if !want(r.link(name)) {
			return fmt.Errorf("%s is %+v", name, r.link(name))
		}
		return nil
	})
}

func TestALinkWithoutCarrier(t *testing.T) {
	testbed.NeedKernel(t, 4, 3, "ignore_routes_with_linkdown")
	inModes(t, func(r *rig) {
		r.node.Sysctl("net/ipv4/conf/e3/ignore_routes_with_linkdown", "1")
		r.node.Sysctl("net/ipv6/conf/e3/ignore_routes_with_linkdown", "1")
		r.node.AddRoutes(r.static(lan, "e3", 0))
		r.install(r.route(defaultA, "e1"))
		for _, carrier := range []bool{false, true} {
			dev := "e3"
			if r.cables["e3"].Restore(); !carrier {
				r.cables["e3"].Cut()
				dev = "e1"
			}
			r.await("e3", func(l kernel.Link) bool { return l.Carrier == carrier })
			if e := r.k.Foreign(r.prefix(lan)); len(e) != 1 || e[0].LinkDown == carrier {
				r.Errorf("with carrier %v: %+v", carrier, e)
			}
			r.expect(lanHost, hostA, dev)
		}
	})
}

func TestLinks(t *testing.T) {
	t.Parallel()
	r := newRig(t, native).open(nil)
	r.await("e1", func(l kernel.Link) bool { return l.Carrier })
	l := r.link("e1")
	ethernet := l.Kind == "veth" && l.MTU == 1500 && len(l.HardwareAddr) == 6 && !l.Wireless
	if !ethernet || len(l.Addresses) != 2 || !r.link("lo").Loopback {
		t.Errorf("at first: %+v", r.k.Links())
	}
	r.node.Sysctl("net/ipv6/conf/e1/accept_dad", "1")
	r.node.Sysctl("net/ipv6/conf/e1/dad_transmits", "100")
	r.ip("address add 2001:db8::1/64 dev e1 preferred_lft 0")
	r.node.IP("address add 192.0.2.1 peer 192.0.2.2/32 dev e1")
	r.await("e1", func(l kernel.Link) bool {
		has := func(prefix string, unusable bool) bool {
			return slices.ContainsFunc(l.Addresses, func(a kernel.Address) bool {
				return a.Prefix == netip.MustParsePrefix(prefix) && a.Tentative == unusable && a.Deprecated == unusable
			})
		}
		silent := testbed.KernelBefore(4, 19) // about an address that is still tentative
		return (silent || has("2001:db8::1/64", true)) && has("192.0.2.1/32", false)
	})

	r.node.IP("link add br0 type bridge")
	r.node.IP("link set e2 master br0")
	r.node.IP("link set e2 nomaster") // tells of the port's deletion, not the link's
	index := r.link("e2").Index
	r.node.Iface("e2").Rename("mesh")
	r.await("mesh", func(l kernel.Link) bool { return l.Index == index && l.Carrier && l.Flaps == 1 })

	r.cables["e3"].Delete()
	r.await("e3", func(l kernel.Link) bool { return l.Index == 0 })
}

func TestAnAddressOutlivesOneOfItsPeers(t *testing.T) {
	t.Parallel()
	r := newRig(t, ipv4).open(nil)
	has := func() bool {
		r.settle()
		return slices.ContainsFunc(r.link("e1").Addresses, func(a kernel.Address) bool {
			return a.Prefix.String() == "10.9.0.1/32"
		})
	}
	r.ip("address add 10.9.0.1 peer 10.9.0.2 dev e1")
	r.ip("address add 10.9.0.1 peer 10.9.0.3 dev e1")
	r.ip("address del 10.9.0.1 peer 10.9.0.2 dev e1")
	if !has() {
		t.Error("the address went with its first peer")
	}
	r.ip("address del 10.9.0.1 peer 10.9.0.3 dev e1")
	if has() {
		t.Error("the address outlived its last peer")
	}
}
