package kernel_test

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"shinar/internal/oracle"
	"shinar/internal/testbed"
	"shinar/kernel"
)

// A failover is a router among other owners' random rules and tables, beside a twin that
// has the same and no Kernel. Its uplink is e1, tunnels are on e2, and the mesh is e3.
type failover struct {
	*rig
	twin     *rig
	draw     *oracle.Table
	policies [2]*oracle.Policy // the router's and the twin's
	rules    []oracle.Rule
	routes   []testbed.Route

	learnt  kernel.Route // a source-specific default
	standIn kernel.Route
	dark    bool

	moved, detoured, kept int // packets
}

// The tables of other owners. Each has its own gateways, so that a packet's tells its table.
var foreignTables = []uint32{1, 2, 3}

func newFailover(t *testing.T, m mode) *failover {
	f := &failover{rig: newRig(t, m), twin: newRig(t, m)}
	f.draw = oracle.New(f.node, m.ipv4, 1)
	for i, r := range []*rig{f.rig, f.twin} {
		f.policies[i] = oracle.NewPolicy(t, r.node, m.ipv4)
		r.node.Sysctl("net/ipv4/ip_forward", "1")
		r.node.Sysctl("net/ipv6/conf/all/forwarding", "1")
		r.node.AddRoutes(r.static("::/0", "e1", 0))
	}
	f.standIn = f.route("::/0", "e3")
	f.standIn.Outrank = true
	f.learnt = f.standIn
	f.learnt.Outrank, f.learnt.Gateway = false, f.gateway("e3", 9)
	for f.learnt.Src.Bits() <= 0 {
		_, f.learnt.Src = f.draw.Key()
	}
	return f
}

// churnRule adds or deletes a rule in both routers. No two share a priority.
func (f *failover) churnRule() {
	change, r := (*oracle.Policy).Add, f.draw.Rule("e2", append(foreignTables, unix.RT_TABLE_MAIN)...)
	i := f.draw.Rand.IntN(8)
	switch {
	case i < len(f.rules):
		change, r = (*oracle.Policy).Delete, f.rules[i]
		f.rules = slices.Delete(f.rules, i, i+1)
	case slices.ContainsFunc(f.rules, func(other oracle.Rule) bool { return other.Priority == r.Priority }):
		return
	default:
		f.rules = append(f.rules, r)
	}
	for _, p := range f.policies {
		change(p, r)
	}
}

// churnRoute adds or deletes a route in both routers. Only default routes use the uplink.
func (f *failover) churnRoute() {
	r := testbed.Route{Dev: "e2", Table: f.draw.Rand.IntN(len(foreignTables) + 1), Proto: unix.RTPROT_STATIC}
	r.Dst, _ = f.draw.Key()
	if r.Table != 0 && f.draw.Rand.IntN(2) == 0 {
		r.Dst, r.Dev = f.standIn.Dst, []string{"e1", "e2"}[f.draw.Rand.IntN(2)]
	}
	if r.Table != 0 && f.draw.Rand.IntN(3) == 0 {
		r.Proto = testbed.ProtoBabel // as mwan3 copies ours
	}
	r.Via, r.OnLink = f.gateway(r.Dev, 1+r.Table), f.ipv4 // IPv4 would look for the gateway through the rules
	change := (*testbed.Node).AddRoutes
	i := slices.IndexFunc(f.routes, func(other testbed.Route) bool { return other.Table == r.Table && other.Dst == r.Dst })
	switch {
	case i >= 0:
		change, r = (*testbed.Node).DelRoutes, f.routes[i]
		f.routes = slices.Delete(f.routes, i, i+1)
	case r.Table == 0 && r.Dst.Bits() == 0, r.Dst.Bits() > 0 && len(f.routes) > 10:
		return
	default:
		f.routes = append(f.routes, r)
	}
	change(f.node, r)
	change(f.twin.node, r)
}

// steer does what the daemon does when the uplink's health is known.
func (f *failover) steer() {
	f.settle()
	f.k.Install(f.learnt)
	if f.dark {
		f.k.SetDark([]kernel.DarkWay{{IPv4: f.ipv4, Ifindex: f.node.Iface("e1").Index}})
		f.k.Install(f.standIn)
	} else {
		f.k.SetDark(nil)
		f.k.Remove(f.standIn.Key)
	}
	f.commit()
}

