package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"shinar/internal/testbed"
)

// A site is a gateway g with ISP a and a host h behind NAT, for trying shinar beside
// other software. ISP b belongs to another router or to g itself, if there is one.
type site struct {
	t        *testing.T
	nw       *testbed.Network
	internet *testbed.Internet
	g        *gateway
	h        *testbed.Node
	b        *gateway
	general  string // the section that chooses subtrees or rule tables
}

// An ipFamily holds what differs between IPv4 and IPv6 at a site.
type ipFamily struct {
	flag, server, host, lan string
	wanA, wanB              string // the addresses that each ISP's customer has
	subnetA                 string
}

var (
	ipv4 = ipFamily{"-4", testbed.Server4, "10.1.0.2", "10.1.0.0/24", "100.64.1.2", "100.64.2.2", "100.64.1.0/24"}
	ipv6 = ipFamily{"-6", testbed.Server6, "fd00:1::2", "fd00:1::/64", "2001:db8:a::2", "2001:db8:b::2", "2001:db8:a::/64"}

	ipFamilies = [...]ipFamily{ipv4, ipv6}
)

// atSite runs a test with subtrees, and with rule tables.
func atSite(t *testing.T, test func(*testing.T, *site)) {
	t.Parallel()
	for name, subtrees := range map[string]string{"subtrees": "auto", "rules": "false"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, newSite(t, subtrees))
		})
	}
}

func newSite(t *testing.T, subtrees string) *site {
	testbed.Need(t, "nft")
	nw := testbed.New(t)
	s := &site{t: t, nw: nw, internet: nw.Internet(), general: "config general\n option ipv6_subtrees '" + subtrees + "'\n"}
	s.g = s.subscribe(nw.Router("g"), "a")
	s.h = nw.LAN(s.g.Node, "h", ipv4.lan, ipv6.lan)
	for _, f := range ipFamilies {
		go reflectSources(s.internet.ListenUDP(f.mirror().String()))
	}
	return s
}

// subscribe connects a router to an ISP, and masquerades private sources there.
func (s *site) subscribe(n *testbed.Node, isp string) *gateway {
	g := &gateway{Node: n, isp: s.internet.ISP("isp-"+isp, n, "2001:db8:"+isp+"::/48", publicIPv4[isp])}
	n.Iface("wan").AddAddr("2001:db8:" + isp + "::2/64")
	nft(n, `table inet nat { chain out { type nat hook postrouting priority 100;
		oifname "wan*" ip saddr 10.0.0.0/8 masquerade; oifname "wan*" ip6 saddr fd00::/8 masquerade; }; }`)
	return g
}

var publicIPv4 = map[string]string{"a": "192.0.2.0/24", "b": "198.51.100.0/24"}

func nft(n *testbed.Node, rules string) { n.Run("nft", "-f", n.WriteFile("rules.nft", rules+"\n")) }

// addOtherRouter gives ISP b to a router o, which offers dearer defaults on "mesh".
func (s *site) addOtherRouter() {
	s.b = s.subscribe(s.nw.Router("o"), "b")
	s.mesh(s.g.Node, s.b.Node, "mesh", 0)
	s.b.daemon = s.b.Shinar(s.general + babelOn("mesh") + uplinkOn("wan") + " option metric '200'\n" + noLocalRoutes)
}

// mesh joins two routers by a link with private addresses, which end in 1 and 2.
func (s *site) mesh(a, b *testbed.Node, name string, number int) {
	for i, end := range s.nw.LinkAs(a, name, b, name).Ends() {
		end.AddAddr(fmt.Sprintf("10.0.%d.%d/24", number, i+1), fmt.Sprintf("fd00:0:0:%d::%d/64", number, i+1))
	}
}

// addSecondUplink gives ISP b to g, as "wanb". The routes by both ISPs are left to the test.
func (s *site) addSecondUplink() {
	s.g.Iface("wan").Rename("spare")
	s.b = s.subscribe(s.g.Node, "b")
	s.g.Iface("wan").Rename("wanb")
	s.g.Iface("spare").Rename("wan")
	s.g.Iface("wan").AddAddr(ipv6.wanA + "/64")
	s.g.Iface("wanb").AddAddr(ipv6.wanB + "/64")
}

// ip runs commands on g in both families. A word in capitals stands for what differs.
func (s *site) ip(commands ...string) {
	s.t.Helper()
	for _, f := range ipFamilies {
		s.ipIn(f, commands...)
	}
}

func (s *site) ipIn(f ipFamily, commands ...string) {
	s.t.Helper()
	words := []string{"WAN_A", f.wanA, "SUBNET_A", f.subnetA, "LAN", f.lan, "NEXTHOP", f.flag[1:]}
	words = append(words, "VIA_A", "via "+f.gatewayOf(s.g.isp)+" dev wan")
	words = append(words, "LINE_A", ipv6.gatewayOf(s.g.isp))
	if s.b != nil {
		words = append(words, "VIA_B", "via "+f.gatewayOf(s.b.isp)+" dev wanb")
	}
	for _, command := range commands {
		s.g.IP("%s %s", f.flag, strings.NewReplacer(words...).Replace(command))
	}
}

