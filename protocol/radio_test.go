package protocol_test

import (
	"flag"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"shinar/protocol"
	"shinar/protocol/wire"
)

var meshes = flag.Int("meshes", 4, "how many seeds TestRadioMeshes runs on each terrain")

// A terrain gives the share of multicast frames lost over a squared distance.
type terrain func(squared int) float64

func core(squared int) float64 {
	if loss, inRange := map[int]float64{1: 0.1, 2: 0.3, 4: 0.5}[squared]; inRange {
		return loss
	}
	return 1
}

func fringe(squared int) float64 {
	if 5 <= squared && squared <= 10 {
		return 0.75 + 0.17*float64(squared-5)/5
	}
	return core(squared)
}

func dense(squared int) float64 { return 0.3 + 0.2*float64(squared-1)/17 }

// A mesh is 4 by 4 routers on one radio channel, with two prefixes each.
type mesh struct {
	*network
	radio *link
	loss  [16][16]float64
}

type pair struct{ from, to *node }

func newMesh(t *testing.T, seed uint64, lossOver terrain) *mesh {
	m := &mesh{network: newNetwork(t, seed)}
	for from := range m.loss {
		for to := range m.loss {
			dx, dy := from%4-to%4, from/4-to/4
			m.loss[from][to] = lossOver(dx*dx + dy*dy)
			if m.loss[from][to] < 1 {
				m.loss[from][to] += 0.1*m.random.Float64() - 0.05
			}
		}
	}
	m.settings = func(n *node, c *protocol.Interface) { c.IPv4 = netip.AddrFrom4([4]byte{100, 64, 0, byte(n.number)}) }
	fading := func(from, to *node) float64 { return m.loss[from.number-1][to.number-1] }
	m.radio = m.join(link{cost: 256, wireless: true, delay: 2 * time.Millisecond, fading: fading}, m.add(16)...)
	for _, n := range m.nodes {
		n.originate(numbered(n.number))
		n.originate(key(fmt.Sprintf("10.%d.0.0/24", n.number)))
	}
	return m
}

func (m *mesh) pairs() (pairs []pair) {
	for _, from := range m.nodes {
		for _, to := range m.nodes {
			if from != to {
				pairs = append(pairs, pair{from, to})
			}
		}
	}
	return pairs
}

func (p pair) path() []*node { return p.from.follow(packetFor(numbered(p.to.number))) }

// delivery returns the chance that a packet of data arrives.
func (m *mesh) delivery(p pair) float64 {
	path := p.path()
	if path == nil {
		return 0
	}
	chance := 1.0
	for hop := range path[1:] {
		chance *= 1 - m.radio.lossOf(path[hop], path[hop+1], true)
	}
	return chance
}

// figures are for each router, each second; lost is a share of the data.
type figures struct{ packets, octets, lost float64 }

func (m *mesh) measure(seconds int) (f figures) {
	before := m.sent
	pairs := m.pairs()
	for range seconds {
		m.run(time.Second)
		for _, p := range pairs {
			f.lost += (1 - m.delivery(p)) / float64(len(pairs)*seconds)
		}
	}
	routerSeconds := float64(len(m.nodes) * seconds)
	f.packets = float64(m.sent.packets-before.packets) / routerSeconds
	f.octets = float64(m.sent.octets-before.octets) / routerSeconds
	return f
}

// killBusiestRelay returns the mean outage of the pairs that it lay between.
func (m *mesh) killBusiestRelay() time.Duration {
	var relay *node
	var cut []pair
	for _, n := range m.nodes {
		relayed := slices.DeleteFunc(m.pairs(), func(p pair) bool {
			return p.from == n || p.to == n || !slices.Contains(p.path(), n)
		})
		if len(relayed) > len(cut) {
			relay, cut = n, relayed
		}
	}
	if relay == nil {
		return 0
	}
	relay.kill()
	clear(relay.fib)
	const step = 50 * time.Millisecond
	count, total := len(cut), time.Duration(0)
	for end := m.now + time.Minute; len(cut) > 0; {
		if m.now > end {
			m.t.Fatalf("%d pairs are still cut off, a minute after %v died", len(cut), relay)
		}
		m.run(step)
		total += step * time.Duration(len(cut))
		cut = slices.DeleteFunc(cut, func(p pair) bool { return m.delivery(p) > 0 })
	}
	return total / time.Duration(count)
}

