package e2e

import (
	"fmt"
	"testing"
	"time"

	"shinar/internal/testbed"
)

// These tests run at the default timers, since it is those that must bear a slow link.

// speakBoth starts shinar at both ends of a link, and waits until traffic crosses it.
func speakBoth(a, b *testbed.Node, s testbed.Settings) {
	a.Own("2001:db8:a::1/64")
	b.Own("2001:db8:b::1/64")
	a.Speak(testbed.Shinar, s)
	b.Speak(testbed.Shinar, s)
	a.WaitPath("2001:db8:a::1", "2001:db8:b::1", "")
	b.WaitPath("2001:db8:b::1", "2001:db8:a::1", "")
}

// keepRoutes returns a check that none of the routers has lost a route meanwhile.
func keepRoutes(t *testing.T, routers ...*testbed.Node) (check func()) {
	losses := testbed.Losses(routers...)
	return func() {
		t.Helper()
		if count := losses(); count > 0 {
			t.Errorf("%v lost a route %d times", routers, count)
		}
	}
}

func waitForwarded(t *testing.T, n *testbed.Node, routes int, timeout time.Duration) {
	t.Helper()
	testbed.Eventually(t, timeout, func() error {
		if have := n.Forwarded(); have != routes {
			return fmt.Errorf("%s has %d routes of %d", n, have, routes)
		}
		return nil
	})
}

func TestFullQueueLosesNoRoute(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	a, b := nw.Router("a"), nw.Router("b")
	nw.Link(a, b).Shape("rate 1mbit burst 4k limit 375k")
	speakBoth(a, b, testbed.Settings{})
	host := a.Behind("host", "2001:db8:a::2")
	check := keepRoutes(t, a, b)
	if arrived := host.Upload(b, "2001:db8:b::1", 8, 20*time.Second); arrived < 1e6 {
		t.Errorf("only %d octets arrived", arrived)
	}
	check()
}

func TestStallLosesNoRoute(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	a, b := nw.Router("a"), nw.Router("b")
	link := nw.Link(a, b)
	speakBoth(a, b, testbed.Settings{})
	time.Sleep(2 * time.Second) // for the greetings to end
	check := keepRoutes(t, a, b)
	for _, end := range link.Ends() {
		end.Stall(3 * time.Second)
		time.Sleep(time.Second)
	}
	check()
}

func TestTableCrossesASlowLink(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		tbf    string
		routes int
	}{
		// This table takes so long that a Hello is sure to queue up behind it.
		"long queue":  {"rate 64kbit burst 4k limit 160k", 3000},
		"short queue": {"rate 256kbit burst 4k limit 8k", 2000},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			nw := testbed.New(t)
			a, b := nw.Router("a"), nw.Router("b")
			nw.Link(a, b).Shape(c.tbf)
			a.OwnScattered(c.routes)
			b.Own("2001:db8:b::1/64")
			check := keepRoutes(t, a, b)
			periodicDumpIsOver := time.After(26 * time.Second)
			a.Speak(testbed.Shinar, testbed.Settings{})
			b.Speak(testbed.Shinar, testbed.Settings{})
			waitForwarded(t, b, c.routes, time.Minute)
			<-periodicDumpIsOver
			check()
		})
	}
}
