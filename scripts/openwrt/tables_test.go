package openwrt

import (
	"errors"
	"testing"

	"shinar/internal/testbed"
)

// ownTables has netifd keep the WAN's routes out of the main table, and sends what
// that table cannot route there.
const ownTables = `uci batch <<-EOF
	set network.wan.ip4table=100
	set network.wan6.ip6table=100
	set network.out4=rule
	set network.out4.priority=40000
	set network.out4.lookup=100
	set network.out6=rule6
	set network.out6.priority=40000
	set network.out6.lookup=100
	commit
EOF
service network reload`

func TestUplinkInNetifdsOwnTables(t *testing.T) {
	h := newTwoISPs(t)
	h.a.Sh(ownTables)
	testbed.Eventually(t, testbed.Patience, func() error {
		const moved = "dev wan table 100 proto static "
		routes := h.a.IP("route show table all")
		return errors.Join(wantText(routes, moved+"src"), wantText(routes, moved+"metric")) // IPv4, and IPv6
	})

	h.b.WaitRoute(testbed.Server6, "2001:db8:e::9", "br-lan")
	h.pc.waitToConnectFrom(prefixA, "the routes have moved")
	h.a.WaitRoute(testbed.Server4, pc4, "wan")
	wantContent(h.a, h.b)
	h.pc.keepsConnectingFrom(prefixA, "renewals", h.ispA.waitForRenewal)

	h.loseA()
	h.a.WaitRoute(testbed.Server4, pc4, "br-lan")
	h.ispA.comeBack()
	h.pc.waitToConnectFrom(prefixA, "the ISP returns")
	h.a.WaitRoute(testbed.Server4, pc4, "wan")
	wantContent(h.a, h.b)
}
