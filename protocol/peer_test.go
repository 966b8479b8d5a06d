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
	for name, gap := range map[string]time.Duration{"one route": 20 * time.Millisecond, "a new route each time": time.Second} {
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
