package main

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"shinar/internal/testbed"
)

// A terrain gives the share of multicast frames lost over a squared distance.
type terrain func(squared int) float64

const outOfRange = 1

func core(squared int) float64 {
	if loss, ok := map[int]float64{1: 0.1, 2: 0.3, 4: 0.5}[squared]; ok {
		return loss
	}
	return outOfRange
}

func fringe(squared int) float64 {
	if 5 <= squared && squared <= 10 {
		return 0.75 + 0.17*float64(squared-5)/5
	}
	return core(squared)
}

func dense(squared int) float64 {
	const diagonal = 2 * (meshSide - 1) * (meshSide - 1)
	return 0.3 + 0.2*float64(squared-1)/(diagonal-1)
}

const (
	meshSide = 4
	// meshSettles is 16 Hellos, the longest history that a daemon keeps.
	meshSettles = 64 * time.Second
	// meshWindow is a whole number of each daemon's periodic dumps.
	meshWindow = 128 * time.Second
)

// A mesh is a grid of routers on one radio channel.
type mesh struct {
	*trial
	routers []*testbed.Node
	radio   *testbed.Radio
	byHop   map[netip.Addr]int // the routers' numbers, by link-local address
}

func (tr *trial) mesh(lossOver terrain) *mesh {
	const asymmetry = 0.05
	m := &mesh{trial: tr, routers: tr.routers(meshSide * meshSide), byHop: map[netip.Addr]int{}}
	random := rand.New(rand.NewPCG(tr.seed, 0))
	m.radio = tr.Radio("wlan", m.routers, tr.seed, func(from, to int) float64 {
		dx, dy := from%meshSide-to%meshSide, from/meshSide-to/meshSide
		loss := lossOver(dx*dx + dy*dy)
		if loss == outOfRange {
			return loss
		}
		return loss + asymmetry*(2*random.Float64()-1)
	})
	for i, r := range m.routers {
		r.Own(fmt.Sprintf("10.%d.0.1/24", i+1))
		wlan := r.Iface("wlan").AddAddr(fmt.Sprintf("100.64.0.%d/24", i+1))
		m.byHop[wlan.LinkLocal()] = i
	}
	tr.prepare(m.routers, testbed.Settings{Wireless: true}).launch()
	return m
}

// radioMesh measures a settled mesh, and then the death of its busiest relay.
func radioMesh(lossOver terrain) func(*trial) []float64 {
	return func(tr *trial) []float64 {
		m := tr.mesh(lossOver)
		data := tr.survey(m.routers)
		time.Sleep(meshSettles)

		figures := m.measure(data)

		time.Sleep(tr.phase)
		relay, pairs := m.busiestRelay()
		m.radio.SwitchOff(m.routers[relay])
		return append(figures, data.meanOutage(pairs).Seconds())
	}
}

// busyChannel measures a settled mesh whose channel now and then holds every frame.
func busyChannel(tr *trial) []float64 {
	const stall, period = 3 * time.Second, 13 * time.Second
	m := tr.mesh(core)
	data := tr.survey(m.routers)
	time.Sleep(meshSettles)
	go func() {
		for range meshWindow / period {
			time.Sleep(period - stall)
			m.radio.Hold(stall)
		}
	}()
	return m.measure(data)
}

// measure returns the packets and octets that a router sends in a second, and the share of data lost.
func (m *mesh) measure(data *survey) []float64 {
	sent := tally{}
	m.radio.Watch(sent.add)
	lost := data.shareLost(meshWindow)
	m.radio.Watch(func(testbed.Frame) {})
	routerSeconds := float64(len(m.routers)) * meshWindow.Seconds()
	m.t.Logf("  %s, seed %d, each router and second:\n%s", m.kind, m.seed, sent.table(routerSeconds))
	total := sent.total()
	return []float64{total.packets / routerSeconds, total.octets / routerSeconds, lost}
}

// busiestRelay returns the router that lies between the most pairs, and those.
func (m *mesh) busiestRelay() (busiest int, pairs []pair) {
	relayed := make([][]pair, len(m.routers))
	for _, p := range allPairs(len(m.routers)) {
		for _, relay := range m.relays(p) {
			relayed[relay] = append(relayed[relay], p)
			if len(relayed[relay]) > len(relayed[busiest]) {
				busiest = relay
			}
		}
	}
	return busiest, relayed[busiest]
}

// relays follows the kernels' routes, and returns the routers between the two of
// a pair, or none if the way leads nowhere.
func (m *mesh) relays(p pair) (between []int) {
	for at := p.from; ; {
		route, err := m.routers[at].Lookup(address(p.to), "")
		next, known := m.byHop[route.Via]
		if err != nil || !known || slices.Contains(between, next) {
			return nil
		}
		if next == p.to {
			return between
		}
		between, at = append(between, next), next
	}
}
