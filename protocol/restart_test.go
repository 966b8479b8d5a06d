package protocol_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"shinar/protocol"
	"shinar/protocol/wire"
)

func TestKilledRouterLosesNoPacket(t *testing.T) {
	for seed := range uint64(scaled(40)) {
		nw, r, _ := ring(t, seed, nil)
		for _, l := range nw.links {
			l.splitHorizon = seed%2 == 0
			l.setCarrier(true)
		}
		nw.run(time.Second)
		nw.restart(r[seed%3], time.Second)
		nw.throughout(2*time.Minute, "the short way", takes(lan, r[0], r[1], r[2]))
	}
}

func TestKilledRouterOutlastsQuickTimers(t *testing.T) {
	quickHellos := func(_ *node, c *protocol.Interface) { c.HelloInterval = 250 * time.Millisecond }
	for _, settings := range []func(*node, *protocol.Interface){quickHellos, fastProbing} {
		nw, r, _ := ring(t, 1, settings)
		nw.restart(r[1], 1500*time.Millisecond)
		nw.throughout(20*time.Second, "the short way", takes(lan, r[0], r[1], r[2]))
		r[1].kill()
		nw.within(4*time.Second, "the long way, as it stays dead", takes(lan, r[0], r[4], r[3], r[2]))
	}
}

func TestPlannedRestartMayBeSlow(t *testing.T) {
	nw, r, _ := ring(t, 1, fastProbing)
	helloSeqnos := r[1].router.Suspend(nw.now, r[1].send)
	r[1].kill()
	nw.at(nw.now+14*time.Second, func() { r[1].resume(helloSeqnos) })
	nw.throughout(2*time.Minute, "the short way", takes(lan, r[0], r[1], r[2]))
}

func TestRestartFindsTheNetworkChanged(t *testing.T) {
	nw, r, far := ring(t, 1, nil)
	r[1].originate(internet)
	nw.run(time.Second)
	nw.restart(r[1], time.Second)
	r[1].withdraw(internet)
	far.setCarrier(false)
	nw.within(5*time.Second, "no stale announcement", func() bool { return r[0].fib[internet].Action != protocol.Forward })
	nw.within(10*time.Second, "the long way", takes(lan, r[1], r[0], r[4], r[3], r[2]))
	nw.within(2*time.Second, "the end of the restart", func() bool { return !r[1].router.Restarting() })
}

func TestLostSeqnoIsRelearnt(t *testing.T) {
	for seed := range uint64(20) {
		nw, r, _ := ring(t, seed, nil)
		r[2].kill()
		clear(r[2].fib)
		nw.run(20 * time.Second)
		r[2].start() // with the same router-id, and a random seqno
		nw.within(time.Second, "a way", func() bool { return r[0].follow(packetFor(lan)) != nil })
	}
}

func TestLeavingNeighbourFreesAdoptedRoutes(t *testing.T) {
	nw, r, far := ring(t, 1, nil)
	r[1].kill()
	r[1].start()
	r[2].router.Leave(nw.now, far.index, r[2].send)
	r[2].router.RemoveInterface(nw.now, far.index)
	nw.within(time.Second, "no route to the one that left", func() bool { return r[1].fib[lan].NextHop != r[2].addr() })
}

// onlyFrom is a Filter that exports one router's routes alone.
type onlyFrom wire.RouterID

func (onlyFrom) In(wire.Key, wire.RouterID, netip.Addr) wire.Metric { return 0 }

func (f onlyFrom) Out(_ wire.Key, id wire.RouterID) wire.Metric {
	if id == wire.RouterID(f) {
		return 0
	}
	return wire.Infinity
}

// exportingOnly has the second router export the third's routes alone on the first link.
func exportingOnly(r []*node) func(*node, *protocol.Interface) {
	return func(n *node, c *protocol.Interface) {
		if n == r[1] && c.Index == 1 {
			c.Filter = onlyFrom(r[2].config.RouterID)
		}
	}
}

