package e2e

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"shinar/internal/testbed"
)

// ipv4Chain returns three routers in a row, with the IPv4 end addresses.
func ipv4Chain(t *testing.T) (a, m, b *testbed.Node) {
	nw := testbed.New(t)
	a, m, b = nw.Router("a"), nw.Router("m"), nw.Router("b")
	nw.Chain(a, m, b)
	a.Own(nearEnd4 + "/24")
	b.Own(farEnd4 + "/24")
	return a, m, b
}

func waitNextHop(t *testing.T, n *testbed.Node, dst string, want netip.Addr) {
	t.Helper()
	testbed.Eventually(t, testbed.Patience, func() error {
		r, err := n.Lookup(dst, "")
		if err == nil && r.Via != want {
			return fmt.Errorf("%s reaches %s via %v, want %v", n, dst, r.Via, want)
		}
		return err
	})
}

func TestIPv4OverLinksWithoutIPv4(t *testing.T) {
	t.Parallel()
	a, m, b := ipv4Chain(t)
	b.Own("10.2.1.1/24") // so that a prefix is compressed
	m.To(b).SetMTU(1300)
	b.To(m).SetMTU(1300)
	a.Speak(testbed.Babeld, testbed.Quick)
	m.Speak(testbed.Shinar, testbed.Quick)
	b.Speak(testbed.Shinar, testbed.Quick)
	a.WaitPath(nearEnd4, farEnd4, "a m b")
	b.WaitPath(farEnd4, nearEnd4, "b m a")
	a.WaitPath(nearEnd4, "10.2.1.1", "a m b")
	waitNextHop(t, m, nearEnd4, a.To(m).LinkLocal())

	// A router with no IPv4 address must still send ICMP (RFC 9229 section 3).
	var conn *net.UDPConn
	var err error
	a.Do(func() { conn, err = net.DialUDP("udp4", nil, &net.UDPAddr{IP: net.ParseIP(farEnd4), Port: 9}) })
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	testbed.Eventually(t, testbed.Patience, func() error {
		if _, err := conn.Write(make([]byte, 1400)); !errors.Is(err, unix.EMSGSIZE) {
			return errors.Join(errors.New("no word of the narrow link"), err)
		}
		return nil
	})
}

func TestIPv4NextHopFollowsAddresses(t *testing.T) {
	t.Parallel()
	a, b, _ := linkedEnds(t)
	a.Own(nearEnd4 + "/24")
	b.AddRoute("unreachable 0.0.0.0/0")
	b.Own(farEnd4 + "/24")
	edge := testbed.Quick
	edge.Extra = "config filter\noption type redistribute\noption eq 0\noption action 'src-prefix 10.1.0.0/24'\n"
	a.Speak(testbed.Shinar, testbed.Quick)
	d := b.Speak(testbed.Shinar, edge)
	check := func(nextHop netip.Addr) {
		t.Helper()
		waitNextHop(t, a, farEnd4, nextHop)
		a.WaitPath(nearEnd4, farEnd4, "a b")
		a.WaitRoute(testbed.Server4, nearEnd4, "to-b")
		a.WaitRoute(testbed.Server4, "10.9.0.1", "")
	}
	check(b.To(a).LinkLocal())

	// The address is in no subnet of a's, so the route must be on-link.
	b.To(a).AddAddr("192.0.2.2/32")
	check(netip.MustParseAddr("192.0.2.2"))
	b.To(a).DelAddr("192.0.2.2/32")
	check(b.To(a).LinkLocal())

	edge.Interface = "option v4_via_v6 false"
	d.Reload(b.Config(testbed.Shinar, edge))
	a.WaitRoute(farEnd4, "", "")
	testbed.Consistently(t, time.Second, func() error { return a.CheckPath(nearEnd6, farEnd6, "a b") })
}

func TestIPv4WithHostAddressesAmongStockPeers(t *testing.T) {
	t.Parallel()
	a, m, b := ipv4Chain(t)
	a.To(m).AddAddr("192.0.2.1/32")
	m.To(a).AddAddr("192.0.2.2/32")
	// BIRD 2.0 knows neither RFC 9229 nor on-link next hops.
	m.To(b).AddAddr("198.51.100.1/24")
	b.To(m).AddAddr("198.51.100.2/24")
	a.Speak(testbed.Babeld, testbed.Quick)
	m.Speak(testbed.Shinar, testbed.Quick)
	b.Speak(testbed.Bird, testbed.Quick)
	a.WaitPath(nearEnd4, farEnd4, "a m b")
	b.WaitPath(farEnd4, nearEnd4, "b m a")
}
