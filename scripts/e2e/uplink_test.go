package e2e

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"shinar/internal/testbed"
)

// A house is the network of docs/two-isps.md: two gateways and a host on one
// LAN. The host hands every packet to the first gateway.
type house struct {
	t        *testing.T
	nw       *testbed.Network
	host     *testbed.Node
	lan      *testbed.Link
	a, b     *gateway
	examples []string // the page's configuration, then its two uplinks with a source
}

type gateway struct {
	*testbed.Node
	isp    *testbed.ISP
	daemon *testbed.Daemon
}

const (
	fromA6, fromB6 = "2001:db8:a:1::10", "2001:db8:b:1::10"
	fromA4, fromB4 = "192.168.1.10", "192.168.1.200"
	viaA, viaB     = "h a isp-a internet", "h a b isp-b internet"
)

var uplinkSection = regexp.MustCompile(`config uplink\n(\t.*\n)*`)

func newHouse(t *testing.T) *house {
	t.Parallel()
	page, err := os.ReadFile("../../docs/two-isps.md")
	if err != nil {
		t.Fatal(err)
	}
	nw := testbed.New(t)
	h := &house{t: t, nw: nw, host: nw.Host("h"), a: &gateway{Node: nw.Router("a")}, b: &gateway{Node: nw.Router("b")}}
	for _, block := range regexp.MustCompile("(?s)```uci\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		h.examples = append(h.examples, block[1])
	}
	h.lan = nw.Switch("lan", h.host, h.a.Node, h.b.Node)
	internet := nw.Internet()
	for i, g := range []*gateway{h.a, h.b} {
		prefix, wan := "2001:db8:"+g.Name+"::/48", "2001:db8:ff"+g.Name+"::2/128"
		g.isp = internet.ISP("isp-"+g.Name, g.Node, prefix, wan, "2001:db8:"+g.Name+"2::/48")
		g.isp.Iface("line").AcceptOnly("192.168.1.0/24") // as if after NAT
		g.Iface("lan").AddAddr(fmt.Sprintf("192.168.1.%d/24", i+1))
		g.Sysctl("net/ipv4/conf/wan/rp_filter", "1")

		// What netifd does, given an address and a prefix by DHCPv6.
		g.DelRoute("::/0")
		g.Iface("wan").AddAddr(wan)
		g.AddRoute("::/0 from %s via %v dev wan metric 512", wan, g.isp.Iface("line").LinkLocal())
		g.delegate(g.Name, g.AddRoute)
		g.Iface("lan").AddAddr("2001:db8:" + g.Name + ":1::1/64")
	}
	h.host.Sysctl("net/ipv4/conf/all/accept_redirects", "0")
	h.host.Sysctl("net/ipv4/conf/lan/accept_redirects", "0")
	h.host.Sysctl("net/ipv6/conf/lan/accept_redirects", "0")
	h.host.Iface("lan").AddAddr(fromA6+"/64", fromB6+"/64", fromA4+"/24", fromB4+"/24")
	h.host.AddRoute("::/0 via %v dev lan", h.a.Iface("lan").LinkLocal())
	h.host.AddRoute("0.0.0.0/0 via 192.168.1.1 dev lan")
	return h
}

// delegate adds or deletes netifd's routes for the prefix 2001:db8:NAME::/48.
func (g *gateway) delegate(name string, change func(format string, args ...any)) {
	change("::/0 from 2001:db8:%s::/48 via %v dev wan metric 512", name, g.isp.Iface("line").LinkLocal())
	change("unreachable 2001:db8:%s::/48 metric 2147483647", name)
}

// darken makes the ISP forward nothing, and leaves its line and its routes alone.
func (g *gateway) darken(dark bool) {
	for _, all := range []string{"::/1", "128.0.0.0/1"} {
		if dark {
			g.isp.AddRoute("blackhole %s", all)
		} else {
			g.isp.DelRoute("blackhole %s", all)
		}
	}
}

