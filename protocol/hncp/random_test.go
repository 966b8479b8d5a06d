package hncp

import (
	"flag"
	"fmt"
	"net/netip"
	"testing"
	"time"
)

var networks = flag.Int("networks", 1000, "how many random networks to try")

// randomNetwork is a tree with some more links, LANs, and ISPs of every size.
func randomNetwork(t *testing.T, seed uint64, size int) *network {
	n := newNetwork(t, seed)
	if size == 0 {
		size = 2 + n.random.IntN(9)
	}
	anyRouter := func() *router { return n.routers[n.random.IntN(len(n.routers))] }
	n.router("r0")
	for i := 1; i < size; i++ {
		old, other := anyRouter(), anyRouter()
		r := n.router(fmt.Sprint("r", i))
		if n.random.IntN(10) == 0 {
			r.stored.ID = other.stored.ID
		}
		switch shape := n.random.IntN(5); {
		case other != old && shape == 0:
			n.connect(old, other, r)
		case shape == 1:
			n.connect(old, r)
			n.connect(other, r)
		default:
			n.connect(old, r)
		}
	}
	for _, w := range n.wires {
		if n.random.IntN(4) == 0 {
			w.setKey("secret")
		}
	}
	for range size {
		n.lan(anyRouter())
	}
	for i := range n.random.IntN(4) {
		bits := []int{48, 56, 60, 61, 62, 64}[n.random.IntN(6)]
		anyRouter().delegate(netip.MustParsePrefix(fmt.Sprintf("2001:db8:%d::/%d", i+1, bits)))
	}
	return n
}

// upset does one thing that can happen to a house.
func (n *network) upset() {
	r, w := n.routers[n.random.IntN(len(n.routers))], n.wires[n.random.IntN(len(n.wires))]
	switch event := n.random.IntN(8); {
	case event < 3:
		w.cut = !w.cut
	case r.node == nil:
		r.start()
	case event == 3:
		r.stop()
	case event == 4:
		r.crash()
	case event == 5:
		r.start() // a restart
	case event == 6:
		r.stored = State{} // its flash is wiped
		r.start()
	default:
		r.stored = n.routers[n.random.IntN(len(n.routers))].stored // another's backup is restored on it
		r.start()
	}
}

func (n *network) weather(upsets int) {
	n.loss = []float64{0, 0.05, 0.3}[n.random.IntN(3)]
	n.start()
	for range upsets {
		n.run(time.Duration(n.random.ExpFloat64() * float64(20*time.Second)))
		n.upset()
	}
	for _, w := range n.wires {
		w.cut = false
	}
	n.start()
	n.run(2 * time.Minute)
	n.loss = min(n.loss, 0.05)
	n.run(6 * time.Minute) // the /64s of routers that are gone rest for three
	n.wantSound()

	before := n.numbering()
	n.run(3 * time.Minute)
	n.wantNumbering(before)
}

func TestRandomNetworks(t *testing.T) {
	count := uint64(*networks)
	if testing.Short() {
		count = 10
	}
	for seed := range count {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			randomNetwork(t, seed, 0).weather(12)
		})
	}
}

func TestHundredRouters(t *testing.T) {
	if testing.Short() {
		t.Skip("takes minutes under an emulator")
	}
	t.Parallel()
	n := randomNetwork(t, 1, 100)
	n.routers[7].config.Delegations = []Delegation{{Prefix: ispA, ValidUntil: never, PreferredUntil: never}}
	n.weather(4)
}
