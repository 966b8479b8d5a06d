package e2e

import (
	"fmt"
	"slices"
	"syscall"
	"testing"
	"time"

	"shinar/internal/testbed"
)

// ownTable is what netifd's ip4table and ip6table make of an uplink.
var ownTable = []string{
	"route add default VIA_A table 100",
	"route add SUBNET_A dev wan table 100",
	"rule add pref 10000 from WAN_A lookup 100",
	"rule add pref 20000 to SUBNET_A lookup 100",
	"rule add pref 90002 iif lo lookup 100",
}

func TestADefaultOfAnyShapeIsFoundAndStoodInFor(t *testing.T) {
	t.Parallel()
	for name, commands := range map[string][]string{
		"the best metric":     {"route add default VIA_A metric 1"},
		"a next-hop object":   {"nexthop add id NEXTHOP VIA_A", "route add default nhid NEXTHOP"},
		"an IPv6 gateway":     {"route add default via inet6 LINE_A dev wan"},
		"a table after main":  append(slices.Clone(ownTable), "rule add pref 40000 lookup 100"),
		"a table for no host": ownTable,
		"a table before main": {
			"route add default VIA_A table 100",
			"rule add pref 900 lookup main suppress_prefixlength 0",
			"rule add pref 1000 lookup 100",
		},
		"a copy for the LAN": {
			"route add default VIA_A",
			"route add default VIA_A table 100",
			"rule add pref 900 lookup main suppress_prefixlength 0",
			"rule add pref 1000 from LAN lookup 100",
		},
	} {
		t.Run(name, func(t *testing.T) {
			atSite(t, func(t *testing.T, s *site) {
				s.addOtherRouter()
				s.ip("route del default")
				s.ip(commands...)
				unchanged, untouched := s.keepsForeignState(), s.g.Snapshot()
				d := s.start()
				for _, f := range ipFamilies {
					waitOffered(t, s.b.daemon, f)
				}
				s.failOverAndBack(func() {
					unchanged()
					waitAttention(t, d, "uplink_dark wan")
					if name != "the best metric" { // which only a rule that needs a source can outrank
						s.waitISP(s.g.Node, "b")
					}
				})
				d.Stop()
				if now := s.g.Snapshot(); now != untouched {
					t.Errorf("after SIGTERM the kernel has:\n%s\nwant:\n%s", now, untouched)
				}
			})
		})
	}
}

// waitOffered waits until a neighbour offers a daemon a plain default route.
func waitOffered(t *testing.T, d *testbed.Daemon, f ipFamily) {
	t.Helper()
	all := map[ipFamily]string{ipv4: "0.0.0.0/0", ipv6: "::/0"}[f]
	waitInstalled(t, d, all, false, "")
}

func TestAMultipathDefaultLosesItsDarkNextHop(t *testing.T) {
	t.Parallel()
	for dark, other := range map[string]string{"a": "b", "b": "a"} {
		t.Run(dark, func(t *testing.T) {
			atSite(t, func(t *testing.T, s *site) {
				s.addSecondUplink()
				s.g.Sysctl("net/ipv4/fib_multipath_hash_policy", "1")
				s.g.Sysctl("net/ipv6/fib_multipath_hash_policy", "1")
				s.ip("route add default metric 10 nexthop VIA_A nexthop VIA_B")
				unchanged := s.keepsForeignState()
				d := s.start()
				s.waitAnswered(2)
				isp := map[string]*gateway{"a": s.g, "b": s.b}[dark]
				waitCalls := s.keepCalling()
				isp.darken(true)
				s.waitISP(s.h, other)
				waitCalls(other)
				unchanged()
				isp.darken(false)
				testbed.Eventually(t, testbed.Patience, func() error {
					if routes := s.g.BabelRoutes(); len(routes) > 0 {
						return fmt.Errorf("both next hops work, yet the kernel holds %v", routes)
					}
					return nil
				})
				waitAttention(t, d)
			})
		})
	}
}

func TestTwoGatewaysOnOneLinkAreJudgedApart(t *testing.T) {
	atSite(t, func(_ *testing.T, s *site) {
		dead := s.g.isp.Line.Join(s.nw.Host("dead"), "line").AddAddr("100.64.1.9/24")
		s.ip("route del default", "route add default VIA_A metric 20")
		s.ipIn(ipv4, "route add default via 100.64.1.9 dev wan metric 10")
		s.ipIn(ipv6, fmt.Sprintf("route add default via %v dev wan metric 10", dead.LinkLocal()))
		s.start()
		s.waitISP(s.h, "a")
	})
}

