package e2e

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"shinar/internal/testbed"
	"shinar/protocol/wire"
)

const (
	floodLimits = `
	option max_routes '2000'
	option max_source_prefixes '16'
	option max_neighbours '16'`

	// The kernel refuses the daemon more than floodDataCap of writable memory. Most
	// of that the Go runtime maps at start and never touches, hence floodRSSCap.
	floodDataCap = 96 << 20
	floodRSSCap  = 24 << 20
)

// A siege is a router with a friend on one link and a flooder on another.
type siege struct {
	router  *testbed.Node
	daemon  *testbed.Daemon
	flooder *testbed.Neighbour
}

// besiege runs a flood, and checks that the router has served its friend throughout.
func besiege(t *testing.T, flood func(*siege)) *siege {
	nw := testbed.New(t)
	r := nw.Routers("friend", "router", "flooder")
	nw.Chain(r...)
	friend, router := r[0], r[1]
	friend.Own("2001:db8:a::1/64", "192.0.2.1/24")
	friend.Iface("lo").AddAddr("2001:db8:b::1")
	friend.AddRoute("unreachable 2001:db8:b::/64 from 2001:db8:c::/48")
	router.Iface("lo").AddAddr("2001:db8:c::1", "198.51.100.1")
	settings := testbed.Settings{Hello: time.Second, General: floodLimits}
	friend.Speak(testbed.Shinar, testbed.Settings{Hello: time.Second})
	s := &siege{router: router, daemon: router.Prepare(testbed.Shinar, router.Config(testbed.Shinar, settings))}
	if !testbed.RaceDetector() {
		s.daemon.Wrapper = []string{"prlimit", fmt.Sprint("--data=", floodDataCap)}
	}
	s.daemon.Start()
	s.flooder = r[2].To(router).Neighbour()
	s.flooder.WaitHeard()
	var probes []*testbed.Probe
	for dst, src := range map[string]string{"2001:db8:a::1": "2001:db8:c::1", "2001:db8:b::1": "2001:db8:c::1", "192.0.2.1": "198.51.100.1"} {
		router.WaitPath(src, dst, "router friend")
		probes = append(probes, router.ProbeEvery(20*time.Millisecond, src, dst))
	}
	hellos := router.To(friend).Hellos()

	flood(s)
	s.flooder.AwaitReaders()
	time.Sleep(2 * settings.Hello)

	if !s.daemon.Running() {
		t.Fatal("the daemon has died")
	}
	for _, probe := range probes {
		probe.WantNoLoss()
	}
	gap, peak, lines := hellos.LongestGap(), s.daemon.Usage().PeakRSS, strings.Count(s.daemon.Log(), "\n")
	t.Logf("longest Hello gap %.2f intervals, peak memory %d kB, %d log lines", gap, peak/1000, lines)
	if gap > 1.5 {
		t.Errorf("a Hello was late enough to count as lost")
	}
	if peak > floodRSSCap && !testbed.RaceDetector() {
		t.Errorf("peak memory passed %d kB", floodRSSCap/1000)
	}
	if lines > 200 {
		t.Errorf("more than 200 log lines")
	}
	return s
}

// send sends so many packets, as fast as the router reads them. It never waits
// for the router to catch up altogether.
func (s *siege) send(count int, packet func(i int) (from netip.Addr, data []byte)) {
	for i := range count {
		from, data := packet(i)
		s.flooder.SendFrom(from, netip.Addr{}, data)
		if i%64 == 63 {
			s.flooder.AwaitReaders()
		}
	}
}

// sendTLVs sends so many TLVs from the flooder's own address, 20 to a packet.
func (s *siege) sendTLVs(count int, write func(b *wire.Builder, i int)) {
	const perPacket = 20
	s.send(count/perPacket, func(packet int) (netip.Addr, []byte) {
		return netip.Addr{}, s.flooder.Packet(func(b *wire.Builder) {
			for i := range perPacket {
				write(b, packet*perPacket+i)
			}
		})
	})
}

// wantRefusals checks that status shows a limit holding, and calls attention to it.
func (s *siege) wantRefusals(t *testing.T, name string) {
	t.Helper()
	var status struct {
		Limits []struct {
			Name               string
			Used, Max, Refused int
		}
		Attention []struct{ Kind, Subject string }
	}
	s.daemon.JSON(&status, "status")
	refused := 0
	for _, limit := range status.Limits {
		if limit.Used > limit.Max {
			t.Errorf("limit passed: %+v", limit)
		}
		if limit.Name == name {
			refused = limit.Refused
		}
	}
	if refused == 0 || !slices.ContainsFunc(status.Attention, func(a struct{ Kind, Subject string }) bool { return a.Kind == "limit_reached" }) {
		t.Errorf("status tells of no %s refused: %+v", name, status)
	}
}

