package protocol_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"shinar/protocol"
	"shinar/protocol/wire"
)

var (
	lan      = key("2001:db8:9::/48")
	internet = key("::/0")
)

// ring returns five routers in a ring. The first reaches lan at the third, and
// has announced a distance that makes the way round unfeasible.
func ring(t *testing.T, seed uint64, settings func(*node, *protocol.Interface)) (nw *network, r []*node, far *link) {
	nw = newNetwork(t, seed)
	nw.settings = settings
	r = nw.add(5)
	links := nw.chain(append(r, r[0])...)
	r[2].originate(lan)
	nw.run(30*time.Second + time.Duration(nw.random.Int64N(int64(4*time.Second))))
	nw.within(0, "the short way", takes(lan, r[0], r[1], r[2]))
	return nw, r, links[1]
}

func fastProbing(_ *node, c *protocol.Interface) { c.ProbeInterval = 100 * time.Millisecond }

func TestColdStart(t *testing.T) {
	nw := newNetwork(t, 1)
	r := nw.add(6)
	nw.chain(r...)
	r[5].originate(lan)
	nw.within(200*time.Millisecond, "a route across the chain", takes(lan, r...))
}

func TestLostGreetingIsMadeGoodByTheNextHello(t *testing.T) {
	for seed := range uint64(10) {
		nw := newNetwork(t, seed)
		r := nw.add(2)
		lost := 0
		nw.tap = func(from *node, p protocol.Packet) bool {
			before := lost
			tlvs(p, func(tlv *wire.Parser) {
				if from == r[0] && nw.now < time.Second && tlv.Type == wire.TypeIHU && tlv.IHU.Rxcost != wire.Infinity {
					lost++
				}
			})
			return lost == before
		}
		nw.wire(r...)
		r[0].originate(lan)
		nw.within(4200*time.Millisecond, "the route", takes(lan, r[1], r[0]))
		if lost == 0 {
			t.Fatal("no IHU was lost")
		}
	}
}

func TestFailover(t *testing.T) {
	for _, c := range []struct {
		name     string
		settings func(*node, *protocol.Interface)
		fail     func(*link)
		limit    time.Duration
	}{
		{"carrier lost", nil, func(l *link) { l.setCarrier(false) }, 10 * time.Millisecond},
		{"silent", nil, func(l *link) { l.loss = 1 }, 7750 * time.Millisecond},
		{"silent, with fast probing", fastProbing, func(l *link) { l.loss = 1 }, 750 * time.Millisecond},
	} {
		t.Run(c.name, func(t *testing.T) {
			for seed := range uint64(10) {
				nw, r, far := ring(t, seed, c.settings)
				c.fail(far)
				nw.within(c.limit, "the long way", takes(lan, r[0], r[4], r[3], r[2]))
				far.loss = 0
				far.setCarrier(true)
				nw.within(20*time.Second, "the short way again", takes(lan, r[0], r[1], r[2]))
			}
		})
	}
}

func TestLostRequestIsResent(t *testing.T) {
	nw, r, far := ring(t, 1, nil)
	lost := 0
	nw.tap = func(n *node, p protocol.Packet) bool {
		if n == r[3] && lost < 2 && carries(p, wire.TypeSeqnoRequest) {
			lost++
			return false
		}
		return true
	}
	far.setCarrier(false)
	nw.within(1500*time.Millisecond, "the long way", takes(lan, r[0], r[4], r[3], r[2]))
	if lost != 2 {
		t.Errorf("%d requests were lost, want 2", lost)
	}
}

func TestLostRetractionIsResentDespiteALaterChange(t *testing.T) {
	nw := newNetwork(t, 1)
	r := nw.add(4)
	nw.settings = exportingOnly(r)
	filtered := nw.chain(r[:3]...)[0]
	nw.join(link{cost: 500, delay: time.Millisecond}, r[1], r[3])
	r[2].originate(lan)
	r[3].originate(lan)
	nw.run(33 * time.Second)
	nw.within(0, "the route", takes(lan, r[:3]...))
	filtered.loss = 1
	r[2].withdraw(lan)
	nw.run(50 * time.Millisecond)
	filtered.loss = 0
	r[3].withdraw(lan)
	nw.within(time.Second, "its retraction", r[0].holds(lan, protocol.Unreachable))
}