// start runs the page's configuration, with IPv4 routed by source or not.
func (h *house) start(ipv4BySource bool) {
	h.t.Helper()
	for i, g := range []*gateway{h.a, h.b} {
		config := h.examples[0]
		if ipv4BySource {
			config = uplinkSection.ReplaceAllLiteralString(config, h.examples[1+i])
		}
		g.daemon = g.Shinar(config)
	}
	h.wantPaths(ipv4BySource)
}

func (h *house) wantPaths(ipv4BySource bool) {
	h.t.Helper()
	h.host.WaitPath(fromA6, testbed.Server6, viaA)
	h.host.WaitPath(fromB6, testbed.Server6, viaB)
	h.host.WaitPath(fromA4, testbed.Server4, viaA)
	h.host.WaitPath(fromB4, testbed.Server4, map[bool]string{false: viaA, true: viaB}[ipv4BySource])
}

// waitRefused waits until the host is told by ICMP that a source is of no use.
func (h *house) waitRefused(src, dst string) {
	h.t.Helper()
	h.waitRefusedOn(h.host, src, dst)
}

func (h *house) waitRefusedOn(n *testbed.Node, src, dst string) {
	h.t.Helper()
	from, to := netip.MustParseAddr(src), netip.MustParseAddr(dst)
	testbed.Eventually(h.t, testbed.Patience, func() (err error) {
		dialer := net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(from, 0)), Timeout: 3 * time.Second}
		n.Do(func() { _, err = dialer.Dial("tcp", netip.AddrPortFrom(to, 9).String()) })
		if errors.Is(err, syscall.EHOSTUNREACH) || errors.Is(err, syscall.ENETUNREACH) {
			return nil
		}
		return fmt.Errorf("connecting from %s gives %w, want unreachable", src, err)
	})
}

func (g *gateway) checkUplink(want string) error {
	var status struct{ Uplinks []struct{ State string } }
	if g.daemon.JSON(&status, "status"); len(status.Uplinks) != 1 || status.Uplinks[0].State != want {
		return fmt.Errorf("the uplinks of %s are %v, want one that is %s", g, status.Uplinks, want)
	}
	return nil
}

func (h *house) waitUplink(g *gateway, want string) {
	h.t.Helper()
	testbed.Eventually(h.t, testbed.Patience, func() error { return g.checkUplink(want) })
}

func TestUplinkRestartLosesNoPacket(t *testing.T) {
	h := newHouse(t)
	h.start(true)
	streams := []*testbed.Probe{h.host.Probe(fromB6, testbed.Server6), h.host.Probe(fromB4, testbed.Server4)}
	for _, g := range []*gateway{h.a, h.b} {
		g.daemon.Signal(syscall.SIGUSR2)
		g.daemon.Wait()
		g.daemon.Start()
		testbed.Consistently(t, 5*time.Second, func() error { return g.checkUplink("up") })
	}
	for _, stream := range streams {
		stream.WantNoLoss()
	}
}

func TestUplinkThatCannotBeCheckedStillServes(t *testing.T) {
	h := newHouse(t)
	h.start(true)
	restart := func(wrapper ...string) {
		h.b.daemon.Stop()
		h.b.daemon.Wrapper = wrapper
		h.b.daemon.Start()
	}
	restart("setpriv", "--bounding-set=-net_raw", "--inh-caps=-net_raw")
	h.wantPaths(true)
	provoke(t, h.b.daemon, "uplink_unchecked wan", "CAP_NET_RAW", func() { restart() })
}

func TestUplinkTakenOutOfTheFileIsWithdrawn(t *testing.T) {
	h := newHouse(t)
	h.start(false)
	h.b.daemon.Reload(uplinkSection.ReplaceAllLiteralString(h.examples[0], ""))
	h.waitRefused(fromB6, testbed.Server6)
	h.host.WaitPath(fromA6, testbed.Server6, viaA)
	h.b.WaitRoute(testbed.Server6, fromB6, "wan") // by its own route, which stays
	h.b.daemon.Reload(h.examples[0])
	h.wantPaths(false)
}

