package protocol

import (
	"slices"
	"time"

	"shinar/protocol/wire"
)

const (
	// ackInterval is how soon we ask for Acks. babeld waits for most of it.
	ackInterval wire.Interval = 1

	// runGap is the pause that ends a run of packets, and after which the end of a
	// run, if it has drawn no answer, is checked once more.
	runGap = time.Second

	maxCheckpoints = 64
)

// A checkpoint is an Acknowledgment Request in a run of packets. Its answers
// open the window. If a neighbour answers a later one instead, a queue has
// overflowed, and the entries since the checkpoint before are announced again.
type checkpoint struct {
	opaque  uint16
	sent    int64 // the window's count, that packet included
	octets  int64 // since the checkpoint before
	sentAt  time.Duration
	waiting []*neighbour
	entries []entryRef
}

// A run is the packets that a link has sent without a pause.
type run struct {
	began, checked int64 // counts of the window
	lastAt         time.Duration
	entries        []entryRef // since the last checkpoint
	isLong         bool       // it has had a backlog
	tailChecked    bool

	checkpoints []checkpoint // unanswered, oldest first; their slices are reused
}

func (run *run) restart(count int64) {
	run.began, run.checked = count, count
	run.entries, run.isLong = run.entries[:0], false
}

// backlog returns how many entries wait for the window.
func (i *iface) backlog() int {
	count := i.urgent.Len() + i.asked.Len() + i.triggered.Len() + i.periodic.Len()
	for _, n := range i.neighbours {
		count += n.seqnoRequests.Len() + n.routeRequests.Len()
	}
	return count
}

// pace counts the open packet against the window, and ends it with an
// Acknowledgment Request if the run or its urgent Updates need one.
func (r *Router) pace(w *writer) {
	i, run := w.iface, &w.iface.run
	if r.now >= run.lastAt+runGap {
		run.restart(i.window.sent)
	}
	run.isLong = run.isLong || i.backlog() > packetful
	i.window.spend(r.now, w.Len())
	run.lastAt, run.tailChecked = r.now, false
	run.entries = append(run.entries, w.entries...)

	isUrgent := len(w.urgents) > 0
	isDue := run.isLong && i.window.sent-run.began > shortRun && i.window.sent-run.checked >= i.window.stride()
	if !isDue && !isUrgent {
		return
	}
	i.opaque = (i.opaque + 1) % probeFlag
	if isUrgent {
		r.awaitReceipt(i, w.urgents)
	}
	if len(i.neighbours) > 0 && (w.to != nil || r.spendOnAcks(i)) {
		r.addCheckpoint(i, w.to)
	}
	run.checked, run.entries = i.window.sent, run.entries[:0]
}

// addCheckpoint asks one neighbour or, given nil, all on the link.
func (r *Router) addCheckpoint(i *iface, to *neighbour) {
	run := &i.run
	if len(run.checkpoints) == maxCheckpoints {
		run.remove(0)
	}
	run.checkpoints = slices.Grow(run.checkpoints, 1)[:len(run.checkpoints)+1]
	c := &run.checkpoints[len(run.checkpoints)-1]
	*c = checkpoint{
		opaque: i.opaque, sent: i.window.sent, octets: i.window.sent - run.checked, sentAt: r.now,
		waiting: c.waiting[:0], entries: append(c.entries[:0], run.entries...),
	}
	for _, n := range i.neighbours {
		if n == to || to == nil && n.setsThePace() {
			c.waiting = append(c.waiting, n)
		}
	}
	r.out.AckRequest(wire.AckRequest{Opaque: i.opaque, Interval: ackInterval})
}

func (n *neighbour) setsThePace() bool { return n.cost != wire.Infinity && n.probe.answers }

// remove keeps the checkpoint's slices past the end of the list.
func (run *run) remove(at int) {
	removed, last := run.checkpoints[at], len(run.checkpoints)-1
	copy(run.checkpoints[at:], run.checkpoints[at+1:])
	run.checkpoints[last] = removed
	run.checkpoints = run.checkpoints[:last]
}

// passCheckpoint takes an Ack from n.
func (r *Router) passCheckpoint(n *neighbour, opaque uint16) {
	i, run := n.iface, &n.iface.run
	at := slices.IndexFunc(run.checkpoints, func(c checkpoint) bool { return c.opaque == opaque })
	if at < 0 {
		return
	}
	c := &run.checkpoints[at]
	c.waiting = slices.DeleteFunc(c.waiting, func(other *neighbour) bool { return other == n || !other.setsThePace() })
	if len(c.waiting) > 0 {
		return
	}
	i.window.clear(r.now, c.sent)
	i.window.adapt(c.octets, r.now-c.sentAt)
	if at > 0 && !i.LinkQuality { // a radio loses packets however few it has
		lost := run.checkpoints[:at]
		if c.octets > 2*fullPacket { // the packets before its own may have been lost too
			lost = run.checkpoints[:at+1]
		}
		r.announceAgain(i, lost)
	}
	for range at + 1 {
		run.remove(0)
	}
}

// announceAgain repeats a stretch of a run in which checkpoints were lost.
func (r *Router) announceAgain(i *iface, stretch []checkpoint) {
	for _, c := range stretch {
		for _, ref := range c.entries {
			if r.live.Has(ref) {
				i.periodic.Add(ref)
			}
		}
	}
	i.window.shrink(stretch[0].sent)
}

func (run *run) deadline() time.Duration {
	if len(run.checkpoints) == 0 {
		return Never
	}
	if run.tailChecked {
		return run.lastAt + runGap + 2*maxLag
	}
	return run.lastAt + runGap
}

// checkTail follows the end of a run with a bare checkpoint, since no later one
// would show that it was lost. If that too draws no answer, it gives them all up.
func (r *Router) checkTail(i *iface) {
	run := &i.run
	switch {
	case r.now < run.deadline():
	case run.tailChecked || i.LinkQuality:
		run.checkpoints = run.checkpoints[:0]
	default:
		run.tailChecked = true
		if slices.ContainsFunc(run.checkpoints, func(c checkpoint) bool { return len(c.entries) > 0 }) {
			i.opaque = (i.opaque + 1) % probeFlag
			r.out.open(i, nil)
			r.addCheckpoint(i, nil)
			r.out.close()
		}
	}
}