// With ip6table, netifd leads only the sources of the delegated prefix, from the LAN, to its table.
func TestADelegatedPrefixInNetifdsTableServesOtherRouters(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		const local, far = "2001:db8:a:1::2", "2001:db8:a:2::2"
		inner := s.nw.Router("inner")
		s.mesh(s.g.Node, inner, "mesh", 0)
		behind := s.nw.LAN(inner, "k", "2001:db8:a:2::/64")
		s.g.Iface("lan").AddAddr("2001:db8:a:1::1/64")
		s.h.Iface("eth0").AddAddr(local + "/64")
		s.ipIn(ipv6, "route del default", "route add default from 2001:db8:a::/48 VIA_A metric 512 table 100",
			"rule add pref 10000 from WAN_A lookup 100", "rule add pref 90000 from 2001:db8:a:1::/64 iif lan lookup 100",
			"rule add pref 90002 iif lo lookup 100", "rule add pref 4200000000 from 2001:db8:a:1::/64 iif lan unreachable")
		inner.Shinar(s.general + babelOn("mesh") + announcedLAN + noLocalRoutes)
		d := s.start(babelOn("mesh"), uplinkOn("wan"))
		s.waitSeenAs(ipv6, s.h, local, local)
		s.waitSeenAs(ipv6, behind, far, far)
		waitAttention(t, d)
		s.waitAnswered(1)
		s.g.darken(true)
		s.g.WaitRoute(ipv6.server, local, "")
		inner.WaitRoute(ipv6.server, far, "")
	})
}

func TestUplinksInTablesOfTheirOwnStandInForEachOther(t *testing.T) {
	atSite(t, func(_ *testing.T, s *site) {
		s.addSecondUplink()
		s.ip(ownTable...)
		s.ip("route add default VIA_B table 101", "rule add pref 40000 lookup 100", "rule add pref 40001 lookup 101")
		s.start()
		s.failOverAndBack(s.keepsForeignState())
	})
}

// filterEcho has the ISP drop echo requests, and forward all else.
func filterEcho(isp *testbed.ISP) {
	nft(isp.Node, `table inet filter { chain through { type filter hook forward priority 0;
		icmp type echo-request drop; icmpv6 type echo-request drop; }; }`)
}

func TestTargetsThatNeverAnswerDoNotCostTheOnlyWayOut(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		inner := s.nw.Router("inner")
		s.mesh(s.g.Node, inner, "mesh", 0)
		s.ipIn(ipv6, "route del default", "route add default from 2001:db8:a::/48 VIA_A metric 512")
		s.g.Iface("lan").AddAddr("2001:db8:a:1::1/64")
		s.h.Iface("eth0").AddAddr("2001:db8:a:1::2/64")
		behind := s.nw.LAN(inner, "k", "192.0.2.0/24", "2001:db8:a:2::/64")
		inner.Shinar(s.general + babelOn("mesh") + announcedLAN + noLocalRoutes)
		filterEcho(s.g.isp)
		d := s.start(babelOn("mesh"), uplinkOn("wan")+" list source '192.0.2.0/24'\n")
		provoke(t, d, "uplink_dark wan", "never been answered", func() {
			s.waitSeenAs(ipv4, s.h, "", ipv4.wanA)
			s.waitSeenAs(ipv6, s.h, "2001:db8:a:1::2", "2001:db8:a:1::2")
			s.waitSeenAs(ipv4, behind, "", "192.0.2.2")
			s.waitSeenAs(ipv6, behind, "", "2001:db8:a:2::2")
			s.g.isp.Run("nft", "flush", "ruleset")
		})

		s.waitAnswered(1)
		s.g.darken(true)
		s.g.WaitRoute(ipv6.server, "2001:db8:a:1::2", "")
		inner.WaitRoute(ipv4.server, "192.0.2.2", "")
	})
}

func TestAnUplinkInDoubtYieldsOnlyToOneThatIsSure(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		filterEcho(s.g.isp)
		s.addOtherRouter()
		d := s.start()
		waitAttention(t, d, "uplink_dark wan")
		s.waitISP(s.h, "b")
		s.b.darken(true)
		s.waitISP(s.h, "a")
		s.waitISP(s.b.Node, "a")
	})
}

func TestDarknessIsRemembered(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		s.addOtherRouter()
		d := s.start()
		s.failOverAndBack(func() {
			stillAway := func() {
				t.Helper()
				testbed.Consistently(t, 2*time.Second, func() error {
					for _, f := range ipFamilies {
						if err := s.g.CheckRoute(f.server, f.host, "mesh"); err != nil {
							return err
						}
					}
					return s.g.checkUplink("dark")
				})
			}
			for _, end := range []syscall.Signal{syscall.SIGKILL, syscall.SIGUSR2} {
				d.Signal(end)
				d.Wait()
				d.Start()
				stillAway()
			}
			d.Ask("reload")
			stillAway()
			d.Stop()
			d.Start()
			if err := s.g.checkUplink("dark"); err != nil {
				t.Error(err)
			}
			s.waitISP(s.h, "b")
		})
	})
}
