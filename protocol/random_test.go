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

var networks = flag.Int("networks", 150, "how many random networks TestRandomNetworks runs")

// TestRandomNetworks shakes random networks with every kind of fault. No packet
// may loop at any step, and when the faults stop, every route must be the best.
// A failure names its seed: replay it with -run 'RandomNetworks/^seed=N$'.
func TestRandomNetworks(t *testing.T) {
	for seed := range uint64(scaled(*networks)) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			nw, keys := randomNetwork(t, seed)
			nw.run(time.Duration(nw.random.IntN(20)) * time.Second)
			for range 30 {
				nw.randomFault(keys)
				nw.run(time.Duration(nw.random.ExpFloat64() * float64(3*time.Second)))
			}
			for _, l := range nw.links {
				if l.loss < 1 {
					l.loss = 0
				}
				l.jitter = 0
			}
			nw.run(4 * time.Minute)
			for _, o := range keys {
				nw.checkShortestPaths(o.key)
			}
		})
	}
}

type ownedKey struct {
	key    wire.Key
	owners []*node
}

func randomNetwork(t *testing.T, seed uint64) (nw *network, keys []ownedKey) {
	nw = newNetwork(t, seed)
	random := nw.random
	unicast, legacy := random.IntN(5) == 0, random.IntN(5) == 0
	nw.settings = func(n *node, c *protocol.Interface) {
		c.Unicast, c.LegacySources, c.IPv4 = unicast, legacy, netip.AddrFrom4([4]byte{192, 0, 2, byte(n.number)})
		if seed%7 == 0 {
			c.Keys = []protocol.MACKey{{Algorithm: protocol.BLAKE2s128, Secret: []byte("secret")}}
		}
	}
	nodes := nw.add(3 + random.IntN(8))
	pick := func() *node { return nodes[random.IntN(len(nodes))] }
	join := func(members ...*node) {
		l := link{cost: wire.Metric(32 + random.IntN(300)), delay: time.Duration(1+random.IntN(20)) * time.Millisecond}
		l.wireless = random.IntN(4) == 0
		if l.wireless {
			l.cost = 256
		}
		l.splitHorizon = !l.wireless && random.IntN(2) == 0
		nw.join(l, members...)
	}
	for i, n := range nodes[1:] {
		join(n, nodes[random.IntN(i+1)])
	}
	for range random.IntN(len(nodes) + 1) {
		var members []*node
		for _, i := range random.Perm(len(nodes))[:2+random.IntN(4)/3] {
			members = append(members, nodes[i])
		}
		join(members...)
	}
	for _, n := range nodes {
		n.router.SetSeqno(wire.Seqno(65535 - random.IntN(4))) // about to wrap
	}
	// Nested and conflicting keys, and one with two originators.
	for _, text := range []string{
		"::/0", "::/0 from 2001:db8:1::/48", "2001:db8:8::/45", "2001:db8:9::/48", "2001:db8:9::/48 from 2001:db8:1:1::/64",
		"0.0.0.0/0 from 198.51.100.0/24", "203.0.113.0/24",
	} {
		keys = append(keys, ownedKey{key(text), []*node{pick()}})
	}
	keys = append(keys, ownedKey{key("10.0.0.0/8"), []*node{pick(), pick()}})
	for _, o := range keys {
		for _, n := range o.owners {
			n.originate(o.key)
		}
	}
	nw.packets = append(nw.packets,
		packet{keys[3].key.Dst.Addr(), keys[1].key.Src.Addr()},
		packet{keys[6].key.Dst.Addr(), keys[5].key.Src.Addr()})
	return nw, keys
}

func (nw *network) randomFault(keys []ownedKey) {
	random := nw.random
	l, n := nw.links[random.IntN(len(nw.links))], nw.nodes[random.IntN(len(nw.nodes))]
	fault := random.IntN(9)
	nw.t.Logf("at %v: fault %d, with %v or link %d of %v", nw.now, fault, n, l.index, l.nodes)
	switch fault {
	case 0:
		l.setCarrier(l.down)
	case 1:
		l.loss = []float64{0, 0, 0.1, 0.3, 0.6, 1}[random.IntN(6)]
	case 2:
		l.jitter = time.Duration(random.IntN(100)) * time.Millisecond
	case 3:
		if !l.wireless {
			l.cost = wire.Metric(32 + random.IntN(1000))
			l.setCarrier(!l.down)
		}
	case 4: // a partition around one router, or its end
		up := random.IntN(3) > 0
		for _, l := range n.links {
			l.setCarrier(up)
		}
	case 5, 6:
		o := keys[random.IntN(len(keys))]
		owner := o.owners[random.IntN(len(o.owners))]
		if _, on := owner.local[o.key]; !on {
			owner.originate(o.key)
		} else if owner.router != nil { // with no daemon, nothing can hold a lost route
			owner.withdraw(o.key)
		}
	case 7: // the daemon is killed, and the kernel forwards on
		nw.restart(n, time.Duration(random.IntN(3000))*time.Millisecond)
	case 8: // a reboot
		if n.router != nil {
			clear(n.fib)
			nw.restart(n, time.Minute)
		}
	}
}

func (nw *network) restart(n *node, after time.Duration) {
	if n.router == nil {
		return
	}
	seqno := n.kill()
	nw.at(nw.now+after, func() {
		n.start()
		n.router.SetSeqno(seqno)
	})
}

// checkShortestPaths holds the routes to k to Bellman-Ford.
func (nw *network) checkShortestPaths(k wire.Key) {
	distance := map[*node]wire.Metric{}
	for _, n := range nw.nodes {
		distance[n] = wire.Infinity
		if n.fib[k].Action == protocol.Local {
			distance[n] = 0
		}
	}
	for range nw.nodes {
		for _, l := range slices.DeleteFunc(slices.Clone(nw.links), func(l *link) bool { return l.down || l.loss == 1 }) {
			for _, a := range l.nodes {
				for _, b := range l.nodes {
					distance[a] = min(distance[a], distance[b].Add(l.cost))
				}
			}
		}
	}
	for _, n := range nw.nodes {
		metric := wire.Infinity
		n.router.Lookup(k, func(r protocol.Route) {
			if r.Action == protocol.Local || r.Selected && n.fib[k].NextHop == r.NextHop {
				metric = r.Metric
			}
		})
		_, installed := n.fib[k]
		_, local := n.local[k]
		if metric != distance[n] || installed != (metric != wire.Infinity) || local != (metric == 0) {
			n.router.Lookup(k, func(r protocol.Route) { nw.t.Logf("%+v", r) })
			nw.t.Errorf("%v has %v at metric %d (kernel: %v), want %d", n, k, metric, n.fib[k], distance[n])
		}
	}
}
