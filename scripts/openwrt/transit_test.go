package openwrt

import (
	"fmt"
	"strings"
	"testing"

	"shinar/internal/testbed"
	"shinar/scripts/internal/wrt"
)

const (
	oldVersion, newVersion = "1.0.0", "1.0.1"

	addrA, addrB = "2001:db8:a::1", "2001:db8:b::1"
	ipv4A, ipv4B = "192.0.2.1", "198.51.100.1"
)

const network = wrt.Loopback + `
config interface 'west'
	option device 'eth0'
	option proto 'none'
config interface 'east'
	option device 'eth1'
	option proto 'none'
`

// The firewall forwards everything and admits nothing, so Babel gets in only by
// the daemon's own rules.
const firewall = `
config defaults
	option input 'REJECT'
	option output 'ACCEPT'
	option forward 'ACCEPT'
`

// transit is an OpenWrt router between two plain ones: a - eth0 r eth1 - b.
// b's IPv4 prefix is announced only for a's sources, so that r needs rules.
type transit struct {
	*wrt.Router
	t       *testing.T
	nw      *testbed.Network
	a, b    *testbed.Node
	manager wrt.Manager
}

// newTransit boots the router, and installs the package.
func newTransit(t *testing.T, manager wrt.Manager, prepare ...string) *transit {
	wrt.Root(t, manager.Path, "sbin/fw4")
	t.Parallel()
	nw := testbed.New(t)
	a, node, b := nw.Router("a"), nw.Router("r"), nw.Router("b")
	nw.LinkAs(a, "to-r", node, "eth0")
	nw.LinkAs(b, "to-r", node, "eth1")
	a.Own(addrA+"/64", ipv4A+"/24")
	b.Own(addrB+"/64", ipv4B+"/24")
	r := &transit{t: t, nw: nw, a: a, b: b, manager: manager}
	r.Router = wrt.Boot(t, node, wrt.System{
		Files:    map[string]string{"/etc/config/network": network, "/etc/config/firewall": firewall},
		Services: []string{"firewall", "network"},
	})
	for _, script := range prepare {
		r.Sh(script)
	}
	r.Install(manager, "shinar", oldVersion)
	r.WaitSh("shinar status")
	return r
}

// route starts Babel everywhere, as a user would on r, and waits for traffic.
func (r *transit) route() *transit {
	r.t.Helper()
	settings := testbed.Settings{Hello: 2 * testbed.Quick.Hello}
	r.a.Speak(testbed.Shinar, settings)
	settings.Extra = `
config filter
	option type 'redistribute'
	option ip '198.51.100.0/24'
	option proto '4'
	option action 'src-prefix 192.0.2.0/24'
`
	r.b.Speak(testbed.Shinar, settings)
	r.Sh(`for name in west east; do
		uci set shinar.$name=interface
		uci set shinar.$name.ifname=$name
		uci set shinar.$name.hello_interval=1
	done
	uci commit shinar
	service shinar reload`)
	r.waitForTraffic()
	return r
}

func (r *transit) waitForTraffic() {
	r.t.Helper()
	r.a.WaitPath(addrA, addrB, "a r b")
	r.b.WaitPath(addrB, addrA, "b r a")
	r.a.WaitPath(ipv4A, ipv4B, "a r b")
}

// withoutLoss fails the test if a packet of either family is lost while f runs.
func (r *transit) withoutLoss(f func()) {
	r.t.Helper()
	ipv6, ipv4 := r.a.Probe(addrA, addrB), r.a.Probe(ipv4A, ipv4B)
	f()
	ipv6.WantNoLoss()
	ipv4.WantNoLoss()
}

// findDaemon prints the daemon's process id, which is not procd's if it is jailed.
const findDaemon = `for pid in $(pidof shinar); do
	tr '\0' ' ' </proc/$pid/cmdline | grep -q '^/usr/sbin/shinar run' && echo $pid && exit
done 2>/dev/null; exit 1`

func (r *transit) pid() string {
	r.t.Helper()
	return r.WaitSh(findDaemon)
}

// waitForSuccessor waits until a daemon other than pid has learnt all the routes.
func (r *transit) waitForSuccessor(pid string) {
	r.t.Helper()
	r.WaitSh(`pid=$(`+findDaemon+`) && [ $pid != $1 ]`, pid)
	r.waitForJSON("shinar status", "@.counts.routes_installed", "4")
}

// waitForJSON waits until the values that jsonfilter picks from the reply to a
// ubus call, sorted and joined by spaces, are as wanted.
func (r *transit) waitForJSON(call, filter, want string) {
	r.t.Helper()
	r.waitForOutput(fmt.Sprintf("echo $(ubus -t 5 call %s | jsonfilter -e '%s' | sort)", call, filter), want)
}

// waitForAdmitted waits until the kernel's firewall admits Babel on just these devices.
func (r *transit) waitForAdmitted(devices string) {
	r.t.Helper()
	r.waitForOutput(`echo $(nft list chain inet fw4 input | sed -n 's/.*iifname "\([^"]*\)".*dport 6696.*/\1/p' | sort)`, devices)
}

func (r *transit) waitForOutput(script, want string) {
	r.t.Helper()
	testbed.Eventually(r.t, testbed.Patience, func() error {
		if got, _ := r.TrySh(script); got != want {
			return fmt.Errorf("%s: got %q, want %q", script, got, want)
		}
		return nil
	})
}

// wantRefusal runs a script that must fail and say why.
func (r *transit) wantRefusal(script, cause string) {
	r.t.Helper()
	if out, err := r.TrySh(script); err == nil || !strings.Contains(out, cause) {
		r.t.Errorf("%s: got %q, %v; want a failure with %q", script, out, err, cause)
	}
}

// wantNothingLeft checks that no process, route, rule or opening remains.
func (r *transit) wantNothingLeft() {
	r.t.Helper()
	if pid, err := r.TrySh(findDaemon); err == nil {
		r.t.Errorf("process %s remains", pid)
	}
	if routes := r.BabelRoutes(); len(routes) > 0 {
		r.t.Errorf("routes remain: %v", routes)
	}
	if rules := fmt.Sprint(r.Rules()); strings.Contains(rules, "192.0.2.0/24") {
		r.t.Errorf("rules remain: %s", rules)
	}
	r.waitForAdmitted("")
}
