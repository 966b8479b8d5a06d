package openwrt

import (
	"testing"

	"shinar/internal/testbed"
)

// A stock gateway, with a plain router behind it: internet - isp - r - inner.
func TestStockFirewallsZones(t *testing.T) {
	const inside = "2001:db8:e:99::1"
	needStockRoot(t)
	t.Parallel()
	nw := testbed.New(t)
	internet, node, inner := nw.Internet(), nw.Router("r"), nw.Router("inner")
	nw.Switch("lan", node, nw.Host("pc"))
	nw.LinkAs(node, "eth2", inner, "to-r")
	newISP(t, internet, node, wanA, prefixA)
	inner.Own(inside + "/64")
	inner.Speak(testbed.Shinar, testbed.Quick)
	r := bootStock(t, node, "fd00:a::/48")
	r.Sh(`uci set network.mesh=interface; uci set network.mesh.proto=none; uci set network.mesh.device=eth2
		uci set shinar.mesh=interface; uci set shinar.mesh.hello_interval=1; uci set shinar.wan=uplink
		uci commit; service network reload; service shinar reload`)

	t.Log("a link in no zone gets Babel, and no forwarding")
	inner.WaitRoute(testbed.Server6, inside, "to-r")
	r.WaitRoute(inside, "", "eth2")
	inner.WaitPath(inside, testbed.Server6, "inner r (lost)")

	t.Log("in the zone lan it gets out, but the Internet does not get in")
	r.Sh("uci add_list firewall.@zone[0].network=mesh; uci commit; service firewall reload")
	inner.WaitPath(inside, testbed.Server6, "inner r isp-r internet")
	internet.WaitPath(testbed.Server6, inside, "internet isp-r r (lost)")

	t.Log("the zone and Babel both follow the name to another device")
	nw.LinkAs(node, "eth3", inner, "other")
	r.Sh(`uci set network.mesh.device=eth3; uci commit; service network reload`)
	r.WaitSh("logread | grep 'Reloading firewall due to ifup of mesh (eth3)'")
	r.WaitSh(`nft list chain inet fw4 input | grep 'eth3.*dport 6696'`)
	r.WaitSh(`nft list chain inet fw4 forward | grep 'eth3.*forward_lan'`)
	if rules, err := r.TrySh(`nft list chain inet fw4 input | grep '"\(wan\|eth2\)".*dport 6696'`); err == nil {
		t.Errorf("Babel is admitted where it is not spoken:\n%s", rules)
	}
}
