package luci

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"shinar/internal/testbed"
	"shinar/protocol/wire"
)

const (
	branches      = ".shinar-branch"
	notices       = "#shinar-notices .shinar-notice"
	neighbourRows = "#shinar-neighbours tr:has(td)"
	routeRows     = "#shinar-routes tr:has(td)"
	routeCount    = "#shinar-routes [role=status]"
	routeSearch   = "#shinar-routes input"
	explanation   = "#shinar-explain [role=status]"
)

// workingHome has all three routers running, and the status page open.
func workingHome(t *testing.T, user, extra string) *home {
	t.Helper()
	h := newHome(t, hallConfig+extra)
	h.attic.Shinar(atticConfig)
	h.garage.Shinar(neighbourConfig)
	h.login(user, "status")
	h.see(branches, "to-attic", "fe80::1", "2001:db8:2::/48", "192.0.2.128/25")
	h.see(branches, "Uplink wan6", "working", "2001:db8:1::/48")
	return h
}

func (h *home) explain(destination, source string) {
	h.t.Helper()
	h.fill("#shinar-explain [name=destination]", destination)
	h.fill("#shinar-explain [name=source]", source)
	h.click("#shinar-explain button")
}

func TestStatusFollowsTheNetwork(t *testing.T) {
	h := workingHome(t, "root", "")
	h.count(notices, 0)
	h.count(branches+`:has-text("Uplink wan6") .shinar-chip`, 1)
	h.see("#shinar-interfaces tr", "to-attic", "(mesh)", "up", "wired", "0.5 s")
	h.see("#shinar-interfaces tr", "lan", "passive")

	t.Log("one link-local address on two links is two neighbours")
	h.count(neighbourRows, 2)
	h.see(neighbourRows, "fe80::1", "to-attic", "100%", "96", " ms")
	h.see(neighbourRows, "fe80::1", "to-garage")
	h.count(branches+`:has-text("fe80::1")`, 2)
	h.count(branches+`:has-text("to-garage") .shinar-chip`, 0)
	h.see(routeRows, "2001:db8:2:3::/64", "fe80::1 on to-garage", "installed")
	h.fill(routeSearch, "::/0 from 2001:db8::/32")
	h.count(routeRows, 2)
	h.see(routeRows, "::/0 2001:db8:1::/48", "announced for wan6")
	h.see(routeRows, "::/0 2001:db8:2::/48", "fe80::1 on to-attic")

	h.explain("2001:db8::/32", "")
	h.see(explanation, "2001:db8::/32 is a prefix")
	h.explain(testbed.Server6, pc4)
	h.see(explanation, "both be IPv6")
	h.explain(testbed.Server4, "192.0.2.130")
	h.see(explanation, "to-attic", "The kernel agrees", "0.0.0.0/0 from 192.0.2.128/25")
	h.explain(testbed.Server6, pc1)
	h.see(explanation, "goes to fe80::a on wan", "The kernel agrees")
	h.see(explanation+" tr", "::/0 from 2001:db8:2::/48", "for other sources")

	t.Log("the page follows an ISP that goes dark")
	h.isp1.Line.Silence()
	h.see(notices, "Uplink dark: wan6")
	h.see(branches, "No way out", "2001:db8:1::/48")
	h.see(branches, "Uplink wan6", "no answer")
	h.count(routeRows+`:has-text("announced for wan6")`, 0)
	h.see(explanation, "dropped", "The kernel agrees")
	h.fitsEveryScreen("trouble")

	t.Log("a stopped daemon is not an empty one")
	h.hall.Sh("service shinar stop")
	h.see(notices, "shinar is not running")
	h.count(".shinar section", 0)
	h.hall.Sh("service shinar start")
	h.count(neighbourRows, 2)
}

func TestManyRoutes(t *testing.T) {
	h := newHome(t, hallConfig)
	neighbour := h.garage.To(h.hall.Node).Neighbour()
	neighbour.WaitHeard()
	announce := func(from, to int) {
		var keys []wire.Key
		for i := from; i < to; i++ {
			keys = append(keys, testbed.Key(fmt.Sprintf("2001:db8:9:%x::/64", i), ""))
		}
		neighbour.Announce(keys...)
		h.hall.WaitRoute(fmt.Sprintf("2001:db8:9:%x::1", to-1), "", "to-garage")
	}
	announce(0, 10000)
	h.login("root", "status")
	start := time.Now()
	h.fill(routeSearch, "to-garage")
	h.see(routeCount, "1–25 of 10000")
	t.Logf("read 10,000 routes in %v", time.Since(start))

	h.click(`#shinar-routes button:text("Next")`)
	h.see(routeCount, "26–50 of 10000")
	h.see(routeRows+" >> nth=0", "2001:db8:9:19::/64")
	h.fill(routeSearch, "2001:db8:9:1200::/56")
	h.see(routeCount, "1–25 of 256")
	h.fill(routeSearch, "2001:DB8:9:270F::1 fe80::1")
	h.count(routeRows, 1)
	h.see(routeRows, "2001:db8:9:270f::/64")
	h.fill(routeSearch, "nonesuch")
	h.see("#shinar-routes", "No route matches")

	t.Log("past what the page will read, the daemon searches")
	announce(10000, 21000)
	h.open("status")
	h.see("#shinar-routes", "too many routes")
	h.fill(routeSearch, "2001:db8:9:4000::/50")
	h.see(routeCount, fmt.Sprintf("of %d", 21000-0x4000))
	h.count("#shinar-routes .shinar-notice", 0)
}

func TestReadOnlyUser(t *testing.T) {
	const secret = "5ec2e75ec2e75ec2e75ec2e75ec2e75e"
	h := workingHome(t, "guest", `
config interface
	option ifname '<b>'
	option key '<i>k</i>'

config interface
	option ifname 'lan'
	option passive 'false'
	option key '<i>k</i>'

config key
	option id '<i>k</i>'
	option value '`+secret+`'
`)

	t.Log("the whole status is there, and markup in names stays text")
	h.see(notices, "<b>")
	h.see("#shinar-interfaces tr", "<b>", "absent")
	h.see("#shinar-interfaces tr", "lan", "<i>k</i>")
	h.see(routeRows, "2001:db8:2:3::/64")
	h.explain(testbed.Server6, pc2)
	h.see(explanation, "to-attic")
	h.wantNoMarkup()

	h.count(`#tabmenu a:text("Status")`, 1)
	h.count(`#tabmenu a:text("Settings")`, 0)
	before := h.file()
	for _, call := range []string{
		`'uci', 'get', { config: 'shinar' }`,
		`'uci', 'set', { config: 'shinar', type: 'key', values: { id: 'x' } }`,
		`'file', 'read', { path: '/etc/config/shinar' }`,
		`'file', 'exec', { command: '/usr/sbin/shinar', params: [ 'check' ] }`,
		`'shinar', 'reload', {}`,
	} {
		var reply string
		h.evaluate(&reply, `((object, method, args) =>
			L.rpc.declare({ object, method, params: Object.keys(args), reject: true })(...Object.values(args))
				.then(JSON.stringify, error => error.message))(`+call+`)`)
		if !strings.Contains(reply, "denied") {
			t.Errorf("calling %s gave %s, want it denied", call, reply)
		}
	}
	if after := h.file(); !slices.Equal(before, after) {
		t.Errorf("the file became %q", after)
	}
	var status int
	h.evaluate(&status, `fetch(L.url('admin/network/shinar/settings')).then(reply => reply.status)`)
	if status != 403 {
		t.Errorf("the settings page has status %d, want 403", status)
	}
}