// check requires each packet to go as in the twin, unless a default route of ours may take it.
func (f *failover) check(round int) {
	leadsToDark := func(o kernel.Obstacle) bool { return o.Cause == kernel.LeadsToDark }
	told := slices.ContainsFunc(f.k.Status().Obstacles, leadsToDark)
	for _, p := range f.draw.Packets("e2", "e3") {
		got, before := f.policies[0].Lookup(p), f.policies[1].Lookup(p)
		ours := oracle.Fate{Via: f.standIn.Gateway}
		if f.learnt.Src.Contains(p.Src) {
			ours.Via = f.learnt.Gateway
		}
		var right bool
		switch byMain := before.Via == f.gateway("e1", 1); {
		case byMain && (f.dark || f.learnt.Src.Contains(p.Src)):
			right = got == ours
			f.moved++
		case f.dark && f.onUplink(before.Via):
			longerInMain := got.Via == f.gateway("e2", 1)
			right = got == ours || longerInMain || got == before && told
			f.detoured++
		default:
			right = got == before
			f.kept++
		}
		if !right {
			f.Fatalf("round %d, dark %v: %+v goes %v, and without us %v\n%s", round, f.dark, p, got, before, f.node.Snapshot())
		}
	}
}

func (f *failover) onUplink(gateway netip.Addr) bool {
	return slices.ContainsFunc(foreignTables, func(table uint32) bool { return gateway == f.gateway("e1", 1+int(table)) })
}

// Whatever rules and tables others have, a failover moves the packets that went to the dark
// uplink and no other, and what is theirs is left as it was.
func TestRandomPolicies(t *testing.T) {
	t.Parallel()
	for _, m := range modes {
		t.Run(m.name, func(t *testing.T) {
			m.need(t)
			f := newFailover(t, m)
			f.open(nil)
			for round := range *rounds / 2 {
				f.churnRule()
				f.churnRoute()
				f.dark = round%5 != 0
				f.steer()
				if round%10 == 3 {
					before := f.node.Snapshot()
					f.restart()
					f.expectState(before)
					f.steer()
				}
				f.check(round)
			}
			f.Logf("packets: %d moved, %d sent to a dark table, %d kept", f.moved, f.detoured, f.kept)
			f.close()
			f.expectState(f.twin.node.Snapshot())
		})
	}
}

// addRules adds rules of other owners, each as ip-rule(8) takes it.
func (r *rig) addRules(rules ...string) {
	r.Helper()
	for _, rule := range rules {
		r.ip("rule add %s", rule)
	}
	r.settle()
}

func (r *rig) addToTable(table int, key, dev string) {
	route := r.static(key, dev, 0)
	route.Table = table
	r.node.AddRoutes(route)
}

func TestATunnelKeepsItsPacketsAndItsOwnFailOver(t *testing.T) {
	inModes(t, func(r *rig) {
		r.addToTable(0, "::/0", "e1")
		if !r.ipv4 {
			testbed.NeedKernel(r, 4, 2, "suppress_prefixlength for IPv6")
		}
		testbed.NeedKernel(r, 3, 12, "suppress_prefixlength")
		r.addToTable(51820, "::/0", "e2")
		r.addRules("pref 32764 lookup main suppress_prefixlength 0", "pref 32765 not fwmark 51820 lookup 51820")
		standIn := r.route("::/0", "e3")
		standIn.Outrank = true
		r.install(standIn, r.route(defaultA, "e3"), r.route(lan+" from "+prefixA, "e3"))
		r.expect(far, hostA, "e2")
		r.expect(far, hostB, "e2")
		r.expect(lanHost, hostA, "e3")
		if own := r.ip("route get %v mark 51820", r.addr(far)); !strings.Contains(own, "dev e3") {
			r.Errorf("the tunnel's own packets take %s", own)
		}
		x, err := r.k.Explain(r.addr(far), r.addr(hostA))
		want := kernel.Rule{IPv4: r.ipv4, Priority: 32765, Text: "not from all fwmark 0xca6c lookup 51820", Program: "wg-quick"}
		if err != nil || x.Rule == nil || *x.Rule != want {
			r.Errorf("explained by %+v, %v", x.Rule, err)
		}
		if x, _ := r.k.Explain(r.addr(lanHost), r.addr(hostA)); x.Rule != nil {
			r.Errorf("a packet that takes our route is explained by %+v", x.Rule)
		}
		if s := r.k.Status(); len(s.Obstacles)+len(s.Clashes) > 0 {
			r.Errorf("status %+v", s)
		}
	})
}