func TestAdoptedRouteIsRetractedWhateverItsRouterID(t *testing.T) {
	nw := newNetwork(t, 1)
	r := nw.add(3)
	nw.settings = exportingOnly(r)
	links := nw.chain(r...)
	r[2].originate(lan)
	nw.within(time.Second, "the route", takes(lan, r...))
	nw.restart(r[1], time.Second)
	links[1].setCarrier(false)
	nw.within(7*time.Second, "its retraction", r[0].holds(lan, protocol.Unreachable))
}

func TestRestartedNeighbourIsAuditedDespiteLoss(t *testing.T) {
	nw := newNetwork(t, 1)
	r := nw.add(2)
	nw.chain(r...)
	r[1].originate(lan)
	nw.run(33 * time.Second)
	nw.restart(r[1], time.Second)
	r[1].withdraw(lan)
	requests := 0
	nw.tap = func(_ *node, p protocol.Packet) (passes bool) {
		passes = true
		tlvs(p, func(tlv *wire.Parser) {
			if tlv.Type == wire.TypeRouteRequest && tlv.RouteRequest == lan {
				requests++
				passes = requests > 2
			}
		})
		return passes
	}
	nw.within(8*time.Second, "its retraction", r[0].holds(lan, protocol.Unreachable))
	if requests != 3 {
		t.Errorf("%d requests, want two lost and one answered", requests)
	}
}

func TestRetractionWithNoNextHopFreesAnAdoptedRoute(t *testing.T) {
	adopted, via := key("10.9.0.0/24"), netip.MustParseAddr("10.0.0.2")
	b := &bench{Router: protocol.New(protocol.Config{RouterID: wire.RouterID{1}}, newNetwork(t, 1).random)}
	b.Resume(0, []protocol.Adopted{{Key: adopted, Interface: 1, NextHop: via}}, nil)
	if err := b.SetInterface(0, protocol.Interface{
		Index: 1, LinkLocal: netip.MustParseAddr("fe80::1"), MTU: 1500, Cost: 96,
		HelloInterval: time.Second, UpdateInterval: time.Second,
	}); err != nil {
		t.Fatal(err)
	}
	b.hear(peer, build(func(w *wire.Builder) {
		w.Update(wire.Update{Key: key("10.8.0.0/24"), RouterID: wire.RouterID{2}, Interval: 1600, NextHop: via})
	}))
	b.hear(peer, build(func(w *wire.Builder) { w.Update(wire.Update{Key: adopted, Metric: wire.Infinity, Interval: 1600}) }))
	b.Advance(0, discard)
	if changes := b.Changes(0); len(changes) != 1 || changes[0].Key != adopted || changes[0].Action != protocol.Unreachable {
		t.Errorf("the changes are %+v", changes)
	}
}

// slowOn has one router send a Hello a minute.
func slowOn(slow *node) func(*node, *protocol.Interface) {
	return func(n *node, c *protocol.Interface) {
		if n == slow {
			c.HelloInterval, c.UpdateInterval = time.Minute, 4*time.Minute
		}
	}
}

func TestSlowBystanderDoesNotProlongADeadNextHop(t *testing.T) {
	nw := newNetwork(t, 1)
	r := nw.add(5)
	restarted, nextHop, bystander, backup, origin := r[0], r[1], r[2], r[3], r[4]
	nw.settings = slowOn(bystander)
	nw.wire(restarted, nextHop, bystander)
	nw.join(link{cost: 500, splitHorizon: true, delay: time.Millisecond}, restarted, backup)
	nw.chain(nextHop, origin, backup)
	origin.originate(lan)
	nw.run(33 * time.Second)
	nw.within(time.Second, "the cheap way", takes(lan, restarted, nextHop, origin))
	nw.restart(restarted, time.Second)
	nextHop.kill()
	clear(nextHop.fib)
	nw.within(13*time.Second, "its retraction", restarted.holds(lan, protocol.Unreachable))
	nw.within(57*time.Second, "the backup, after the hold time", takes(lan, restarted, backup, origin))
}

