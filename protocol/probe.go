package protocol

import (
	"time"

	"shinar/protocol/wire"
)

const (
	// A silence is followed up for 3.6 s. That outlasts a link that holds frames
	// for 3 s and drops some too, and a run of losses on any usable link.
	followUpGap    = 200 * time.Millisecond
	followUpProbes = 18

	// On a radio, routes begin to avoid a neighbour after doubtProbes. The rest of
	// the 3.6 s then takes fewer, to doubtedProbes in all.
	doubtProbes   = 2
	doubtedGap    = 800 * time.Millisecond
	doubtedProbes = 6

	// Fast probing sends three probes per interval once one goes unanswered.
	// With 10% loss each way, all of them fail once in 10^13 times.
	fastProbes = 18

	// promptAnswers in a row show that a neighbour can keep up with fast probing.
	promptAnswers = 5

	// slowProbes are sent, slowGap apart, to a neighbour that is not expected to answer.
	slowGap    = time.Second
	slowProbes = 8
)

// A probeState is how the questioning of a neighbour stands. An answer leads
// from any state to calm.
//
//	calm → asking → (on a radio) doubted → silent → deaf
type probeState uint8

const (
	calm    probeState = iota // no probe is under way
	asking                    // probes are being repeated
	doubted                   // and meanwhile the link costs so much that routes avoid it
	silent                    // they all failed, and the link is down
	deaf                      // it has been heard since, but must still answer
)

// A probe finds a dead neighbour sooner than its Hellos can, by Acknowledgment
// Requests, which every Babel speaker must answer (RFC 8966 section 3.3).
// Patience is counted in probes sent as well as in time, so that our own stalls
// do not count against the neighbour. watch.go decides when to begin.
type probe struct {
	state      probeState
	unanswered int // in this state, or since asking began
	askedAt    time.Duration
	sentAt     time.Duration

	answers bool // it has sent an Ack
	prompt  int  // answers in a row that came in time for fast probing
	lag     lag
}

func (p *probe) isAsking() bool { return p.state == asking || p.state == doubted }
func (p *probe) isDown() bool   { return p.state == silent || p.state == deaf }

func (p *probe) enter(state probeState) { p.state, p.unanswered = state, 0 }

// wantsFastProbes reports whether n is probed all the time.
func (n *neighbour) wantsFastProbes() bool {
	return n.iface.ProbeInterval > 0 && n.selected > 0 && n.probe.answers && !n.comeback.awaited
}

// isHeldToFastProbes reports whether n must also answer them in time.
func (n *neighbour) isHeldToFastProbes() bool {
	return n.wantsFastProbes() && n.probe.prompt >= promptAnswers
}

// probePlan returns how far apart to repeat a probe, and how many times.
func (n *neighbour) probePlan() (gap time.Duration, patience int) {
	switch {
	case n.isHeldToFastProbes():
		return n.iface.ProbeInterval / 3, fastProbes
	case n.wantsFastProbes(): // it may be slow to answer, and no Hello is late yet
		return followUpGap, 2 * followUpProbes
	case n.comeback.awaited: // it has had its time, and the link is not to blame
		return followUpGap, followUpProbes / 2
	case n.probe.state == doubted: // traffic has left it, so the verdict is in no hurry
		return doubtedGap + n.iface.airtime.delay, doubtedProbes
	case n.iface.LinkQuality:
		return followUpGap + n.iface.airtime.delay, followUpProbes
	}
	return followUpGap, followUpProbes
}

func (n *neighbour) probeDeadline() time.Duration {
	p := &n.probe
	switch p.state {
	case calm:
		return min(n.watchDeadline(), n.trialDeadline())
	case silent:
		if p.unanswered < slowProbes {
			return p.sentAt + slowGap
		}
	case deaf:
		if n.heardAt > p.sentAt && n.txcost != wire.Infinity { // it says that it hears us
			return p.sentAt + followUpGap
		}
	default:
		gap, _ := n.probePlan()
		if n.wantsFastProbes() {
			return p.sentAt + gap
		}
		return n.iface.pastLull(p.sentAt + gap)
	}
	return Never
}

// advanceProbe moves on when the deadline has come, and reports whether to send a probe.
func (r *Router) advanceProbe(n *neighbour) (send bool) {
	p := &n.probe
	if p.state == calm {
		if r.now < n.watchDeadline() {
			n.watch.trials++
			return true
		}
		if !r.beginProbing(n) {
			return false
		}
		p.enter(asking)
		p.askedAt = r.now
	}
	if !p.isAsking() {
		return true
	}
	_, patience := n.probePlan()
	switch {
	case r.now < p.askedAt+2*p.lag.peak(r.now): // it has been this slow before
	case p.unanswered >= patience:
		p.enter(silent)
		p.prompt = 0
		r.updateCost(n)
	case p.unanswered >= doubtProbes && n.iface.LinkQuality && !n.wantsFastProbes():
		p.state = doubted
		r.updateCost(n)
	}
	return true
}

// sendProbe adds a probe to the open packet if one is due.
func (r *Router) sendProbe(n *neighbour) {
	if r.now < n.probeDeadline() || !r.advanceProbe(n) {
		return
	}
	if n.probe.unanswered > 0 && !n.wantsFastProbes() { // the first was paid for in advance
		r.spend(n.iface, repair, 1)
	}
	n.probe.sentAt = r.now
	n.probe.unanswered++
	gap, _ := n.probePlan()
	r.out.room().AckRequest(wire.AckRequest{Opaque: probeOpaque(r.now), Interval: wire.IntervalOf(gap / 4)})
}

// endProbing takes a neighbour for alive.
func (r *Router) endProbing(n *neighbour) {
	n.probe.enter(calm)
	n.watch.noteLife(r.now)
	r.updateCost(n)
}

// takeSignOfLife follows every packet from n. Only fast probing insists on answers.
func (r *Router) takeSignOfLife(n *neighbour) {
	switch p := &n.probe; {
	case p.state == silent && !p.answers: // perhaps it never does
		n.watch.needsTrials = true
		r.endProbing(n)
	case p.state == silent:
		p.enter(deaf)
		r.updateCost(n)
	case p.isAsking() && !n.isHeldToFastProbes():
		r.endProbing(n)
	}
}

func (r *Router) handleAck(n *neighbour, opaque uint16) {
	p := &n.probe
	p.answers = true
	if opaque&probeFlag == 0 {
		r.acknowledge(n, opaque)
	} else {
		n.noteLag(r.now, probeAge(r.now, opaque))
	}
	if p.isAsking() && n.wantsFastProbes() {
		p.ratePromptness(r.now, n.iface.ProbeInterval)
	}
	if p.state != calm {
		r.endProbing(n)
	}
}

// ratePromptness follows the answer that ends a wait. It is prompt if it took
// under half of what fast probing allows.
func (p *probe) ratePromptness(now, probeInterval time.Duration) {
	if now-p.askedAt < probeInterval/3*fastProbes/2 {
		p.prompt = min(p.prompt+1, promptAnswers)
	} else if p.prompt < promptAnswers { // once it has proved itself, its lag makes the allowance
		p.prompt = 0
	}
}
