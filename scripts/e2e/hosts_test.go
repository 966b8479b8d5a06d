package e2e

import (
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"shinar/internal/testbed"
	"shinar/scripts/internal/slaac"
)

const (
	prefixA, prefixB = "2001:db8:a::/48", "2001:db8:b::/48"
	routerA6         = "2001:db8:a:1::1/64"
)

// A livedHouse is a house whose gateways advertise, and whose laptop knows nothing else.
type livedHouse struct {
	*house
	laptop      *slaac.Host
	advertisers map[*gateway]*slaac.Advertiser
}

func newLivedHouse(t *testing.T, edit ...string) *livedHouse {
	h := &livedHouse{house: newHouse(t), advertisers: make(map[*gateway]*slaac.Advertiser)}
	for _, n := range h.nw.Nodes() {
		if n.Name == "internet" {
			slaac.Serve(t, n)
		}
	}
	h.lease(3600, 1800)
	h.laptop = h.join("laptop")
	// A tie between sources goes to the address that is labelled like the server.
	h.laptop.IP("addrlabel add prefix %s label 99", prefixA)
	h.laptop.IP("addrlabel add prefix %s/128 label 99", testbed.Server6)

	// It hears A first, and so hands A its packets.
	h.advertisers[h.a] = slaac.Advertise(t, h.a.Iface("lan"))
	h.waitPreferred(h.laptop.Iface, prefixA, true)
	h.advertisers[h.b] = slaac.Advertise(t, h.b.Iface("lan"))
	h.waitPreferred(h.laptop.Iface, prefixB, true)

	h.examples[0] = strings.NewReplacer(edit...).Replace(h.examples[0])
	h.start(false)
	h.laptop.Await(testbed.Server6, prefixA)
	return h
}

func (h *livedHouse) join(name string) *slaac.Host {
	return slaac.NewHost(h.t, h.lan.Join(h.nw.Host(name), "lan"))
}

// lease does what netifd does when A's lease is renewed.
func (h *livedHouse) lease(valid, preferred int) {
	h.a.IP("address change %s dev lan valid_lft %d preferred_lft %d", routerA6, valid, preferred)
}

func (h *livedHouse) waitPreferred(i *testbed.Iface, prefix string, want bool) {
	h.t.Helper()
	testbed.Eventually(h.t, testbed.Patience, func() error { return slaac.CheckPreferred(i, prefix, want) })
}

func (h *livedHouse) staysPreferred(duration time.Duration, i *testbed.Iface, prefix string, want bool) {
	h.t.Helper()
	testbed.Consistently(h.t, duration, func() error { return slaac.CheckPreferred(i, prefix, want) })
}

func (h *livedHouse) moveTo(prefix, event string) {
	h.t.Helper()
	h.t.Logf("%s: a new connection works after %v", event, h.laptop.Await(testbed.Server6, prefix).Round(10*time.Millisecond))
}

// wantLease checks that A's address has the lifetimes of the last lease, less the test's time.
func (h *livedHouse) wantLease(valid, preferred time.Duration) {
	h.t.Helper()
	a, err := slaac.Find(h.a.Iface("lan"), prefixA)
	aged := valid - a.Valid
	if err != nil || aged < -2*time.Second || aged > 5*time.Minute || (preferred-aged-a.Preferred).Abs() > 4*time.Second {
		h.t.Fatalf("A's address is %+v (%v), want what is left of %v and %v", a, err, valid, preferred)
	}
}

func (h *livedHouse) waitDeprecations(g *gateway, want ...string) {
	h.t.Helper()
	testbed.Eventually(h.t, testbed.Patience, func() error {
		var status struct {
			Deprecated []struct{ Prefix, Interface, Reason string }
		}
		g.daemon.JSON(&status, "status")
		var got []string
		for _, d := range status.Deprecated {
			got = append(got, d.Prefix+" "+d.Interface+" "+d.Reason)
		}
		if !slices.Equal(got, want) {
			return fmt.Errorf("%s has deprecated %q, want %q", g, got, want)
		}
		return nil
	})
}

// talkInside opens a connection between two hosts in A's prefix, and returns a check that it lives.
func (h *livedHouse) talkInside() (check func()) {
	printer := h.join("printer")
	slaac.Serve(h.t, printer.Node)
	h.waitPreferred(printer.Iface, prefixA, true)
	address, _ := slaac.Find(printer.Iface, prefixA)
	var conn net.Conn
	testbed.Eventually(h.t, testbed.Patience, func() (err error) {
		conn, err = h.laptop.Dial(address.Prefix.Addr().String(), time.Second)
		return err
	})
	h.t.Cleanup(func() { conn.Close() })
	return func() {
		h.t.Helper()
		_ = conn.SetDeadline(time.Now().Add(testbed.Patience))
		_, writeErr := conn.Write([]byte("x"))
		_, readErr := io.ReadFull(conn, make([]byte, 1))
		if err := errors.Join(writeErr, readErr); err != nil {
			h.t.Fatalf("the connection inside the house broke: %v", err)
		}
	}
}

