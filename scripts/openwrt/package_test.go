package openwrt

import (
	"strings"
	"testing"
	"time"

	"shinar/internal/testbed"
	"shinar/scripts/internal/wrt"
)

func TestInstallUpgradeRemove(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		manager wrt.Manager
		prepare string
	}{
		"opkg":    {wrt.Opkg, ":"},
		"apk":     {wrt.Apk, ":"},
		"no jail": {wrt.Opkg, "rm -f /sbin/ujail"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newTransit(t, test.manager, test.prepare)
			r.Sh("service shinar enabled")
			r.route()

			pid, config := r.pid(), r.Sh("cat /etc/config/shinar")
			r.withoutLoss(func() {
				r.Install(r.manager, "shinar", newVersion)
				r.waitForSuccessor(pid)
				time.Sleep(3 * time.Second) // for the sweep, and any reload of the firewall
			})
			r.waitForJSON("shinar status", "@.version", newVersion)
			if now := r.Sh("service shinar enabled; cat /etc/config/shinar"); now != config {
				t.Errorf("the upgrade changed the configuration to:\n%s", now)
			}

			r.Remove(r.manager, "shinar")
			r.wantNothingLeft()
			left := r.Sh(`find /etc/rc.d /etc/init.d /usr/sbin -name '*shinar*'; ubus call service list | grep shinar || :`)
			if left != "" {
				t.Errorf("left behind: %s", left)
			}
		})
	}
}

func TestFreshInstallIsInert(t *testing.T) {
	r := newTransit(t, wrt.Opkg)
	sent := r.Iface("eth0").Capture()
	r.a.Speak(testbed.Shinar, testbed.Quick)
	r.Sh("service shinar restart; sleep 3")
	r.waitForJSON("shinar status", "@.counts.routes_local", "0")
	for _, frame := range sent.Frames() {
		if frame.Babel() != nil {
			t.Fatal("it speaks Babel")
		}
	}
	if sockets := r.Sh("netstat -lntu"); strings.Contains(sockets, "udp") || strings.Contains(sockets, "tcp") {
		t.Errorf("it listens:\n%s", sockets)
	}
	r.wantRefusal("logread | grep 'daemon.\\(err\\|warn\\) shinar'", "")
	r.waitForAdmitted("")
}

// Both daemons mark their routes with protocol 42, so shinar would sweep babeld's.
func TestLeavesARunningBabeldAlone(t *testing.T) {
	r := newTransit(t, wrt.Opkg)
	r.Remove(wrt.Opkg, "shinar")
	r.Sh(`ubus call service set '{"name":"babeld","instances":{"only":{"command":["sleep","600"]}}}'`)
	r.AddRoute("2001:db8:c::/64 dev eth0 proto 42")
	if out := r.Install(wrt.Opkg, "shinar", oldVersion); !strings.Contains(out, "babeld is running") {
		t.Errorf("opkg printed:\n%s", out)
	}
	r.wantRefusal("service shinar start", "babeld is running")
	r.Remove(wrt.Opkg, "shinar")
	if routes := r.BabelRoutes(); len(routes) != 1 {
		t.Errorf("routes: %v", routes)
	}
}

func TestRemovalAfterACrashLeavesNothing(t *testing.T) {
	r := newTransit(t, wrt.Opkg).route()
	// With this file no successor can start.
	r.Sh(`uci set shinar.west.rxcost=dear; uci commit; kill -KILL $1`, r.pid())
	if len(r.BabelRoutes()) == 0 {
		t.Fatal("the routes died with the daemon")
	}
	r.Remove(wrt.Opkg, "shinar")
	r.wantNothingLeft()
}