func TestObstaclesAreNamed(t *testing.T) {
	for name, c := range map[string]struct {
		rules   []string
		cause   kernel.Cause
		program string
	}{
		"a table before the mesh": {[]string{"pref 5270 lookup 52"}, kernel.Diverts, "Tailscale"},
		"a ban":                   {[]string{"pref 5270 prohibit"}, kernel.Diverts, ""},
		"marks for a dark uplink": {[]string{"pref 5270 fwmark 0x100/0x3f00 lookup 1"}, kernel.LeadsToDark, "mwan3"},
		"a shared priority":       {[]string{"pref 5270 fwmark 1 lookup 9", "pref 5270 iif e2 lookup 1"}, kernel.Crowded, ""},
	} {
		t.Run(name, func(t *testing.T) {
			inModes(t, func(r *rig) {
				r.addToTable(1, "::/0", "e1")
				r.addToTable(52, "::/0", "e2")
				r.k.SetDark([]kernel.DarkWay{{IPv4: r.ipv4, Ifindex: r.node.Iface("e1").Index}})
				r.install(r.route(lan, "e3"))
				r.addRules(c.rules...)
				if c.cause == kernel.Crowded && testbed.KernelBefore(4, 2) {
					r.Skip("no detour would be tried")
				}
				got := r.k.Status().Obstacles
				if len(got) != 1 || got[0].Cause != c.cause || got[0].Rule.Priority != 5270 || got[0].Rule.Program != c.program {
					r.Errorf("obstacles %+v", got)
				}
			})
		})
	}
}

func TestDefaultsComeInTheOrderThatPacketsMeetThem(t *testing.T) {
	inModes(t, func(r *rig) {
		for _, table := range []int{0, 100, 101, 102} {
			r.addToTable(table, "::/0", "e1")
		}
		r.ip("rule add pref 40000 lookup 100")
		r.ip("rule add pref 1000 fwmark 1 lookup 101")
		everywhere := r.prefix("::/0")
		if changed := r.settle().Foreign; !slices.Contains(changed, everywhere) {
			r.Errorf("the changes are %v", changed)
		}
		type place struct {
			table      uint32
			reach      kernel.Reach
			behindMain bool
		}
		var got []place
		for _, d := range r.k.Defaults(everywhere) {
			got = append(got, place{d.Table, d.Reach, d.BehindMain})
		}
		want := []place{{101, kernel.ReachSome, false}, {254, kernel.ReachAll, false}, {100, kernel.ReachAll, true}}
		if !slices.Equal(got, want) {
			r.Errorf("defaults %v, want %v", got, want)
		}
	})
}

func TestAStandInOutranksEveryLegOfAMultipathDefault(t *testing.T) {
	inModes(t, func(r *rig) {
		r.ip("route add default metric 1 nexthop via %v dev e1 nexthop via %v dev e2", r.gateway("e1", 1), r.gateway("e2", 1))
		found := r.ip("route show default")
		standIn := r.route("::/0", "e2")
		standIn.Outrank = true
		r.install(standIn)
		if legs := r.k.Defaults(standIn.Dst); len(legs) != 2 {
			r.Errorf("defaults %v", legs)
		}
		for _, host := range "123456789abcdef" {
			r.expect("2001:db8:77::"+string(host), hostA, "e2")
		}
		r.k.Remove(standIn.Key)
		r.commit()
		if left := r.ip("route show default"); left != found {
			r.Errorf("found %s, and left %s", found, left)
		}
	})
}