// The bounds come from babeld 1.14 on the same channels with real packets: 1.5
// times its packets, 1.25 times its octets, its loss of data, and half its outage.
func TestRadioMeshes(t *testing.T) {
	for _, c := range []struct {
		name    string
		terrain terrain
		most    figures
		outage  time.Duration
	}{
		{"core", core, figures{0.58, 138, 0.0117}, 5900 * time.Millisecond},
		{"fringe", fringe, figures{0.71, 195, 0.0154}, 6900 * time.Millisecond},
		{"dense", dense, figures{1.33, 305, 0.0199}, 3700 * time.Millisecond},
	} {
		t.Run(c.name, func(t *testing.T) {
			var outages time.Duration
			seeds := scaled(*meshes)
			for seed := range uint64(seeds) {
				m := newMesh(t, seed, c.terrain)
				m.run(64 * time.Second)
				f := m.measure(128)
				m.run(time.Duration(m.random.Int64N(int64(4 * time.Second)))) // to any point between two Hellos
				outage := m.killBusiestRelay()
				outages += outage
				t.Logf("seed %d: %.2f packets, %.0f octets, %.2f%% lost, outage %v", seed, f.packets, f.octets, 100*f.lost, outage)
				if f.packets > c.most.packets || f.octets > c.most.octets || f.lost > c.most.lost {
					t.Errorf("seed %d: %+v, want at most %+v", seed, f, c.most)
				}
			}
			if mean := outages / time.Duration(seeds); mean > c.outage {
				t.Errorf("the mean outage is %v, want at most %v", mean, c.outage)
			}
		})
	}
}

// Late answers must not draw more questions, on a channel that is busy already.
func TestBusyChannelIsNotMadeBusier(t *testing.T) {
	const least, spread = 500 * time.Millisecond, 2500 * time.Millisecond
	for seed := range uint64(scaled(2)) {
		m := newMesh(t, seed, core)
		leavesAt := map[*node]time.Duration{}
		m.radio.held = func(n *node) time.Duration {
			leavesAt[n] = max(leavesAt[n], m.now+least+time.Duration(m.random.Int64N(int64(spread))))
			return leavesAt[n] - m.now
		}
		m.run(64 * time.Second)
		if f := m.measure(128); f.packets > 0.6 || f.lost > 0.012 {
			t.Errorf("seed %d: %+v", seed, f)
		}
	}
}

func TestStallOfAWholeChannelRaisesNoAlarm(t *testing.T) {
	const stall, period, turn = 3 * time.Second, 13 * time.Second, 10 * time.Millisecond
	m := newMesh(t, 1, core)
	m.run(64 * time.Second)
	m.radio.held = func(n *node) time.Duration { return max(stall+time.Duration(n.number)*turn-m.now%period, 0) }
	if f := m.measure(128); f.packets > 0.75 || f.lost > 0.012 {
		t.Errorf("%+v", f)
	}
}

// The Acknowledgments that a rewind needs are bought whatever is left of the budget.
func TestOriginatorThatComesBackFarBehindOnAMesh(t *testing.T) {
	m := newMesh(t, 0, core)
	origin := m.nodes[0]
	m.packets = []packet{packetFor(numbered(origin.number))}
	m.run(64 * time.Second)
	m.tap = func(_ *node, p protocol.Packet) bool {
		return p.To != origin.addr() || !carries(p, wire.TypeSeqnoRequest)
	}
	seqno := origin.kill() - 10_000
	clear(origin.fib)
	origin.start()
	origin.router.SetSeqno(seqno)
	m.run(30 * time.Second)
	isStale := func(n *node) bool { return n.seqnoOf(numbered(origin.number)) != seqno }
	reached := slices.DeleteFunc(slices.Clone(m.nodes), isStale)
	if len(reached) < 12 {
		t.Errorf("only %v have the new seqno", reached)
	}
}
