package openwrt

import (
	"fmt"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"shinar/internal/testbed"
	"shinar/scripts/internal/slaac"
	"shinar/scripts/internal/wrt"
)

// twoISPs is the house of docs/two-isps.md: two stock gateways and a host on one LAN.
type twoISPs struct {
	t          *testing.T
	nw         *testbed.Network
	lan        *testbed.Link
	a, b       *wrt.Router
	ispA, ispB *isp
	pc         *host
	internet   *testbed.Node
}

const (
	twoISPsPage = "docs/two-isps.md"
	pc4         = "192.168.1.9"
)

func newTwoISPs(t *testing.T) *twoISPs {
	needStockRoot(t)
	t.Parallel()
	nw := testbed.New(t)
	internet, a, b := nw.Internet(), nw.Router("a"), nw.Router("b")
	pc := nw.Host("pc")
	slaac.Serve(t, internet.Node)
	h := &twoISPs{t: t, nw: nw, lan: nw.Switch("lan", a, b, pc)}
	h.pc, h.internet = newHost(t, pc), internet.Node
	h.pc.Iface.AddAddr(pc4 + "/24")
	h.pc.AddRoute("0.0.0.0/0 via 192.168.1.1 dev lan")
	h.ispA = newISP(t, internet, a, wanA, prefixA, laterPrefixA)
	h.ispB = newISP(t, internet, b, wanB, prefixB)
	h.b = bootStock(t, b, "fd00:b::/48")
	changeNetwork(h.b, documented(t, twoISPsPage, "sh", "192.168.1.2"))
	h.a = bootStock(t, a, "fd00:a::/48")
	for _, r := range []*wrt.Router{h.a, h.b} {
		r.Put("/etc/config/shinar", documented(t, twoISPsPage, "uci", "config uplink"))
		r.Sh("shinar check && service shinar reload")
	}
	waitForAddress(t, h.pc.Node, prefixB, preferred)
	h.pc.waitToConnectFrom(prefixA, "set-up")
	h.a.WaitRoute(testbed.Server6, "2001:db8:b::9", "br-lan")
	h.b.WaitRoute(testbed.Server6, "2001:db8:e::9", "br-lan")
	wantContent(h.a, h.b)
	return h
}

// loseA has ISP A go dark, and waits until the host has moved.
func (h *twoISPs) loseA() {
	h.t.Helper()
	h.ispA.goDark()
	h.pc.waitToConnectFrom(prefixB, "the ISP goes dark")
}

// echoes fails the test unless an open connection still works.
func echoes(t *testing.T, conn net.Conn) {
	t.Helper()
	_ = conn.SetDeadline(time.Now().Add(testbed.Patience))
	_, err := conn.Write([]byte("?"))
	if err == nil {
		_, err = io.ReadFull(conn, make([]byte, 1))
	}
	if err != nil {
		t.Errorf("the connection from %v: %v", conn.LocalAddr(), err)
	}
}

// connectInside opens a connection between two hosts, in A's prefix.
func (h *twoISPs) connectInside() net.Conn {
	h.t.Helper()
	printer := h.nw.Host("printer")
	h.lan.Join(printer, "lan")
	newHost(h.t, printer)
	slaac.Serve(h.t, printer)
	server := waitForAddress(h.t, printer, prefixA, preferred).Addr.String()
	var conn net.Conn
	testbed.Eventually(h.t, testbed.Patience, func() (err error) {
		conn, err = h.pc.Dial(server, time.Second)
		return err
	})
	h.t.Cleanup(func() { conn.Close() })
	return conn
}

