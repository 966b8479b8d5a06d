package e2e

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"shinar/internal/testbed"
	"shinar/protocol/wire"
)

func TestDamageFromOutsideIsRepaired(t *testing.T) {
	withAndWithoutSubtrees(t, func(t *testing.T, s testbed.Settings) {
		n := newTransit(t, testbed.Shinar, testbed.Quick).start(s)
		want := n.b.Snapshot()
		for name, damage := range map[string]func(){
			"a route deleted":    func() { n.b.DelRoute("2001:db8:c::/64") },
			"all routes flushed": func() { n.b.DelRoutes(n.b.BabelRoutes()...) },
			"a preferred source set": func() {
				n.b.IP("route change 10.0.3.0/24 via 100.80.1.2 dev to-c src 100.80.0.2 proto 42")
			},
			"all rules replaced, as netifd does": func() {
				for _, family := range []string{"-4", "-6"} {
					n.b.IP("%s rule flush", family)
					n.b.IP("%s rule add priority 32766 lookup main protocol kernel", family)
				}
				n.b.IP("rule add priority 32767 lookup default protocol kernel")
			},
			"IPv4 routes gone in silence": func() {
				n.b.To(n.c).DelAddr("100.80.1.1/24")
				n.b.To(n.c).AddAddr("100.80.1.1/24")
			},
		} {
			damage()
			start := time.Now()
			waitKernel(t, n.b, want)
			t.Logf("%s: whole after %v", name, time.Since(start).Round(time.Millisecond))
		}
		n.waitFlows()
	})
}

// waitInstalled waits until `routes` says of a learnt route what is wanted.
func waitInstalled(t *testing.T, d *testbed.Daemon, dst string, installed bool, refusal string) {
	t.Helper()
	testbed.Eventually(t, testbed.Patience, func() error {
		var doc struct {
			Routes []struct {
				Destination, Refusal string
				Neighbour            *string
				Installed            bool
			}
		}
		d.JSON(&doc, "routes")
		for _, r := range doc.Routes {
			if r.Destination == dst && r.Neighbour != nil && r.Installed == installed && strings.Contains(r.Refusal, refusal) {
				return nil
			}
		}
		return fmt.Errorf("want %s installed: %v, refusal %q; have\n%s", dst, installed, refusal, d.Ask("routes"))
	})
}

func TestAnotherOwnersRouteIsLeftAloneAndToldOf(t *testing.T) {
	t.Parallel()
	n := newTransit(t, testbed.Shinar, testbed.Quick)
	const theirs = "2001:db8:c::/64 via fe80::99 dev to-c proto 3 metric 1024"
	n.b.AddRoute(theirs)
	d := n.b.Speak(testbed.Shinar, testbed.Quick)
	for _, takeOver := range []bool{false, true} {
		if takeOver {
			n.b.ReplaceRoute(theirs)
		}
		waitInstalled(t, d, "2001:db8:c::/64", false, "another owner")
		n.a.WaitRoute(transitC6, "fd00::1", "")
		n.b.DelRoute(theirs) // fails unless it is still there
		waitInstalled(t, d, "2001:db8:c::/64", true, "")
		n.waitFlows()
	}
}

func TestAFightOverARouteIsSlow(t *testing.T) {
	t.Parallel()
	n := quickTransit(t)
	route, err := testbed.ParseRoute("2001:db8:c::/64 proto 42")
	if err != nil {
		t.Fatal(err)
	}
	monitor, start := n.b.Monitor(), time.Now()
	for time.Since(start) < 3*time.Second {
		n.b.DelRoutes(route)
		time.Sleep(2 * time.Millisecond)
	}
	repairs := len(slices.DeleteFunc(monitor.Changes(), func(c testbed.Change) bool { return c.Deleted }))
	if most := 8 + 3*int(time.Since(start).Seconds()); repairs == 0 || repairs > most {
		t.Errorf("%d repairs, want 1 to %d", repairs, most)
	}
	n.waitFlows()
}

