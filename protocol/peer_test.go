package protocol_test

import (
	"testing"
	"time"

	"shinar/protocol"
	"shinar/protocol/wire"
)

// pass lets time go by in small steps.
func (b *bench) pass(d time.Duration, send func(protocol.Packet)) {
	for end := b.now + d; b.now < end; {
		b.now += 10 * time.Millisecond
		b.turn(send)
	}
}

// BIRD numbers its Hellos from 1, so after an early crash they look a little old.
func TestNeighbourThatRestartsWithAnOlderHelloSeqno(t *testing.T) {
	b := newBench(t, protocol.Limits{})
	live := func(first, last wire.Seqno) {
		for seqno := first; seqno <= last; seqno++ {
			b.hear(peer, build(func(w *wire.Builder) {
				w.Hello(wire.Hello{Seqno: seqno, Interval: 400})
				w.IHU(wire.IHU{Rxcost: 96, Interval: 1200})
			}))
			b.pass(4*time.Second, discard)
		}
	}
	live(3, 12)
	b.pass(8*time.Second, discard)
	if cost := b.Neighbours()[0].Cost; cost != wire.Infinity {
		t.Fatalf("the cost is %d after two lost Hellos", cost)
	}
	live(1, 2)
	if cost := b.Neighbours()[0].Cost; cost != 96 {
		t.Errorf("the cost is %d after two new Hellos, want 96", cost)
	}
}

func TestRouterIDsOfOneKeyAreBounded(t *testing.T) {
	for name, gap := range map[string]time.Duration{"one route": 60 * time.Millisecond, "a new route each time": time.Second} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, protocol.Limits{})
			announced := map[wire.RouterID]bool{}
			for i := range byte(100) {
				b.hear(peer, build(func(w *wire.Builder) {
					w.Update(wire.Update{Key: lan, RouterID: wire.RouterID{2, i}, Interval: 1, NextHop: peer})
				}))
				b.pass(gap, func(p protocol.Packet) {
					tlvs(p, func(parser *wire.Parser) {
						if parser.Type == wire.TypeUpdate && parser.Update.Metric != wire.Infinity {
							announced[parser.Update.RouterID] = true
						}
					})
				})
			}
			if len(announced) != 64 {
				t.Errorf("%d router-ids were announced, want 64", len(announced))
			}
		})
	}
}

// RFC 8966 section 3.4.3: an unscheduled Hello is never missed, so it would stay recent for ever.
func TestUnscheduledHellosAloneKeepNoLinkUp(t *testing.T) {
	for _, wireless := range []bool{false, true} {
		nw := newNetwork(t, 1)
		r := nw.add(1)[0]
		l := nw.join(link{cost: 256, wireless: wireless}, r)
		for second := range wire.Seqno(60) {
			data := build(func(w *wire.Builder) {
				if second < 3 {
					w.Hello(wire.Hello{Seqno: second})
				}
				w.IHU(wire.IHU{Rxcost: 256, Interval: 1200})
			})
			err := r.router.Receive(nw.now, protocol.Packet{Interface: l.index, From: peer, To: wire.Group(), Data: data})
			if err != nil {
				t.Fatal(err)
			}
			r.wake(0)
			nw.run(time.Second)
		}
		if cost := r.router.Neighbours()[0].Cost; cost != wire.Infinity {
			t.Errorf("wireless %v: the cost is %d a minute after the last Hello", wireless, cost)
		}
	}
}

// RFC 9616 section 3.2: an IHU needs a Hello beside it, even where Unicast Hellos are barred.
func TestDelayIsMeasuredWithUnicast(t *testing.T) {
	for _, format := range []string{"standard", "RFC 6126", "legacy"} {
		nw := newNetwork(t, 1)
		nw.settings = func(_ *node, c *protocol.Interface) {
			c.Unicast, c.Timestamps, c.RTTDecay = true, true, 42
			c.RFC6126Compatible, c.LegacySources = format == "RFC 6126", format == "legacy"
		}
		r := nw.add(2)
		nw.join(link{cost: 96, delay: 20 * time.Millisecond}, r...)
		nw.run(10 * time.Second)
		if rtt := r[0].router.Neighbours()[0].RTT; rtt.Round(time.Millisecond) != 40*time.Millisecond {
			t.Errorf("%s: the RTT is %v, want 40ms", format, rtt)
		}
	}
}

// The costs are those of babeld 1.14.
func TestLinkQualityCostsAgreeWithBabeld(t *testing.T) {
	for _, c := range []struct{ own, theirs, want wire.Metric }{
		{96, 512, 512}, {96, 256, 256}, {8, 96, 96}, {200, 96, 96}, {255, 1, 1},
		{256, 96, 256}, {512, 96, 512}, {256, 256, 256}, {300, 300, 352}, {60000, 60000, wire.Infinity},
	} {
		nw := newNetwork(t, 1)
		nw.settings = func(n *node, i *protocol.Interface) { i.Cost = []wire.Metric{c.own, c.theirs}[n.number-1] }
		r := nw.add(2)
		nw.join(link{wireless: true}, r...)
		nw.run(10 * time.Second)
		if got := r[0].router.Neighbours()[0].Cost; got != c.want {
			t.Errorf("rxcost %d, and %d at the neighbour: the cost is %d, want %d", c.own, c.theirs, got, c.want)
		}
	}
}