func TestSlowNextHopKeepsAnAdoptedRoute(t *testing.T) {
	nw := newNetwork(t, 1)
	r := nw.add(2)
	nw.settings = slowOn(r[1])
	nw.chain(r...)
	r[1].originate(lan)
	nw.run(33 * time.Second)
	nw.tap = func(from *node, p protocol.Packet) bool { return from != r[1] || !carries(p, wire.TypeUpdate) }
	nw.restart(r[0], time.Second)
	nw.throughout(time.Minute, "the route", takes(lan, r...))
}

// A babeld that is started again with its router-id draws a new seqno, and ignores
// requests for one far ahead.
func TestOriginatorThatComesBackFarBehind(t *testing.T) {
	for _, behind := range []wire.Seqno{10, 10_000, 32_000} {
		for _, way := range []string{"retracts first", "is away for long", "says nothing"} {
			t.Run(fmt.Sprint(behind, " behind, ", way), func(t *testing.T) {
				nw, r, _ := ring(t, 1, nil)
				nw.tap = func(from *node, p protocol.Packet) bool {
					return p.To != r[2].addr() || !carries(p, wire.TypeSeqnoRequest)
				}
				seqno := r[2].kill() - behind
				limit := 5 * time.Second
				switch way {
				case "is away for long":
					nw.run(30 * time.Second)
					fallthrough
				case "retracts first":
					clear(r[2].fib)
				default:
					limit += 16 * time.Second // traffic flows until its next dump
				}
				r[2].start()
				r[2].router.SetSeqno(seqno)
				nw.within(limit, "the new seqno everywhere", func() bool {
					return !slices.ContainsFunc(r, func(n *node) bool { return n.seqnoOf(lan) != seqno })
				})
				nw.throughout(4*time.Minute, "a way", func() bool { return r[0].follow(packetFor(lan)) != nil })
			})
		}
	}
}

func (n *node) seqnoOf(k wire.Key) (seqno wire.Seqno) {
	n.router.Lookup(k, func(r protocol.Route) {
		if r.Selected || r.Action == protocol.Local {
			seqno = r.Seqno
		}
	})
	return seqno
}

// The neighbour that was away could not acknowledge our retraction, and with no
// distance for its new router-id there is no seqno to ask for.
func TestNeighbourRebootsWithANewRouterIDSoonAfterOurRestart(t *testing.T) {
	for _, away := range []time.Duration{5 * time.Second, 15 * time.Second, 30 * time.Second} {
		nw := newNetwork(t, 1)
		r := nw.add(3)
		nw.chain(r...)
		r[2].originate(lan)
		nw.run(10 * time.Second)
		nw.restart(r[1], time.Second)
		nw.run(15 * time.Second)
		r[2].kill()
		clear(r[2].fib)
		nw.run(away)
		r[2].config.RouterID[0] = 1
		r[2].start()
		nw.within(5*time.Second, fmt.Sprint("the new route, after ", away), func() bool {
			return takes(lan, r...)() && r[0].fib[lan].RouterID == r[2].config.RouterID
		})
	}
}

// BIRD adds 1 to its seqno for each request, however far ahead that is.
func TestOriginatorThatCatchesUpOneAtATime(t *testing.T) {
	nw, r, _ := ring(t, 1, nil)
	seqno := r[2].kill() - 10_000
	nw.run(30 * time.Second)
	clear(r[2].fib)
	r[2].start()
	r[2].router.SetSeqno(seqno)
	const fewRequests = 30
	nw.within(5*time.Second, "a seqno of its new life everywhere", func() bool {
		return !slices.ContainsFunc(r, func(n *node) bool { return n.seqnoOf(lan)-seqno > fewRequests })
	})
}
