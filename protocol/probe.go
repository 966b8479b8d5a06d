package protocol

import (
	"time"

	"shinar/protocol/wire"
)

const (
	// A late Hello is followed up for 1.5 s. That outlasts a restart of the
	// neighbour's daemon, and a run of losses on any usable link.
	followUpGap    = 100 * time.Millisecond
	followUpProbes = 15

	// Fast probing sends three probes per interval once one goes unanswered.
	// With 10% loss each way, all of them fail once in 10^13 times.
	fastProbes = 18

	// slowGap spaces the probes of a neighbour that is not expected to answer.
	slowGap     = time.Second
	firstProbes = 8

	// probeOpaque marks a probe. Receipts use the other values.
	probeOpaque = 0xffff
)

// A probe finds a dead neighbour sooner than its Hellos can, by Acknowledgment
// Requests, which every Babel speaker must answer (RFC 8966 section 3.3).
// Patience is counted in probes sent, not in time, so our own stalls do not
// count against the neighbour.
type probe struct {
	answers    bool // it has sent an Ack, so its silence means something
	silent     bool // it has stopped, and the link is down until it answers
	unanswered int
	sentAt     time.Duration

	lateAt, helloInterval time.Duration
}

// expectHello notes a scheduled Hello.
func (p *probe) expectHello(now, interval time.Duration, fast bool) {
	p.lateAt, p.helloInterval = now+interval*9/8, interval
	if p.answers && !p.silent && !fast {
		p.unanswered = 0
	}
}

func (r *Router) handleAck(n *neighbour, opaque uint16) {
	p := &n.probe
	p.answers, p.silent, p.unanswered = true, false, 0
	if p.lateAt <= r.now {
		p.lateAt = r.now + max(p.helloInterval, slowGap)
	}
	r.updateCost(n)
	r.acknowledge(n, opaque)
}

func (n *neighbour) probesFast() bool {
	return n.iface.ProbeInterval > 0 && n.selected > 0 && !n.comeback.awaited
}

// probePlan returns how far apart to repeat a probe, and how many times.
func (n *neighbour) probePlan() (gap time.Duration, patience int) {
	if n.probesFast() {
		return n.iface.ProbeInterval / 3, fastProbes
	}
	return followUpGap, followUpProbes
}

func (n *neighbour) probeDeadline() time.Duration {
	p := &n.probe
	gap, _ := n.probePlan()
	switch {
	case p.silent && n.heardAt > p.sentAt:
		return p.sentAt + followUpGap
	case p.silent:
		return p.sentAt + slowGap
	case n.cost == wire.Infinity || !p.answers && p.unanswered >= firstProbes:
		return Never
	case !p.answers && n.askAllAt != Never:
		return n.askAllAt // the two share a packet
	case !p.answers && p.unanswered == 0:
		return 0
	case !p.answers:
		return p.sentAt + slowGap
	case p.unanswered > 0:
		return p.sentAt + gap
	case n.probesFast():
		return p.sentAt + n.iface.ProbeInterval
	}
	return p.lateAt
}

// sendProbe adds a probe to the open packet if one is due, or gives up.
func (r *Router) sendProbe(n *neighbour) {
	if r.now < n.probeDeadline() {
		return
	}
	p := &n.probe
	gap, patience := n.probePlan()
	if p.answers && p.unanswered >= patience {
		p.silent = true
		r.updateCost(n)
	}
	p.sentAt = r.now
	p.unanswered = min(p.unanswered+1, fastProbes)
	r.out.room().AckRequest(wire.AckRequest{Opaque: probeOpaque, Interval: wire.IntervalOf(gap)})
}
