package testbed

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

// unicastTries is how often a radio sends a unicast frame that is not acknowledged.
const unicastTries = 4

// A Radio is one emulated channel. It loses frames by who sends and who listens,
// each on its own; it has no collisions, no bit rate and no delay.
type Radio struct {
	mu       sync.Mutex
	stations []*station
	sent     Traffic
}

// Traffic counts Babel packets, and the octets of their frames. A unicast
// counts once, however often it is tried.
type Traffic struct{ Packets, Octets int }

type station struct {
	iface  *Iface
	tap    *tap
	loss   []float64 // towards each station
	random *rand.Rand
	off    bool
}

// Radio puts the nodes on one channel, each by an interface of the given name.
// loss gives the share of multicast frames that are lost from one node to
// another, by their places in the list. It is asked once for each ordered pair.
func (nw *Network) Radio(name string, nodes []*Node, seed uint64, loss func(from, to int) float64) *Radio {
	nw.t.Helper()
	link := nw.Switch(name, nodes...)
	link.Silence()
	r := &Radio{}
	for from, end := range link.Ends() {
		s := &station{iface: end, tap: nw.openTap(end.port.Index), random: rand.New(rand.NewPCG(seed, uint64(from)))}
		nw.t.Cleanup(s.tap.close)
		s.loss = slices.Repeat([]float64{1}, len(nodes))
		for to := range nodes {
			if to != from {
				s.loss[to] = loss(from, to)
			}
		}
		r.stations = append(r.stations, s)
	}
	for _, s := range r.stations {
		go s.tap.each(func(_ int, _ time.Time, b []byte) { r.transmit(s, b) })
	}
	return r
}

func (r *Radio) transmit(from *station, b []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if from.off {
		return
	}
	frame := Frame{Data: b[offloadHeader:]}
	if frame.Babel() != nil {
		r.sent.Packets++
		r.sent.Octets += len(frame.Data)
	}
	for i, to := range r.stations {
		tries := 0
		if frame.Multicast() {
			tries = 1
		} else if bytes.HasPrefix(frame.Data, to.iface.mac) {
			tries = unicastTries
		}
		if !to.off && from.reaches(i, tries) {
			_, _ = to.tap.file.Write(b) // An end without carrier loses the frame.
		}
	}
}

func (s *station) reaches(to, tries int) bool {
	for range tries {
		if s.random.Float64() >= s.loss[to] {
			return true
		}
	}
	return false
}

// Sent returns what all the nodes have sent so far.
func (r *Radio) Sent() Traffic {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.sent
}

// SwitchOff takes a node off the air without a word, as a power cut would.
func (r *Radio) SwitchOff(n *Node) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range r.stations {
		if s.iface.Node == n {
			s.off = true
		}
	}
}