func TestLostIPv4AddressIsRetractedForOlderNeighbours(t *testing.T) {
	const v4ViaV6, unknown = 4, 99 // address encodings
	for _, older := range []bool{false, true} {
		nw := newNetwork(t, 1)
		r := nw.add(2)
		nw.settings = func(n *node, c *protocol.Interface) { c.IPv4 = netip.AddrFrom4([4]byte{10, 0, 0, byte(n.number)}) }
		nw.chain(r...)
		k := key("10.9.0.0/24")
		r[1].originate(k)
		nw.within(time.Second, "the route", r[0].holds(k, protocol.Forward))
		nw.tap = func(_ *node, p protocol.Packet) bool {
			body, _, _ := wire.Split(p.Data)
			for kind, tlv, rest, ok := wire.Cut(body); ok && older; kind, tlv, rest, ok = wire.Cut(rest) {
				if kind == wire.TypeUpdate && tlv[0] == v4ViaV6 {
					tlv[0] = unknown
				}
			}
			return true
		}
		nw.settings = nil
		r[1].reload()
		if older {
			nw.within(time.Second, "its retraction", r[0].holds(k, protocol.Unreachable))
			continue
		}
		nw.throughout(time.Second, "the route", r[0].holds(k, protocol.Forward))
		nw.within(0, "an IPv6 next hop", func() bool { return r[0].fib[k].NextHop.Is6() })
	}
}

func TestFastProbingBearsLoss(t *testing.T) {
	nw, r, far := ring(t, 1, fastProbing)
	far.loss = 0.1
	nw.throughout(time.Duration(scaled(50))*time.Minute, "the short way", takes(lan, r[0], r[1], r[2]))
}

func TestOneLostHelloIsBorneAndTwoAreNot(t *testing.T) {
	nw, r, far := ring(t, 1, nil)
	drop := 0
	nw.tap = func(n *node, p protocol.Packet) bool {
		if n == r[2] && p.Interface == far.index && drop > 0 && carries(p, wire.TypeHello) {
			drop--
			return false
		}
		return true
	}
	drop = 1
	nw.throughout(30*time.Second, "the short way", takes(lan, r[0], r[1], r[2]))
	drop = 2
	nw.within(11*time.Second, "the long way", takes(lan, r[0], r[4], r[3], r[2]))
}

func TestNeighbourThatNeverAcksIsKept(t *testing.T) {
	nw := newNetwork(t, 1)
	r := nw.add(2)
	nw.settings = fastProbing
	nw.tap = func(_ *node, p protocol.Packet) bool { return !carries(p, wire.TypeAck) }
	nw.wire(r...)
	r[1].originate(lan)
	nw.run(time.Second)
	nw.throughout(time.Minute, "the route", takes(lan, r...))
}

func TestCostRiseLosesNoPacket(t *testing.T) {
	nw, r, far := ring(t, 1, nil)
	far.cost = 2000
	far.setCarrier(true)
	nw.throughout(5*time.Second, "some way", func() bool { return r[0].follow(packetFor(lan)) != nil })
	nw.within(0, "the long way", takes(lan, r[0], r[4], r[3], r[2]))
}

func TestHysteresis(t *testing.T) {
	nw, r, far := ring(t, 1, nil)
	far.loss = 1
	nw.run(8 * time.Second)
	far.loss = 0
	nw.throughout(4*time.Second, "a route that has just come back waits", takes(lan, r[0], r[4], r[3], r[2]))
	nw.within(20*time.Second, "the short way", takes(lan, r[0], r[1], r[2]))
}