// nthPrefix returns a /64, or an IPv4 /32, that no honest router here announces.
func nthPrefix(i int, ipv4 bool) netip.Prefix {
	if ipv4 {
		return netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i >> 16), byte(i >> 8), byte(i)}), 32)
	}
	return netip.PrefixFrom(netip.AddrFrom16([16]byte{0x3f, 0xff, 5: byte(i >> 16), byte(i >> 8), byte(i)}), 64)
}

func nthRouterID(i int) (id wire.RouterID) {
	binary.BigEndian.PutUint64(id[:], uint64(i+1))
	return id
}

func TestFloodOfRoutes(t *testing.T) {
	t.Parallel()
	s := besiege(t, func(s *siege) {
		keys := make([]wire.Key, 1_000_000)
		for i := range keys {
			keys[i] = wire.Plain(nthPrefix(i, false))
		}
		s.flooder.Announce(keys...)
	})
	s.wantRefusals(t, "routes")
	if installed := len(s.router.BabelRoutes()); installed < 500 || installed > 2010 {
		t.Errorf("%d routes are installed, with a limit of 2000", installed)
	}
}

func TestFloodOfSourcePrefixes(t *testing.T) {
	t.Parallel()
	s := besiege(t, func(s *siege) {
		keys := make([]wire.Key, 200_000)
		for i := range keys {
			keys[i] = wire.Key{Dst: nthPrefix(0, i%2 == 0), Src: nthPrefix(i, i%2 == 0)}
		}
		s.flooder.Announce(keys...)
	})
	s.wantRefusals(t, "source_prefixes")
	rules := slices.DeleteFunc(s.router.Rules(), func(r testbed.Rule) bool { return r.Proto != testbed.ProtoBabel })
	if len(rules) == 0 || len(rules) > 16 {
		t.Errorf("%d rules, with a limit of 16 source prefixes", len(rules))
	}
}

// Each new router-id for a prefix asks for an entry in the source table, and each
// retracted prefix for a hold time, though the count of routes stays small.
func TestFloodOfShortLivedRoutes(t *testing.T) {
	t.Parallel()
	besiege(t, func(s *siege) {
		s.sendTLVs(400_000, func(b *wire.Builder, i int) {
			b.Update(wire.Update{Key: wire.Plain(nthPrefix(i%500, false)), RouterID: nthRouterID(i), Interval: 6000})
		})
		s.sendTLVs(400_000, func(b *wire.Builder, i int) {
			u := wire.Update{Key: wire.Plain(nthPrefix(i, false)), RouterID: s.flooder.RouterID, Interval: 6000}
			if i%100 >= 50 {
				u.Key, u.Metric = wire.Plain(nthPrefix(i-50, false)), wire.Infinity
			}
			b.Update(u)
		})
	})
}

func TestFloodOfNeighbours(t *testing.T) {
	t.Parallel()
	s := besiege(t, func(s *siege) {
		hello := s.flooder.Packet(func(b *wire.Builder) { b.Hello(wire.Hello{Interval: 6000}) })
		s.send(30_000, func(i int) (netip.Addr, []byte) {
			return netip.AddrFrom16([16]byte{0xfe, 0x80, 13: 1, byte(i >> 8), byte(i)}), hello
		})
	})
	s.wantRefusals(t, "neighbours")
}

func TestFloodOfRequests(t *testing.T) {
	t.Parallel()
	besiege(t, func(s *siege) {
		s.sendTLVs(400_000, func(b *wire.Builder, i int) {
			switch i % 4 {
			case 0:
				b.SeqnoRequest(wire.SeqnoRequest{Key: testbed.Key("2001:db8:a::/64", ""), RouterID: nthRouterID(i), Seqno: wire.Seqno(i), HopCount: 64})
			case 1:
				b.RouteRequest(wire.Plain(nthPrefix(i, false)))
			case 2:
				b.RouteRequest(wire.Key{})
			case 3:
				b.AckRequest(wire.AckRequest{Opaque: uint16(i), Interval: 6000})
			}
		})
	})
}

// This flooder does not wait for the router, whose socket overflows. The friend's
// Hellos must not be what the kernel drops. It takes two processors, so
// it runs alone.
func TestFloodFasterThanTheRouterReads(t *testing.T) {
	besiege(t, func(s *siege) {
		// Each Update costs the router a write to the kernel.
		var packets [][]byte
		for _, metric := range []wire.Metric{0, wire.Infinity} {
			for first := 0; first < 800; first += 80 {
				packets = append(packets, s.flooder.Packet(func(b *wire.Builder) {
					for i := range 80 {
						b.Update(wire.Update{Key: wire.Plain(nthPrefix(first+i, false)), RouterID: s.flooder.RouterID, Metric: metric, Interval: 6000})
					}
				}))
			}
		}
		testbed.Eventually(t, testbed.Patience, func() error {
			for start := time.Now(); time.Since(start) < 5*time.Second; {
				for _, packet := range packets {
					s.flooder.Send(packet)
				}
			}
			if strings.Fields(s.router.Run("grep", "Udp6RcvbufErrors", "/proc/net/snmp6"))[1] == "0" {
				return errors.New("the router keeps up, so the test shows nothing")
			}
			return nil
		})
	})
}

