package kernel_test

import (
	"slices"
	"strings"
	"testing"

	"shinar/internal/testbed"
	"shinar/kernel"
)

func TestCloseLeavesTheKernelAsFound(t *testing.T) {
	t.Parallel()
	for _, m := range modes {
		t.Run(m.name, func(t *testing.T) {
			r := newRig(t, m)
			for name, value := range map[string]string{
				"ipv4/conf/all/rp_filter": "1", "ipv4/conf/e1/rp_filter": "2", "ipv4/conf/e2/rp_filter": "1",
				"ipv4/conf/e3/forwarding": "1", "ipv6/conf/e3/forwarding": "1", "ipv4/conf/all/accept_redirects": "0",
			} {
				r.node.Sysctl("net/"+name, value)
			}
			r.node.AddRoutes(r.static(lan, "e2", 2000), r.static(lan+" from "+prefixA, "e1", 5))
			r.node.Iface("lo").AddAddr(r.addr(hostA).String())
			found := r.node.Snapshot()

			r.open(nil).populate()
			setInterfaces := func(name string) {
				r.node.Do(func() { r.k.SetInterfaces([]int{r.link(name).Index}) })
			}
			setInterfaces("e2")
			setInterfaces("e1")
			for name, want := range map[string]string{
				"ipv4/conf/all/rp_filter": "0", "ipv4/conf/e1/rp_filter": "0", "ipv4/conf/e2/rp_filter": "1",
				"ipv4/conf/e1/forwarding": "1", "ipv6/conf/all/forwarding": "1", "ipv6/conf/all/accept_redirects": "0",
			} {
				if got := r.node.ReadSysctl("net/" + name); got != want {
					t.Errorf("%s is %s, want %s", name, got, want)
				}
			}
			r.restart()
			r.close()
			r.expectState(found)
		})
	}
}

func TestSkipSetup(t *testing.T) {
	t.Parallel()
	r := newRig(t, native)
	found := r.node.Snapshot()
	r.config.SkipSetup = true
	r.open(nil).expectState(found)
	for _, skip := range []bool{false, true} {
		r.config.SkipSetup = skip
		r.reconfigure()
		if (r.node.Snapshot() == found) != skip {
			t.Errorf("with SkipSetup %v:\n%s", skip, r.node.Snapshot())
		}
	}
}

func TestAdoptAndSweep(t *testing.T) {
	inModes(t, func(r *rig) {
		want := r.populate()
		monitor := r.node.Monitor()
		r.restart()
		kept := []kernel.Route{r.route(defaultA, "e1"), r.route(lan, "e3")}
		adopted := slices.Collect(r.k.Adopted())
		if len(adopted) != 4 || !slices.Contains(adopted, kept[0]) || !slices.Contains(adopted, kept[1]) {
			r.Errorf("adopted %v", adopted)
		}
		r.install(kept...)
		if len(monitor.Changes()) > 0 {
			r.Errorf("changed %v", monitor.Changes())
		}
		r.expectState(want)

		r.install(r.route("2001:db8:2::/48", "e3"))
		r.expect("2001:db8:2::1", hostB, "e3") // a stale route is still disambiguated
		r.k.Sweep()
		r.commit()
		r.expect(far, hostA, "e1")
		r.expect(far, hostB, "")
		r.expect(lanHost, hostB, "e3")
		s := r.k.Status()
		if s.IPv4.Routes+s.IPv6.Routes != 3 || s.IPv4.Stale+s.IPv6.Stale != 0 || len(s.IPv4.Tables)+len(s.IPv6.Tables) > 1 {
			r.Errorf("status %+v", s)
		}
	})
}

func TestReconfigureEqualsAFreshStart(t *testing.T) {
	inModes(t, func(r *rig) {
		r.install(r.route(defaultA, "e1"), r.route(lan, "e3"))
		for _, change := range []func(*kernel.Config){
			func(c *kernel.Config) { c.Metric = 77 },
			func(c *kernel.Config) { c.FirstTable = 100 },
			func(c *kernel.Config) { c.FirstRulePriority = 200 },
			func(c *kernel.Config) { c.IPv6Subtrees = kernel.SubtreesOff - c.IPv6Subtrees },
			func(c *kernel.Config) { c.ExportTable = 100 },
			func(c *kernel.Config) { *c = kernel.Config{} },
		} {
			change(&r.config)
			r.reconfigure()
			moved := r.node.Snapshot()
			r.close()
			r.open(nil).install(r.route(defaultA, "e1"), r.route(lan, "e3"))
			r.expectState(moved)
		}
		want := r.node.Snapshot()
		if err := r.k.Reconfigure(kernel.Config{FirstRulePriority: 32700, Metric: 5}); err == nil {
			r.Error("accepted rules behind the main table")
		}
		r.expectState(want)
	})
}

func TestClashesAreReportedAndAvoided(t *testing.T) {
	t.Parallel()
	r := newRig(t, ipv4)
	theirs := r.static("::/0", "e3", 0)
	theirs.Table = 5000
	r.node.AddRoutes(theirs)
	r.node.AddRule(testbed.Rule{Priority: 5017, Src: r.prefix("::/0"), Mark: 1, Table: 5001})
	r.open(nil).install(r.route(defaultA, "e1"))
	theirs.Table, theirs.Dst = 5002, r.prefix(lan)
	r.node.AddRoutes(theirs)
	r.settle()
	r.expect(lanHost, hostA, "e1")
	s := r.k.Status()
	clashes := []string{"rule priority 5017", "table 5000", "table 5001", "table 5002"}
	if s.IPv4.Tables[0].Table != 5003 || !slices.Equal(s.Clashes, clashes) {
		t.Errorf("status %+v", s)
	}
	r.close()
	routes, rules := r.ip("route show table all"), r.ip("rule")
	if strings.Count(routes, "table 500") != 2 || !strings.Contains(rules, "5017") {
		t.Errorf("other owners are left with\n%s%s", routes, rules)
	}
}
