package protocol_test

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"shinar/protocol"
	"shinar/protocol/wire"
)

func TestThousandRouters(t *testing.T) { converge(t, scaled(1000), 20) }

func BenchmarkThousandRouters(b *testing.B) {
	for b.Loop() {
		converge(b, 1000, 1000)
	}
}

func converge(t testing.TB, routers, routes int) {
	nw := newNetwork(t, 1)
	r := nw.add(routers)
	for i, n := range r[1:] {
		nw.wire(n, r[nw.random.IntN(i+1)])
		if other := r[nw.random.IntN(len(r))]; i%2 == 0 && other != n {
			nw.wire(n, other)
		}
	}
	for i, n := range r[:routes] {
		n.originate(numbered(i))
	}
	nw.packets = nw.packets[:5]
	nw.run(2 * time.Second)
	for _, n := range r {
		if got := len(n.fib); got != routes {
			t.Fatalf("%v has %d routes", n, got)
		}
	}
}

func TestCrowdOnASlowLink(t *testing.T) {
	for _, split := range []bool{true, false} {
		nw := newNetwork(t, 1)
		r := nw.add(30)
		nw.join(link{cost: 96, splitHorizon: split, rate: 1e6 / 8, queue: 16 << 10}, r...)
		for i, n := range r {
			n.originate(numbered(i))
		}
		nw.packets = nil
		converged := func() bool {
			return !slices.ContainsFunc(r, func(n *node) bool { return n.router.Stats().Selected < len(r)-1 })
		}
		nw.within(time.Second, "every route", converged)
		nw.throughout(20*time.Second-nw.now, "every route", converged)
		const babelds = 96_000 // with real packets
		if nw.sent.octets > 2*babelds {
			t.Errorf("with split horizon %v, %d octets were sent", split, nw.sent.octets)
		}
	}
}

// The packets of a start, and the turns that they cause, are most of its cost in CPU.
func TestGridStartsWithFewPackets(t *testing.T) {
	const side, launchGap = 10, 10 * time.Millisecond
	nw := newNetwork(t, 1)
	r := nw.add(side * side)
	auto := link{cost: 96, delay: time.Millisecond / 10, jitter: 3 * time.Millisecond}
	for i, n := range r {
		n.kill()
		n.originate(numbered(i))
		if i%side > 0 {
			nw.join(auto, r[i-1], n)
		}
		if i >= side {
			nw.join(auto, r[i-side], n)
		}
		nw.at(time.Duration(i)*launchGap, n.start)
	}
	nw.packets = nw.packets[:3]
	nw.within(3*time.Second, "every route", func() bool {
		return !slices.ContainsFunc(r, func(n *node) bool { return len(n.fib) < len(r) })
	})
	nw.run(3*time.Second - nw.now)
	if each := nw.sent.packets / len(r); each > 60 {
		t.Errorf("each router sent %d packets", each)
	}
}

func TestIHUsOfACrowdFillSeveralPackets(t *testing.T) {
	nw := newNetwork(t, 1)
	nw.settings = func(_ *node, c *protocol.Interface) { c.MTU, c.Timestamps = 576, true }
	nw.tap = func(_ *node, p protocol.Packet) bool {
		if len(p.Data) > 576-48 || carries(p, wire.TypeIHU) && !carries(p, wire.TypeHello) {
			t.Fatalf("a packet is too long, or has an IHU and no Hello: %x", p.Data)
		}
		return true
	}
	r := nw.add(30)
	nw.wire(r...)
	r[0].originate(lan)
	nw.run(50 * time.Second) // longer than an IHU is held
	for _, n := range r[1:] {
		nw.within(0, "the direct route", takes(lan, n, r[0]))
	}
}

func TestChurnSharesPackets(t *testing.T) {
	nw := newNetwork(t, 1)
	r := nw.add(2)
	nw.wire(r...)
	nw.run(time.Second)
	packets := 0
	nw.tap = func(n *node, p protocol.Packet) bool {
		if n == r[1] && carries(p, wire.TypeUpdate) {
			packets++
		}
		return true
	}
	for i := range 1000 {
		r[1].originate(numbered(i))
		nw.run(10 * time.Millisecond)
	}
	nw.within(60*time.Millisecond, "the last route", r[0].holds(numbered(999), protocol.Forward))
	if packets > 230 {
		t.Errorf("ten seconds of changes took %d packets", packets)
	}
}

