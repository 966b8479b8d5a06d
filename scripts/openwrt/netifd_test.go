package openwrt

import (
	"fmt"
	"strings"
	"testing"

	"shinar/internal/testbed"
	"shinar/scripts/internal/wrt"
)

func TestNamesAreFollowedLive(t *testing.T) {
	r := newTransit(t, wrt.Opkg).route()
	c := r.nw.Router("c")
	c.Own("2001:db8:c::1/64", "2001:db8:bad::1/64")
	r.nw.LinkAs(c, "to-r", r.Node, "eth2")
	c.Speak(testbed.Shinar, testbed.Quick)
	r.Sh(`cat >>/etc/config/shinar <<-EOF
		config interface
			option ifname north
			option hello_interval 1
		config filter
			option type in
			option if north
			option ip 2001:db8:bad::/64
			option action deny
	EOF
	shinar reload`)
	pid := r.pid()
	r.waitForJSON("shinar interfaces", `@.interfaces[@.state="absent"].name`, "north")
	r.Sh("shinar status | grep north")

	for _, move := range []struct{ device, script string }{
		{"eth2", "uci set network.north=interface; uci set network.north.proto=none; uci set network.north.device=eth2"},
		{"br-north", `uci set network.north.device=br-north; uci commit; service network reload
			ip link add br-north type bridge; ip link set eth2 master br-north; ip link set eth2 up`},
		{"eth2", "ip link delete br-north; uci set network.north.device=eth2"},
	} {
		r.Sh(move.script + "; uci commit network; service network reload")
		r.WaitRoute("2001:db8:c::1", addrA, move.device)
		if err := r.CheckRoute("2001:db8:bad::1", addrA, ""); err != nil {
			t.Errorf("the filter did not follow north to %s: %v", move.device, err)
		}
		r.waitForAdmitted(map[string]string{"eth2": "eth0 eth1 eth2", "br-north": "br-north eth0 eth1"}[move.device])
	}
	r.Sh("uci delete network.north; uci commit network; service network reload")
	r.waitForJSON("shinar interfaces", `@.interfaces[@.state="absent"].name`, "north")
	r.waitForAdmitted("eth0 eth1")
	if now := r.pid(); now != pid {
		t.Errorf("process %s became %s", pid, now)
	}
}

// On many boards, a switch port called lan is part of the interface lan.
func TestNetifdsNameHidesAPortOfThatName(t *testing.T) {
	r := newTransit(t, wrt.Opkg).route()
	r.nw.LinkAs(r.b, "other", r.Node, "north")
	r.Sh(`uci set network.north=interface; uci set network.north.proto=none; uci set network.north.device=br-north
		uci set shinar.north=interface; uci commit; service network reload; shinar reload
		ip link add br-north type bridge; ip link set north master br-north; ip link set north up`)
	r.waitForAdmitted("br-north eth0 eth1")
	r.waitForJSON("shinar interfaces", `@.interfaces[@.name="north"].name`, "")
	r.Sh("for type in mld-listener-query nd-router-advert; do nft list chain inet fw4 input | grep br-north | grep $type; done")
}

func TestFirewallFollowsTheConfiguration(t *testing.T) {
	r := newTransit(t, wrt.Opkg).route()
	r.waitForAdmitted("eth0 eth1")
	r.Sh(`uci set shinar.east.passive=1; uci set shinar.vpn=interface; uci set shinar.vpn.ifname='wg*'
		uci commit; shinar reload`)
	r.waitForAdmitted("eth0")
	r.nw.LinkAs(r.b, "vpn", r.Node, "wg7")
	r.nw.LinkAs(r.b, "other", r.Node, "eth7")
	r.waitForAdmitted("eth0 wg7")
}

// lease tells netifd what odhcp6c's script would: a delegated prefix, an address,
// and a default route from each.
func (r *transit) lease(prefix string) {
	r.t.Helper()
	const route = `{"target":"::","netmask":"0","gateway":"fe80::1","metric":512,"source":%q}`
	r.Sh(`ubus call network.interface notify_proto "$1"`, fmt.Sprintf(`{"interface":"wan6","action":0,
		"link-up":true,"ifname":"wan",
		"ip6addr":[{"ipaddr":"2001:db8:ffff::2","mask":"128"}],"ip6prefix":[%q],"routes6":[`+route+","+route+"]}",
		prefix, prefix, "2001:db8:ffff::2/128"))
}

// leaseProtocol is a protocol handler that leaves the work to lease.
const leaseProtocol = `#!/bin/sh
. /lib/functions.sh
. ../netifd-proto.sh
init_proto "$@"
proto_lease_init_config() { :; }
proto_lease_setup() { proto_run_command "$1" sleep 600; : >/tmp/ready-for-lease; }
proto_lease_teardown() { :; }
add_protocol lease
`

func TestUplinkFollowsTheDelegatedPrefix(t *testing.T) {
	const first, second = "2001:db8:1::/48", "2001:db8:2::/48"
	r := newTransit(t, wrt.Opkg)
	isp := r.nw.Router("isp")
	r.nw.LinkAs(isp, "to-r", r.Node, "wan")
	isp.Iface("to-r").AddAddr("fe80::1/64")
	isp.Iface("lo").AddAddr("2001:db8:53::53")
	isp.AddRoute("2001:db8::/32 via %v dev to-r", r.Iface("wan").LinkLocal())
	r.Put("/lib/netifd/proto/lease.sh", leaseProtocol)
	r.Sh(`chmod +x /lib/netifd/proto/lease.sh
		uci set network.wan6=interface; uci set network.wan6.device=wan; uci set network.wan6.proto=lease
		uci set shinar.wan6=uplink; uci add_list shinar.wan6.check=2001:db8:53::53
		uci set firewall.icmp=rule; uci set firewall.icmp.src='*'; uci set firewall.icmp.device=wan
		uci set firewall.icmp.proto=icmp; uci set firewall.icmp.target=ACCEPT
		uci commit; service firewall reload; service network restart`)
	r.route()
	events := r.StartCmd(r.Command("ubus listen shinar.source test"))
	testbed.Eventually(t, testbed.Patience, func() error { return wantText(r.Sh("ubus send test")+events.Log(), "test") })
	event := func(action, prefix string) string {
		return fmt.Sprintf(`{"action":%q,"prefix":%q}`, action, prefix)
	}

	r.WaitSh("test -e /tmp/ready-for-lease")
	r.lease(first)
	r.a.WaitRoute("2001:db8:53::53", "2001:db8:1::9", "to-r")
	events.WaitLog(event("add", first))

	r.lease(second)
	r.a.WaitRoute("2001:db8:53::53", "2001:db8:2::9", "to-r")
	r.a.WaitRoute("2001:db8:53::53", "2001:db8:1::9", "")
	events.WaitLog(event("add", second))
	events.WaitLog(event("remove", first))
	if seen := fmt.Sprint(r.a.BabelRoutes(), events.Log()); strings.Contains(seen, "2001:db8:ffff::2") {
		t.Errorf("the WAN's own address got out: %s", seen)
	}

	// A target that has never answered does not cost a router its only way out.
	r.WaitSh("grep 2001:db8:53::53 /var/run/shinar.state")
	isp.Iface("lo").DelAddr("2001:db8:53::53")
	events.WaitLog(event("remove", second))
	r.waitForJSON("shinar status", "@.uplinks[*].state", "dark")
	r.a.WaitRoute("2001:db8:53::53", "2001:db8:2::9", "")
}

func wantText(got, want string) error {
	if !strings.Contains(got, want) {
		return fmt.Errorf("no %q in %q", want, got)
	}
	return nil
}
