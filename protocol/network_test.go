package protocol_test

import (
	"bytes"
	"container/heap"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"shinar/protocol"
	"shinar/protocol/wire"
)

// A network runs Routers in virtual time. Whenever a forwarding table changes,
// it follows the packets concerned, and fails the test if one loops.
type network struct {
	t      testing.TB
	random *rand.Rand
	now    time.Duration
	events events
	nodes  []*node
	links  []*link

	// sent counts what the routers have sent, as frames.
	sent struct{ packets, octets int }

	// packets are followed for loops. Each key that is originated adds one.
	packets []packet
	// settings adjusts each interface as it comes up.
	settings func(*node, *protocol.Interface)
	// tap sees each packet sent, and drops it by returning false.
	tap func(*node, protocol.Packet) bool
}

type packet struct{ dst, src netip.Addr }

type node struct {
	net    *network
	number int
	config protocol.Config
	router *protocol.Router // nil while the daemon is down
	links  []*link
	local  map[wire.Key]wire.Metric
	wakeAt time.Duration

	fib     map[wire.Key]protocol.Change
	stale   map[wire.Key]bool // in the fib, from an earlier process
	writes  int
	refuses func(protocol.Change) bool
}

// A link's index is its interface index at every node.
type link struct {
	index         int
	nodes         []*node
	cost          wire.Metric
	wireless      bool
	splitHorizon  bool
	down          bool
	loss          float64
	delay, jitter time.Duration

	// fading, unless nil, gives the loss from one node to another in place of loss.
	// A unicast frame then has several tries, as on Wi-Fi.
	fading func(from, to *node) float64

	// Unless rate is zero, each receiver has a queue of so many octets, which
	// drains at so many a second.
	rate, queue int
	busyUntil   map[*node]time.Duration

	// held, unless nil, says how much longer a frame takes that a node sends now.
	held func(from *node) time.Duration
}

const unicastTries = 4

// lossOf returns the chance that a frame does not get from one node to another.
func (l *link) lossOf(from, to *node, unicast bool) float64 {
	switch {
	case l.fading == nil:
		return l.loss
	case unicast:
		return math.Pow(l.fading(from, to), unicastTries)
	}
	return l.fading(from, to)
}

// enqueue returns how long a frame waits on its way to a node, unless it finds no room.
func (l *link) enqueue(to *node, size int) (wait time.Duration, ok bool) {
	if l.rate == 0 {
		return 0, true
	}
	now, perOctet := to.net.now, time.Second/time.Duration(l.rate)
	wait = max(l.busyUntil[to]-now, 0) + time.Duration(size+frameOverhead)*perOctet
	if wait > time.Duration(l.queue)*perOctet {
		return 0, false
	}
	l.busyUntil[to] = now + wait
	return wait, true
}

const frameOverhead = 14 + 40 + 8

type event struct {
	at     time.Duration
	number int
	run    func()
}

type events struct {
	queue []event
	count int
}

func (e *events) Len() int      { return len(e.queue) }
func (e *events) Swap(i, j int) { e.queue[i], e.queue[j] = e.queue[j], e.queue[i] }
func (e *events) Push(x any)    { e.queue = append(e.queue, x.(event)) }
func (e *events) Less(i, j int) bool {
	a, b := e.queue[i], e.queue[j]
	return a.at < b.at || a.at == b.at && a.number < b.number
}

func (e *events) Pop() any {
	last := e.queue[len(e.queue)-1]
	e.queue = e.queue[:len(e.queue)-1]
	return last
}

func key(text string) wire.Key {
	dst, src, specific := strings.Cut(text, " from ")
	if !specific {
		return wire.Plain(netip.MustParsePrefix(dst))
	}
	return wire.Key{Dst: netip.MustParsePrefix(dst), Src: netip.MustParsePrefix(src)}
}

// numbered returns one of many plain keys.
func numbered(i int) wire.Key {
	return wire.Plain(netip.PrefixFrom(netip.AddrFrom16([16]byte{0xfd, 5: byte(i >> 16), byte(i >> 8), byte(i)}), 64))
}