func TestETXAvoidsLoss(t *testing.T) {
	nw := newNetwork(t, 1)
	r := nw.add(3)
	radio := link{cost: 256, wireless: true, delay: time.Millisecond}
	direct := nw.join(radio, r[0], r[2])
	nw.join(radio, r[0], r[1])
	nw.join(radio, r[1], r[2])
	r[2].originate(lan)
	nw.run(10 * time.Second)
	nw.within(0, "the direct way", takes(lan, r[0], r[2]))
	// Every second Hello each way gives 256 / (1/2 * 1/2).
	nw.tap = func(_ *node, p protocol.Packet) (keep bool) {
		keep = true
		tlvs(p, func(tlv *wire.Parser) {
			keep = keep && (p.Interface != direct.index || tlv.Type != wire.TypeHello || tlv.Hello.Seqno%2 == 0)
		})
		return keep
	}
	nw.run(time.Minute)
	nw.within(10*time.Second, "a cost of 1024", func() bool { return r[0].router.Neighbours()[0].Cost == 1024 })
	nw.throughout(time.Minute, "the way round", takes(lan, r...))
}

func TestDelayMetric(t *testing.T) {
	nw := newNetwork(t, 1)
	nw.settings = func(_ *node, c *protocol.Interface) {
		c.Timestamps, c.RTTMin, c.RTTMax, c.RTTDecay, c.MaxRTTPenalty = true, 10*time.Millisecond, 120*time.Millisecond, 42, 150
	}
	nw.now = 71 * time.Minute // timestamps wrap within the minute
	r := nw.add(3)
	direct := nw.wire(r[0], r[2])
	nw.chain(r...)
	direct.delay = 32500 * time.Microsecond
	r[2].originate(lan)
	nw.run(time.Minute)
	if n := r[0].router.Neighbours()[0]; n.RTT.Round(time.Millisecond) != 65*time.Millisecond || n.Cost != 96+75 {
		t.Errorf("RTT %v and cost %d, want 65ms and 171", n.RTT, n.Cost)
	}
	nw.within(0, "the direct way", takes(lan, r[0], r[2]))
	direct.delay = 200 * time.Millisecond
	nw.within(time.Minute, "the way round", takes(lan, r...))
}

func TestHoldTime(t *testing.T) {
	for _, acked := range []bool{true, false} {
		nw := newNetwork(t, 1)
		r := nw.add(3)
		nw.chain(r...)
		r[0].originate(internet)
		r[2].originate(lan)
		nw.run(10 * time.Second)
		copies, hold := 0, time.Second
		if !acked {
			hold = 56 * time.Second
			nw.tap = func(n *node, p protocol.Packet) bool {
				if n == r[1] && p.Interface == 1 && carries(p, wire.TypeUpdate) && carries(p, wire.TypeAckRequest) {
					copies++
				}
				return n != r[1] || !carries(p, wire.TypeUpdate)
			}
		}
		r[2].withdraw(lan)
		nw.within(5*time.Millisecond, "an unreachable route", r[1].holds(lan, protocol.Unreachable))
		nw.throughout(hold, "the hold time", r[1].holds(lan, protocol.Unreachable))
		nw.within(time.Second, "the covering route", takes(lan, r[1], r[0]))
		if !acked && copies != 5 {
			t.Errorf("the retraction was sent %d times, want 5", copies)
		}
	}
}

func TestRouteIsAskedForBeforeItExpires(t *testing.T) {
	nw := newNetwork(t, 1)
	r := nw.add(2)
	nw.wire(r...)
	r[1].originate(lan)
	nw.run(time.Second)
	asked, answers := false, true
	nw.tap = func(_ *node, p protocol.Packet) bool {
		asked = asked || carries(p, wire.TypeRouteRequest)
		if !carries(p, wire.TypeUpdate) {
			return true
		}
		defer func() { asked = false }()
		return asked && answers
	}
	nw.throughout(5*time.Minute, "the route", takes(lan, r...))
	answers = false
	nw.within(57*time.Second, "expiry", r[0].holds(lan, protocol.Unreachable))
	nw.run(time.Minute)
	if stats := r[0].router.Stats(); stats.Learnt != 0 || stats.Selected != 0 || len(r[0].fib) != 0 {
		t.Errorf("left behind: %+v, %v", stats, r[0].fib)
	}
}

