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
	earlyHelloGap = 10 * time.Millisecond
	neverSent     = -earlyHelloGap
)

// hastenHello has a Hello sent as soon as the link can bear it. That takes
// longer the more routers share it, since they may all want to at once.
// Early Hellos are scheduled ones like any other: BIRD takes an interval of
// zero for 10 ms.
func (r *Router) hastenHello(i *iface) {
	if i.hastened {
		return
	}
	i.hastened = true
	others := max(len(i.neighbours)-1, 0)
	soonest := max(r.now, i.helloSent+earlyHelloGap)
	i.helloStep = r.between(0, earlyHelloGap)
	i.helloAt = min(i.helloAt, soonest+time.Duration(others)*i.helloStep)
}

// makeRoomForNewcomer puts off an early Hello that was timed for a smaller crowd,
// so that the crowd's Hellos spread out.
func (r *Router) makeRoomForNewcomer(i *iface) {
	if i.hastened && i.isCrowded() {
		latest := max(i.helloAt, i.helloSent+i.HelloInterval/2)
		i.helloAt = min(i.helloAt+i.helloStep, latest)
	}
}

func (i *iface) helloDeadline() time.Duration {
	if len(i.responses) > 0 {
		return 0
	}
	return min(i.helloAt, i.greeting.deadline())
}

func (r *Router) sendHellos(i *iface) {
	r.beginGreeting(i)
	if r.now < i.helloAt {
		return
	}
	r.sendHello(i, i.HelloInterval)
	i.helloAt, i.hastened = r.within(i.HelloInterval, helloSlack), false
	r.continueGreeting(i)
}

// sendHello sends a multicast Hello, and the IHUs that are due (RFC 8966
// section 3.4). Each IHU shares its packet with a Hello, as RFC 9616 needs.
func (r *Router) sendHello(i *iface, interval time.Duration) {
	out := &r.out
	isFirst := i.helloSent == neverSent
	i.helloSent = r.now
	if i.Unicast { // a multicast packet holds the Hello alone
		out.open(i, nil)
		r.writeIntroduction(i, isFirst)
		out.close()
	}
	r.openHello(i, interval)
	r.writeIntroduction(i, isFirst && !i.Unicast)
	for _, n := range i.neighbours {
		if i.unicastsIHUs() || !r.needsIHU(n) {
			continue
		}
		if out.isFull() {
			out.transmit(r.config.Group, i.ProbeMTU)
			r.openHello(i, interval)
		}
		r.writeIHU(n, interval)
	}
	out.transmit(r.config.Group, i.ProbeMTU)
	if i.unicastsIHUs() {
		for _, n := range i.neighbours {
			r.sendUnicastHello(n, interval)
		}
	}
}

func (r *Router) openHello(i *iface, interval time.Duration) {
	r.out.open(i, nil)
	r.out.Hello(wire.Hello{
		Seqno: i.helloSeqno, Interval: wire.IntervalOf(interval), Stamped: i.Timestamps, Transmit: stamp(r.now),
	})
	i.helloSeqno++
}

func (r *Router) sendUnicastHello(n *neighbour, interval time.Duration) {
	i, out := n.iface, &r.out
	out.open(i, n)
	if i.hasUnicastHellos() {
		out.Hello(wire.Hello{
			Unicast: true, Seqno: n.helloSeqno, Interval: wire.IntervalOf(interval),
			Stamped: i.Timestamps, Transmit: stamp(r.now),
		})
		n.helloSeqno++
	}
	if r.needsIHU(n) {
		r.writeIHU(n, interval)
	}
	if !out.IsEmpty() {
		out.transmit(n.addr, i.ProbeMTU)
	}
}