func TestUplinkDarkAndBack(t *testing.T) {
	h := newHouse(t)
	h.nw.LinkAs(h.b.Node, "den", h.nw.Host("k"), "eth0").Ends()[1].AddAddr("2001:db8:b:2::2/64")
	h.b.Iface("den").AddAddr("2001:db8:b:2::1/64")
	h.examples[0] += "config interface\n option ifname 'den'\n option passive '1'\n option announce '1'\n"
	h.start(false)
	if routes := h.a.daemon.Ask("routes"); strings.Contains(routes, "2001:db8:ff") {
		t.Errorf("a WAN address is announced:\n%s", routes)
	}
	h.host.WaitPath(fromA6, "2001:db8:b:2::2", "h a b k")
	inHouse, otherISP := h.host.Probe(fromA6, "2001:db8:b:2::2"), h.host.Probe(fromB6, testbed.Server6)

	start := time.Now()
	h.a.darken(true)
	h.host.WaitPath(fromA4, testbed.Server4, viaB)
	t.Logf("IPv4 moved after %v", time.Since(start))
	h.waitRefused(fromA6, testbed.Server6)
	h.b.WaitRoute(testbed.Server6, fromA6, "")
	h.waitUplink(h.a, "dark")

	start = time.Now()
	h.a.darken(false)
	h.host.WaitPath(fromA6, testbed.Server6, viaA)
	t.Logf("back after %v", time.Since(start))
	h.wantPaths(false)
	h.b.WaitRoute(testbed.Server6, fromA6, "lan")
	inHouse.WantNoLoss()
	otherISP.WantNoLoss()
}

func TestUplinkThatIsDarkFailsItsOwnAddressAtOnce(t *testing.T) {
	t.Parallel()
	for name, from := range map[string]string{"netifd": "", "a plain default": "::/0"} {
		t.Run(name, func(t *testing.T) {
			h := newHouse(t)
			if from != "" {
				h.a.DelRoute("::/0 from 2001:db8:ffa::2/128 dev wan")
				h.a.AddRoute("%s via %v dev wan", from, h.a.isp.Iface("line").LinkLocal())
			}
			h.start(false)
			h.a.darken(true)
			h.waitRefused(fromA6, testbed.Server6)
			h.waitRefusedOn(h.a.Node, "2001:db8:ffa::2", testbed.Server6)
			h.waitRefusedOn(h.a.Node, "::", testbed.Server6)
		})
	}
}

// Both gateways hold a plain IPv4 default, which must not serve a dead source.
func TestUplinkDeadSourceNeverTakesTheOtherISP(t *testing.T) {
	t.Parallel()
	for name, fail := range map[string]func(g *gateway, failed bool){
		"dark": (*gateway).darken,
		"unplugged": func(g *gateway, failed bool) {
			if failed {
				g.isp.Line.Cut()
			} else {
				g.isp.Line.Restore()
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHouse(t)
			h.start(true)
			sent := h.a.Iface("wan").Capture()
			dead6, dead4 := h.host.Probe(fromB6, testbed.Server6), h.host.Probe(fromB4, testbed.Server4)
			fail(h.b, true)
			h.a.WaitRoute(testbed.Server6, fromB6, "")
			h.a.WaitRoute(testbed.Server4, fromB4, "")
			// It must outlast a restart, and the seconds for which Babel holds any retracted route.
			h.a.daemon.Signal(syscall.SIGUSR2)
			h.a.daemon.Wait()
			h.a.daemon.Start()
			testbed.Consistently(t, 10*time.Second, func() error { return h.a.CheckRoute(testbed.Server4, fromB4, "") })
			dead6.Stop()
			dead4.Stop()
			h.waitRefused(fromB6, testbed.Server6)
			h.waitRefused(fromB4, testbed.Server4)
			for _, frame := range sent.Frames() {
				if d, ok := frame.UDP(); ok {
					t.Fatalf("a packet from %v went to the other ISP", d.Src)
				}
			}
			fail(h.b, false)
			h.wantPaths(true)
		})
	}
}