func TestHostLeavesADarkISPAndReturns(t *testing.T) {
	h := newTwoISPs(t)
	inside := h.connectInside()
	h.loseA()
	echoes(t, inside)
	h.a.WaitSh(`ubus call shinar status | jsonfilter -e '@.deprecated[*].prefix' | grep 2001:db8:e:`)

	// The gateway's own connections use the other ISP or fail, but do not hang.
	gateway := slaac.Host{Node: h.a.Node}
	testbed.Eventually(t, testbed.Patience, func() error {
		conn, err := gateway.Dial(testbed.Server6, time.Second)
		if os.IsTimeout(err) {
			return err
		}
		if err == nil {
			conn.Close()
		}
		return nil
	})

	h.ispA.comeBack()
	h.pc.waitToConnectFrom(prefixA, "the ISP returns")
	echoes(t, inside)
	own := waitForAddress(t, h.a.Node, prefixA, preferred)
	near := func(left, lease uint32) bool { return lease-100 < left && left <= lease }
	if !near(own.Preferred, 2000) || !near(own.Valid, 4000) {
		t.Errorf("the lease has 2000 s and 4000 s, but the router has %+v", own)
	}
	wantContent(h.a, h.b)
}

func TestHostLeavesSoonerWithAShorterCheckInterval(t *testing.T) {
	h := newTwoISPs(t)
	h.a.Sh("uci set shinar.@uplink[0].check_interval=0.25; uci commit; service shinar reload")
	h.loseA()
}

func TestHostLeavesAGatewayThatLostPower(t *testing.T) {
	h := newTwoISPs(t)
	inside := h.connectInside()
	powerOn := powerOff(t, h.a)
	h.pc.waitToConnectFrom(prefixB, "the gateway loses power")
	echoes(t, inside)
	h.b.WaitSh(`ubus call shinar status | jsonfilter -e '@.deprecated[*].prefix' | grep 2001:db8:e:`)

	h.a = powerOn()
	h.pc.waitToConnectFrom(prefixA, "the gateway is back")
	wantContent(h.a, h.b)
	h.pc.keepsConnectingFrom(prefixA, "the survivor's next advertisement", func() { h.b.Sh("service odhcpd reload") })
}

func TestHostTakesANewPrefixAtOnce(t *testing.T) {
	h := newTwoISPs(t)
	h.loseA()
	h.ispA.renumber(laterPrefixA)
	h.ispA.comeBack()
	h.a.WaitSh("ifstatus wan6 | grep 2001:db8:c::")
	h.pc.waitToConnectFrom(laterPrefixA, "the ISP has delegated a new prefix")
	h.pc.keepsConnectingFrom(laterPrefixA, "renewals", h.ispA.waitForRenewal)

	old := waitForAddress(t, h.pc.Node, prefixA, deprecated).Addr.String()
	h.a.WaitRoute(testbed.Server6, old, "")
	h.b.WaitRoute(testbed.Server6, old, "")
}

func TestDeprecationHolds(t *testing.T) {
	h := newTwoISPs(t)
	h.loseA()
	h.pc.keepsConnectingFrom(prefixB, "renewals", func() {
		h.ispA.waitForRenewal()
		h.ispA.waitForRenewal()
	})
	for _, script := range []string{
		"service shinar reload",
		"service shinar restart",
		"kill -KILL $(" + findDaemon + ")",
		"service odhcpd restart",
		"ifup wan6; sleep 1; until ifstatus wan6 | grep 2001:db8:e::; do sleep 1; done",
	} {
		h.pc.keepsConnectingFrom(prefixB, script, func() { h.a.Sh(script) })
	}
	h.pc.keepsConnectingFrom(prefixB, "an upgrade", func() { h.a.Install(wrt.Opkg, "shinar", newVersion) })

	// The host may be using A as its router, which ifup takes away for a moment.
	changeNetwork(h.a, "ifup lan")
	waitForAddress(t, h.a.Node, prefixA, deprecated)
	h.pc.waitToConnectFrom(prefixB, "ifup lan")
	h.pc.keepsConnectingFrom(prefixB, "the time after ifup lan", h.ispA.waitForRenewal)
}