func TestHostsLeaveADarkISPAndComeBack(t *testing.T) {
	h := newLivedHouse(t)
	inside := h.talkInside()

	h.a.darken(true)
	h.moveTo(prefixB, "the ISP goes dark")
	h.waitDeprecations(h.a, "2001:db8:a:1::/64 lan uplink_failed")
	h.waitDeprecations(h.b) // A speaks for itself
	if metrics := h.a.daemon.Ask("metrics"); !strings.Contains(metrics, `shinar_prefix_deprecated{prefix="2001:db8:a:1::/64"`) {
		t.Errorf("the metrics do not name the prefix:\n%s", metrics)
	}
	inside()

	h.lease(7200, 5000)
	h.a.daemon.Reload(h.examples[0])
	h.staysPreferred(3*time.Second, h.laptop.Iface, prefixA, false)

	h.a.darken(false)
	h.moveTo(prefixA, "the ISP returns")
	h.wantLease(7200*time.Second, 5000*time.Second)
	h.waitDeprecations(h.a)
	inside()
}

func TestHostsStayAwayThroughRestarts(t *testing.T) {
	h := newLivedHouse(t)
	h.a.darken(true)
	h.moveTo(prefixB, "the ISP goes dark")
	for _, signal := range []syscall.Signal{syscall.SIGUSR2, syscall.SIGKILL} {
		h.a.daemon.Signal(signal)
		h.a.daemon.Wait()
		h.a.daemon.Start()
		h.staysPreferred(5*time.Second, h.a.Iface("lan"), prefixA, false)
	}
	h.a.daemon.Stop()
	h.wantLease(3600*time.Second, 1800*time.Second)
}

func TestHostsComeBackAfterACrash(t *testing.T) {
	h := newLivedHouse(t)
	h.a.IP("address change %s dev lan valid_lft forever preferred_lft forever", routerA6)
	h.a.darken(true)
	h.moveTo(prefixB, "the ISP goes dark")
	h.a.daemon.Kill()
	h.a.darken(false)
	h.a.daemon.Start()
	h.moveTo(prefixA, "the daemon starts again")
	h.wantLease(slaac.Forever, slaac.Forever)
}

func TestAnOwnersDeprecationIsNeverUndone(t *testing.T) {
	h := newLivedHouse(t)
	h.a.darken(true)
	h.waitPreferred(h.a.Iface("lan"), prefixA, false)
	h.a.daemon.WaitLog("prefix deprecated")
	time.Sleep(time.Second) // for the kernel's stamp to differ
	h.lease(3600, 0)
	h.a.darken(false)
	h.staysPreferred(time.Second, h.a.Iface("lan"), prefixA, false)
	h.a.daemon.Stop()
	h.staysPreferred(0, h.a.Iface("lan"), prefixA, false)
}

func TestTheLastPrefixIsNotDeprecated(t *testing.T) {
	h := newLivedHouse(t, "config uplink\n", "config uplink\n\toption check_interval '0.25'\n")
	h.a.darken(true)
	h.moveTo(prefixB, "the ISP goes dark, with quick checks")
	h.b.darken(true)
	h.waitUplink(h.b, "dark")
	h.waitPreferred(h.a.Iface("lan"), prefixA, true)
	h.waitPreferred(h.b.Iface("lan"), prefixB, true)
}

func TestDeprecationCanBeTurnedOff(t *testing.T) {
	h := newLivedHouse(t)
	h.a.darken(true)
	h.waitPreferred(h.a.Iface("lan"), prefixA, false)
	h.a.daemon.Reload(strings.Replace(h.examples[0], "config interface\n", "config interface\n\toption deprecate '0'\n", 1))
	h.waitPreferred(h.laptop.Iface, prefixA, true)
	h.staysPreferred(2*time.Second, h.laptop.Iface, prefixA, true)
	h.wantLease(3600*time.Second, 1800*time.Second)
}

func TestASurvivorSpeaksForADeadGateway(t *testing.T) {
	h := newLivedHouse(t)
	inside := h.talkInside()

	h.a.Iface("lan").Unplug()
	h.moveTo(prefixB, "the gateway loses power")
	h.waitDeprecations(h.b, "2001:db8:a:1::/64 lan gateway_dead")
	if status := h.b.daemon.Ask("status"); !strings.Contains(status, "2001:db8:a::/48: source lost") {
		t.Errorf("the survivor does not say what needs attention:\n%s", status)
	}
	h.b.daemon.Kill()
	h.b.daemon.Start()
	h.staysPreferred(3*time.Second, h.b.Iface("lan"), prefixA, false)
	inside()

	h.a.Iface("lan").Plug()
	h.moveTo(prefixA, "the gateway returns")
	h.waitDeprecations(h.b)
	testbed.Eventually(t, testbed.Patience, func() error {
		if a, err := slaac.Find(h.b.Iface("lan"), prefixA); err == nil {
			return fmt.Errorf("B still has %v", a.Prefix)
		}
		return nil
	})
	inside()
}

func TestHostsTakeANewPrefixAfterAnOutage(t *testing.T) {
	const renumbered = "2001:db8:a2::/48"
	h := newLivedHouse(t)
	h.laptop.IP("addrlabel add prefix %s label 99", renumbered)
	h.a.darken(true)
	h.moveTo(prefixB, "the ISP goes dark")

	// netifd deprecates the old prefix, and odhcp6c keeps its default route.
	h.a.isp.DelRoute("%s", prefixA)
	h.a.darken(false)
	h.lease(3600, 0)
	h.a.delegate("a2", h.a.AddRoute)
	h.a.Iface("lan").AddAddr("2001:db8:a2:1::1/64")
	h.moveTo(renumbered, "the ISP returns with a new prefix")

	h.waitRefused(fromA6, testbed.Server6)
	h.staysPreferred(10*time.Second, h.laptop.Iface, prefixA, false)
	h.waitRefused(fromA6, testbed.Server6)
}
