package hncp

import (
	"container/heap"
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"shinar/protocol"
)

var (
	ispA = netip.MustParsePrefix("2001:db8:a::/48")
	ispB = netip.MustParsePrefix("2001:db8:b00::/56")
)

// A network is routers and the wires between them, in virtual time.
type network struct {
	t       testing.TB
	now     time.Duration
	random  *rand.Rand
	routers []*router
	wires   []*wire
	loss    float64
	flight  flight
	tap     func(from *router, p Packet)
}

type router struct {
	net    *network
	node   *Node // nil while it is off
	config Config
	stored State
	writes int
	sent   int
	due    time.Duration
	errors map[error]int
	// lost counts the assignments that went away while it ran.
	lost    int
	applied []Assignment
}

// A wire is a link. A LAN has one end.
type wire struct {
	ends []port
	cut  bool
}

type port struct {
	*router
	index int
}

func (p port) link() *Link { return &p.config.Links[p.index-1] }

type delivery struct {
	at     time.Duration
	to     port
	packet Packet
}

type flight []delivery

func (f flight) Len() int           { return len(f) }
func (f flight) Less(i, j int) bool { return f[i].at < f[j].at }
func (f flight) Swap(i, j int)      { f[i], f[j] = f[j], f[i] }
func (f *flight) Push(x any)        { *f = append(*f, x.(delivery)) }
func (f *flight) Pop() any {
	last := (*f)[len(*f)-1]
	*f = (*f)[:len(*f)-1]
	return last
}

func newNetwork(t testing.TB, seed uint64) *network {
	return &network{t: t, now: time.Hour, random: rand.New(rand.NewPCG(seed, 13))}
}

var draws = flag.Uint64("draws", 20, "how often to run each scenario")

// seeds runs a scenario under several draws of the timers and the node ids.
func seeds(t *testing.T, scenario func(t *testing.T, n *network)) {
	for seed := range *draws {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { scenario(t, newNetwork(t, seed)) })
	}
}

func (n *network) router(name string, delegated ...netip.Prefix) *router {
	r := &router{net: n, config: Config{Name: name, Version: "test"}, due: never, errors: make(map[error]int)}
	r.stored.ID = NodeID(n.random.Uint32())
	for _, prefix := range delegated {
		r.delegate(prefix)
	}
	n.routers = append(n.routers, r)
	return r
}

func (r *router) delegate(prefix netip.Prefix) {
	forever := Delegation{Prefix: prefix, Uplink: "wan", ValidUntil: never, PreferredUntil: never}
	r.config.Delegations = append(r.config.Delegations, forever)
}

func (n *network) connect(routers ...*router) *wire {
	w := &wire{}
	for i, r := range routers {
		index := len(r.config.Links) + 1
		addr := netip.MustParseAddr(fmt.Sprintf("fe80::%x:%x", len(n.wires), i+1))
		r.config.Links = append(r.config.Links, Link{Index: index, Name: fmt.Sprint("eth", index), LinkLocal: addr, Assign: true})
		w.ends = append(w.ends, port{r, index})
	}
	n.wires = append(n.wires, w)
	return w
}

func (n *network) lan(r *router) *wire {
	w := n.connect(r)
	w.ends[0].link().LinkLocal = netip.Addr{}
	return w
}

// start boots the routers that are off.
func (n *network) start() {
	for _, r := range n.routers {
		if r.node == nil {
			r.start()
		}
	}
}

func (r *router) start() {
	text, err := json.Marshal(r.stored)
	var state State
	if err != nil || json.Unmarshal(text, &state) != nil || !state.Equal(r.stored) {
		r.net.t.Fatalf("the state does not survive JSON: %s, %v", text, err)
	}
	r.node, r.applied = New(r.net.now, state, r.net.random), nil
	r.configure()
}

func (r *router) configure() {
	config := r.config
	config.Links = slices.Clone(config.Links)
	if err := r.node.Configure(r.net.now, config); err != nil {
		r.net.t.Fatal(err)
	}
	r.due = r.node.Deadline()
}

func (r *router) crash() { r.node, r.due = nil, never }

func (r *router) stop() {
	r.node.Leave(r.net.now, r.send)
	r.crash()
}

func (r *router) send(p Packet) {
	n := r.net
	r.sent++
	if n.tap != nil {
		n.tap(r, p)
	}
	from := port{r, p.Interface}
	for _, w := range n.wires {
		if w.cut || !slices.Contains(w.ends, from) {
			continue
		}
		for _, to := range w.ends {
			addressed := p.To.Addr().IsMulticast() || p.To.Addr() == to.link().LinkLocal
			if to != from && addressed && n.random.Float64() >= n.loss {
				heap.Push(&n.flight, delivery{n.now + time.Millisecond + time.Duration(n.random.Int64N(2e6)), to, p})
			}
		}
	}
}

func (p port) receive(packet Packet) error {
	packet.Interface = p.index
	err := p.node.Receive(p.net.now, packet)
	p.errors[err]++
	p.due = p.node.Deadline()
	return err
}

func (r *router) advance() {
	if r.node.Advance(r.net.now, r.send) {
		if state := r.node.State(); !state.Equal(r.stored) {
			r.stored, r.writes = state, r.writes+1
		}
		for _, old := range r.applied {
			if !slices.Contains(port{r, old.Index}.prefixes(), old.Prefix) {
				r.lost++
			}
		}
		r.applied = r.node.Assignments()
	}
	r.due = r.node.Deadline()
	if r.due <= r.net.now {
		r.net.t.Fatalf("%s would spin at %v", r.config.Name, r.net.now)
	}
}