func TestAddressesAreRestored(t *testing.T) {
	h := newTwoISPs(t)
	h.loseA()
	h.ispA.dhcpv6.Kill() // With no renewal to do it, only the daemon can restore them.
	for _, script := range []string{
		"service shinar stop",
		"uci set shinar.@interface[0].deprecate=false; uci commit; service shinar reload",
		// With this file no successor can start, until it is mended.
		"uci set shinar.@interface[0].deprecate=never; uci commit; kill -KILL $(" + findDaemon + ")\n" +
			"sleep 2; uci set shinar.@interface[0].deprecate=false; uci commit; service shinar start",
		"uci set shinar.@interface[0].deprecate=never; uci commit; kill -KILL $(" + findDaemon + ")\n" +
			"sleep 2; service shinar stop",
	} {
		h.a.Sh("uci set shinar.@interface[0].deprecate=true; uci commit; service shinar reload")
		waitForAddress(t, h.pc.Node, prefixA, deprecated)
		t.Log(script)
		h.a.Sh(script)
		waitForAddress(t, h.pc.Node, prefixA, preferred)
	}
}

// A call that never falls silent keeps its first NAT, unless the daemon can reach
// connection tracking from its jail.
func TestIPv4CallFollowsTheRoute(t *testing.T) {
	h := newTwoISPs(t)
	for _, link := range []string{"all", "lan"} { // A redirect would keep the call on B.
		h.pc.Sysctl("net/ipv4/conf/"+link+"/accept_redirects", "0")
	}
	server, phone := h.internet.ListenUDP(testbed.Server4+":5060"), h.pc.ListenUDP(pc4+":0")
	waitToBeHeardFrom := func(want string) {
		t.Helper()
		testbed.Eventually(t, testbed.Patience, func() error {
			_, _ = phone.WriteTo([]byte("?"), server.LocalAddr())
			_ = server.SetReadDeadline(time.Now().Add(100 * time.Millisecond))
			_, from, err := server.ReadFromUDPAddrPort(make([]byte, 1))
			if err != nil || from.Addr().String() != want {
				return fmt.Errorf("heard from %v (%w), want %s", from, err, want)
			}
			return nil
		})
	}
	waitToBeHeardFrom(h.ispA.WAN4)
	h.ispA.goDark()
	waitToBeHeardFrom(h.ispB.WAN4)
	h.ispA.comeBack()
	waitToBeHeardFrom(h.ispA.WAN4)
	wantContent(h.a, h.b)
}

// leaseTime prints what the daemon has told odhcpd.
const leaseTime = "ifstatus lan | jsonfilter -e @.data.leasetime"

func TestDHCPv6HostFollows(t *testing.T) {
	h := newTwoISPs(t)
	changeNetwork(h.a, "ifup lan")
	h.a.WaitSh(leaseTime + " | grep 60")
	// A host leases from one server. B's must not be the one, or A's prefix is not in play.
	h.b.Sh("uci set dhcp.lan.dhcpv6=disabled; uci commit; service odhcpd reload")
	h.pc.startDHCPv6()
	if lease := waitForAddress(t, h.pc.Node, prefixA, leased); lease.Valid > 60 {
		t.Errorf("the lease is %+v", lease)
	}
	h.loseA()
	h.ispA.comeBack()
	h.pc.waitToConnectFrom(prefixA, "the ISP returns")
	waitForAddress(t, h.pc.Node, prefixA, leased)
	h.a.PowerOff()
	h.pc.waitToConnectFrom(prefixB, "the gateway loses power")
}

// Its own hosts' addresses would expire between its advertisements.
func TestDownstreamRouterGetsALongLease(t *testing.T) {
	h := newTwoISPs(t)
	h.b.WaitSh(leaseTime + " | grep 60")
	h.b.Sh("service shinar stop; " + leaseTime + " | grep false; service odhcpd stop")
	h.a.WaitSh(leaseTime + " | grep 60")
	h.pc.startDHCPv6("-P")
	h.a.WaitSh("logread | grep 'another router has leased a prefix'")
	testbed.Eventually(t, 2*testbed.Patience, func() error {
		const script = `ubus call dhcp ipv6leases | jsonfilter -e '@.device["br-lan"].leases[0].valid'`
		if valid, _ := h.a.TrySh(script); len(valid) < len("1000") {
			return fmt.Errorf("the lease has %s s", valid)
		}
		return nil
	})
}
