package protocol

import (
	"time"

	"shinar/protocol/wire"
)

const (
	// RFC 8966 appendix B.
	defaultHelloInterval = 4 * time.Second
	hellosPerIHU         = 3

	// earlyHelloGap is the least time between a Hello and an early one.
	earlyHelloGap = 20 * time.Millisecond

	// A link gets greetingBurst greetings at once, then one per greetingGap.
	// That is the limit on full dumps of RFC 8966 section 3.8.1.1.
	greetingBurst = 4
	greetingGap   = time.Second
)

// A greeting brings a new neighbour up to date at once, where Hellos alone take
// several intervals: two Hellos, which 2-out-of-3 needs, and a moment later a
// third and the whole table.
type greeting struct {
	wanted     bool
	begun      bool
	askAll     bool          // also ask for every neighbour's table
	retractAll bool          // also retract what we announced in a former life
	creditAt   time.Duration // when the next may begin
}

func (r *Router) greet(n *neighbour) {
	n.hellosToIHU = 0
	n.iface.greeting.wanted = true
}

// sendIHUSoon brings the next Hello forward, with an IHU for n. Early Hellos
// are scheduled ones like any other: BIRD takes an interval of zero for 10 ms.
func (r *Router) sendIHUSoon(n *neighbour) {
	i := n.iface
	n.hellosToIHU = 0
	i.helloAt = min(i.helloAt, max(r.now, i.helloSent+r.between(earlyHelloGap, 2*earlyHelloGap)))
}

func (i *iface) helloDeadline() time.Duration {
	switch g := &i.greeting; {
	case len(i.responses) > 0:
		return 0
	case g.wanted && !g.begun:
		return min(i.helloAt, g.creditAt)
	}
	return i.helloAt
}

func (r *Router) sendHellos(i *iface) {
	switch g := &i.greeting; {
	case g.wanted && !g.begun && r.now >= g.creditAt:
		r.beginGreeting(i)
	case r.now >= i.helloAt:
		if len(i.neighbours) > 0 {
			r.retractFormerLife(i)
		}
		r.sendHello(i, i.HelloInterval)
		i.helloAt = r.within(i.HelloInterval, helloSlack)
		if g.begun {
			g.begun, i.dumpAt = false, r.now
		}
	}
}

func (r *Router) beginGreeting(i *iface) {
	g := &i.greeting
	g.wanted, g.begun = false, true
	g.creditAt = max(g.creditAt, r.now-(greetingBurst-1)*greetingGap) + greetingGap

	r.retractFormerLife(i)
	r.sendHello(i, i.HelloInterval)
	r.sendHello(i, i.HelloInterval)
	i.helloAt = r.now + min(r.between(earlyHelloGap, 2*earlyHelloGap), i.HelloInterval)
	if g.askAll {
		g.askAll = false
		r.out.open(i, nil)
		r.out.RouteRequest(wire.Key{})
		r.out.close()
	}
}

// retractFormerLife is repeated until someone is there to hear it. Our first
// IHU comes after it, so nobody can yet be using a route that it withdraws.
func (r *Router) retractFormerLife(i *iface) {
	if g := &i.greeting; g.retractAll {
		g.retractAll = len(i.neighbours) == 0
		r.out.open(i, nil)
		r.out.retractAll()
		r.out.close()
	}
}

// sendHello sends a multicast Hello, and the IHUs that are due (RFC 8966
// section 3.4). Each IHU shares its packet with a Hello, as RFC 9616 needs.
func (r *Router) sendHello(i *iface, interval time.Duration) {
	out := &r.out
	i.helloSent = r.now
	r.openHello(i, interval)
	for _, n := range i.neighbours {
		if i.Unicast || !r.needsIHU(n) {
			continue
		}
		if out.isFull() {
			out.transmit(r.config.Group, i.ProbeMTU)
			r.openHello(i, interval)
		}
		out.IHU(r.ihuFor(n, interval))
	}
	out.transmit(r.config.Group, i.ProbeMTU)
	if i.Unicast {
		for _, n := range i.neighbours {
			r.sendUnicastHello(n, interval)
		}
	}
}

func (r *Router) openHello(i *iface, interval time.Duration) {
	r.out.open(i, nil)
	r.out.Hello(wire.Hello{Seqno: i.helloSeqno, Interval: wire.IntervalOf(interval), Stamped: i.Timestamps, Transmit: stamp(r.now)})
	i.helloSeqno++
}

func (r *Router) sendUnicastHello(n *neighbour, interval time.Duration) {
	i, out := n.iface, &r.out
	out.open(i, n)
	hello := !i.RFC6126Compatible && !i.LegacySources
	if hello {
		out.Hello(wire.Hello{
			Unicast: true, Seqno: n.helloSeqno, Interval: wire.IntervalOf(interval), Stamped: i.Timestamps, Transmit: stamp(r.now),
		})
		n.helloSeqno++
	}
	if r.needsIHU(n) {
		ihu := r.ihuFor(n, interval)
		ihu.Stamped = ihu.Stamped && hello
		out.IHU(ihu)
	}
	if !out.IsEmpty() {
		out.transmit(n.addr, i.ProbeMTU)
	}
}

// needsIHU counts a Hello, and reports whether an IHU must go with it: every
// third time, or each time where one might be lost or carries news.
func (r *Router) needsIHU(n *neighbour) bool {
	if r.restart.meeting && n.multicast.count == 0 && n.unicast.count == 0 {
		return false // it goes by our earlier process's IHU, and "not heard" would cut its traffic
	}
	i := n.iface
	n.hellosToIHU--
	return n.hellosToIHU < 0 || i.greeting.begun || i.Timestamps || n.rxcost != n.toldRxcost ||
		n.multicast.lossy() || n.txcost > n.rxcost && (i.LinkQuality || n.txcost == wire.Infinity)
}

func (r *Router) ihuFor(n *neighbour, helloInterval time.Duration) wire.IHU {
	interval := wire.IntervalOf(hellosPerIHU * helloInterval)
	n.hellosToIHU, n.toldRxcost = hellosPerIHU-1, n.rxcost
	if n.rxcost != wire.Infinity {
		if r.now >= n.invitedUntil {
			r.holdAgain(n.iface)
		}
		n.invitedUntil = r.now + holdTime(interval.Duration())
	}
	return wire.IHU{
		Address: n.addr, Rxcost: n.rxcost, Interval: interval,
		Stamped: n.iface.Timestamps && n.rtt.stamped, Origin: n.rtt.origin, Receive: n.rtt.receive,
	}
}