func TestRefusedRoutesAreNotAnnounced(t *testing.T) {
	t.Parallel()
	f := newFork(t)
	s := testbed.Quick
	s.Extra = `
config filter
	option type 'install'
	option ip '2001:db8:1::/48'
	option action 'pref-src 2001:db8:a::1'
config filter
	option type 'install'
	option ip '2001:db8:2::/48'
	option action 'deny'
`
	f.start(s)
	unsourced, denied, fine := testbed.Key("2001:db8:1::/48", ""), testbed.Key("2001:db8:2::/48", ""), testbed.Key("2001:db8:3::/48", "")
	from, onward := f.neighbours[0], f.neighbours[1]
	heard := func(want ...wire.Key) func() error {
		return func() error {
			if onward.Learnt() != len(want) || slices.ContainsFunc(want, func(k wire.Key) bool { return onward.Metric(k) == wire.Infinity }) {
				return fmt.Errorf("the next router has %d routes, want %v", onward.Learnt(), want)
			}
			return nil
		}
	}
	from.Announce(unsourced, denied, fine)
	testbed.Eventually(t, testbed.Patience, heard(fine))
	testbed.Consistently(t, 3500*time.Millisecond, heard(fine))
	var status struct {
		Counters struct {
			Errors int `json:"kernel_errors"`
		}
	}
	f.daemon.JSON(&status, "status")
	if n := strings.Count(f.daemon.Log(), "refused by the kernel"); n != 1 || status.Counters.Errors < 2 || status.Counters.Errors > 8 {
		t.Errorf("%d log lines for %d attempts", n, status.Counters.Errors)
	}
	f.router.Iface("lo").AddAddr("2001:db8:a::1")
	testbed.Eventually(t, testbed.Patience, heard(fine, unsourced))
	f.router.WaitRoute("2001:db8:2::1", "", "")
}

func TestWithoutPrivilegeNothingIsPassedOn(t *testing.T) {
	t.Parallel()
	n := newTransit(t, testbed.Shinar, testbed.Quick)
	d := n.b.Prepare(testbed.Shinar, n.b.Config(testbed.Shinar, testbed.Quick))
	d.Wrapper = []string{testbed.Need(t, "setpriv"), "--bounding-set=-net_admin"}
	d.Start()
	waitInstalled(t, d, "2001:db8:c::/64", false, "not permitted")
	testbed.Consistently(t, 2*time.Second, func() error { return n.a.CheckRoute(transitC6, transitA6, "") })
	if lines := strings.Count(d.Log(), "not permitted"); lines == 0 || lines > 5 {
		t.Errorf("the log is\n%s", d.Log())
	}
	d.Stop()
}

func TestReadOnlySysctlsDrawOnlyAWarning(t *testing.T) {
	t.Parallel()
	n := newTransit(t, testbed.Shinar, testbed.Quick)
	n.b.Sysctl("net/ipv4/conf/to-a/rp_filter", "2")
	d := n.b.Prepare(testbed.Shinar, n.b.Config(testbed.Shinar, testbed.Quick))
	script := n.b.WriteFile("confine", `mount --bind /proc/sys /proc/sys && mount -o remount,bind,ro /proc/sys &&
		exec setpriv --bounding-set=-all,+net_admin "$@"`)
	testbed.Need(t, "setpriv")
	d.Wrapper = []string{testbed.Need(t, "unshare"), "--mount", "sh", script}
	d.Start()
	n.waitFlows()
	d.WaitLog("net.ipv4.conf.to-a.rp_filter")
	waitSaid(t, d, "status", "net.ipv4.conf.to-a.rp_filter=0")
	d.Stop()
}

func TestStoppingLeavesTheKernelAsFound(t *testing.T) {
	withAndWithoutSubtrees(t, func(t *testing.T, s testbed.Settings) {
		n := newTransit(t, testbed.Shinar, testbed.Quick)
		for _, name := range []string{"ipv4/conf/all/forwarding", "ipv6/conf/all/forwarding"} {
			n.b.Sysctl("net/"+name, "0")
		}
		// With this route, strict filtering would drop what comes from a.
		n.b.AddRoute("%s/32 dev to-c table 77", transitA4)
		n.b.IP("rule add from %s lookup 77 priority 100", beyondC4)
		for _, link := range []string{"all", "to-a"} {
			n.b.Sysctl("net/ipv4/conf/"+link+"/rp_filter", "1")
		}
		// Other policy routing, in the very range that shinar uses.
		for _, family := range []string{"0.0.0.0/0", "::/0"} {
			n.b.AddRoute("unreachable %s table 5000", family)
			n.b.AddRule(testbed.Rule{Priority: 5009, Src: testbed.Key(family, "").Src, Mark: 0x100, Table: 5001})
		}
		n.start(s)
		waitSaid(t, n.middle, "status", "table 5000", "table 5001", "rule priority 5009")
		n.middle.Ask("reload")

		// The original values outlive a crash.
		testbed.Eventually(t, testbed.Patience, func() error {
			if state, _ := os.ReadFile(n.middle.StateFile); !strings.Contains(string(state), "to-a/rp_filter") {
				return fmt.Errorf("the state file is %s", state)
			}
			return nil
		})
		n.middle.Kill()
		n.middle.Start()
		n.waitFlows()

		n.middle.Stop()
		if got := n.b.Snapshot(); got != n.found {
			t.Errorf("the kernel differs (-found +left):\n%s", cmp.Diff(n.found, got))
		}
		n.a.WaitRoute(transitC6, transitA6, "")
	})
}
