package protocol_test

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"shinar/protocol"
	"shinar/protocol/wire"
)

// couple returns two routers on a link, the first with a route to k at the second.
func couple(t *testing.T, seed uint64, l link, k wire.Key) (*network, []*node, *link) {
	nw := newNetwork(t, seed)
	r := nw.add(2)
	joined := nw.join(l, r...)
	r[0].originate(numbered(1 << 20))
	r[1].originate(k)
	nw.run(20*time.Second + time.Duration(nw.random.Int64N(int64(4*time.Second))))
	return nw, r, joined
}

var (
	cable = link{cost: 96, splitHorizon: true, delay: time.Millisecond}
	radio = link{cost: 256, wireless: true, delay: time.Millisecond}
)

func bothWays(r []*node, k wire.Key) func() bool {
	return func() bool { return takes(k, r[0], r[1])() && takes(numbered(1<<20), r[1], r[0])() }
}

func TestStallLosesNoRoute(t *testing.T) {
	for _, kind := range []link{cable, radio} {
		for _, k := range []wire.Key{lan, internet} {
			for seed := range uint64(scaled(50)) {
				nw, r, l := couple(t, seed, kind, k)
				end := nw.now + 3*time.Second
				l.held = func(*node) time.Duration { return max(end-nw.now, 0) }
				nw.throughout(20*time.Second, "both routes", bothWays(r, k))
			}
		}
	}
}

// Uploads fill a queue of 3 s within 2 s, for 15 s in every 27, and it then drops a frame in 20.
func TestFullQueueLosesNoRoute(t *testing.T) {
	for _, k := range []wire.Key{lan, internet} {
		for seed := range uint64(scaled(50)) {
			nw, r, l := couple(t, seed, cable, k)
			began := nw.now
			depth := func() time.Duration {
				phase := (nw.now - began) % (27 * time.Second)
				return max(min(phase*3/2, 3070*time.Millisecond, 18*time.Second-phase), 0)
			}
			uploader := r[seed%2]
			l.held = func(from *node) time.Duration {
				if from == uploader {
					return depth()
				}
				return 0
			}
			nw.tap = func(from *node, _ protocol.Packet) bool {
				return from != uploader || depth() < 3*time.Second || nw.random.IntN(20) > 0
			}
			nw.throughout(5*time.Minute, fmt.Sprint("both routes, with seed ", seed), bothWays(r, k))
		}
	}
}

func TestSilentGatewayIsFoundInSixSeconds(t *testing.T) {
	for seed := range uint64(scaled(50)) {
		nw, r, l := couple(t, seed, cable, internet)
		l.loss = 1
		nw.within(6100*time.Millisecond, "the verdict", r[0].holds(internet, protocol.Unreachable))
	}
}

func TestSilentRadioIsAvoidedLongBeforeItIsGivenUp(t *testing.T) {
	for seed := range uint64(10) {
		nw := newNetwork(t, seed)
		r := nw.add(3)
		direct := nw.join(radio, r[0], r[2])
		nw.join(radio, r[0], r[1])
		nw.join(radio, r[1], r[2])
		r[2].originate(lan)
		nw.run(time.Minute + time.Duration(seed)*400*time.Millisecond)
		direct.loss = 1
		nw.within(4600*time.Millisecond, "the way round", takes(lan, r...))
	}
}

// scattered returns one of many keys that share few octets.
func scattered(i int) wire.Key {
	mixed := uint32(i) * 0x9e3779b1
	addr := [16]byte{0xfd, 1, byte(mixed >> 24), byte(mixed >> 16), byte(mixed >> 8), byte(mixed), 0, 1}
	return wire.Plain(netip.PrefixFrom(netip.AddrFrom16(addr), 64))
}

