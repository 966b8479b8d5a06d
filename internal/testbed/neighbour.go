package testbed

import (
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"shinar/protocol/wire"
)

// A Neighbour is a scripted Babel router. It keeps up an adjacency, answers
// Acknowledgment Requests and notes what it hears; it announces only what, and
// when, it is told to. It forwards nothing, and takes all that its Peer
// would receive.
type Neighbour struct {
	*Peer
	RouterID wire.RouterID

	addr netip.Addr

	mu      sync.Mutex
	routes  map[wire.Key]wire.Metric // the finite ones heard
	heard   bool                     // the latest IHU has a finite cost
	dropped int
}

const neighbourHello = time.Second

// Neighbour starts a scripted router on this end of a link.
func (i *Iface) Neighbour() *Neighbour {
	i.Node.t.Helper()
	nb := &Neighbour{Peer: i.Peer(), addr: i.LinkLocal(), routes: map[wire.Key]wire.Metric{}}
	binary.BigEndian.PutUint64(nb.RouterID[:], 0x02<<56|uint64(i.Index))
	go nb.listen()

	quit := make(chan struct{})
	var greeter sync.WaitGroup
	greeter.Go(func() { nb.greet(quit) })
	i.Node.t.Cleanup(func() { close(quit); greeter.Wait() })
	return nb
}

// Packet returns a packet of the TLVs that write adds.
func (nb *Neighbour) Packet(write func(*wire.Builder)) []byte {
	var b wire.Builder
	b.Reset(nb.addr)
	write(&b)
	return b.Bytes()
}

func (nb *Neighbour) greet(quit <-chan struct{}) {
	for seqno, tick := wire.Seqno(0), time.Tick(neighbourHello); ; seqno++ {
		nb.Send(nb.Packet(func(b *wire.Builder) {
			// The intervals leave room for a stall of this process.
			b.Hello(wire.Hello{Seqno: seqno, Interval: wire.IntervalOf(2 * neighbourHello)})
			b.IHU(wire.IHU{Rxcost: 96, Interval: wire.IntervalOf(6 * neighbourHello)})
		}))
		select {
		case <-tick:
		case <-quit:
			return
		}
	}
}

func (nb *Neighbour) listen() {
	var p wire.Parser
	for buf := make([]byte, jumboMTU); ; {
		packet, sender := nb.read(buf)
		if packet == nil {
			return
		}
		if p.Reset(packet, sender) == nil {
			nb.hear(&p, sender)
		}
	}
}

func (nb *Neighbour) hear(p *wire.Parser, sender netip.Addr) {
	nb.mu.Lock()
	defer nb.mu.Unlock()
	for p.Next() {
		switch {
		case p.Type == wire.TypeAckRequest:
			nb.SendTo(sender, nb.Packet(func(b *wire.Builder) { b.Ack(p.AckRequest.Opaque) }))
		case p.Type == wire.TypeIHU && (p.IHU.Address == nb.addr || !p.IHU.Address.IsValid()):
			heard := p.IHU.Rxcost != wire.Infinity
			if nb.heard && !heard {
				nb.dropped++
			}
			nb.heard = heard
		case p.Type != wire.TypeUpdate:
		case p.Update.Key.IsWildcard():
			clear(nb.routes)
		case p.Update.Metric == wire.Infinity:
			delete(nb.routes, p.Update.Key)
		default:
			nb.routes[p.Update.Key] = p.Update.Metric
		}
	}
}

// WaitHeard waits until the router across the link says that it hears this one.
func (nb *Neighbour) WaitHeard() {
	nb.iface.Node.t.Helper()
	Eventually(nb.iface.Node.t, Patience, func() error {
		nb.mu.Lock()
		defer nb.mu.Unlock()
		if !nb.heard {
			return fmt.Errorf("%s has had no IHU on %s", nb.iface.Node, nb.iface)
		}
		return nil
	})
}

// Dropped counts the times that the other router has given this one up.
func (nb *Neighbour) Dropped() int {
	nb.mu.Lock()
	defer nb.mu.Unlock()
	return nb.dropped
}

// Learnt counts the routes that have been announced to this router and not retracted.
func (nb *Neighbour) Learnt() int {
	nb.mu.Lock()
	defer nb.mu.Unlock()
	return len(nb.routes)
}

// Metric returns the metric last announced for a route, or infinity.
func (nb *Neighbour) Metric(k wire.Key) wire.Metric {
	nb.mu.Lock()
	defer nb.mu.Unlock()
	if metric, ok := nb.routes[k]; ok {
		return metric
	}
	return wire.Infinity
}

// Key makes a route's key from literals. The source may be empty.
func Key(dst, src string) wire.Key {
	if src == "" {
		return wire.Plain(netip.MustParsePrefix(dst))
	}
	return wire.Key{Dst: netip.MustParsePrefix(dst), Src: netip.MustParsePrefix(src)}
}

// Announce originates routes, with an interval so long that they need no refresh.
func (nb *Neighbour) Announce(keys ...wire.Key) { nb.update(0, keys) }

// Retract withdraws routes.
func (nb *Neighbour) Retract(keys ...wire.Key) { nb.update(wire.Infinity, keys) }

// update sends as fast as the other routers read, so that the size of their
// socket buffers decides nothing.
func (nb *Neighbour) update(metric wire.Metric, keys []wire.Key) {
	const packetSize, burst = 1400, 16
	for sent := 1; len(keys) > 0; sent++ {
		nb.Send(nb.Packet(func(b *wire.Builder) {
			for ; len(keys) > 0 && b.Len() < packetSize-wire.MaxTLVSize; keys = keys[1:] {
				b.Update(wire.Update{
					Key: keys[0], RouterID: nb.RouterID, Seqno: 1, Metric: metric, Interval: math.MaxUint16 - 1, NextHop: nb.addr,
				})
			}
		}))
		if sent%burst == 0 {
			nb.AwaitReaders()
		}
	}
}

// AwaitReaders waits, for some seconds at most, until the other routers on the
// link have nearly emptied their sockets.
func (nb *Neighbour) AwaitReaders() {
	const nearlyEmpty, longestWait = 64 << 10, 10 * time.Second
	start := time.Now()
	for _, end := range nb.iface.link.Ends() {
		for end != nb.iface && end.Node.udpBacklog() > nearlyEmpty && time.Since(start) < longestWait {
			time.Sleep(2 * time.Millisecond)
		}
	}
}

// udpBacklog returns the octets of memory that wait in the node's UDP sockets.
func (n *Node) udpBacklog() (total int64) {
	var table []byte
	var err error
	n.Do(func() { table, err = os.ReadFile("/proc/thread-self/net/udp6") })
	n.must(err, "list sockets")
	for line := range strings.Lines(string(table)) {
		_, queued, _ := strings.Cut(strings.Fields(line)[4], ":")
		octets, _ := strconv.ParseInt(queued, 16, 64) // The heading counts as 0.
		total += octets
	}
	return total
}
