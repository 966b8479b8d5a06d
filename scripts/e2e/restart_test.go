package e2e

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"shinar/internal/testbed"
)

var restartHello = flag.Duration("restart-hello", 2*time.Second, "the Hello interval of TestRestartLosesNothing")

// restartMiddle ends the middle router by a signal, and starts it a second later.
func (n *transit) restartMiddle(signal syscall.Signal) {
	n.Helper()
	n.middle.Signal(signal)
	if status := n.middle.Wait(); signal == syscall.SIGUSR2 && status != 0 {
		n.Errorf("a planned restart exits with status %d", status)
	}
	time.Sleep(time.Second)
	n.middle.Start()
}

func TestRestartLosesNothing(t *testing.T) {
	t.Parallel()
	for _, ends := range []testbed.Kind{testbed.Shinar, testbed.Babeld, testbed.Bird} {
		for name, signal := range map[string]syscall.Signal{"killed": syscall.SIGKILL, "planned": syscall.SIGUSR2} {
			t.Run(string(ends)+"/"+name, func(t *testing.T) {
				t.Parallel()
				s := testbed.Settings{Hello: *restartHello}
				n := newTransit(t, ends, s).start(s)
				time.Sleep(2 * s.Hello) // for the neighbours' histories to fill
				monitor, probes := n.b.Monitor(), n.probe()
				n.restartMiddle(signal)
				time.Sleep(2*time.Second + max(5*time.Second, 3*s.Hello)) // until after the sweep
				n.waitFlows()
				for i, p := range probes {
					// At a jump of the Hello seqno, babeld and BIRD may drop our routes until
					// they have read the second Hello, which follows at once.
					switch loss := p.Stop(); {
					case loss.Lost == 0:
					case ends != testbed.Shinar && signal == syscall.SIGKILL && loss.LongestGap < s.Hello/4:
						t.Logf("%v: %v", n.flows[i], loss)
					default:
						t.Errorf("%v: %v", n.flows[i], loss)
					}
				}
				if changes := monitor.Changes(); len(changes) > 0 {
					t.Errorf("the restart wrote %v", changes)
				}
			})
		}
	}
}

// Their timers alone would give the router up before it is back.
func TestNeighboursWaitForAKilledDaemon(t *testing.T) {
	t.Parallel()
	s := testbed.Quick
	s.Interface = "option fast_probe '1'"
	n := newTransit(t, testbed.Shinar, s).start(s)
	time.Sleep(time.Second) // for the first probes to be answered
	probes := n.probe()
	n.restartMiddle(syscall.SIGKILL)
	time.Sleep(3 * time.Second)
	for _, p := range probes {
		p.WantNoLoss()
	}
}

func TestRestartSweepsWhatIsStale(t *testing.T) {
	withAndWithoutSubtrees(t, func(t *testing.T, s testbed.Settings) {
		n := newTransit(t, testbed.Shinar, testbed.Quick).start(s)
		want := n.b.Snapshot()
		gone := []string{"unreachable 2001:db8:d::/48", "unreachable 10.0.4.0/24", "unreachable ::/0 from 2001:db8:e::/48"}
		for _, route := range gone {
			n.c.AddRoute("%s", route)
		}
		n.a.WaitRoute(beyondC6, "2001:db8:e::1", "to-b")
		n.a.WaitRoute("10.0.4.1", "192.0.2.1", "to-b")
		n.middle.Kill()
		for _, route := range gone {
			n.c.DelRoute("%s", route)
		}
		n.middle.Start()
		waitKernel(t, n.b, want)
		n.a.WaitRoute(beyondC6, "2001:db8:e::1", "")
		n.a.WaitRoute("10.0.4.1", "192.0.2.1", "")
		n.waitFlows()
	})
}

// Neighbours remember the seqno of the last boot for minutes, and this test waits less.
func TestRebootIsReachableWhateverBecameOfTheStateFile(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		general string
		damage  func(path string) error
	}{
		"kept":    {"", func(string) error { return nil }},
		"missing": {"", os.Remove},
		"damaged": {"", func(path string) error { return os.Truncate(path, 40) }},
		"dated in the future": {"", func(path string) error {
			return os.Chtimes(path, time.Time{}, time.Now().AddDate(20, 0, 0))
		}},
		"missing, with a fixed router-id": {"option router_id '02:00:00:00:00:00:00:01'", os.Remove},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := testbed.Quick
			s.General = c.general
			n := newTransit(t, testbed.Shinar, testbed.Quick)
			n.ends[0].Stop()
			d := n.a.Speak(testbed.Shinar, s)
			n.start(testbed.Quick)
			// One boot in two would get a newer seqno by chance.
			for range 3 {
				d.Kill()
				n.a.DelRoutes(n.a.BabelRoutes()...)
				n.a.DelRules(slices.DeleteFunc(n.a.Rules(), func(r testbed.Rule) bool { return r.Proto != testbed.ProtoBabel })...)
				n.c.WaitRoute(transitA6, transitC6, "")
				if err := c.damage(d.StateFile); err != nil {
					t.Fatal(err)
				}
				start := time.Now()
				d.Start()
				n.waitFlows()
				t.Log("reachable after", time.Since(start).Round(10*time.Millisecond))
			}
			if warned := strings.Contains(d.Log(), "state file"); warned != (name == "damaged") {
				t.Errorf("the log is\n%s", d.Log())
			}
		})
	}
}

func TestStateFileThatCannotBeWrittenCostsOnlyAWarning(t *testing.T) {
	t.Parallel()
	a, b, _ := linkedEnds(t)
	s := testbed.Quick
	s.General = "option state_file '" + a.WriteFile("no-directory", "") + "/state'"
	d := a.Speak(testbed.Shinar, s)
	b.Speak(testbed.Shinar, testbed.Quick)
	waitEndsJoined(a, b)
	d.Stop()
	b.WaitRoute(nearEnd6, "", "")
	d.Start()
	waitEndsJoined(a, b)
	if n := strings.Count(d.Log(), "cannot write the state file"); n != 1 {
		t.Errorf("%d warnings:\n%s", n, d.Log())
	}
}

func TestStateFileIsNotRewrittenAsRoutesChange(t *testing.T) {
	t.Parallel()
	n := quickTransit(t)
	stamp := func() string {
		info, err := os.Stat(n.ends[1].StateFile)
		if err != nil {
			t.Fatal(err)
		}
		return fmt.Sprint(info.ModTime())
	}
	before := stamp()
	for range 5 {
		n.c.To(n.b).Unplug()
		n.c.WaitRoute(transitA6, transitC6, "")
		n.c.To(n.b).Plug()
		n.waitFlows()
		n.ends[1].Ask("reload")
	}
	if after := stamp(); after != before {
		t.Errorf("written at %s, and again at %s", before, after)
	}
}