func TestTableCrossesASlowLink(t *testing.T) {
	const routes = 2000
	for _, c := range []struct {
		name        string
		rate, queue int
	}{
		{"long queue", 64_000 / 8, 160 << 10},
		{"short queue", 256_000 / 8, 8 << 10},
		{"tiny queue", 1_000_000 / 8, 3200},
	} {
		for _, wasFast := range []bool{false, true} {
			t.Run(fmt.Sprint(c.name, ", once fast: ", wasFast), func(t *testing.T) {
				nw, r, l := couple(t, 1, cable, lan)
				each := func(do func(wire.Key)) {
					for i := range routes {
						do(scattered(i))
					}
				}
				arrived := func() bool { return r[0].router.Stats().Selected == routes+1 }
				if wasFast {
					each(r[1].originate)
					nw.run(time.Minute)
					each(r[1].withdraw)
					nw.run(time.Minute)
				}
				l.rate, l.queue = c.rate, c.queue
				octets := 0
				nw.tap = func(_ *node, p protocol.Packet) bool {
					octets += len(p.Data) + frameOverhead
					return true
				}
				each(r[1].originate)
				nw.within(15*time.Second, "the whole table", arrived)
				nw.throughout(3*time.Minute, "the whole table", arrived)
				if dumps := 13; octets > dumps*routes*18*3/2 {
					t.Errorf("%d dumps took %d octets", dumps, octets)
				}

				each(r[1].withdraw)
				nw.within(15*time.Second, "every retraction", func() bool { return r[0].router.Stats().Selected == 1 })
				nw.throughout(time.Minute, "the other routes", bothWays(r, lan))
			})
		}
	}
}

// FRR sends its Acknowledgments only when another of its timers runs out.
func TestFastProbingBearsLateAnswers(t *testing.T) {
	for seed := range uint64(scaled(20)) {
		nw := newNetwork(t, seed)
		r := nw.add(2)
		nw.settings = func(n *node, c *protocol.Interface) {
			if n == r[0] {
				fastProbing(n, c)
			}
		}
		l := nw.wire(r...)
		var flushAt time.Duration
		isAck := false
		nw.tap = func(from *node, p protocol.Packet) bool {
			isAck = from == r[1] && carries(p, wire.TypeAck)
			return true
		}
		l.held = func(*node) time.Duration {
			if !isAck {
				return 0
			}
			if nw.now > flushAt {
				flushAt = nw.now + time.Duration(nw.random.Int64N(int64(5*time.Second)))
			}
			return flushAt - nw.now
		}
		r[1].originate(lan)
		nw.run(time.Second)
		nw.throughout(10*time.Minute, "the route", takes(lan, r...))
	}
}

func TestOneWayLinkIsNotProbedForEver(t *testing.T) {
	for _, settings := range []func(*node, *protocol.Interface){nil, fastProbing} {
		for _, kind := range []link{cable, radio} {
			nw, r, l := couple(t, 1, kind, internet)
			nw.settings = settings
			l.setCarrier(true)
			nw.run(5 * time.Second)
			nw.tap = func(from *node, _ protocol.Packet) bool { return from != r[0] }
			nw.run(time.Minute)
			nw.tap = func(from *node, p protocol.Packet) bool {
				if carries(p, wire.TypeAckRequest) {
					t.Fatalf("%v still probes at %v", from, nw.now)
				}
				return from != r[0]
			}
			nw.run(5 * time.Minute)
			nw.tap = nil
			nw.within(10*time.Second, "both routes, once the link is mended", bothWays(r, internet))
		}
	}
}

func TestLinkThatCarriesNoUnicastStaysDown(t *testing.T) {
	nw, r, far := ring(t, 1, fastProbing)
	nw.tap = func(_ *node, p protocol.Packet) bool { return p.Interface != far.index || p.To.IsMulticast() }
	nw.run(time.Second)
	nw.throughout(2*time.Minute, "the long way", takes(lan, r[0], r[4], r[3], r[2]))
	nw.tap = nil
	nw.within(30*time.Second, "the short way", takes(lan, r[0], r[1], r[2]))
}

// RFC 8966 section 3.7.2, for a retraction that follows its Update at any distance.
func TestRetractionIsSentAtMostFiveTimes(t *testing.T) {
	for age := 20 * time.Millisecond; age < 3*time.Second; age *= 2 {
		nw, r, _ := couple(t, 1, cable, internet)
		r[1].originate(lan)
		nw.run(age)
		copies := 0
		nw.tap = func(from *node, p protocol.Packet) bool {
			tlvs(p, func(tlv *wire.Parser) {
				if from == r[1] && tlv.Type == wire.TypeUpdate && tlv.Update.Key == lan {
					copies++
				}
			})
			return !carries(p, wire.TypeAck)
		}
		r[1].withdraw(lan)
		nw.run(2 * time.Minute)
		if copies != 5 {
			t.Errorf("%v after its Update, a retraction was sent %d times", age, copies)
		}
	}
}