func (f ipFamily) gatewayOf(isp *testbed.ISP) string {
	if f == ipv4 {
		return netip.MustParseAddr(isp.WAN4).Prev().String()
	}
	return isp.Iface("line").LinkLocal().String()
}

func babelOn(name string) string {
	return "config interface\n option ifname '" + name + "'\n option announce '1'\n option hello_interval '0.5'\n"
}

func uplinkOn(name string) string {
	return "config uplink\n option ifname '" + name + "'\n option check '" + testbed.Server4 + " " + testbed.Server6 + "'\n" +
		" option check_interval '0.5'\n"
}

const (
	announcedLAN  = "config interface\n option ifname 'lan'\n option passive '1'\n option announce '1'\n"
	noLocalRoutes = "config filter\n option type 'redistribute'\n option local 'true'\n option action 'deny'\n"
)

// start runs shinar on g, with the links that the site has unless sections are given.
func (s *site) start(sections ...string) *testbed.Daemon {
	switch {
	case len(sections) > 0:
	case s.b == nil:
		sections = []string{uplinkOn("wan")}
	case s.b.Node == s.g.Node:
		sections = []string{uplinkOn("wan"), uplinkOn("wanb")}
	default:
		sections = []string{babelOn("mesh"), uplinkOn("wan")}
	}
	s.g.daemon = s.g.Shinar(s.general + announcedLAN + strings.Join(sections, "") + noLocalRoutes)
	return s.g.daemon
}

// waitAnswered waits until every uplink's targets have answered, in both families.
func (s *site) waitAnswered(uplinks int) {
	s.t.Helper()
	testbed.Eventually(s.t, testbed.Patience, func() error {
		state, err := os.ReadFile(s.g.daemon.StateFile)
		for _, f := range ipFamilies {
			if strings.Count(string(state), `"`+f.server+`"`) != uplinks {
				return fmt.Errorf("%s has not answered by each uplink: %s, %w", f.server, state, err)
			}
		}
		return nil
	})
}

// mirror is a server that answers each datagram with the address that it came from.
func (f ipFamily) mirror() netip.AddrPort {
	return netip.AddrPortFrom(netip.MustParseAddr(f.server), 7)
}

func reflectSources(conn *net.UDPConn) {
	for buf := make([]byte, 64); ; {
		_, from, err := conn.ReadFromUDPAddrPort(buf)
		if err != nil {
			return
		}
		_, _ = conn.WriteToUDPAddrPort([]byte(from.Addr().Unmap().String()), from) // the asker notices a loss
	}
}

// A call is one UDP flow to the mirror, which keeps its ports.
type call struct {
	*net.UDPConn
	to netip.AddrPort
}

// dial leaves the source to the kernel if from is empty.
func dial(n *testbed.Node, from string, to netip.AddrPort) (c call, err error) {
	local, _ := netip.ParseAddr(from)
	n.Do(func() {
		c.UDPConn, err = net.DialUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(local, 0)), net.UDPAddrFromAddrPort(to))
	})
	c.to = to
	return c, err
}

// checkSeenAs makes one round trip.
func (c call) checkSeenAs(want string) error {
	buf := make([]byte, 64)
	if err := c.SetDeadline(time.Now().Add(time.Second)); err != nil {
		return err
	}
	if _, err := c.Write([]byte("?")); err != nil {
		return err
	}
	n, err := c.Read(buf)
	if err != nil || string(buf[:n]) != want {
		return fmt.Errorf("%v is seen by %v as %q, want %s: %w", c.LocalAddr(), c.to, buf[:n], want, err)
	}
	return nil
}

