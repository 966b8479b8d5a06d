package protocol

import (
	"net/netip"
	"time"

	"shinar/protocol/wire"
)

const (
	// restartGrace is how long to wait for a neighbour's daemon to be started again.
	restartGrace = 2 * time.Second

	// auditDelay gives a restarted neighbour time to send its table.
	auditDelay = 2 * time.Second
	maxAudits  = 4
)

// A comeback follows a neighbour whose daemon restarts while its kernel goes on
// forwarding. We wait for the daemon, keep its routes while it is on probation,
// and then audit them. Our own restart is in restart.go.
type comeback struct {
	awaited     bool // its daemon is known to be away, until its next Hello
	onProbation bool // it is back, and has yet to say that it hears us
	backAt      time.Duration
	auditAt     time.Duration
}

// noteInterval takes a Hello interval that more than doubles for a request to
// wait, as Suspend sends it.
func (c *comeback) noteInterval(interval, previous time.Duration) {
	c.awaited = previous > 0 && interval > 2*previous
}

// Bounced reports that a packet reached a neighbour's kernel, but found Babel's
// port closed. So the link works, and the routes that its daemon left there go on
// forwarding. Once in each silence, that earns the daemon time to come back.
func (r *Router) Bounced(now time.Duration, index int, addr netip.Addr) {
	i := r.findInterface(index)
	if i == nil {
		return
	}
	n := i.findNeighbour(addr)
	if n == nil || n.selected == 0 || n.comeback.awaited {
		return
	}
	r.now = now
	until := now + restartGrace
	n.comeback.awaited = true
	if n.probe.isAsking() {
		r.endProbing(n)
	}
	n.watch.putOffTo = until
	n.txcostExpiry = max(n.txcostExpiry, until)
	n.multicast.postpone(until)
	n.unicast.postpone(until)
}

// handleCrash follows a jump in a neighbour's Hello seqno. RFC 8966 appendix A.1
// flushes such a neighbour. But one that is back before it was missed is only a
// new process: its routes stay, provided that it says within a Hello interval
// that it hears us.
func (r *Router) handleCrash(n *neighbour, helloInterval time.Duration) {
	if n.cost == wire.Infinity {
		r.retractAll(n)
		n.txcost = wire.Infinity
	} else {
		n.comeback.onProbation = true
		n.txcostExpiry = r.now + max(helloInterval, n.iface.HelloInterval)
	}
	n.probe.enter(calm)
	n.rtt.stamped = false
	r.welcomeBack(n)
}

func (r *Router) welcomeBack(n *neighbour) {
	n.comeback.backAt = r.now
	n.comeback.auditAt = r.now + auditDelay
	r.greet(n, greetingHellos)
}

func (c *comeback) passProbation() { c.onProbation = false }

// failProbation drops the routes of n's earlier process, if the link to it went
// down while they were on trial.
func (r *Router) failProbation(n *neighbour) {
	if n.comeback.onProbation {
		n.comeback.onProbation = false
		r.retractAll(n)
	}
}

// audit asks a restarted neighbour for the routes that it has not repeated:
// it may have lost them, and with them the memory of having announced them.
func (r *Router) audit(n *neighbour) {
	c := &n.comeback
	c.auditAt = Never
	for ref := range n.entries.All {
		_, rt := r.findRoute(r.entries.At(ref), n)
		if rt.retracted() || rt.heardAt >= tickBefore(c.backAt) {
			continue
		}
		n.routeRequests.Add(ref)
		if r.now < c.backAt+maxAudits*auditDelay {
			c.auditAt = r.now + auditDelay // in case the request or its answer is lost
		}
	}
}