// TestDumpIsPaced sends a large table over a link whose far end reads slowly.
func TestDumpIsPaced(t *testing.T) {
	const routes = 30_000
	nw := newNetwork(t, 1)
	r := nw.add(2)
	l := nw.wire(r...)
	l.delay = 100 * time.Millisecond
	nw.run(5 * time.Second)
	inFlight := 0
	nw.tap = func(n *node, p protocol.Packet) bool {
		if size := len(p.Data); n == r[1] {
			inFlight += size
			if inFlight > 48<<10 {
				t.Fatalf("%d octets are unread", inFlight)
			}
			nw.at(nw.now+l.delay, func() { inFlight -= size })
		}
		return true
	}
	for i := range routes {
		r[1].originate(numbered(i))
	}
	nw.within(3*time.Second, "the whole table", func() bool { return len(r[0].fib) == routes })
	writes := r[0].writes
	nw.run(time.Minute)
	if r[0].writes != writes {
		t.Errorf("refreshes wrote to the kernel %d times", r[0].writes-writes)
	}
}

func TestFloodLeavesRoomForOtherLinks(t *testing.T) {
	nw := newNetwork(t, 1)
	r := nw.add(3)
	r[1].config.Limits = protocol.Limits{Routes: 800, SourcePrefixes: 16}
	r[1].reload()
	nw.chain(r...)
	for i := range 2000 {
		r[2].originate(wire.Key{Dst: internet.Dst, Src: numbered(i).Dst})
		r[2].originate(numbered(i))
	}
	nw.run(time.Second)
	specific := key("::/0 from 2001:db8:1::/48")
	r[0].originate(specific)
	nw.within(time.Second, "the other link's route", takes(specific, r[1], r[0]))
	s := r[1].router.Stats()
	if s.Learnt != 701 || s.SourcePrefixes != 15 || s.Refused.Routes == 0 || s.Refused.SourcePrefixes == 0 {
		t.Errorf("after a flood: %+v", s)
	}
}

func TestChurnLeavesRoomForOtherLinks(t *testing.T) {
	b := newBench(t, protocol.Limits{Routes: 800})
	b.meet(2)
	for round := range 40 {
		b.hear(peer, build(func(w *wire.Builder) {
			for i := range 50 {
				w.Update(wire.Update{Key: numbered(round*50 + i), RouterID: wire.RouterID{2}, Interval: 10, NextHop: peer})
			}
		}))
		b.pass(time.Second, discard)
	}
	err := b.Receive(b.now, protocol.Packet{Interface: 2, From: peer, To: wire.Group(), Data: build(func(w *wire.Builder) {
		w.Update(wire.Update{Key: lan, RouterID: wire.RouterID{3}, Interval: 1600, NextHop: peer})
	})})
	if s := b.Stats(); err != nil || s.Learnt != 1 || s.Refused.Routes == 0 {
		t.Errorf("after churn: %v, %+v", err, s)
	}
}

// A bench is a Router on its own, with two links, fed by hand.
type bench struct {
	*protocol.Router
	now time.Duration
}

var peer = netip.MustParseAddr("fe80::2")

func newBench(t testing.TB, limits protocol.Limits) *bench {
	config := protocol.Config{RouterID: wire.RouterID{1}, V4ViaV6: true, Limits: limits}
	b := &bench{Router: protocol.New(config, rand.NewPCG(1, 2))}
	for index := 1; index <= 2; index++ {
		if err := b.SetInterface(0, protocol.Interface{
			Index: index, LinkLocal: netip.MustParseAddr("fe80::1"), MTU: 1500, Cost: 96, SplitHorizon: true, Timestamps: true,
			HelloInterval: 4 * time.Second, UpdateInterval: 16 * time.Second, LegacySources: index == 2,
		}); err != nil {
			t.Fatal(err)
		}
	}
	b.meet(1)
	return b
}

// meet brings up a neighbour on a link.
func (b *bench) meet(index int) {
	_ = b.Receive(b.now, protocol.Packet{Interface: index, From: peer, To: wire.Group(), Data: build(func(w *wire.Builder) {
		w.Hello(wire.Hello{Seqno: 1, Interval: 60000})
		w.Hello(wire.Hello{Seqno: 2, Interval: 60000})
		w.IHU(wire.IHU{Rxcost: 96, Interval: 60000})
	})})
}

func build(write func(*wire.Builder)) []byte {
	var w wire.Builder
	w.Reset(peer)
	write(&w)
	return w.Bytes()
}

func (b *bench) hear(from netip.Addr, data []byte) {
	_ = b.Receive(b.now, protocol.Packet{Interface: 1, From: from, To: wire.Group(), Data: data})
}

func (b *bench) turn(send func(protocol.Packet)) {
	for more := true; more; more = b.Deadline() <= b.now {
		b.Changes(b.now)
		b.Advance(b.now, send)
	}
}

func discard(protocol.Packet) {}

