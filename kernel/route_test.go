package kernel_test

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"shinar/internal/testbed"
	"shinar/kernel"
)

const (
	lan     = "2001:db8:1::/48"
	lanHost = "2001:db8:1::9"
	far     = "2001:db8:77::1"

	prefixA, hostA = "2001:db8:a::/48", "2001:db8:a::9"
	prefixB, hostB = "2001:db8:b::/48", "2001:db8:b::9"

	defaultA = "::/0 from " + prefixA
	defaultB = "::/0 from " + prefixB
)

func TestProbes(t *testing.T) {
	inModes(t, func(r *rig) {
		want := r.subtrees == kernel.SubtreesAuto && !testbed.KernelBefore(4, 2)
		if s := r.k.Status(); s.IPv4.Subtrees || s.IPv6.Subtrees != want {
			r.Errorf("status %+v", s)
		}
		if left := r.ip("route show table all proto 42"); left != "" {
			r.Errorf("the probes left %s", left)
		}
	})
}

func TestIPv4ThroughAnIPv6Gateway(t *testing.T) {
	t.Parallel()
	testbed.NeedKernel(t, 5, 2, "IPv4 routes through IPv6 gateways")
	r := newRig(t, ipv4).open(nil)
	route := r.route(defaultA, "e1")
	route.Gateway = netip.MustParseAddr("fe80::7%e1")
	r.install(route)
	r.expect(far, hostA, "e1")
	r.restart()
	if adopted := slices.Collect(r.k.Adopted()); len(adopted) != 1 || adopted[0].Gateway != route.Gateway.WithZone("") {
		t.Errorf("adopted %v", adopted)
	}
}

func TestAChangeOfNextHopIsOneReplace(t *testing.T) {
	inModes(t, func(r *rig) {
		r.install(r.route(defaultA, "e1"), r.route(lan, "e1"))
		monitor := r.node.Monitor()
		r.install(r.route(defaultA, "e1"), r.route(lan, "e1"))
		r.install(r.route(defaultA, "e2"), r.route(lan, "e3"))
		want := 2
		if !r.ipv4 && r.k.Status().IPv6.CopiesZones {
			want++ // the LAN's zone
		}
		if c := monitor.Changes(); len(c) != want || slices.ContainsFunc(c, func(c testbed.Change) bool { return c.Deleted }) {
			r.Errorf("the changes were %v", c)
		}
		r.expect(far, hostA, "e2")
		r.expect(lanHost, hostA, "e3")
	})
}

func TestEachRefusalNamesItsRouteAndCause(t *testing.T) {
	inModes(t, func(r *rig) {
		r.install(r.route(defaultB, "e2"), r.route(lan, "e1"))
		before := r.node.Snapshot()
		absentSource, absentLink := r.route(defaultA, "e1"), r.route("2001:db8:2::/48", "e1")
		local := r.route("2001:db8:3::/48", "e1")
		absentSource.PrefSrc, absentLink.Ifindex, local.Table = r.addr(hostA), 999, 255
		for _, route := range []kernel.Route{absentSource, r.route(lan, "e1"), absentLink, local, {}} {
			r.k.Install(route)
		}
		causes := map[kernel.Key]error{}
		for _, refusal := range r.k.Commit(r.now) {
			causes[refusal.Key] = refusal.Err
		}
		explained := testbed.KernelBefore(4, 14) || strings.Contains(fmt.Sprint(causes[absentSource.Key]), "Invalid")
		if len(causes) != 4 || !errors.Is(causes[absentLink.Key], unix.ENODEV) ||
			!errors.Is(causes[absentSource.Key], unix.EINVAL) || !explained {
			r.Errorf("refused %v", causes)
		}
		if after := r.node.Snapshot(); after != before || r.k.Installed(absentSource.Key) {
			r.Errorf("not rolled back:\n%s", after)
		}
	})
}

func TestAWholeBatchMayBeRefused(t *testing.T) {
	t.Parallel()
	r := newRig(t, native).open(nil)
	const routes = 2000
	for _, route := range r.manyRoutes(routes) {
		route.Ifindex = 999
		r.k.Install(route)
	}
	if n := len(r.k.Commit(r.now)); n != routes {
		t.Errorf("%d refusals", n)
	}
}

// manyRoutes returns distinct host routes.
func (r *rig) manyRoutes(n int) []kernel.Route {
	routes := make([]kernel.Route, n)
	route := r.route("2001:db8:80::/48", "e1")
	for i := range routes {
		next := route.Dst.Addr().Next()
		route.Dst = netip.PrefixFrom(next, next.BitLen())
		routes[i] = route
	}
	return routes
}