// scaled shrinks a test for -short, which is how it runs under emulation.
func scaled(size int) int {
	if testing.Short() {
		return max(size/50, 1)
	}
	return size
}

func newNetwork(t testing.TB, seed uint64) *network {
	return &network{t: t, random: rand.New(rand.NewPCG(seed, 0))}
}

// add starts count routers.
func (nw *network) add(count int) []*node {
	for range count {
		number := len(nw.nodes) + 1
		n := &node{net: nw, number: number, local: map[wire.Key]wire.Metric{}, fib: map[wire.Key]protocol.Change{}}
		n.config = protocol.Config{
			RouterID: wire.RouterID{6: byte(number >> 8), byte(number)}, SmoothingHalfLife: 4 * time.Second, V4ViaV6: true,
		}
		nw.nodes = append(nw.nodes, n)
		n.start()
	}
	return nw.nodes[len(nw.nodes)-count:]
}

func (nw *network) join(l link, nodes ...*node) *link {
	l.index, l.nodes, l.busyUntil = len(nw.links)+1, nodes, map[*node]time.Duration{}
	nw.links = append(nw.links, &l)
	for _, n := range nodes {
		n.links = append(n.links, &l)
	}
	l.setCarrier(true)
	return &l
}

// wire joins nodes by a cable or a switch.
func (nw *network) wire(nodes ...*node) *link {
	return nw.join(link{cost: 96, splitHorizon: true, delay: time.Millisecond / 2}, nodes...)
}

// chain wires each node to the next.
func (nw *network) chain(nodes ...*node) (links []*link) {
	for i := range nodes[1:] {
		links = append(links, nw.wire(nodes[i], nodes[i+1]))
	}
	return links
}

func (nw *network) at(when time.Duration, run func()) {
	nw.events.count++
	heap.Push(&nw.events, event{when, nw.events.count, run})
}

func (nw *network) step(end time.Duration) bool {
	if nw.events.Len() == 0 || nw.events.queue[0].at > end {
		nw.now = end
		return false
	}
	e := heap.Pop(&nw.events).(event)
	nw.now = e.at
	e.run()
	return true
}

func (nw *network) run(d time.Duration) {
	for end := nw.now + d; nw.step(end); {
	}
}

// within runs until done holds, which must take no longer than limit.
func (nw *network) within(limit time.Duration, what string, done func() bool) {
	nw.t.Helper()
	for end := nw.now + limit; !done(); {
		if !nw.step(end) {
			nw.t.Fatalf("not within %v: %s", limit, what)
		}
	}
}

// throughout runs for d, and good must hold at every step.
func (nw *network) throughout(d time.Duration, what string, good func() bool) {
	nw.t.Helper()
	for end := nw.now + d; nw.step(end); {
		if !good() {
			nw.t.Fatalf("no longer so at %v: %s", nw.now, what)
		}
	}
}

func (l *link) setCarrier(up bool) {
	l.down = !up
	for _, n := range l.nodes {
		n.configure(l)
	}
}

func (n *node) String() string { return fmt.Sprint("r", n.number) }

func (n *node) addr() netip.Addr {
	return netip.AddrFrom16([16]byte{0xfe, 0x80, 14: byte(n.number >> 8), byte(n.number)})
}

func (n *node) configure(l *link) {
	if n.router == nil {
		return
	}
	n.wake(0)
	if l.down {
		n.router.RemoveInterface(n.net.now, l.index)
		return
	}
	c := protocol.Interface{
		Index: l.index, LinkLocal: n.addr(), MTU: 1500, V4ViaV6: true,
		Cost: l.cost, LinkQuality: l.wireless, SplitHorizon: l.splitHorizon,
		HelloInterval: 4 * time.Second, UpdateInterval: 16 * time.Second,
	}
	if n.net.settings != nil {
		n.net.settings(n, &c)
	}
	if err := n.router.SetInterface(n.net.now, c); err != nil {
		n.net.t.Fatal(err)
	}
}