func (n *network) run(d time.Duration) {
	for end := n.now + d; ; {
		next := slices.MinFunc(n.routers, func(a, b *router) int { return int(min(max(a.due-b.due, -1), 1)) })
		switch {
		case len(n.flight) > 0 && n.flight[0].at <= min(next.due, end):
			d := heap.Pop(&n.flight).(delivery)
			n.now = d.at
			if d.to.node != nil {
				_ = d.to.receive(d.packet) // counted there
			}
		case next.due <= end:
			n.now = max(n.now, next.due)
			next.advance()
		default:
			n.now = end
			return
		}
	}
}

// prefixes returns the /64s that a router has applied on a link.
func (p port) prefixes() (prefixes []netip.Prefix) {
	for _, a := range p.node.Assignments() {
		if a.Index == p.index {
			prefixes = append(prefixes, a.Prefix)
		}
	}
	return prefixes
}

// from returns the wire's /64 in a delegated prefix, if it has one.
func (w *wire) from(delegated netip.Prefix) netip.Prefix {
	for _, prefix := range w.ends[0].prefixes() {
		if delegated.Overlaps(prefix) {
			return prefix
		}
	}
	return netip.Prefix{}
}

// numbering returns every router's address on every link.
func (n *network) numbering() map[string]bool {
	all := make(map[string]bool)
	for _, r := range n.routers {
		if r.node == nil {
			continue
		}
		for _, a := range r.node.Assignments() {
			all[fmt.Sprint(r.config.Name, " ", a.Index, " ", a.Address)] = true
		}
	}
	return all
}

func (n *network) wantNumbering(want map[string]bool) {
	n.t.Helper()
	if got := n.numbering(); !maps.Equal(got, want) {
		n.t.Fatalf("renumbered: got\n%q\nwant\n%q", slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(want)))
	}
}

func (n *network) wantSound() {
	n.t.Helper()
	if err := n.check(); err != nil {
		n.t.Fatal(err)
	}
}

// check judges a network that is connected, and has all its routers on: they
// agree, there is one ULA, no /64 is on two links, a link goes without only if
// there is no room, and a LAN only if no transit link has one.
func (n *network) check() error {
	first := n.routers[0].node
	ids := make(map[NodeID]bool)
	want := make(map[netip.Prefix]bool)
	for _, r := range n.routers {
		if got := len(r.node.House().Routers); r.node.network.Hash() != first.network.Hash() || got != len(n.routers) {
			return fmt.Errorf("%s knows %d of %d routers, or has another hash", r.config.Name, got, len(n.routers))
		}
		ids[r.node.id()] = true
		for _, d := range r.config.Delegations {
			want[d.Prefix] = true
		}
	}
	want[first.State().ULA.Prefix] = true
	if len(ids) != len(n.routers) {
		return fmt.Errorf("%d routers share %d ids", len(n.routers), len(ids))
	}
	for _, r := range n.routers {
		got := r.node.Delegated()
		if len(got) != len(want) || slices.ContainsFunc(got, func(d Delegated) bool { return !want[d.Prefix] || d.Leaving }) {
			return fmt.Errorf("%s has the prefixes %v, want %v", r.config.Name, got, want)
		}
	}
	for pool := range want {
		if err := n.checkPool(pool); err != nil {
			return err
		}
	}
	return nil
}

func (n *network) checkPool(pool netip.Prefix) error {
	used := make(map[netip.Prefix]bool)
	var without, lansWithout, transitServed int
	for i, w := range n.wires {
		for _, p := range w.ends {
			if !slices.Equal(p.prefixes(), w.ends[0].prefixes()) {
				return fmt.Errorf("link %d has %v at one end and %v at another", i, w.ends[0].prefixes(), p.prefixes())
			}
		}
		prefix, isLAN := w.from(pool), !w.ends[0].link().LinkLocal.IsValid()
		switch {
		case used[prefix]:
			return fmt.Errorf("%v is on two links", prefix)
		case prefix.IsValid() && !isLAN:
			transitServed++
			fallthrough
		case prefix.IsValid():
			used[prefix] = true
		case isLAN:
			lansWithout++
			fallthrough
		default:
			without++
		}
	}
	if without > 0 && len(used) < 1<<(64-pool.Bits()) || lansWithout > 0 && transitServed > 0 {
		return fmt.Errorf("%v serves %d links, %d of them transit, while %d go without, %d of them LANs",
			pool, len(used), transitServed, without, lansWithout)
	}
	return nil
}

// A house is two gateways and an inner router on one link, with a LAN behind each.
type house struct {
	a, b, inner      *router
	backbone         *wire
	lanA, lanB, back *wire
}

func (n *network) house() house {
	h := house{a: n.router("a", ispA), b: n.router("b", ispB), inner: n.router("inner")}
	h.backbone = n.connect(h.a, h.b, h.inner)
	h.lanA, h.lanB, h.back = n.lan(h.a), n.lan(h.b), n.lan(h.inner)
	return h
}

func (w *wire) setKey(secret string) {
	for _, p := range w.ends {
		p.link().Keys = []protocol.MACKey{{Secret: []byte(secret)}}
	}
}