func TestFloodOfDamagedPackets(t *testing.T) {
	t.Parallel()
	s := besiege(t, func(s *siege) {
		random := rand.New(rand.NewPCG(1, 2))
		sound := s.flooder.Packet(func(b *wire.Builder) {
			key := wire.Key{Dst: nthPrefix(1, false), Src: nthPrefix(2, false)}
			b.Hello(wire.Hello{Unicast: true, Interval: 100, Stamped: true})
			b.IHU(wire.IHU{Rxcost: 96, Interval: 600, Stamped: true})
			for _, key := range []wire.Key{key, wire.Plain(nthPrefix(3, false)), wire.Plain(nthPrefix(4, true))} {
				b.Update(wire.Update{Key: key, RouterID: s.flooder.RouterID, Interval: 400, NextHop: netip.MustParseAddr("fe80::1")})
			}
			b.RouteRequest(key)
			b.SeqnoRequest(wire.SeqnoRequest{Key: key, RouterID: s.flooder.RouterID, HopCount: 2})
		})
		s.send(30_000, func(int) (netip.Addr, []byte) {
			damaged := slices.Clone(sound)
			for range 1 + random.IntN(6) {
				damaged[random.IntN(len(damaged))] = byte(random.Uint32())
			}
			if random.IntN(4) == 0 {
				damaged = damaged[:random.IntN(len(damaged))]
			}
			return netip.Addr{}, damaged
		})
	})
	var status struct {
		Counters struct {
			Malformed int `json:"packets_malformed"`
		}
	}
	if s.daemon.JSON(&status, "status"); status.Counters.Malformed < 5000 {
		t.Errorf("status counts %d malformed packets", status.Counters.Malformed)
	}
}

func TestStrangersAreIgnored(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	r := nw.Routers("inside", "router", "outside")
	nw.Chain(r...)
	router := r[1]
	router.To(r[0]).AddAddr("2001:db8:1::1/64")
	r[0].To(router).AddAddr("2001:db8:1::2/64")
	daemon := router.Speak(testbed.Shinar, testbed.Quick.On("to-inside"))
	inside, outside := r[0].To(router).Peer(), r[2].To(router).Peer()
	answers := router.To(r[2]).Capture()

	// One sender is acceptable, and shows that nothing else is wrong with the packets.
	const welcome = 0
	senders := []struct {
		peer     *testbed.Peer
		src, dst netip.Addr
	}{
		{peer: inside},
		{peer: inside, src: netip.MustParseAddr("2001:db8:1::2")},
		{peer: inside, src: netip.MustParseAddr("2001:db8:1::2"), dst: netip.MustParseAddr("2001:db8:1::1")},
		{peer: outside},
		{peer: outside, dst: router.To(r[2]).LinkLocal()},
	}
	var seqno wire.Seqno
	speak := func() {
		seqno++
		for i, sender := range senders {
			var b wire.Builder
			b.Reset(netip.Addr{})
			b.Hello(wire.Hello{Seqno: seqno, Interval: 400})
			b.IHU(wire.IHU{Rxcost: 96, Interval: 1200})
			b.AckRequest(wire.AckRequest{Interval: 10})
			b.Update(wire.Update{Key: wire.Plain(nthPrefix(i, false)), RouterID: nthRouterID(i), Interval: 6000})
			sender.peer.SendFrom(sender.src, sender.dst, b.Bytes())
		}
	}
	testbed.Eventually(t, testbed.Patience, func() error {
		speak()
		return router.CheckRoute(nthPrefix(welcome, false).Addr().String(), "", "to-inside")
	})
	testbed.Consistently(t, time.Second, func() error {
		speak()
		var listed struct{ Neighbours []struct{ Address string } }
		daemon.JSON(&listed, "neighbours")
		if routes := router.BabelRoutes(); len(routes) != 1 || len(listed.Neighbours) != 1 {
			return fmt.Errorf("routes %v, neighbours %v", routes, listed.Neighbours)
		}
		return nil
	})
	if slices.ContainsFunc(answers.Frames(), func(f testbed.Frame) bool { return f.Babel() != nil }) {
		t.Error("the router spoke Babel on the link that is not configured")
	}
}