// reload applies the configuration and the network's settings again.
func (n *node) reload() {
	n.router.SetConfig(n.config)
	for _, l := range n.links {
		n.configure(l)
	}
}

// start runs a new process, which adopts what the fib holds.
func (n *node) start() { n.resume(nil) }

func (n *node) resume(helloSeqnos map[int]wire.Seqno) {
	n.router = protocol.New(n.config, rand.NewPCG(n.net.random.Uint64(), 0))
	n.wakeAt, n.stale = protocol.Never, map[wire.Key]bool{}
	var adopted []protocol.Adopted
	for _, k := range sortedKeys(n.fib) {
		n.stale[k] = true
		if c := n.fib[k]; c.Action != protocol.Local {
			adopted = append(adopted, protocol.Adopted{Key: k, Interface: c.Interface, NextHop: c.NextHop})
		}
	}
	if len(n.fib) > 0 {
		n.router.Resume(n.net.now, adopted, helloSeqnos)
	}
	for _, k := range sortedKeys(n.local) {
		n.router.Originate(k, n.local[k])
	}
	n.reload()
}

// kill ends the process, leaves the kernel forwarding, and returns the seqno
// that a state file would give the next one.
func (n *node) kill() wire.Seqno {
	seqno := n.router.Seqno() + 1
	n.router = nil
	return seqno
}

func sortedKeys[T any](m map[wire.Key]T) []wire.Key {
	return slices.SortedFunc(maps.Keys(m), func(a, b wire.Key) int { return strings.Compare(a.String(), b.String()) })
}

func packetFor(k wire.Key) packet { return packet{k.Dst.Addr(), k.Src.Addr()} }

func (n *node) originate(k wire.Key) {
	if p := packetFor(k); len(n.net.packets) < 50 && !slices.Contains(n.net.packets, p) {
		n.net.packets = append(n.net.packets, p)
	}
	n.local[k] = 0
	if n.router != nil {
		n.router.Originate(k, 0)
		n.wake(0)
	}
}

func (n *node) withdraw(k wire.Key) {
	delete(n.local, k)
	if n.router != nil {
		n.router.Withdraw(k)
		n.wake(0)
	}
}

// wake has the node take a turn, which lasts a microsecond.
func (n *node) wake(at time.Duration) {
	at = max(at, n.net.now+time.Microsecond)
	if at >= n.wakeAt {
		return
	}
	n.wakeAt = at
	n.net.at(at, func() {
		if n.router != nil && n.wakeAt == at {
			n.wakeAt = protocol.Never
			n.turn()
		}
	})
}

func (n *node) turn() {
	for _, c := range n.router.Changes(n.net.now) {
		if c.Action == protocol.Forward && n.refuses != nil && n.refuses(c) {
			n.router.Refuse(c.Key)
			c.Action = protocol.Remove
		}
		n.write(c)
	}
	n.router.Advance(n.net.now, n.send)
	if len(n.stale) > 0 && !n.router.Restarting() {
		for _, k := range sortedKeys(n.stale) {
			n.write(protocol.Change{Key: k, Action: protocol.Remove})
		}
	}
	n.wake(n.router.Deadline())
}

func (n *node) write(c protocol.Change) {
	n.writes++
	delete(n.stale, c.Key)
	n.fib[c.Key] = c
	if c.Action == protocol.Remove {
		delete(n.fib, c.Key)
	}
	for _, p := range n.net.packets {
		if c.Key.Dst.Contains(p.dst) && c.Key.Src.Contains(p.src) {
			n.follow(p)
		}
	}
}

