package e2e

import (
	"fmt"
	"net/netip"
	"testing"

	"shinar/internal/testbed"
)

// The routing requirements of RFC 9080, on a border router with no filter but
// the one that keeps its addresses private.
func TestHomenetProfile(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	border, inner, isp := nw.Router("border"), nw.Router("inner"), nw.Router("isp")
	nw.LinkAs(border, "cable", inner, "cable")
	nw.LinkAs(border, "radio", inner, "radio")
	nw.LinkAs(border, "wan", isp, "line")
	nw.LAN(border, "host", "2001:db8:1:1::/64", "10.1.0.0/24")
	border.Iface("wan").AddAddr("192.0.2.2/24")
	border.AddRoute("0.0.0.0/0 via 192.0.2.1 dev wan")
	border.AddRoute("::/0 from 2001:db8:1::/48 via %v dev wan", isp.Iface("line").LinkLocal())
	inside, outside := border.Iface("cable").Capture(), border.Iface("wan").Capture()

	const links = `
config interface
	option hello_interval 0.5
config interface cable
config interface radio
	option type wireless
config filter
	option type redistribute
	option local true
	option action deny
`
	border.Shinar(links + "config uplink wan\nconfig interface lan\noption passive true\noption announce true\n")
	d := inner.Shinar(links)
	isp.Speak(testbed.Babeld, testbed.Quick)

	// REQ2 to REQ4, and REQ7 to REQ9.
	inner.WaitRoute(testbed.Server6, "2001:db8:1:2::1", "cable")
	inner.WaitRoute(testbed.Server6, "2001:db8:2::1", "")
	inner.WaitRoute(testbed.Server4, "", "cable")
	inner.WaitRoute("2001:db8:1:1::2", "", "cable")
	inner.WaitRoute("10.1.0.2", "", "cable")

	// REQ5 and REQ6.
	testbed.Eventually(t, testbed.Patience, func() error {
		costs := make(map[string]int)
		for _, n := range costsOf(d) {
			costs[n.Interface] = n.Cost
		}
		if costs["cable"] != 96 || costs["radio"] < 256 || costs["radio"] == 0xffff {
			return fmt.Errorf("costs: %v", costs)
		}
		return nil
	})

	// REQ1.
	const hopLimit = 21
	for _, f := range inside.Frames() {
		udp, ok := f.UDP()
		to := udp.Dst.Addr()
		if ok && (udp.Src.Port() != 6696 || udp.Dst.Port() != 6696 || f.Data[hopLimit] != 1 || !udp.Src.Addr().IsLinkLocalUnicast() ||
			!to.IsLinkLocalUnicast() && to != netip.MustParseAddr("ff02::1:6")) {
			t.Errorf("a packet from %v to %v with hop limit %d", udp.Src, udp.Dst, f.Data[hopLimit])
		}
	}

	// Section 4: an external interface speaks no Babel.
	for _, f := range outside.Frames() {
		if f.Babel() != nil {
			t.Fatal("Babel was sent to the provider")
		}
	}
}
