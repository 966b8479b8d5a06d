package e2e

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"shinar/internal/testbed"
	"shinar/protocol/wire"
)

func TestRetryingARefusedRouteLeavesTheWorkingOne(t *testing.T) {
	t.Parallel()
	for _, refuser := range []string{"filter", "kernel"} {
		t.Run(refuser, func(t *testing.T) {
			t.Parallel()
			nw := testbed.New(t)
			a, good, bad := nw.Router("a"), nw.Router("good"), nw.Router("bad")
			nw.Chain(good, a, bad)
			settings, nextHop := quickFiltering("install if to-bad: deny"), bad.To(a).LinkLocal()
			if refuser == "kernel" {
				settings, nextHop = testbed.Quick, a.To(bad).LinkLocal()
			}
			d := a.Speak(testbed.Shinar, settings)
			key := wire.Plain(netip.PrefixFrom(netip.MustParseAddr(farEnd6), 64).Masked())
			offer := func(n *testbed.Node, metric wire.Metric, nextHop netip.Addr) {
				nb := n.To(a).Neighbour()
				nb.WaitHeard()
				nb.Send(nb.Packet(func(b *wire.Builder) {
					b.Update(wire.Update{Key: key, RouterID: wire.RouterID{1}, Metric: metric, Interval: 60000, NextHop: nextHop})
				}))
			}
			offer(bad, 0, nextHop)
			offer(good, 100, good.To(a).LinkLocal())
			a.WaitRoute(farEnd6, nearEnd6, "to-good")

			monitor := a.Monitor()
			d.Ask("reload")
			testbed.Consistently(t, time.Second, func() error {
				for _, change := range monitor.Changes() {
					if change.Dst == key.Dst {
						return fmt.Errorf("the working route was touched: %v", change)
					}
				}
				return nil
			})
		})
	}
}
