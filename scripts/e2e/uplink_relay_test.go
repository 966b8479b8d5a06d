package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"shinar/internal/testbed"
)

// A relayChain is a site's gateway, a relay, and a leaf with a host behind it.
type relayChain struct {
	relay, leaf, host *testbed.Node
}

func (s *site) addRelayChain() relayChain {
	c := relayChain{relay: s.nw.Router("relay"), leaf: s.nw.Router("leaf")}
	s.mesh(s.g.Node, c.relay, "up", 0)
	s.mesh(c.relay, c.leaf, "down", 1)
	c.host = s.nw.LAN(c.leaf, "k", "10.2.0.0/24", "fd00:2::/64")
	c.leaf.Shinar(s.general + babelOn("down*") + announcedLAN + noLocalRoutes)
	s.start(babelOn("up"), uplinkOn("wan"))
	return c
}

func (c relayChain) start(s *site) *testbed.Daemon {
	return c.relay.Shinar(s.general + babelOn("up") + babelOn("down") + noLocalRoutes)
}

func (c relayChain) waitLeafHasNoDefault() {
	for _, f := range ipFamilies {
		c.leaf.WaitRoute(f.server, "", "")
	}
}

func TestARelayWithADefaultOfItsOwnPassesOnTheGateways(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		c := s.addRelayChain()
		own := s.subscribe(c.relay, "b")
		d := c.start(s)
		s.waitISP(c.host, "b")
		waitAttention(t, d)

		own.isp.Line.Cut()
		c.waitLeafHasNoDefault() // the kernel goes on using the relay's own
		c.relay.DelRoute("0.0.0.0/0 dev wan")
		c.relay.DelRoute("::/0 dev wan")
		s.waitISP(c.host, "a")
		waitAttention(t, d)
	})
}

func TestARelayPassesOnOnlyWhatItsOwnDefaultDelivers(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		c := s.addRelayChain()
		d := c.start(s)
		s.waitISP(c.host, "a")
		for _, metric := range []string{"the same", "better"} {
			for _, tc := range []struct {
				ipv4, ipv6 string
				delivers   bool
			}{
				{"0.0.0.0/0 via 10.0.1.2 dev down", fmt.Sprintf("::/0 via %v dev down", c.leaf.Iface("down").LinkLocal()), false},
				{"0.0.0.0/0 via 10.0.0.1 dev up", fmt.Sprintf("::/0 via %v dev up", s.g.Iface("up").LinkLocal()), true},
				{"blackhole 0.0.0.0/0", "blackhole ::/0", false},
			} {
				if metric == "better" { // which only IPv6 has
					tc.ipv6 += " metric 512"
				}
				t.Logf("the relay has %s and %s", tc.ipv4, tc.ipv6)
				c.relay.ReplaceRoute("%s", tc.ipv4)
				c.relay.ReplaceRoute("%s", tc.ipv6)
				if tc.delivers {
					waitAttention(t, d)
					s.waitISP(c.host, "a")
				} else {
					c.waitLeafHasNoDefault()
					waitAttention(t, d, "route_refused 0.0.0.0/0")
				}
			}
		}
	})
}

func TestAGatewayBehindAKillSwitchAnnouncesOnlyWhileItsVPNIsUp(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		inner := s.nw.Router("inner")
		s.mesh(s.g.Node, inner, "mesh", 0)
		inner.Shinar(s.general + babelOn("mesh") + noLocalRoutes)
		s.addVPN(ipv4, 0)
		s.ip("route del default", "route add default VIA_A metric 20", "route add unreachable default metric 10")
		d := s.start(babelOn("mesh"), uplinkOn("wan"))
		halves := func(verb, innerLeavesBy string) {
			s.ipIn(ipv4, "route "+verb+" 0.0.0.0/1 dev vpn0", "route "+verb+" 128.0.0.0/1 dev vpn0")
			s.ipIn(ipv6, "route "+verb+" 2000::/3 dev vpn0")
			for _, f := range ipFamilies {
				inner.WaitRoute(f.server, "", innerLeavesBy)
			}
		}
		halves("add", "mesh")
		waitAttention(t, d)
		halves("del", "")
		waitAttention(t, d, "uplink_unreached wan", "uplink_unreached wan")
	})
}

