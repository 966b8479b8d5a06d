package e2e

import (
	"fmt"
	"testing"
	"time"

	"shinar/internal/testbed"
)

// These tests run at the default timers, since it is those that must bear a slow link.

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

// onEachKindOfLink runs a test on a link between two routers, for each way in which a neighbour is watched.
func onEachKindOfLink(t *testing.T, test func(t *testing.T, a, b *testbed.Node, link *testbed.Link)) {
	t.Parallel()
	for name, c := range map[string]struct{ wireless, gateway bool }{
		"wired": {}, "wired gateway": {gateway: true}, "wireless": {wireless: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			nw := testbed.New(t)
			a, b := nw.Router("a"), nw.Router("b")
			link := nw.Link(a, b)
			a.Own("2001:db8:a::1/64")
			b.Own("2001:db8:b::1/64")
			if c.gateway {
				b.AddRoute("unreachable ::/0 from 2001:db8:b::/48")
			}
			a.Speak(testbed.Shinar, testbed.Settings{Wireless: c.wireless})
			b.Speak(testbed.Shinar, testbed.Settings{Wireless: c.wireless})
			a.WaitPath("2001:db8:a::1", "2001:db8:b::1", "")
			b.WaitPath("2001:db8:b::1", "2001:db8:a::1", "")
			time.Sleep(2 * time.Second) // for the greetings to end

			check := keepRoutes(t, a, b)
			test(t, a, b, link)
			check()
		})
	}
}

func TestFullQueueLosesNoRoute(t *testing.T) {
	onEachKindOfLink(t, func(t *testing.T, a, b *testbed.Node, link *testbed.Link) {
		link.Shape("rate 1mbit burst 4k limit 375k")
		host := a.Behind("host", "2001:db8:a::2")
		if arrived := host.Upload(b, "2001:db8:b::1", 8, 20*time.Second); arrived < 1e6 {
			t.Errorf("only %d octets arrived", arrived)
		}
	})
}

func TestStallLosesNoRoute(t *testing.T) {
	onEachKindOfLink(t, func(_ *testing.T, _, _ *testbed.Node, link *testbed.Link) {
		for _, end := range link.Ends() {
			end.Stall(3 * time.Second)
			time.Sleep(time.Second)
		}
	})
}

// sendTable has 2,000 routes cross a shaped link, and checks that none is lost for so long.
func sendTable(t *testing.T, tbf string, sender testbed.Settings, duration time.Duration) {
	const routes = 2000
	nw := testbed.New(t)
	a, b := nw.Router("a"), nw.Router("b")
	nw.Link(a, b).Shape(tbf)
	a.OwnScattered(routes)
	b.Own("2001:db8:b::1/64")
	check, end := keepRoutes(t, a, b), time.After(duration)
	a.Speak(testbed.Shinar, sender)
	b.Speak(testbed.Shinar, testbed.Settings{})
	waitForwarded(t, b, routes, time.Minute)
	<-end
	check()
}

func TestHellosQueueUpBehindATable(t *testing.T) {
	t.Parallel()
	// A dump takes about 5 s. Frequent ones meet each phase of the Hellos.
	sendTable(t, "rate 64kbit burst 4k limit 160k", testbed.Settings{Interface: "option update_interval '7'"}, 40*time.Second)
}

func TestTableCrossesAShortQueue(t *testing.T) {
	t.Parallel()
	sendTable(t, "rate 256kbit burst 4k limit 8k", testbed.Settings{}, 26*time.Second) // past a periodic dump
}