func TestAnotherOwnersKeyAndMetricAreNotTaken(t *testing.T) {
	inModes(t, func(r *rig) {
		occupied := func(refusals []kernel.Refusal) {
			r.Helper()
			if len(refusals) != 1 || !errors.Is(refusals[0].Err, kernel.ErrOccupied) || r.k.Installed(r.key(lan)) {
				r.Fatalf("refused %v", refusals)
			}
			r.expect(lanHost, hostA, "e2")
			if left := r.node.BabelRoutes(); len(left) > 0 {
				r.Fatalf("left %v", left)
			}
		}
		theirs := r.static(lan, "e2", 0)
		r.node.AddRoutes(theirs)
		r.k.Install(r.route(lan, "e1"))
		occupied(r.k.Commit(r.now))

		for _, verb := range []string{"replace", "append", "prepend"} {
			r.node.DelRoutes(theirs)
			r.install(r.route(lan, "e1"))
			r.ip("route %s %v via %v proto static dev e2", verb, theirs.Dst, theirs.Via)
			occupied(r.settle().Refused)
			if got := r.k.Foreign(theirs.Dst); len(got) != 1 || got[0].Protocol != unix.RTPROT_STATIC {
				r.Fatalf("after %s, other owners have %v", verb, got)
			}
		}
	})
}

func TestAHoldHidesNoRouteOfItsKey(t *testing.T) {
	inModes(t, func(r *rig) {
		r.node.AddRoutes(r.static("::/0", "e3", 5000))
		r.install(kernel.Route{Key: r.key("::/0"), Kind: kernel.Hold}, kernel.Route{Key: r.key(defaultA), Kind: kernel.Hold})
		r.expect(far, hostB, "e3")
		r.expect(far, hostA, "")
		if !r.ipv4 {
			r.node.AddRoutes(r.static(defaultA, "e2", 5000))
			r.settle()
			r.expect(far, hostA, "e2")
		}
	})
}

func TestFollow(t *testing.T) {
	inModes(t, func(r *rig) {
		follow := func(key, dev string) kernel.Route {
			return kernel.Route{Key: r.key(key), Kind: kernel.Follow, Ifindex: r.node.Iface(dev).Index}
		}
		r.node.AddRoutes(r.static("::/0", "e1", 10), r.static("::/0", "e2", 20), r.static(lan, "e3", 10))
		r.install(follow(defaultA, "e1"))
		if written := r.node.BabelRoutes(); len(written) > 0 {
			r.Fatalf("needlessly wrote %v", written)
		}
		r.install(follow(defaultB, "e2"), r.route("::/0 from 2001:db8::/32", "e3"))
		for range 2 {
			r.expect(far, hostA, "e1")
			r.expect(far, hostB, "e2")
			r.expect(far, lanHost, "e3")
			r.expect(lanHost, hostB, "e3")
			r.restart()
		}
		r.node.ReplaceRoute("%v", r.static("::/0", "e3", 10))
		r.settle()
		r.expect(far, hostA, "e3")
	})
}

func TestOverrideAndOutrankBeatAnyMetric(t *testing.T) {
	inModes(t, func(r *rig) {
		r.node.AddRoutes(r.static(lan, "e3", 0))
		for _, key := range []string{"::/0", defaultA} {
			theirs := r.static(key, "e1", 2)
			if r.ipv4 {
				theirs = r.static("::/0", "e1", 0)
			}
			r.node.AddRoutes(theirs)
			outranking := r.route(key, "e2")
			outranking.Outrank = true
			for dev, route := range map[string]kernel.Route{"e2": outranking, "": {Key: outranking.Key, Kind: kernel.Override}} {
				r.install(route)
				for range 2 {
					r.expect(far, hostA, dev)
					r.expect(lanHost, hostA, "e3")
					r.restart()
				}
				x, err := r.k.Explain(r.addr(far), r.addr(hostA))
				outranked := func(e kernel.Entry) bool { return e.Key == route.Key }
				oursAlone := len(x.Own) == 1 && x.Own[0].Key == route.Key && !slices.ContainsFunc(x.Foreign, outranked)
				if err != nil || !oursAlone || !r.k.Installed(route.Key) {
					r.Errorf("explained as %+v, %v", x, err)
				}
				r.k.Remove(route.Key)
				r.commit()
				r.expect(far, hostA, "e1")
			}
			r.node.DelRoutes(theirs)
		}
	})
}

