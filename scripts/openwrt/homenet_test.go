package openwrt

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"shinar/internal/testbed"
	"shinar/scripts/internal/slaac"
	"shinar/scripts/internal/wrt"
)

// A house is that of docs/homenet.md, set up by the page's own commands.
//
//	isp ─ hall ─┬─ cellar ─ isp
//	          attic ─ pc
type house struct {
	t                   *testing.T
	hall, cellar, attic *wrt.Router
	ispA, ispB          *isp
	pc                  *host
}

const homenetPage = "docs/homenet.md"

func newHouse(t *testing.T) *house {
	needStockRoot(t)
	t.Parallel()
	nw := testbed.New(t)
	internet, pc := nw.Internet(), nw.Host("pc")
	hall, cellar, attic := nw.Router("hall"), nw.Router("cellar"), nw.Router("attic")
	slaac.Serve(t, internet.Node)
	nw.Switch("lan", hall, cellar).Join(attic, "wan")
	nw.LinkAs(attic, "lan", pc, "lan")
	h := &house{t: t, pc: newHost(t, pc)}
	h.ispA = newISP(t, internet, hall, wanA, prefixA, laterPrefixA)
	h.ispB = newISP(t, internet, cellar, wanB, prefixB)
	h.attic, h.cellar, h.hall = h.boot(attic), h.boot(cellar), h.boot(hall)
	h.hall.WaitSh("ifstatus wan6 | grep 2001:db8:e::")

	start := time.Now()
	for _, r := range []*wrt.Router{h.hall, h.cellar, h.attic} {
		r.StartCmd(r.Command("shinar check && service shinar reload"))
	}
	fromB := waitForAddress(t, pc, prefixB, preferred).Addr.String()
	pc.WaitPath(fromB, testbed.Server6, "pc attic cellar isp-cellar internet")
	testbed.Eventually(t, testbed.Patience, func() error { return h.pc.connectsFrom(prefixA) })
	t.Logf("Homenet is turned on: pc gets out by both ISPs after %.1f s", time.Since(start).Seconds())
	wantContent(h.hall, h.cellar, h.attic)
	return h
}

// boot starts a stock router, and does all that the page says for it but the last reload.
func (h *house) boot(node *testbed.Node) *wrt.Router {
	r := bootStock(h.t, node, fmt.Sprintf("fd00:%x::/48", node.Name[0]))
	changeNetwork(r, documented(h.t, homenetPage, "sh", "hostname='"+node.Name+"'"))
	role := "config uplink"
	if node.Name == "attic" {
		role = "'mesh'"
	}
	r.Put("/etc/config/shinar", documented(h.t, homenetPage, "uci", role))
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
	h.attic.WaitSh(`[ "$(echo $(ubus call shinar homenet | jsonfilter -e '@.routers[*].name' | sort))" = "attic cellar hall" ]`)
	h.attic.WaitSh("nft list chain inet fw4 input | grep 'wan.*dport 8231'")

	h.ispA.goDark()
	h.pc.waitToConnectFrom(fromB, "the ISP goes dark")
	h.ispA.comeBack()
	h.pc.waitToConnectFrom(fromA, "the ISP returns")
	h.hall.PowerOff()
	h.pc.waitToConnectFrom(fromB, "the gateway loses power")
	h.pc.keepsConnectingFrom(fromB, "renewals", h.ispB.waitForRenewal)
}

func TestHomenetWithAnISPsCablePulled(t *testing.T) {
	const pc4 = "192.168.2.100"
	h := newHouse(t)
	h.attic.Sh(`[ "$(shinar homenet | grep -cE '^(hall|cellar|attic) ')" = 3 ]`)
	h.pc.Iface.AddAddr(pc4 + "/24") // as a DHCP client would
	h.pc.AddRoute("0.0.0.0/0 via 192.168.2.1 dev lan")
	ipv4 := h.pc.ProbeEvery(100*time.Millisecond, pc4, testbed.Server4)
	ipv4.WaitFlowing(testbed.Patience)

	h.ispA.Line.Cut()
	h.pc.waitToConnectFrom(prefixB, "the ISP's cable is pulled")
	h.attic.WaitSh(`shinar homenet | grep "^$1 *deprecated"`, prefixA)
	ipv4.WaitFlowing(testbed.Patience)
}

func TestHomenetFollowsANewPrefix(t *testing.T) {
	h := newHouse(t)
	h.ispA.renumber(laterPrefixA)
	h.hall.WaitSh("ifstatus wan6 | grep 2001:db8:c::")
	h.pc.waitToConnectFrom(laterPrefixA, "the ISP has delegated a new prefix")
	waitForAddress(t, h.pc.Node, prefixA, deprecated)
}

// The stock LAN's block takes all of a /60.
func TestHomenetAdviceOnASmallPrefixWorks(t *testing.T) {
	const small = "2001:db8:c::/60"
	h := newHouse(t)
	h.ispA.renumber(small)
	h.attic.WaitSh(`shinar status | grep -A1 "No /64 of $1" | grep ip6assign`, small)
	h.pc.waitToConnectFrom(prefixB, "the ISP has delegated too little")
	changeNetwork(h.hall, "uci set network.lan.ip6assign=64; uci commit; reload_config")
	h.pc.waitToConnectFrom(small, "netifd has made room")
	wantContent(h.hall, h.cellar, h.attic)
}

func TestLANThatOdhcpdIgnoresNeedsAttention(t *testing.T) {
	h := newHouse(t)
	h.attic.Sh("uci set dhcp.lan.ra=disabled; uci commit; reload_config")
	h.attic.WaitSh("shinar status | grep 'odhcpd sends no Router Advertisements'")
	h.attic.Sh("uci set dhcp.lan.ra=server; uci commit; reload_config")
	wantContent(h.attic)
}

func TestHomenetNeverRenumbers(t *testing.T) {
	h := newHouse(t)
	subnet := h.subnet(prefixA)
	h.attic.WaitSh(`grep "$1" /etc/shinar/homenet.state`, subnet)
	powerOn := powerOff(t, h.attic)
	h.attic = powerOn()
	waitForAddress(t, h.attic.Node, subnet, preferred)
	h.pc.waitToConnectFrom(subnet, "a reboot")

	for _, r := range []*wrt.Router{h.attic, h.hall} {
		for _, script := range []string{"service shinar reload", "service shinar restart", "kill -KILL $(" + findDaemon + ")"} {
			h.pc.keepsConnectingFrom(subnet, fmt.Sprint(script, " on ", r), func() { r.Sh(script) })
		}
	}
	h.pc.keepsConnectingFrom(subnet, "an upgrade", func() { h.attic.Install(wrt.Opkg, "shinar", newVersion) })

	changeNetwork(h.attic, "ifup lan")
	waitForAddress(t, h.attic.Node, subnet, preferred)
	h.pc.waitToConnectFrom(subnet, "ifup")
}
