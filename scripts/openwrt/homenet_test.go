package openwrt

import (
	"fmt"
	"net/netip"
	"testing"

	"shinar/internal/testbed"
	"shinar/scripts/internal/slaac"
	"shinar/scripts/internal/wrt"
)

// A house has three stock routers, joined by their lan ports. The third has no ISP,
// and a second network, den, with a host on it.
//
//	isp-a ─ a ─┬─ b ─ isp-b
//	           c ─ pc
type house struct {
	t          *testing.T
	a, b, c    *wrt.Router
	ispA, ispB *isp
	pc         *host
}

const (
	homenetConfig = `
config homenet
	option enabled 'true'

config interface
	option ifname 'lan'
	option type 'wired'
	option assign 'true'

config filter
	option type 'redistribute'
	option local 'true'
	option action 'deny'
`
	gatewayConfig = homenetConfig + `
config uplink
	option ifname 'wan'
	list check '` + testbed.Server6 + `'
`
	innerConfig = homenetConfig + `
config interface
	option ifname 'den'
	option passive 'true'
	option assign 'true'
`
	// addDen makes a second LAN like the first.
	addDen = `uci batch <<-EOF
		set network.den=interface
		set network.den.device=den
		set network.den.proto=static
		set network.den.ipaddr=192.168.2.1/24
		set network.den.ip6assign=60
		set dhcp.den=dhcp
		set dhcp.den.interface=den
		set dhcp.den.ra=server
		set dhcp.den.dhcpv6=server
		add_list firewall.@zone[0].network=den
	EOF`
)

func newHouse(t *testing.T) *house {
	needStockRoot(t)
	t.Parallel()
	nw := testbed.New(t)
	internet, a, b, c := nw.Internet(), nw.Router("a"), nw.Router("b"), nw.Router("c")
	slaac.Serve(t, internet.Node)
	pc := nw.Host("pc")
	nw.Switch("lan", a, b, c)
	nw.LinkAs(c, "den", pc, "lan")
	h := &house{t: t, pc: newHost(t, pc)}
	h.ispA = newISP(t, internet, a, wanA, prefixA, laterPrefixA)
	h.ispB = newISP(t, internet, b, wanB, prefixB)
	h.c = bootInner(t, c)
	h.b = bootStock(t, b, "fd00:b::/48")
	h.b.Sh("uci set network.lan.ipaddr=192.168.1.2/24; uci commit; reload_config")
	h.a = bootStock(t, a, "fd00:a::/48")
	h.a.WaitSh("ifstatus wan6 | grep 2001:db8:e::")

	for r, config := range map[*wrt.Router]string{h.a: gatewayConfig, h.b: gatewayConfig, h.c: innerConfig} {
		r.Put("/etc/config/shinar", config)
		r.Sh("shinar check && service shinar reload")
	}
	h.pc.waitToConnectFrom(prefixA, "Homenet is turned on")
	waitForAddress(t, h.pc.Node, prefixB, preferred)
	wantContent(h.a, h.b, h.c)
	return h
}

func bootInner(t *testing.T, node *testbed.Node) *wrt.Router {
	r := bootStock(t, node, "fd00:c::/48")
	r.Sh(addDen)
	r.Sh("uci set network.lan.ipaddr=192.168.1.3/24; uci commit; reload_config")
	waitForOdhcpd(r, "den")
	return r
}

// subnet returns the /64 that the host has from a delegated prefix.
func (h *house) subnet(delegated string) string {
	h.t.Helper()
	return netip.PrefixFrom(waitForAddress(h.t, h.pc.Node, delegated, preferred).Addr, 64).Masked().String()
}

func TestHomenetHostFollowsFailures(t *testing.T) {
	h := newHouse(t)
	fromA, fromB := h.subnet(prefixA), h.subnet(prefixB)
	for _, block := range []string{"2001:db8:e::/60", "2001:db8:b::/60"} {
		for _, subnet := range []string{fromA, fromB} {
			if netip.MustParsePrefix(block).Overlaps(netip.MustParsePrefix(subnet)) {
				t.Errorf("%s is in netifd's block %s", subnet, block)
			}
		}
	}
	h.c.WaitSh(`[ "$(echo $(ubus call shinar homenet | jsonfilter -e '@.routers[*].name' | sort))" = "a b c" ]`)
	h.c.WaitSh("nft list chain inet fw4 input | grep 'br-lan.*dport 8231'")

	h.ispA.goDark()
	h.pc.waitToConnectFrom(fromB, "the ISP goes dark")
	h.ispA.comeBack()
	h.pc.waitToConnectFrom(fromA, "the ISP returns")
	h.a.PowerOff()
	h.pc.waitToConnectFrom(fromB, "the gateway loses power")
	h.pc.keepsConnectingFrom(fromB, "renewals", h.ispB.waitForRenewal)
}

func TestHomenetFollowsANewPrefix(t *testing.T) {
	h := newHouse(t)
	h.ispA.renumber(laterPrefixA)
	h.a.WaitSh("ifstatus wan6 | grep 2001:db8:c::")
	h.pc.waitToConnectFrom(laterPrefixA, "the ISP has delegated a new prefix")
	waitForAddress(t, h.pc.Node, prefixA, deprecated)
}

func TestLANThatOdhcpdIgnoresNeedsAttention(t *testing.T) {
	h := newHouse(t)
	h.c.Sh("reload_config; uci set dhcp.den.ra=disabled; uci commit; reload_config")
	h.c.WaitSh("shinar status | grep 'odhcpd sends no Router Advertisements'")
	h.c.Sh("uci set dhcp.den.ra=server; uci commit; reload_config")
	wantContent(h.c)
}

func TestHomenetNeverRenumbers(t *testing.T) {
	h := newHouse(t)
	subnet := h.subnet(prefixA)
	for _, r := range []*wrt.Router{h.c, h.a} {
		for _, script := range []string{"service shinar reload", "service shinar restart", "kill -KILL $(" + findDaemon + ")"} {
			h.pc.keepsConnectingFrom(subnet, fmt.Sprint(script, " on ", r), func() { r.Sh(script) })
		}
	}
	h.pc.keepsConnectingFrom(subnet, "an upgrade", func() { h.c.Install(wrt.Opkg, "shinar", newVersion) })

	ifup(h.c, "den", "den")
	waitForAddress(t, h.c.Node, subnet, preferred)
	h.pc.waitToConnectFrom(subnet, "ifup")

	// Only what is on flash outlasts a reboot.
	flash := h.c.Sh("tar -c /etc/shinar/homenet.state 2>/dev/null | base64")
	h.c.PowerOff()
	h.c = bootInner(t, h.c.Node)
	h.c.Put("/etc/config/shinar", innerConfig)
	h.c.Sh(`service shinar stop; echo "$1" | base64 -d | tar -x -C /; service shinar start`, flash)
	waitForAddress(t, h.c.Node, subnet, preferred)
	h.pc.waitToConnectFrom(subnet, "a reboot")
}