func TestUplinkThatRedialsStillRejectsADeadSource(t *testing.T) {
	h := newHouse(t)
	h.start(true)
	h.b.daemon.Stop()
	h.a.WaitRoute(testbed.Server4, fromB4, "")
	plain := h.a.IP("-4 route show default")
	for _, verb := range []string{"del", "add"} {
		h.a.IP("-4 route %s %s", verb, plain)
		h.a.daemon.Ask("status") // which it answers after reading the kernel's news
	}
	testbed.Consistently(t, 5*time.Second, func() error { return h.a.CheckRoute(testbed.Server4, fromB4, "") })
}

func TestUplinkTakesASourceWhoseRouteIsDenied(t *testing.T) {
	t.Parallel()
	for _, chain := range []string{"in", "install"} {
		t.Run(chain, func(t *testing.T) {
			h := newHouse(t)
			h.start(true)
			h.a.daemon.Reload(uplinkSection.ReplaceAllLiteralString(h.examples[0], h.examples[1]) +
				"config filter\n option type '" + chain + "'\n option src_ip '192.168.1.128/25'\n option action 'deny'\n")
			h.host.WaitPath(fromB4, testbed.Server4, viaA) // as after a fresh start
		})
	}
}

func TestUplinkFlappingIsDamped(t *testing.T) {
	h := newHouse(t)
	h.start(false)
	h.b.darken(true)
	h.a.WaitRoute(testbed.Server6, fromB6, "")
	for _, dark := range []bool{false, true, false, true} {
		h.b.darken(dark)
		testbed.Consistently(t, 5*time.Second, func() error { return h.a.CheckRoute(testbed.Server6, fromB6, "") })
	}
	h.b.darken(false)
	h.wantPaths(false)
}

func TestUplinkFollowsRenumbering(t *testing.T) {
	h := newHouse(t)
	h.examples[0] += "config general\n option ipv6_subtrees 'false'\n"
	h.start(false)
	const renumbered = "2001:db8:b2:1::10"
	h.host.Iface("lan").AddAddr(renumbered + "/64")

	// The new prefix overlaps with the old in time.
	h.b.delegate("b2", h.b.AddRoute)
	h.b.Iface("lan").AddAddr("2001:db8:b2:1::1/64")
	h.host.WaitPath(renumbered, testbed.Server6, viaB)
	h.host.WaitPath(fromB6, testbed.Server6, viaB)
	stream := h.host.Probe(renumbered, testbed.Server6)
	h.b.delegate("b", h.b.DelRoute)
	h.b.Iface("lan").DelAddr("2001:db8:b:1::1/64")
	testbed.Eventually(t, testbed.Patience, func() error {
		if state := h.a.Snapshot() + h.b.Snapshot(); strings.Contains(state, "2001:db8:b::/48") {
			return fmt.Errorf("the old prefix lingers:\n%s", state)
		}
		return nil
	})
	stream.WantNoLoss()

	// The next does not.
	h.b.delegate("b2", h.b.DelRoute)
	h.a.WaitRoute(testbed.Server6, renumbered, "")
	h.b.delegate("b", h.b.AddRoute)
	h.host.WaitPath(fromB6, testbed.Server6, viaB)
}

// twoUplinks returns a router with two ISPs, and a host behind it. The kernel
// prefers the plain defaults of "wan", the second ISP's, to those of "wan0".
func twoUplinks(t *testing.T) (g, host *testbed.Node, first, second *testbed.ISP) {
	t.Parallel()
	nw := testbed.New(t)
	g, internet := nw.Router("g"), nw.Internet()
	first = internet.ISP("isp-a", g, "2001:db8:a::/48", "192.0.2.0/24")
	g.Iface("wan").Rename("wan0")
	second = internet.ISP("isp-b", g, "2001:db8:b::/48", "198.51.100.0/24")
	g.AddRoute("::/0 via %v dev wan0 metric 2000", first.Iface("line").LinkLocal())
	g.AddRoute("0.0.0.0/0 via 100.64.1.1 dev wan0 metric 2000")
	return g, nw.LAN(g, "h", "2001:db8:a::/64", "2001:db8:b::/64", "192.0.2.0/24", "198.51.100.0/24"), first, second
}