// checkSeenAs tries enough new flows to meet each next hop of a multipath route.
func (f ipFamily) checkSeenAs(n *testbed.Node, from, want string) error {
	for range 16 {
		c, err := dial(n, from, f.mirror())
		if err != nil {
			return err
		}
		err = c.checkSeenAs(want)
		c.Close()
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *site) waitSeenAs(f ipFamily, n *testbed.Node, from, want string) {
	s.t.Helper()
	testbed.Eventually(s.t, testbed.Patience, func() error { return f.checkSeenAs(n, from, want) })
}

// waitISP waits until a node's new flows make the round trip by ISP a or b, in both families.
func (s *site) waitISP(n *testbed.Node, isp string) {
	s.t.Helper()
	for _, f := range ipFamilies {
		s.waitSeenAs(f, n, "", f.wan(isp))
	}
}

func (f ipFamily) wan(isp string) string { return map[string]string{"a": f.wanA, "b": f.wanB}[isp] }

// failOverAndBack darkens ISP a, and then mends it.
func (s *site) failOverAndBack(whileDark func()) {
	s.t.Helper()
	s.waitISP(s.h, "a")
	s.waitAnswered(strings.Count(s.g.daemon.Ask("status", "--json"), `"checks"`))
	s.g.darken(true)
	s.waitISP(s.h, "b")
	whileDark()
	s.g.darken(false)
	s.waitISP(s.h, "a")
	waitAttention(s.t, s.g.daemon)
}

// foreignState lists the routes and rules that are not shinar's.
func (s *site) foreignState() string {
	var lines []string
	for _, f := range ipFamilies {
		for line := range strings.Lines(s.g.IP("%s -o route show table all", f.flag) + s.g.IP("%s -d rule", f.flag)) {
			if !strings.Contains(line, "proto babel") && !strings.Contains(line, "table local") {
				lines = append(lines, line)
			}
		}
	}
	return strings.Join(lines, "")
}

// keepsForeignState returns a check that other owners' routes and rules are as they are now.
func (s *site) keepsForeignState() (check func()) {
	before := s.foreignState()
	return func() {
		s.t.Helper()
		if now := s.foreignState(); now != before {
			s.t.Errorf("other owners' routes and rules were:\n%s\nand are:\n%s", before, now)
		}
	}
}

// A vpn is a tunnel "vpn0" from g to a server on the Internet. Like WireGuard, it marks
// its own packets, and its server answers wherever the last one came from.
type vpn struct {
	endpoint netip.AddrPort
	client   atomic.Pointer[netip.AddrPort] // as the server sees it
}

var vpnEndpoints = map[ipFamily]string{ipv4: "203.0.113.9", ipv6: "2001:db8:f::9"}

func (s *site) addVPN(over ipFamily, mark int) *vpn {
	v := &vpn{endpoint: netip.AddrPortFrom(netip.MustParseAddr(vpnEndpoints[over]), 51820)}
	s.internet.Iface("lo").AddAddr(vpnEndpoints[over])
	near, far := s.openTun(s.g.Node), s.openTun(s.internet.Node)
	s.internet.AddRoute("%s dev vpn0", ipv4.lan)
	s.internet.AddRoute("%s dev vpn0", ipv6.lan)
	client, server := s.g.ListenUDP("[::]:0"), s.internet.ListenUDP(v.endpoint.String())
	raw, err := client.SyscallConn()
	if err == nil {
		_ = raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_MARK, mark) })
	}
	if err != nil {
		s.t.Fatal(err)
	}
	go encapsulate(near, client, func() *netip.AddrPort { return &v.endpoint })
	go encapsulate(far, server, v.client.Load)
	go decapsulate(client, near, func(*netip.AddrPort) {})
	go decapsulate(server, far, v.client.Store)
	return v
}

func (s *site) openTun(n *testbed.Node) *os.File {
	request, err := unix.NewIfreq("vpn0")
	if err != nil {
		s.t.Fatal(err)
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	var fd int
	n.Do(func() {
		fd, err = unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
		if err == nil {
			err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
		}
	})
	if err != nil {
		testbed.Missing(s.t, "a tunnel needs /dev/net/tun: %v", err)
	}
	tun := os.NewFile(uintptr(fd), "vpn0")
	s.t.Cleanup(func() { tun.Close() })
	n.IP("link set vpn0 mtu 1400 up")
	return tun
}

func encapsulate(tun *os.File, conn *net.UDPConn, peer func() *netip.AddrPort) {
	for buf := make([]byte, 1500); ; {
		n, err := tun.Read(buf)
		if err != nil {
			return
		}
		if to := peer(); to != nil {
			_, _ = conn.WriteToUDPAddrPort(buf[:n], *to) // a tunnel may lose packets
		}
	}
}

func decapsulate(conn *net.UDPConn, tun *os.File, heard func(*netip.AddrPort)) {
	for buf := make([]byte, 1500); ; {
		n, from, err := conn.ReadFromUDPAddrPort(buf)
		if err != nil {
			return
		}
		heard(&from)
		_, _ = tun.Write(buf[:n]) // a tunnel may lose packets
	}
}

// waitTunnelled waits until the host's packets reach the Internet in the tunnel, which
// does no NAT, and the tunnel's own leave by the given address.
func (s *site) waitTunnelled(v *vpn, outer string) {
	s.t.Helper()
	for _, f := range ipFamilies {
		s.waitSeenAs(f, s.h, "", f.host)
	}
	if got := v.client.Load().Addr().Unmap().String(); got != outer {
		s.t.Errorf("the tunnel comes from %s, want %s", got, outer)
	}
}

// forbidClearText fails the test if a packet for the mirror leaves g by one of the links.
func (s *site) forbidClearText(links ...string) {
	var leaks atomic.Int64
	for _, name := range links {
		s.g.Iface(name).Watch(func(f testbed.Frame) {
			if d, ok := f.UDP(); ok && d.Dst.Port() == ipv4.mirror().Port() {
				leaks.Add(1)
			}
		})
	}
	s.t.Cleanup(func() {
		if n := leaks.Load(); n > 0 {
			s.t.Errorf("%d packets left outside the tunnel", n)
		}
	})
}
