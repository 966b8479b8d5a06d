package openwrt

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"shinar/internal/testbed"
	"shinar/scripts/internal/wrt"
)

// These are the files that OpenWrt makes at its first boot, on a board whose ports
// are lan and wan. The firewall's is the root's own.
const (
	stockNetwork = wrt.Loopback + `
config globals 'globals'
	option ula_prefix '%s'

config device
	option name 'br-lan'
	option type 'bridge'
	list ports 'lan'

config interface 'lan'
	option device 'br-lan'
	option proto 'static'
	list ipaddr '192.168.1.1/24'
	option ip6assign '60'

config interface 'wan'
	option device 'wan'
	option proto 'dhcp'

config interface 'wan6'
	option device 'wan'
	option proto 'dhcpv6'
`
	stockDHCP = `
config dnsmasq

config dhcp 'lan'
	option interface 'lan'
	option leasetime '12h'
	option dhcpv4 'server'
	option dhcpv6 'server'
	option ra 'server'
	option ra_slaac '1'
	list ra_flags 'managed-config'
	list ra_flags 'other-config'

config dhcp 'wan'
	option interface 'wan'
	option ignore '1'

config odhcpd 'odhcpd'
	option maindhcp '0'
	option leasefile '/tmp/odhcpd.leases'
	option piodir '/tmp/odhcpd-piodir'
`
)

func needStockRoot(t *testing.T) {
	wrt.Root(t, wrt.Opkg.Path, "sbin/fw4", "usr/sbin/odhcpd", "usr/sbin/odhcp6c")
}

// bootStock boots a router as it comes out of the box, and installs the package.
func bootStock(t *testing.T, node *testbed.Node, ula string) *wrt.Router {
	return bootWith(t, node, map[string]string{
		"/etc/config/network": fmt.Sprintf(stockNetwork, ula), "/etc/config/dhcp": stockDHCP,
	})
}

// powerOff cuts a stock router's power, and returns a function that boots it again
// with the settings and the state that it had on flash.
func powerOff(t *testing.T, r *wrt.Router) (powerOn func() *wrt.Router) {
	flash := map[string]string{}
	for path := range strings.FieldsSeq(r.Sh("find /etc/config /etc/shinar -type f")) {
		flash[path] = r.Sh(`cat "$1"`, path) + "\n"
	}
	r.PowerOff()
	return func() *wrt.Router { return bootWith(t, r.Node, flash) }
}

func bootWith(t *testing.T, node *testbed.Node, files map[string]string) *wrt.Router {
	r := wrt.Boot(t, node, wrt.System{Files: files, Services: []string{"sysctl", "firewall", "network", "odhcpd"}})
	waitForOdhcpd(r)
	r.Install(wrt.Opkg, "shinar", oldVersion)
	r.WaitSh("shinar status")
	t.Cleanup(func() {
		if t.Failed() {
			state, _ := r.TrySh("shinar status; ip -6 address; logread -e shinar")
			t.Logf("%s:\n%s", r, state)
		}
	})
	return r
}

// waitForOdhcpd waits until odhcpd serves the LAN. It gives up on a device that is not
// running yet when netifd tells of it, as happens on a busy machine.
func waitForOdhcpd(r *wrt.Router) {
	r.WaitSh("ubus call dhcp ipv6leases | grep br-lan || { service odhcpd reload; false; }")
}

// changeNetwork runs commands that may make the LAN's bridge anew, and waits for that.
func changeNetwork(r *wrt.Router, script string) {
	r.Sh(script + "\nservice network reload; sleep 1")
	waitForOdhcpd(r)
}

// documented returns the first block of code on a page that is in this language and
// holds these words.
func documented(t *testing.T, page, language, words string) string {
	text, err := os.ReadFile("../../" + page)
	if err != nil {
		t.Fatal(err)
	}
	for _, rest := range strings.Split(string(text), "```"+language+"\n")[1:] {
		if block, _, _ := strings.Cut(rest, "```"); strings.Contains(block, words) {
			return block
		}
	}
	t.Fatalf("%s has no %s with %q", page, language, words)
	return ""
}

// wantContent waits until nothing needs attention on the routers.
func wantContent(routers ...*wrt.Router) {
	for _, r := range routers {
		r.WaitSh(`shinar status | tee /dev/fd/2 | grep -q "Nothing needs attention"`)
	}
}