func (n *node) send(p protocol.Packet) {
	nw := n.net
	nw.sent.packets++
	nw.sent.octets += len(p.Data) + frameOverhead
	if nw.tap != nil && !nw.tap(n, p) {
		return
	}
	if len(p.Data) > 1500-48 {
		nw.t.Fatalf("%v sent %d octets", n, len(p.Data))
	}
	l := nw.links[p.Interface-1]
	p.Data = bytes.Clone(p.Data)
	for _, to := range l.nodes {
		isAddressed := to != n && (p.To.IsMulticast() || p.To == to.addr())
		if !isAddressed || nw.random.Float64() < l.lossOf(n, to, !p.To.IsMulticast()) {
			continue
		}
		queued, ok := l.enqueue(to, len(p.Data))
		if !ok {
			continue
		}
		if l.held != nil {
			queued += l.held(n)
		}
		nw.at(nw.now+queued+l.delay+time.Duration(nw.random.Int64N(int64(l.jitter)+1)), func() {
			switch {
			case l.down:
			case to.router != nil:
				_ = to.router.Receive(nw.now, p) // tests of keys provoke errors
				to.wake(0)
			case n.router != nil && len(to.fib) > 0 && !p.To.IsMulticast(): // its kernel is up
				n.router.Bounced(nw.now, l.index, p.To)
				n.wake(0)
			}
		})
	}
}

// lookup is destination-first, by brute force.
func (n *node) lookup(p packet) (best protocol.Change) {
	if c, ok := n.fib[wire.Plain(netip.PrefixFrom(p.dst, 64))]; ok && len(n.fib) > 100 {
		return c // large tables here are plain and disjoint
	}
	for k, c := range n.fib {
		if k.Dst.Contains(p.dst) && k.Src.Contains(p.src) &&
			(k.Dst.Bits() > best.Key.Dst.Bits() || k.Dst == best.Key.Dst && k.Src.Bits() > best.Key.Src.Bits()) {
			best = c
		}
	}
	return best
}

// follow returns the routers that a packet passes, or nil if it is dropped.
func (n *node) follow(p packet) (path []*node) {
	var taken []protocol.Change
	for at := n; ; {
		if start := slices.Index(path, at); start >= 0 {
			n.net.checkLoop(p, path[start:], taken[start:])
			return nil
		}
		c := at.lookup(p)
		path, taken = append(path, at), append(taken, c)
		if c.Action == protocol.Local {
			return path
		}
		if c.Action != protocol.Forward || n.net.links[c.Interface-1].down || n.net.links[c.Interface-1].loss == 1 {
			return nil
		}
		last := c.Neighbour.As16()
		at = n.net.nodes[int(last[14])<<8+int(last[15])-1]
	}
}

// checkLoop admits only the passing loop that RFC 8966 section 2.7 does: among
// routes to one key from different originators.
func (nw *network) checkLoop(p packet, loop []*node, taken []protocol.Change) {
	oneKey := !slices.ContainsFunc(taken, func(c protocol.Change) bool { return c.Key != taken[0].Key })
	oneOriginator := !slices.ContainsFunc(taken, func(c protocol.Change) bool { return c.RouterID != taken[0].RouterID })
	if !oneKey || oneOriginator {
		nw.t.Fatalf("at %v, packets to %v from %v loop through %v by %v", nw.now, p.dst, p.src, loop, taken)
	}
}

// takes returns a condition: packets for k go along exactly this path.
func takes(k wire.Key, path ...*node) func() bool {
	return func() bool { return slices.Equal(path[0].follow(packetFor(k)), path) }
}

// holds returns a condition: this is what n's kernel does with k.
func (n *node) holds(k wire.Key, action protocol.Action) func() bool {
	return func() bool { return n.fib[k].Action == action }
}

// tlvs calls visit for each TLV of a packet.
func tlvs(p protocol.Packet, visit func(*wire.Parser)) {
	parser := wire.Parser{Legacy: true}
	for _ = parser.Reset(p.Data, p.From); parser.Next(); {
		visit(&parser)
	}
}

func carries(p protocol.Packet, t wire.Type) (found bool) {
	tlvs(p, func(parser *wire.Parser) { found = found || parser.Type == t })
	return found
}