func TestTheRoutersOwnTrafficFindsASource(t *testing.T) {
	inModes(t, func(r *rig) {
		expect := func(src, dev string) {
			r.Helper()
			r.settle()
			got, err := r.node.Lookup(r.addr(far).String(), "")
			if dev == "" && err != nil {
				return
			}
			if err != nil || got.Dev != dev || src != "" && got.PrefSrc != r.addr(src) {
				r.Fatalf("the router's own packet takes %v, %v; want %s by %s", got, err, src, dev)
			}
		}
		lo := r.node.Iface("lo")
		lo.AddAddr(r.addr("2001:db8:76::1").String(), r.addr(hostA).String(), r.addr(hostB).String())
		r.install(r.route(defaultA, "e1"), r.route(defaultB, "e2"))
		expect(hostA, "e1")
		r.expect(far, "2001:db8:76::1", "")
		if !r.ipv4 {
			r.expect(far, "fd00::1", "")
		}
		monitor := r.node.Monitor()
		r.restart()
		if len(monitor.Changes()) > 0 {
			r.Errorf("a restart changed %v", monitor.Changes())
		}
		r.install(r.route(defaultA, "e3"))
		expect(hostA, "e3")
		lo.DelAddr(r.addr(hostA).String())
		expect(hostB, "e2")
		plain := r.static("::/0", "e1", 5000)
		r.node.AddRoutes(plain)
		expect("", "e1")
		r.node.DelRoutes(plain)
		r.install(kernel.Route{Key: r.key(defaultB), Kind: kernel.Hold})
		expect("", "")
	})
}

func TestOtherTables(t *testing.T) {
	inModes(t, func(r *rig) {
		route := r.route("::/0", "e1")
		route.Table = 70000
		r.install(route)
		if got := r.node.BabelRoutes(); len(got) != 1 || got[0].Table != 70000 {
			r.Fatalf("installed %v", got)
		}
		// A table that a later rule consults for all sources, as netifd makes one.
		theirs := r.static(lan, "e3", 0)
		theirs.Table = 7
		r.node.AddRoutes(theirs)
		r.ip("rule add to %v lookup 7 priority 20000", theirs.Dst)
		r.install(r.route(defaultA, "e2"))
		r.expect(lanHost, hostA, "e3")
		r.expect(far, hostA, "e2")
	})
}

func TestExplain(t *testing.T) {
	inModes(t, func(r *rig) {
		r.node.AddRoutes(r.static(lan, "e3", 7))
		r.install(r.route(defaultA, "e1"), r.route(lan+" from "+prefixB, "e2"))
		r.install(kernel.Route{Key: r.key(defaultB), Kind: kernel.Hold})
		explain := func(dst, src string) kernel.Explanation {
			x, err := r.k.Explain(r.addr(dst), r.addr(src))
			if err != nil {
				r.Fatal(err)
			}
			return x
		}
		purpose := kernel.Zone
		if r.mode == native {
			purpose = kernel.Mend
		}
		x := explain(lanHost, hostA)
		theirs := len(x.Foreign) == 1 && x.Foreign[0].Metric == 7
		if x.Answer.Gateway != r.gateway("e3", 1) || !theirs || len(x.Derived) != 1 || x.Derived[0].Purpose != purpose {
			r.Errorf("to the LAN: %+v", x)
		}
		x = explain(far, hostA)
		oursAlone := len(x.Foreign)+len(x.Derived) == 0 && len(x.Own) == 1 && x.Own[0].Key == r.key(defaultA)
		if x.Answer.Type != kernel.Unicast || x.Answer.Gateway != r.gateway("e1", 0) || !oursAlone {
			r.Errorf("from A: %+v", x)
		}
		x = explain(far, hostB)
		asIfNoRoute := x.Answer.Type == 0 && testbed.KernelBefore(4, 14)
		if x.Answer.Type != kernel.Unreachable && !asIfNoRoute {
			r.Errorf("from B: %+v", x)
		}
		if x := explain(far, "::"); x.Answer.Type != 0 {
			r.Errorf("from the router: %+v", x)
		}
	})
}

// BenchmarkInstall writes routes to the kernel, and then removes them. With subtrees a
// fifth are source-specific; with rules there are four source-specific defaults.
func BenchmarkInstall(b *testing.B) {
	for _, m := range modes {
		for _, n := range []int{10_000, 100_000} {
			b.Run(fmt.Sprint(m.name, "/", n), func(b *testing.B) { benchmarkInstall(b, m, n) })
		}
	}
}

func benchmarkInstall(b *testing.B, m mode, n int) {
	r := newRig(b, m).open(nil)
	routes := r.manyRoutes(n)
	for i := 0; m == native && i < len(routes); i += 5 {
		routes[i].Src = r.prefix(prefixA)
	}
	for _, site := range "abcd" {
		r.install(r.route("::/0 from 2001:db8:"+string(site)+"::/48", "e2"))
	}
	var before, after unix.Rusage
	var user, system int64
	for b.Loop() {
		_ = unix.Getrusage(unix.RUSAGE_SELF, &before)
		r.install(routes...)
		_ = unix.Getrusage(unix.RUSAGE_SELF, &after)
		user, system = user+after.Utime.Nano()-before.Utime.Nano(), system+after.Stime.Nano()-before.Stime.Nano()
		for _, route := range routes {
			r.k.Remove(route.Key)
		}
		r.commit()
	}
	b.ReportMetric(float64(user)/float64(b.N*len(routes)), "user-ns/route")
	b.ReportMetric(float64(system)/float64(b.N*len(routes)), "system-ns/route")
}