func TestSplitHorizon(t *testing.T) {
	for _, split := range []bool{true, false} {
		nw := newNetwork(t, 1)
		r := nw.add(2)
		nw.join(link{cost: 96, splitHorizon: split}, r...)
		r[1].originate(lan)
		echoed := false
		nw.tap = func(n *node, p protocol.Packet) bool {
			tlvs(p, func(tlv *wire.Parser) {
				echoed = echoed || n == r[0] && tlv.Type == wire.TypeUpdate && tlv.Update.Key == lan
			})
			return true
		}
		nw.run(time.Minute)
		if echoed == split {
			t.Errorf("split horizon %v: route echoed %v", split, echoed)
		}
	}
}

func TestRefusedRouteIsNotAnnounced(t *testing.T) {
	nw := newNetwork(t, 1)
	r := nw.add(3)
	nw.chain(r...)
	r[1].refuses = func(protocol.Change) bool { return true }
	r[2].originate(lan)
	for range 3 {
		nw.throughout(20*time.Second, "no route", r[0].holds(lan, protocol.Remove))
		r[1].router.RetryRefused()
		r[1].wake(0)
	}
	r[1].refuses = nil
	nw.within(50*time.Millisecond, "the route", takes(lan, r...))
}

func TestRefusalEndsWithANewOriginator(t *testing.T) {
	nw := newNetwork(t, 1)
	r := nw.add(4)
	nw.chain(r[:3]...)
	nw.wire(r[1], r[3])
	r[0].refuses = func(c protocol.Change) bool { return c.RouterID == r[2].config.RouterID }
	r[2].originate(lan)
	nw.run(time.Second)
	r[3].originate(lan)
	nw.throughout(10*time.Second, "no route", r[0].holds(lan, protocol.Remove))
	r[2].withdraw(lan)
	nw.within(time.Second, "the other's route", takes(lan, r[0], r[1], r[3]))
}

// cost is a Filter that adds to every metric.
type cost struct{ in, out wire.Metric }

func (c cost) In(wire.Key, wire.RouterID, netip.Addr) wire.Metric { return c.in }
func (c cost) Out(wire.Key, wire.RouterID) wire.Metric            { return c.out }

func (n *node) metric(k wire.Key) wire.Metric {
	metric := wire.Infinity
	n.router.Lookup(k, func(r protocol.Route) {
		if r.Selected {
			metric = r.Metric
		}
	})
	return metric
}

func TestFiltersApplyAtOnce(t *testing.T) {
	nw := newNetwork(t, 1)
	r := nw.add(3)
	nw.chain(r...)
	r[2].originate(lan)
	nw.run(time.Second)
	for _, filter := range []cost{{100, 0}, {wire.Infinity, 0}, {0, 7}, {0, wire.Infinity}, {}} {
		nw.settings = func(_ *node, c *protocol.Interface) { c.Filter = filter }
		r[1].reload()
		nw.run(100 * time.Millisecond)
		if got, want := r[0].metric(lan), filter.in.Add(filter.out).Add(192); got != want {
			t.Errorf("with %v the metric is %d, want %d", filter, got, want)
		}
	}
}

