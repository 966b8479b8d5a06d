package homenet

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"shinar/internal/testbed"
	"shinar/scripts/internal/house"
	"shinar/scripts/internal/slaac"
)

// waitStored waits until a router has stored the /64s of its links, and returns the file.
func waitStored(t *testing.T, r *house.Router) (path string) {
	t.Helper()
	path = r.Daemon.StateFile + ".homenet"
	eventually(t, func() error {
		text, err := os.ReadFile(path)
		if err == nil && strings.Count(string(text), "/64") != 2*len(allPrefixes) {
			return fmt.Errorf("%s has stored %s", r, text)
		}
		return err
	})
	return path
}

func checkUnnumbered(r *house.Router) error {
	for _, name := range []string{"mesh", "lan"} {
		if left, err := house.Subnets(r.Iface(name)); err != nil || len(left) > 0 {
			return errors.Join(err, fmt.Errorf("%s still has %v on %s", r, left, name))
		}
	}
	return nil
}

func TestHostsNoticeNoReloadOrRestart(t *testing.T) {
	t.Parallel()
	for name, upset := range map[string]func(*testbed.Daemon){
		"reload":  func(d *testbed.Daemon) { d.Signal(syscall.SIGHUP) },
		"upgrade": func(d *testbed.Daemon) { d.Signal(syscall.SIGUSR2); d.Wait(); d.Start() },
		"crash":   func(d *testbed.Daemon) { d.Kill(); d.Start() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			h := livedIn(t)
			before, host := numberingOf(t, h.Links()...), h.Inner.Host
			var probes []*testbed.Probe
			for _, prefix := range []string{house.PrefixA, house.PrefixB} {
				probes = append(probes, h.Internet.ProbeEvery(20*time.Millisecond, testbed.Server6, addressOf(t, host.Iface, prefix)),
					host.ProbeEvery(20*time.Millisecond, addressOf(t, host.Iface, prefix), testbed.Server6))
			}
			for _, r := range []*house.Router{h.A, h.Inner} {
				waitStored(t, r)
				upset(r.Daemon)
				testbed.Consistently(t, 12*time.Second, func() error {
					return errors.Join(before.check(t, h.Links()...),
						slaac.CheckPreferred(host.Iface, house.PrefixA, true), slaac.CheckPreferred(host.Iface, house.PrefixB, true))
				})
			}
			for _, probe := range probes {
				probe.WantNoLoss()
			}
		})
	}
}

func TestUpgradeFromAReleaseWithoutHomenet(t *testing.T) {
	t.Parallel()
	h := house.New(t, testbed.New(t))
	d := h.Inner.Daemon
	routerID := func() string {
		var status struct {
			ID string `json:"router_id"`
		}
		d.JSON(&status, "status")
		return status.ID
	}
	wrapper := d.Wrapper
	d.Wrapper = []string{"sh", "-c", `shift && exec "$0" "$@"`, testbed.PreviousRelease(t, t.TempDir())}
	d.Configure("config interface mesh")
	h.Start()
	h.Inner.WaitRoute(testbed.Server6, "2001:db8:a::9", "mesh")
	before := routerID()
	d.Signal(syscall.SIGUSR2)
	d.Wait()

	d.Wrapper = wrapper
	d.Configure(house.Config)
	d.Start()
	waitOnline(t, h)
	if got := routerID(); got != before || got == "" || strings.Contains(d.Log(), " warn ") {
		t.Errorf("the router-id was %s, and is %s after:\n%s", before, got, d.Log())
	}
}

func TestPowerCutRenumbersNothingAndWritesNothing(t *testing.T) {
	t.Parallel()
	h := livedIn(t)
	before, path := numberingOf(t, h.Links()...), waitStored(t, h.Inner)
	time.Sleep(8 * time.Second) // until the ULA counts as the house's own
	stored, err := os.Stat(path)
	must(t, err)
	for _, r := range h.Routers() {
		r.PowerOff()
	}
	for _, r := range []*house.Router{h.Inner, h.B, h.A} {
		r.Boot()
		time.Sleep(2 * time.Second)
	}
	waitOnline(t, h)
	must(t, before.check(t, h.Links()...))

	h.Inner.Daemon.Stop()
	if now, err := os.Stat(path); err != nil || !now.ModTime().Equal(stored.ModTime()) {
		t.Errorf("the prefixes were written again: %v", err)
	}
}

func TestPrefixLostWhileARouterWasOffIsWithdrawnFromItsHosts(t *testing.T) {
	t.Parallel()
	h := livedIn(t)
	waitStored(t, h.Inner)
	h.Inner.Daemon.Kill()
	h.A.Daemon.Reload(house.Config)
	eventually(t, func() error { return checkState(h.B, house.PrefixA, "") })
	must(t, slaac.CheckPreferred(h.Inner.Host.Iface, house.PrefixA, true))
	h.Inner.Daemon.Start()
	eventually(t, func() error { return slaac.CheckPreferred(h.Inner.Host.Iface, house.PrefixA, false) })
	h.Inner.Host.Await(testbed.Server6, house.PrefixB)
}

func TestRouterLeavesAndTakesOnlyItsOwn(t *testing.T) {
	t.Parallel()
	h := livedIn(t)
	before := numberingOf(t, h.Links()...)
	// Whichever published the mesh's /64s and the ULA, each router leaves once.
	for _, r := range h.Routers() {
		r.Daemon.Stop()
		must(t, checkUnnumbered(r))
		time.Sleep(3 * time.Second)
		r.Daemon.Start()
		waitOnline(t, h)
		must(t, before.check(t, h.Links()...))
	}
}

func TestTurnedOnAndOffByReload(t *testing.T) {
	t.Parallel()
	off := strings.Replace(house.Config, "enabled '1'", "enabled '0'", 1)
	h := house.New(t, testbed.New(t))
	mesh := h.Inner.Iface("mesh").Capture()
	h.Inner.Daemon.Configure(off)
	h.Start()
	eventually(t, func() error { return h.A.Reaches(h.A, h.B) })
	if got, sent := numberingOf(t, h.Inner.LAN), hncpOf(mesh); len(got)+len(sent) > 0 {
		t.Fatalf("while off, it gave out %v and sent %d packets", got, len(sent))
	}

	h.Inner.Daemon.Reload(house.Config)
	waitOnline(t, h)

	h.Inner.Daemon.Reload(off)
	eventually(t, func() error {
		noDefaultRouter := h.Inner.Host.CheckRoute(testbed.Server6, "", "")
		return errors.Join(checkUnnumbered(h.Inner), checkRouters(h.A, "cellar", "hall"), noDefaultRouter)
	})
}

func TestDamagedStoreIsReportedAndRenumbersNothing(t *testing.T) {
	t.Parallel()
	h := livedIn(t)
	before, path := numberingOf(t, h.Links()...), waitStored(t, h.Inner)
	h.Inner.PowerOff()
	must(t, os.WriteFile(path, []byte(`{"id":"12`), 0o600))
	h.Inner.Boot()
	h.Inner.Daemon.WaitLog("starting without the stored prefixes")
	waitOnline(t, h)
	must(t, before.check(t, h.Links()...))
	waitStored(t, h.Inner)
}
