package e2e

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"shinar/internal/testbed"
)

// vpnStyles are the ways in which programs take all traffic into a tunnel.
var vpnStyles = []struct {
	name     string
	over     ipFamily
	mark     int
	commands []string
	rule     string // as explain names it
}{
	{"wg-quick", ipv4, 51820, wgQuick, "wg-quick"},
	{"wg-quick over IPv6", ipv6, 51820, wgQuick, "wg-quick"},
	{"Tailscale", ipv4, 0x80000, []string{
		"route add default dev vpn0 table 52",
		"route add throw LAN table 52",
		"rule add pref 5210 fwmark 0x80000/0xff0000 lookup main",
		"rule add pref 5230 fwmark 0x80000/0xff0000 lookup default",
		"rule add pref 5250 fwmark 0x80000/0xff0000 unreachable",
		"rule add pref 5270 lookup 52",
	}, "Tailscale"},
	{"a rule for the LAN", ipv4, 0, []string{
		"route add default dev vpn0 table 200",
		"rule add pref 30000 from LAN lookup 200",
	}, "rule 30000"},
}

var wgQuick = []string{
	"route add default dev vpn0 table 51820",
	"rule add pref 32765 not fwmark 51820 lookup 51820",
	"rule add pref 32764 lookup main suppress_prefixlength 0",
}

func TestFailoverKeepsTheLANInItsVPN(t *testing.T) {
	t.Parallel()
	for _, style := range vpnStyles {
		t.Run(style.name, func(t *testing.T) {
			atSite(t, func(t *testing.T, s *site) {
				s.addOtherRouter()
				v := s.addVPN(style.over, style.mark)
				s.ip(style.commands...)
				unchanged := s.keepsForeignState()
				s.forbidClearText("wan", "mesh")
				d := s.start()
				s.waitTunnelled(v, style.over.wanA)
				s.waitAnswered(1)

				s.g.darken(true)
				s.waitTunnelled(v, style.over.wanB)
				for _, f := range ipFamilies {
					if text := d.Ask("explain", f.server, "from", f.host); !strings.Contains(text, style.rule) {
						t.Errorf("explain should name %s:\n%s", style.rule, text)
					}
				}
				unchanged()
			})
		})
	}
}

func TestFailoverKeepsMarkedPacketsInTheirVPN(t *testing.T) {
	atSite(t, func(_ *testing.T, s *site) {
		s.addOtherRouter()
		v := s.addVPN(ipv4, 0)
		s.ip("route add default dev vpn0 table 257", "rule add pref 30000 fwmark 0x20000/0xff0000 lookup 257")
		nft(s.g.Node, `table inet pbr { chain marks { type filter hook prerouting priority -150;
			iifname "lan" meta mark set 0x20000; }; }`)
		s.forbidClearText("wan", "mesh")
		s.start()
		s.waitTunnelled(v, ipv4.wanA)
		s.waitAnswered(1)
		s.g.darken(true)
		s.waitTunnelled(v, ipv4.wanB)
	})
}

func TestNoStandInComesBeforeAVPNBehindTheMainTable(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		s.addOtherRouter()
		v := s.addVPN(ipv4, 0)
		s.ip("route del default", "route add default dev vpn0 table 200", "route add default VIA_A table 100",
			"rule add pref 40000 from LAN lookup 200", "rule add pref 40001 lookup 100")
		s.forbidClearText("wan", "mesh")
		d := s.start()
		s.waitTunnelled(v, ipv4.wanA)
		s.waitAnswered(1)
		staysInTunnel := func() error {
			return errors.Join(s.g.CheckRoute(ipv4.server, ipv4.host, "vpn0"), s.g.CheckRoute(ipv6.server, ipv6.host, "vpn0"))
		}

		s.g.darken(true)
		waitAttention(t, d, "uplink_dark wan", "foreign_rule ip rule lookup 200", "foreign_rule ip -6 rule lookup 200")
		testbed.Consistently(t, 2*time.Second, staysInTunnel)
		s.ip("route del default table 100")
		testbed.Consistently(t, 2*time.Second, staysInTunnel)

		// As the next step says.
		s.ip("rule add pref 29999 lookup main suppress_prefixlength 0", "rule add pref 30000 from LAN lookup 200",
			"rule del pref 40000")
		s.waitTunnelled(v, ipv4.wanB)
	})
}

func TestAVPNThatStartsDuringAFailoverTakesTheLAN(t *testing.T) {
	atSite(t, func(_ *testing.T, s *site) {
		s.addOtherRouter()
		v := s.addVPN(ipv4, 51820)
		s.start()
		s.failOverAndBack(func() {
			s.ip(wgQuick...)
			s.waitTunnelled(v, ipv4.wanB)
			s.ip("rule del pref 32765 lookup 51820", "rule del pref 32764 lookup main suppress_prefixlength 0")
			s.waitISP(s.h, "b")
		})
	})
}

// OpenVPN pins its server to the gateway of the moment, so its tunnel stays on the dark ISP.
func TestFailoverLeavesOpenVPNsHalvesAlone(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		s.addOtherRouter()
		v := s.addVPN(ipv4, 0)
		pin := "route %s " + vpnEndpoints[ipv4] + " VIA_A"
		s.ipIn(ipv4, fmt.Sprintf(pin, "add"), "route add 0.0.0.0/1 dev vpn0", "route add 128.0.0.0/1 dev vpn0")
		s.ipIn(ipv6, "route add ::/1 dev vpn0", "route add 8000::/1 dev vpn0")
		s.forbidClearText("wan", "mesh")
		d := s.start()
		s.waitTunnelled(v, ipv4.wanA)
		s.waitAnswered(1)

		s.g.darken(true)
		waitAttention(t, d, "uplink_dark wan")
		for _, f := range ipFamilies {
			if f.checkSeenAs(s.h, "", f.wanB) == nil {
				t.Errorf("%s has left the tunnel", f.host)
			}
		}
		s.ipIn(ipv4, "route replace "+vpnEndpoints[ipv4]+" via 10.0.0.2 dev mesh")
		s.waitTunnelled(v, ipv4.wanB)
	})
}

