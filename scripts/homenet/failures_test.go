package homenet

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"shinar/internal/testbed"
	"shinar/scripts/internal/house"
	"shinar/scripts/internal/slaac"
)

func TestColdStart(t *testing.T) {
	t.Parallel()
	h := house.New(t, testbed.New(t))
	start := time.Now()
	h.Start()
	eventually(t, func() error { return h.Inner.Reaches(h.A, h.B) })
	t.Logf("online by both ISPs after %v", time.Since(start))

	waitOnline(t, h)
	for _, r := range h.Routers() {
		must(t, checkRouters(r, "attic", "cellar", "hall"))
		for _, prefix := range allPrefixes {
			must(t, talk(t, r, h.Inner, prefix)())
		}
		if status := r.Daemon.Ask("status", "--json"); !strings.Contains(status, `"attention": []`) {
			t.Errorf("%s needs attention: %s", r, status)
		}
	}
	// The ISP would send back a packet for a /64 that no link has.
	h.Internet.WaitPath(testbed.Server6, "2001:db8:a::1", "internet isp-a hall (lost)")

	for want, got := range map[string]string{
		"attic:mesh,cellar:mesh,hall:mesh": h.Inner.Daemon.Ask("homenet"),
		`"name": "cellar"`:                 h.Inner.Daemon.Ask("neighbours", "--json"),
		"shinar_homenet_routers 3":         h.Inner.Daemon.Ask("metrics"),
	} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in:\n%s", want, got)
		}
	}
}

func TestHouseWithNoISP(t *testing.T) {
	t.Parallel()
	h := house.New(t, testbed.New(t))
	h.A.Daemon.Configure(house.Config)
	h.B.Daemon.Configure(house.Config)
	h.Start()
	h.WaitNumbered(house.ULA)
	must(t, talk(t, h.Inner, h.A, house.ULA)())
}

func TestHostsLeaveADarkISPAndReturn(t *testing.T) {
	t.Parallel()
	h := livedIn(t)
	dark, spare := h.InUse()
	before, inside := numberingOf(t, h.Links()...), talk(t, h.Inner, spare, dark.Prefix)

	dark.Darken()
	t.Logf("online again after %v", h.Inner.Host.Await(testbed.Server6, spare.Prefix))
	for _, r := range h.Routers() {
		r.Host.Await(testbed.Server6, spare.Prefix)
		eventually(t, func() error {
			return errors.Join(slaac.CheckPreferred(r.Host.Iface, dark.Prefix, false), checkState(r, dark.Prefix, "deprecated"))
		})
	}
	must(t, inside(), before.check(t, h.Links()...))

	dark.Relight()
	waitOnline(t, h)
	must(t, inside(), before.check(t, h.Links()...))
}

// With every ISP's prefix deprecated, hosts would take their ULA to the Internet.
func TestHostsAreOnlineByWhicheverISPReturnsFirst(t *testing.T) {
	t.Parallel()
	h := livedIn(t)
	h.A.Darken()
	eventually(t, func() error { return slaac.CheckPreferred(h.Inner.Host.Iface, house.PrefixA, false) })
	h.B.Darken()
	h.Inner.WaitRoute(testbed.Server6, addressOf(t, h.Inner.Host.Iface, house.PrefixB), "")
	must(t, talk(t, h.Inner, h.B, house.ULA)())
	h.A.Relight()
	h.Inner.Host.Await(testbed.Server6, house.PrefixA)
}

func TestHostsLeaveADeadGatewayAndReturn(t *testing.T) {
	t.Parallel()
	h := livedIn(t)
	dead, spare := h.InUse()
	before := numberingOf(t, h.Links()...)

	dead.PowerOff()
	t.Logf("online again after %v", h.Inner.Host.Await(testbed.Server6, spare.Prefix))
	spare.Host.Await(testbed.Server6, spare.Prefix)
	// It was Babel that knew: HNCP is still waiting for a keep-alive.
	must(t, checkRouters(h.Inner, "attic", "cellar", "hall"), checkState(h.Inner, dead.Prefix, "deprecated"))

	dead.Boot()
	waitOnline(t, h)
	must(t, before.check(t, h.Links()...))
}

func TestISPChangesItsPrefix(t *testing.T) {
	t.Parallel()
	h := livedIn(t)
	const next = "2001:db8:c::/48"
	h.A.DelRoute("::/0 from %s", house.PrefixA)
	h.A.AddRoute("::/0 from %s via %v dev wan", next, h.A.ISP.Iface("line").LinkLocal())
	eventually(t, func() error {
		_, err := slaac.Find(h.Inner.Host.Iface, next)
		return errors.Join(err, slaac.CheckPreferred(h.Inner.Host.Iface, house.PrefixA, false), checkState(h.Inner, house.PrefixA, ""))
	})
	eventually(t, func() error {
		return house.CheckNumbered([]*testbed.Link{h.Mesh}, next, house.PrefixB, house.ULA)
	})
}

func TestLoneSubnetGoesToALAN(t *testing.T) {
	t.Parallel()
	const lone = "2001:db8:a:7::/64"
	nw := testbed.New(t)
	internet, gateway, inner := nw.Internet(), house.NewRouter(t, nw, "hall"), house.NewRouter(t, nw, "attic")
	slaac.Serve(t, internet.Node)
	mesh := nw.Switch("mesh", gateway.Node, inner.Node)
	gateway.Subscribe(internet, "a", lone)
	gateway.LAN.Cut()
	gateway.Daemon.Start()
	inner.Daemon.Start()
	inner.Host.Await(testbed.Server6, lone)

	gateway.LAN.Restore()
	eventually(t, func() error {
		got := attentionOf(inner, "no_prefix_left")
		if text := fmt.Sprint(got); len(got) != 2 || !strings.Contains(text, "hall:lan") || !strings.Contains(text, "attic:mesh") {
			return fmt.Errorf("status names %v as going without", got)
		}
		return house.CheckNumbered([]*testbed.Link{mesh, gateway.LAN}, house.ULA)
	})
	eventually(t, func() error { return inner.Reaches(gateway) })
	if status := gateway.Daemon.Ask("status"); !strings.Contains(status, "Ask the ISP for a /56") {
		t.Errorf("status gives no advice:\n%s", status)
	}
}

func TestSubnetThatALinkHasAlreadyIsKept(t *testing.T) {
	t.Parallel()
	h := house.New(t, testbed.New(t))
	h.A.Iface("mesh").AddAddr("2001:db8:a:1::1/64")
	h.Inner.Iface("lan").AddAddr("2001:db8:b00:2::1/64")
	h.Start()
	waitOnline(t, h)
	must(t, slaac.CheckPreferred(h.B.Iface("mesh"), "2001:db8:a:1::/64", true), talk(t, h.A, h.Inner, "2001:db8:b00:2::/64")())
}