func TestUplinkStandsInForAnotherOnOneRouter(t *testing.T) {
	g, _, _, second := twoUplinks(t)
	g.Shinar("config uplink 'wan0'\nconfig uplink 'wan'\n option check '" + testbed.Server6 + " " + testbed.Server4 + "'\n")
	leaveBy := func(dev string) {
		g.WaitRoute(testbed.Server6, "2001:db8:b::2", dev)
		g.WaitRoute(testbed.Server4, "198.51.100.2", dev)
	}
	leaveBy("wan")
	second.Line.Silence()
	leaveBy("wan0")
	second.Line.Restore()
	leaveBy("wan")
	if routes := g.BabelRoutes(); len(routes) != 0 {
		t.Errorf("the kernel's own choice is right, yet it holds %v", routes)
	}
}

func TestUplinkWhosePrefixIsGoneDoesNotYieldIt(t *testing.T) {
	g, host, first, _ := twoUplinks(t)
	const delegated = "::/0 from 2001:db8:a::/48 via %v dev wan0"
	g.DelRoute("::/0 dev wan0 metric 2000")
	g.AddRoute(delegated, first.Iface("line").LinkLocal())
	// This prefix was added by hand, and has no route.
	g.Shinar("config uplink 'wan'\nconfig uplink 'wan0'\n list source '2001:db8:c::/48'\n")
	host.WaitPath("2001:db8:a::2", testbed.Server6, "h g isp-a internet")
	g.WaitRoute(testbed.Server6, "2001:db8:c::2", "wan0")
	g.DelRoute(delegated, first.Iface("line").LinkLocal())
	g.WaitRoute(testbed.Server6, "2001:db8:a::2", "")
	g.WaitRoute(testbed.Server6, "2001:db8:c::2", "")
}

func TestUplinksBySourceOnOneRouter(t *testing.T) {
	g, host, first, second := twoUplinks(t)
	untouched := g.Snapshot()
	uplink := "config uplink\n option ifname '%s'\n option source '%s'\n" +
		" option check '" + testbed.Server6 + " " + testbed.Server4 + "'\n"
	d := g.Shinar(fmt.Sprintf(uplink+uplink, "wan0", "2001:db8:a::/48 192.0.2.0/24", "wan", "2001:db8:b::/48 198.51.100.0/24"))
	byFirst := func() {
		host.WaitPath("2001:db8:a::2", testbed.Server6, "h g isp-a internet")
		host.WaitPath("192.0.2.2", testbed.Server4, "h g isp-a internet")
	}
	byFirst()
	host.WaitPath("2001:db8:b::2", testbed.Server6, "h g isp-b internet")
	host.WaitPath("198.51.100.2", testbed.Server4, "h g isp-b internet")
	if dev, err := g.Lookup("198.51.100.2", "192.0.2.2"); err != nil || dev.Dev != "lan" {
		t.Errorf("a source's default steals the LAN's traffic: %v, %v", dev, err)
	}

	foreign := second.Foreign()
	first.Line.Silence()
	g.WaitRoute(testbed.Server6, "2001:db8:a::2", "")
	g.WaitRoute(testbed.Server4, "192.0.2.2", "")
	first.Line.Restore()
	byFirst()
	if n := second.Foreign() - foreign; n != 0 {
		t.Errorf("%d packets left by the wrong ISP", n)
	}
	d.Stop()
	if now := g.Snapshot(); now != untouched {
		t.Errorf("after SIGTERM the kernel has:\n%s\nwant:\n%s", now, untouched)
	}
}