func TestWhatALinkCanCarry(t *testing.T) {
	v4, specific := key("10.0.0.0/8 from 192.0.2.0/24"), key("::/0 from 2001:db8:1::/48")
	for _, c := range []struct {
		name     string
		settings func(*node, *protocol.Interface)
		want     []wire.Key
	}{
		{"IPv4 via IPv6", func(*node, *protocol.Interface) {}, []wire.Key{v4, lan, specific}},
		{"no IPv4 next hop", func(_ *node, c *protocol.Interface) { c.V4ViaV6 = false }, []wire.Key{lan, specific}},
		{"a kernel that cannot", func(n *node, _ *protocol.Interface) {
			n.config.V4ViaV6 = false
			n.router.SetConfig(n.config)
		}, []wire.Key{lan, specific}},
		{"RFC 6126", func(_ *node, c *protocol.Interface) { c.RFC6126Compatible = true }, []wire.Key{lan}},
		{"legacy", func(_ *node, c *protocol.Interface) { c.LegacySources = true }, []wire.Key{lan, specific}},
		{"legacy to standard", func(n *node, c *protocol.Interface) { c.LegacySources = n.number == 2 }, []wire.Key{lan}},
	} {
		nw := newNetwork(t, 1)
		nw.settings = c.settings
		r := nw.add(2)
		nw.wire(r...)
		for _, k := range []wire.Key{v4, lan, specific} {
			r[1].originate(k)
		}
		nw.run(time.Second)
		if !slices.Equal(sortedKeys(r[0].fib), c.want) {
			t.Errorf("%s: learnt %v, want %v", c.name, sortedKeys(r[0].fib), c.want)
		}
	}
}

func TestLeaveFailsOverAtOnce(t *testing.T) {
	nw, r, _ := ring(t, 1, nil)
	for _, l := range r[1].links {
		r[1].router.Leave(nw.now, l.index, r[1].send)
	}
	r[1].kill()
	nw.within(10*time.Millisecond, "the long way", takes(lan, r[0], r[4], r[3], r[2]))
	nw.within(time.Second, "one neighbour left", func() bool { return len(r[0].router.Neighbours()) == 1 })
}

func TestRoutable(t *testing.T) {
	for text, want := range map[string]bool{
		"::/0": true, "::/1": true, "8000::/1": true, "fc00::/7": true,
		"0.0.0.0/1": true, "128.0.0.0/1": true, "240.0.0.0/4": true,
		"fe80::/64": false, "ff02::1/128": false, "::1/128": false, "::ffff:10.0.0.0/104": false, "::/0 from fe80::/10": false,
		"127.0.0.1/32": false, "0.0.0.0/32": false, "224.0.0.0/4": false, "255.255.255.255/32": false,
		"::/0 from 10.0.0.0/8": false,
	} {
		if got := protocol.Routable(key(text)); got != want {
			t.Errorf("Routable(%s) = %v", text, got)
		}
	}
}

func TestObserverFollowsTheTable(t *testing.T) {
	nw, r, far := ring(t, 1, nil)
	seen, events := map[netip.Addr]wire.Metric{}, 0
	r[0].router.Lookup(lan, func(rt protocol.Route) { seen[rt.Neighbour] = rt.Metric })
	r[0].router.Observe(protocol.Observer{Route: func(e protocol.Event, rt protocol.Route) {
		if _, known := seen[rt.Neighbour]; known == (e == protocol.Added) {
			t.Errorf("event %d for %v, known: %v", e, rt, known)
		}
		seen[rt.Neighbour], events = rt.Metric, events+1
		if e == protocol.Removed {
			delete(seen, rt.Neighbour)
		}
	}})
	nw.run(time.Minute)
	if events != 0 {
		t.Errorf("%d events in a settled network", events)
	}
	far.setCarrier(false)
	nw.run(time.Minute)
	if len(seen) != 1 || seen[r[4].addr()] != 288 {
		t.Errorf("the events add up to %v", seen)
	}
}

func TestLongerLocalRouteNeedsNoRequest(t *testing.T) {
	nw, r, _ := ring(t, 1, nil)
	r[2].originate(internet)
	nw.run(time.Second)
	nw.tap = func(_ *node, p protocol.Packet) bool { return !carries(p, wire.TypeSeqnoRequest) }
	before := r[2].router.Seqno()
	r[2].router.Originate(lan, 5000)
	r[2].router.Originate(internet, 5000)
	r[2].wake(0)
	nw.within(time.Second, "the new metric", func() bool { return r[0].metric(lan) == 5000+192 })
	if raised := r[2].router.Seqno() - before; raised != 1 {
		t.Errorf("the seqno rose by %d", raised)
	}
}
