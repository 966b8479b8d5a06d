package e2e

import (
	"fmt"
	"testing"

	"shinar/internal/testbed"
)

// The gateways use nothing but babeld's filters: the demo covers uplink sections.
func TestEachSourceLeavesByItsOwnISP(t *testing.T) {
	for _, subtrees := range []string{"auto", "false"} {
		t.Run("ipv6_subtrees="+subtrees, func(t *testing.T) {
			t.Parallel()
			nw := testbed.New(t)
			r := nw.Routers("g1", "a", "inner", "b", "g2")
			nw.Chain(r...)
			internet := nw.Internet()
			isp1 := internet.ISP("isp1", r[0], "2001:db8:1::/48", "192.0.2.0/24")
			isp2 := internet.ISP("isp2", r[4], "2001:db8:2::/48", "198.51.100.0/24")
			h := nw.LAN(r[2], "h", "2001:db8:1:1::/64", "192.0.2.0/28", "2001:db8:2:1::/64", "198.51.100.0/28")
			nw.LAN(r[4], "printer", "2001:db8:2:2::/64", "198.51.100.16/28")

			filters := map[*testbed.Node]string{
				r[0]: sourceFilter("::/0", "2001:db8:1::/48") + sourceFilter("0.0.0.0/0", "192.0.2.0/24"),
				r[4]: sourceFilter("::/0", "2001:db8:2::/48") + sourceFilter("0.0.0.0/0", "198.51.100.0/24"),
			}
			for _, router := range r {
				s := testbed.Quick.On("to-*")
				s.General = fmt.Sprintf("option ipv6_subtrees '%s'", subtrees)
				s.Extra = filters[router] + "config interface\n option ifname 'lan'\n option passive '1'\n option announce '1'\n"
				router.Speak(testbed.Shinar, s)
			}

			h.WaitPath("2001:db8:1:1::2", testbed.Server6, "h inner a g1 isp1 internet")
			h.WaitPath("192.0.2.2", testbed.Server4, "h inner a g1 isp1 internet")
			h.WaitPath("2001:db8:2:1::2", testbed.Server6, "h inner b g2 isp2 internet")
			h.WaitPath("198.51.100.2", testbed.Server4, "h inner b g2 isp2 internet")
			// These sources are isp1's, yet the longer destination keeps them inside.
			h.WaitPath("2001:db8:1:1::2", "2001:db8:2:2::2", "h inner b g2 printer")
			h.WaitPath("192.0.2.2", "198.51.100.18", "h inner b g2 printer")

			undisturbed := []*testbed.Probe{
				h.Probe("2001:db8:2:1::2", testbed.Server6), h.Probe("198.51.100.2", testbed.Server4),
				h.Probe("2001:db8:1:1::2", "2001:db8:2:2::2"), h.Probe("192.0.2.2", "198.51.100.18"),
			}
			r[0].Iface("wan").Down()
			h.WaitPath("2001:db8:1:1::2", testbed.Server6, "h inner (lost)")
			h.WaitPath("192.0.2.2", testbed.Server4, "h inner (lost)")
			for _, probe := range undisturbed {
				probe.WantNoLoss()
			}
			if isp1.Foreign()+isp2.Foreign() > 0 {
				t.Errorf("isp1 got %d packets from a foreign source, isp2 %d", isp1.Foreign(), isp2.Foreign())
			}
		})
	}
}