func table(routes int) (packets [][]byte) {
	for first := 0; first < routes; first += 100 {
		packets = append(packets, build(func(w *wire.Builder) {
			for i := range 100 {
				w.Update(wire.Update{Key: numbered(first + i), RouterID: wire.RouterID{2}, Interval: 60000, NextHop: peer})
			}
		}))
	}
	return packets
}

func TestRefreshAllocatesNothing(t *testing.T) {
	b, packets := newBench(t, protocol.Limits{}), table(500)
	round := func() {
		b.now += 16 * time.Second
		for _, p := range packets {
			b.hear(peer, p)
		}
		b.turn(discard)
	}
	round()
	if allocs := testing.AllocsPerRun(10, round); allocs != 0 || b.Stats().Selected != 500 {
		t.Errorf("%v allocations to hear and announce %d routes", allocs, b.Stats().Selected)
	}
}

func TestStrangersAndCrowds(t *testing.T) {
	b := newBench(t, protocol.Limits{Neighbours: 3})
	hello := build(func(w *wire.Builder) { w.Hello(wire.Hello{Interval: 400}) })
	b.hear(netip.MustParseAddr("2001:db8::1"), hello)
	if n := b.Neighbours(); len(n) != 1 {
		t.Errorf("a global address made a neighbour: %v", n)
	}
	for from := peer; from != netip.MustParseAddr("fe80::10"); from = from.Next() {
		b.hear(from, hello)
	}
	if n := b.Neighbours(); len(n) != 3 || n[0].Address != peer || b.Stats().Refused.Neighbours != 11 {
		t.Errorf("a crowd left %v, and %+v", n, b.Stats())
	}
}

func TestRouteRequestsAreAnswered(t *testing.T) {
	b := newBench(t, protocol.Limits{})
	b.Originate(lan, 5)
	b.now = time.Second
	b.turn(discard)
	b.hear(peer, build(func(w *wire.Builder) {
		w.RouteRequest(lan)
		w.RouteRequest(internet)
	}))
	answers := map[wire.Key]wire.Metric{}
	b.turn(func(p protocol.Packet) {
		tlvs(p, func(tlv *wire.Parser) { answers[tlv.Update.Key] = tlv.Update.Metric })
	})
	if len(answers) != 2 || answers[lan] != 5 || answers[internet] != wire.Infinity {
		t.Errorf("answered %v", answers)
	}
}

// FuzzReceive holds that no series of packets makes a Router panic, spin, send
// what it cannot read, or leak.
func FuzzReceive(f *testing.F) {
	f.Add(table(1)[0][:200], build(func(w *wire.Builder) { w.RouteRequest(wire.Key{}) }))
	f.Add(build(func(w *wire.Builder) {
		w.Update(wire.Update{Key: key("::/0 from fd00::/8"), RouterID: wire.RouterID{2}, Interval: 10, NextHop: peer})
		w.AckRequest(wire.AckRequest{Interval: 1})
	}), build(func(w *wire.Builder) {
		w.Hello(wire.Hello{Seqno: 99, Interval: 1, Stamped: true})
		w.SeqnoRequest(wire.SeqnoRequest{Key: key("::/0 from fd00::/8"), RouterID: wire.RouterID{2}, Seqno: 1, HopCount: 9})
	}))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		b := newBench(t, protocol.Limits{Routes: 8, SourcePrefixes: 2})
		check := func(p protocol.Packet) {
			parser := wire.Parser{Legacy: true}
			err := parser.Reset(p.Data, p.From)
			for parser.Next() {
			}
			if err != nil || parser.Err() != nil {
				t.Fatalf("sent %x: %v, %v", p.Data, err, parser.Err())
			}
		}
		for i, data := range [][]byte{first, second, second, first} {
			data = bytes.Clone(data)
			if len(data) >= 4 && len(data) < 1<<16 {
				wire.CloseBody(data)
			}
			b.hear([]netip.Addr{peer, peer.Next()}[i/2%2], data)
			b.turn(check)
			b.now += 300 * time.Millisecond
		}
		for range 4 {
			b.now += 3 * time.Hour
			b.turn(check)
		}
		if s := b.Stats(); s.Learnt+s.Selected+s.SourcePrefixes+len(b.Neighbours()) != 0 {
			t.Fatalf("left behind: %+v, %v", s, b.Neighbours())
		}
	})
}

func BenchmarkLearnTable(b *testing.B) {
	packets := table(100_000)
	b.ReportAllocs()
	for b.Loop() {
		r := newBench(b, protocol.Limits{})
		r.meet(2)
		for _, p := range packets {
			r.now += 10 * time.Millisecond
			r.hear(peer, p)
			r.turn(discard)
		}
	}
}