func TestAConnectedRouteInThePlaceOfALearntOneIsNoAlarm(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		third := s.nw.Router("third")
		s.mesh(s.g.Node, third, "mesh", 0)
		s.start(babelOn("mesh"), uplinkOn("wan"))
		d := third.Shinar(s.general + "config interface\n option ifname 'mesh'\n option hello_interval '0.5'\n" + noLocalRoutes)
		s.waitISP(third, "a")
		testbed.Consistently(t, 3*time.Second, func() error { return checkNoAlarm(d) })
	})
}

// Its route takes the place of the learnt one, after the carrier has returned or before.
func TestAWANThatReturnsIsNoAlarm(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		s.addOtherRouter()
		d := s.start()
		addRoute := func() { s.ip("route replace default VIA_A") }
		for _, steps := range [][2]func(){{s.g.isp.Line.Restore, addRoute}, {addRoute, s.g.isp.Line.Restore}} {
			s.waitISP(s.h, "a")
			s.ip("route del default dev wan")
			s.g.isp.Line.Cut()
			s.waitISP(s.h, "b")
			steps[0]()
			d.Ask("status") // which it answers after reading the kernel's news
			steps[1]()
		}
		s.waitISP(s.h, "a")
		waitAttention(t, d)
		if err := checkNoAlarm(d); err != nil {
			t.Error(err)
		}
	})
}

func checkNoAlarm(d *testbed.Daemon) error {
	var status struct{ Attention []attentionItem }
	d.JSON(&status, "status")
	if len(status.Attention) > 0 || strings.Contains(d.Log(), "refused") {
		return fmt.Errorf("%s asks attention for %+v, and has logged:\n%s", d, status.Attention, d.Log())
	}
	return nil
}

func switchForwarding(n *testbed.Node, value string) {
	n.Sysctl("net/ipv4/ip_forward", value)
	n.Sysctl("net/ipv6/conf/all/forwarding", value)
}

func TestForwardingThatIsSwitchedOffIsRestored(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		c := s.addRelayChain()
		c.start(s)
		s.waitISP(c.host, "a")
		switchForwarding(s.g.Node, "0")
		s.waitISP(c.host, "a")
		for link, n := range map[string]*testbed.Node{"up": s.g.Node, "wan": s.g.Node, "lan": c.leaf} {
			n.Sysctl("net/ipv4/conf/"+link+"/forwarding", "0")
			s.waitISP(c.host, "a")
		}
		waitAttention(t, s.g.daemon)
	})
}

func TestARouterThatMayNotForwardAttractsNothing(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		c := s.addRelayChain()
		s.b = s.subscribe(s.nw.Router("o"), "b")
		s.mesh(c.leaf, s.b.Node, "down2", 2)
		s.b.Shinar(s.general + babelOn("down2") + uplinkOn("wan") + " option metric '500'\n" + noLocalRoutes)
		s.general += " option skip_kernel_setup 'true'\n"
		relay := c.start(s)
		s.g.daemon.Stop()
		s.start(babelOn("up"), uplinkOn("wan"))
		for n, d := range map[*testbed.Node]*testbed.Daemon{s.g.Node: s.g.daemon, c.relay: relay} {
			s.waitISP(c.host, "a")
			switchForwarding(n, "0")
			s.waitISP(c.host, "b")
			waitAttention(t, d, "sysctl net.ipv4.conf.all.forwarding", "sysctl net.ipv6.conf.all.forwarding")
			switchForwarding(n, "1")
			waitAttention(t, d)
		}
		s.waitISP(c.host, "a")
	})
}