func TestCopiesOfBabelRoutesInOtherTablesStay(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		inner := s.nw.Router("inner")
		s.mesh(s.g.Node, inner, "mesh", 0)
		host := s.nw.LAN(inner, "k", "10.2.0.0/24", "fd00:2::/64")
		inner.Shinar(s.general + babelOn("mesh") + announcedLAN + noLocalRoutes)
		d := s.start(babelOn("mesh"), uplinkOn("wan"))
		s.waitISP(host, "a")

		s.ipIn(ipv4, "route add 10.2.0.0/24 via 10.0.0.2 dev mesh onlink proto babel table 1")
		s.ipIn(ipv6, fmt.Sprintf("route add fd00:2::/64 via %v dev mesh proto babel table 1", inner.Iface("mesh").LinkLocal()))
		s.ip("route add default VIA_A table 1", "rule add pref 1001 iif wan lookup 1")
		table := func() string { return s.g.IP("-4 route show table 1") + s.g.IP("-6 route show table 1") }
		copies := table()
		for _, end := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM} {
			d.Ask("reload")
			d.Signal(end)
			d.Wait()
			d.Start()
			s.waitISP(host, "a")
			testbed.Consistently(t, 2*time.Second, func() error {
				if now := table(); now != copies {
					return fmt.Errorf("the table held:\n%s\nand holds:\n%s", copies, now)
				}
				return nil
			})
		}
	})
}

// markForWan does as mwan3 does when it prefers "wan".
func (s *site) markForWan() {
	s.ip("route add default VIA_A table 1", "route add LAN dev lan table 1",
		"rule add pref 2001 fwmark 0x100/0x3f00 lookup 1", "rule add pref 3001 fwmark 0x100/0x3f00 unreachable")
	nft(s.g.Node, `table inet mwan3 { chain out { type route hook output priority -150;
		ip daddr { 100.64.0.0/16, 10.0.0.0/8, 192.0.2.0/24, 198.51.100.0/24 } accept
		ip6 daddr { fe80::/10, ff00::/8, fd00::/8, 2001:db8:a::/48, 2001:db8:b::/48 } accept
		meta mark and 0x3f00 == 0 meta mark set meta mark or 0x100; }; }`)
}

func TestMarksDoNotMakeAnUplinkDark(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		s.addSecondUplink()
		s.ip("route add default VIA_A metric 10", "route add default VIA_B metric 20")
		s.ipIn(ipv6, "route add default from 2001:db8:b::/48 VIA_B")
		s.g.Iface("lan").AddAddr("198.51.100.1/24", "2001:db8:b:1::1/64")
		hosts := map[ipFamily]string{ipv4: "198.51.100.2", ipv6: "2001:db8:b:1::2"}
		s.h.Iface("eth0").AddAddr(hosts[ipv4]+"/24", hosts[ipv6]+"/64")
		s.markForWan()
		d := s.start(uplinkOn("wan"), uplinkOn("wanb")+" list source '198.51.100.0/24'\n")
		s.waitAnswered(2)
		for f, host := range hosts {
			s.waitSeenAs(f, s.h, host, host)
		}
		testbed.Consistently(t, 4*time.Second, func() error { return ipv4.checkSeenAs(s.h, hosts[ipv4], hosts[ipv4]) })
		waitAttention(t, d)

		s.b.darken(true)
		waitAttention(t, d, "uplink_dark wanb")
		for f, host := range hosts {
			s.g.WaitRoute(f.server, host, "")
		}
	})
}

func TestStatusNamesARuleThatLeadsToADarkUplink(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		s.addOtherRouter()
		s.markForWan()
		d := s.start()
		s.failOverAndBack(func() {
			items := waitAttention(t, d, "uplink_dark wan", "foreign_rule ip rule 2001", "foreign_rule ip -6 rule 2001")
			if !strings.Contains(items[1].Cause, "mwan3") || items[1].NextStep == "" {
				t.Errorf("%+v should name mwan3, and a next step", items[1])
			}
		})
	})
}

func TestStatusNamesARuleThatDivertsBabelRoutes(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		s.addOtherRouter()
		s.b.Iface("mesh").AddAddr("10.2.0.1/24", "fd00:2::1/64")
		d := s.start()
		for f, far := range map[ipFamily]string{ipv4: "10.2.0.1", ipv6: "fd00:2::1"} {
			s.h.WaitPath(f.host, far, "h g o")
			s.ipIn(f, "route add default VIA_A table 7", "rule add pref 700 from LAN lookup 7")
			if text := d.Ask("explain", far, "from", f.host); !strings.Contains(text, "rule 700") {
				t.Errorf("explain should name the rule:\n%s", text)
			}
			subject := map[ipFamily]string{ipv4: "ip rule 700", ipv6: "ip -6 rule 700"}[f]
			provoke(t, d, "foreign_rule "+subject, "lookup 7", func() { // as the next step says
				s.ipIn(f, "rule add pref 699 lookup main suppress_prefixlength 0")
			})
			s.h.WaitPath(f.host, far, "h g o")
		}
	})
}
