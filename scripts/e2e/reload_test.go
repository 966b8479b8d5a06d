package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"shinar/internal/testbed"
)

// reload gives the middle router new settings, and returns once they apply.
func (n *transit) reload(s testbed.Settings) {
	n.Helper()
	n.middle.Configure(n.b.Config(testbed.Shinar, s))
	n.middle.Ask("reload")
}

func TestReloadTouchesOnlyWhatChanged(t *testing.T) {
	t.Parallel()
	n := quickTransit(t)
	spare := n.nw.Router("spare")
	n.nw.Link(n.b, spare)
	nb := spare.To(n.b).Neighbour()
	monitor := n.b.Monitor()
	n.losslessly(func() {
		s := testbed.Quick.On("to-a", "to-c")
		n.reload(s)

		s = s.On("to-a", "to-c", "to-spare")
		n.middle.Reload(n.b.Config(testbed.Shinar, s)) // by SIGHUP
		nb.WaitHeard()

		n.middle.Reload("config interface\n\toption ifname 'to-a'\n\toption rxcost 'cheap'\n")
		n.middle.WaitLog(":3: ")
		if _, complaint, status := n.middle.Try("reload"); status == 0 || !strings.Contains(complaint, "cheap") {
			t.Errorf("a bad file gives status %d and %q", status, complaint)
		}

		s.Interface = "option rxcost '150'"
		n.reload(s)
		waitSaid(t, n.ends[0], "neighbours", "150")

		s.Extra = "config filter\n option type 'out'\n option action 'metric 1000'\n"
		n.reload(s)
		waitSaid(t, n.ends[0], "routes", fmt.Sprint(150+1000+96))

		n.reload(testbed.Quick.On("to-a", "to-c"))
		waitSaid(t, n.ends[0], "routes", fmt.Sprint(96+96))
	})
	for _, c := range monitor.Changes() {
		if c.Proto == testbed.ProtoBabel {
			t.Errorf("a reload wrote %v", c)
		}
	}
}

func TestReloadMovesTablesWithoutLoss(t *testing.T) {
	t.Parallel()
	n := quickTransit(t)
	for _, family := range []string{"-4", "-6"} {
		n.b.IP("%s rule add priority 20000 lookup 77", family)
	}
	s := testbed.Quick
	n.losslessly(func() {
		for _, options := range [][]string{
			{"ipv6_subtrees false"},
			{"ipv6_subtrees false", "first_table_number 5001", "first_rule_priority 4990"},
			{"kernel_priority 50", "reflect_kernel_metric true"},
			{"export_table 77", "ipv6_subtrees false"},
			{},
			{"ipv6_subtrees false", "first_table_number 800", "first_rule_priority 900", "kernel_priority 7"},
		} {
			s.General = ""
			for _, option := range options {
				s.General += "option " + option + "\n"
			}
			n.reload(s)
			n.waitFlows()
		}
	})
	reloaded := n.b.Snapshot()
	n.middle.Stop()
	n.middle.Start()
	waitKernel(t, n.b, reloaded)
}

func TestReloadChangesTimersAndIdentityWithoutLoss(t *testing.T) {
	t.Parallel()
	n := quickTransit(t)
	moved := n.c.Dir + "/moved.state"
	n.losslessly(func() {
		for _, s := range []testbed.Settings{
			{Hello: 20 * time.Second},
			{Hello: testbed.Quick.Hello, General: "option router_id '02:00:00:00:00:00:00:0c'"},
			{Hello: testbed.Quick.Hello, General: "option state_file '" + moved + "'"},
		} {
			n.reload(testbed.Settings{Hello: s.Hello})
			s.Extra = sourceFilter("0.0.0.0/0", "10.0.1.0/24")
			n.ends[1].Configure(n.c.Config(testbed.Shinar, s))
			n.ends[1].Ask("reload")
			if s.Hello != testbed.Quick.Hello {
				time.Sleep(12 * testbed.Quick.Hello) // until the IHUs of the quick pace have expired
			}
			time.Sleep(testbed.Quick.Hello)
		}
	})
	waitSaid(t, n.ends[0], "routes", "02:00:00:00:00:00:00:0c")
	if _, err := os.Stat(moved); err != nil {
		t.Error(err)
	}
}

func TestReloadMovesToAnotherPortAndGroup(t *testing.T) {
	t.Parallel()
	a, b, _ := linkedEnds(t)
	da, db := a.Speak(testbed.Shinar, testbed.Quick), b.Speak(testbed.Shinar, testbed.Quick)
	waitEndsJoined(a, b)
	s := testbed.Quick
	s.General = "option protocol_port '6697'\noption protocol_group 'ff02::1:7'"

	squatter := a.ListenUDP("[::]:6697")
	da.Configure(a.Config(testbed.Shinar, s))
	if _, complaint, status := da.Try("reload"); status == 0 || !strings.Contains(complaint, "port 6697 is in use") {
		t.Errorf("a port in use gives status %d and %q", status, complaint)
	}
	waitEndsJoined(a, b)

	squatter.Close()
	da.Ask("reload")
	b.WaitRoute(nearEnd6, "", "")
	db.Reload(b.Config(testbed.Shinar, s))
	waitEndsJoined(a, b)
}

func TestManyReloadsLeaveNothingBehind(t *testing.T) {
	t.Parallel()
	n := quickTransit(t)
	want, before := n.b.Snapshot(), n.middle.Usage()
	filtering := testbed.Quick
	for _, chain := range []string{"in", "out", "redistribute", "install"} {
		filtering.Extra += fmt.Sprintf("config filter\n option type '%s'\n option ip '10.0.3.0/24'\n option action 'deny'\n", chain)
	}
	n.reload(filtering)
	n.a.WaitRoute(transitC4, "192.0.2.1", "")
	for range 100 {
		n.reload(filtering)
		n.reload(testbed.Quick)
	}
	n.waitFlows()
	waitKernel(t, n.b, want)
	if after := n.middle.Usage(); after.Descriptors > before.Descriptors+1 { // a client may linger
		t.Errorf("from %+v to %+v", before, after)
	}
}
