package luci

import (
	"testing"

	"shinar/internal/testbed"
	"shinar/scripts/internal/wrt"
)

// A home has two ISPs and three routers. Only hall runs OpenWrt, and the browser
// runs on pc. Both of hall's neighbours have the address fe80::1.
//
//	isp1 ─ hall ─ attic ─ isp2
//	       │   └─ garage
//	       pc
type home struct {
	*browser
	hall              *wrt.Router
	attic, garage, pc *testbed.Node
	isp1, isp2        *testbed.ISP
	lan               *testbed.Link
}

// The pc's addresses, from each ISP.
const (
	pc1 = "2001:db8:1:1::2"
	pc2 = "2001:db8:2:1::2"
	pc4 = "192.0.2.2"
)

const luciURL = "http://192.0.2.1/cgi-bin/luci/admin/"

// wan6 and its route are as odhcp6c would leave them.
const hallNetwork = wrt.Loopback + `
config interface 'lan'
	option device 'lan'
	option proto 'static'
	option ipaddr '192.0.2.1/25'
	list ip6addr '2001:db8:1:1::1/64'
	list ip6addr '2001:db8:2:1::1/64'

config interface 'mesh'
	option device 'to-attic'
	option proto 'static'

config interface 'shed'
	option device 'to-garage'
	option proto 'static'

config interface 'wan'
	option device 'wan'
	option proto 'static'
	option ipaddr '100.64.1.2/24'
	option gateway '100.64.1.1'

config interface 'wan6'
	option device 'wan'
	option proto 'static'
	option ip6prefix '2001:db8:1::/48'

config route6
	option interface 'wan6'
	option target '::/0'
	option source '2001:db8:1::/48'
	option gateway 'fe80::a'
`

const logins = `
config rpcd

config login
	option username 'root'
	option password '$p$root'
	list read '*'
	list write '*'

config login
	option username 'guest'
	option password '$p$root'
	list read '*'
`

const (
	quickLinks = `
config interface
	option type 'wired'
	option hello_interval '0.5'
	option enable_timestamps 'true'
`
	privateAddresses = `
config filter
	option type 'redistribute'
	option local 'true'
	option action 'deny'
`
	hallConfig = quickLinks + privateAddresses + `
config interface
	list ifname 'mesh'
	list ifname 'shed'

config interface
	option ifname 'lan'
	option passive 'true'
	option announce 'true'

config uplink
	option ifname 'wan6'
	list check '` + testbed.Server6 + `'

config uplink
	option ifname 'wan'
	list source '192.0.2.0/25'
`
	neighbourConfig = quickLinks + privateAddresses + `
config interface
	option ifname 'to-*'

config filter
	option type 'redistribute'
	option ip '2001:db8::/32'
`
	atticConfig = neighbourConfig + `
config uplink
	option ifname 'wan'
	list source '2001:db8:2::/48'
	list source '192.0.2.128/25'
`
)

// newHome starts the routers, hall with the given /etc/config/shinar or else the
// packaged one.
func newHome(t *testing.T, config string) *home {
	t.Helper()
	wrt.Root(t, "usr/sbin/uhttpd", "sbin/rpcd", "www/luci-static/resources/luci.js")
	needChromium(t)
	t.Parallel()

	nw := testbed.New(t)
	hall := nw.Router("hall")
	h := &home{attic: nw.Router("attic"), garage: nw.Router("garage"), pc: nw.Host("pc")}
	internet := nw.Internet()
	h.isp1 = internet.ISP("isp1", hall, "2001:db8:1::/48", "192.0.2.0/25")
	h.isp2 = internet.ISP("isp2", h.attic, "2001:db8:2::/48", "192.0.2.128/25")
	h.lan = nw.Switch("lan", hall, h.pc)
	h.pc.Iface("lan").AddAddr(pc1+"/64", pc2+"/64", pc4+"/25")
	h.pc.AddRoute("::/0 via 2001:db8:1:1::1 dev lan")
	h.isp1.Iface("line").AddAddr("fe80::a/64")
	for _, neighbour := range []*testbed.Node{h.attic, h.garage} {
		nw.Link(hall, neighbour)
		end := neighbour.To(hall)
		end.DelAddr(end.LinkLocal().String() + "/64")
		end.AddAddr("fe80::1/64")
	}
	h.attic.Own("2001:db8:2:2::1/64")
	h.garage.Own("2001:db8:2:3::1/64")

	h.hall = wrt.Boot(t, hall, wrt.System{
		Files: map[string]string{
			"/etc/config/network": hallNetwork,
			"/etc/config/rpcd":    logins,
		},
		Services: []string{"rpcd", "network", "uhttpd"},
	})
	// With no password, LuCI would head every page with a warning.
	h.hall.Sh(`sed -i "s|^root:[^:]*|root:$(uhttpd -m secret)|" /etc/shadow
		uci set luci.main.pollinterval=1; uci set luci.apply.holdoff=1; uci set luci.apply.display=0.1; uci commit luci`)
	manager := wrt.Opkg
	if _, err := h.hall.TrySh("which opkg"); err != nil {
		manager = wrt.Apk
	}
	h.hall.Install(manager, "shinar", "1.0.0")
	h.hall.Install(manager, "luci-app-shinar", "1.0.0")
	if config != "" {
		h.hall.Put("/etc/config/shinar", config)
	}
	h.hall.Sh("reload_config; service shinar reload")
	h.browser = newBrowser(t, h.pc)
	return h
}

// login opens one of the app's pages as a user.
func (h *home) login(user, page string) {
	h.t.Helper()
	h.do("", "goto", luciURL+"network/shinar/"+page)
	h.do("#luci_username", "fill", user)
	h.do("#luci_password", "fill", "secret")
	h.do("#luci_password", "press", "Enter")
	h.see(".shinar h2", page)
}

func (h *home) open(page string) {
	h.t.Helper()
	h.do("", "goto", luciURL+"network/shinar/"+page)
	h.see(".shinar h2", page)
}

// speakAs starts shinar in a node, under a host name of its own.
func (h *home) speakAs(name string, node *testbed.Node, config string) {
	h.t.Helper()
	daemon := node.Prepare(testbed.Shinar, config)
	daemon.Wrapper = []string{"unshare", "--uts", "sh", "-c", `hostname "$0" && exec "$@"`, name}
	daemon.Start()
}
