package protocol

import (
	"math/bits"
	"time"

	"shinar/protocol/wire"
)

const (
	historyLen = 16
	latestBit  = 1 << (historyLen - 1)
)

// A history records a neighbour's recent Hellos of one kind (RFC 8966
// appendix A.1). Two things tell of a lost Hello: the timer, which may be
// wrong, and the seqno of the next one, which has the last word.
type history struct {
	reach uint16 // a bit for each Hello, set if it came; the latest is latestBit
	known int    // how many bits of reach stand for a Hello

	expected wire.Seqno    // of the next Hello, if the timer is right
	overdue  int           // Hellos that the timer has counted as missed since the last one came
	punctual bool          // the last Hello came before the timer, which has not run out since
	interval time.Duration // zero until a scheduled Hello comes
	missAt   time.Duration // when the timer runs out
}

// hear records a Hello, and reports whether its seqno shows that the sender
// has started afresh.
func (h *history) hear(now time.Duration, hello wire.Hello) (restarted bool) {
	if hello.Interval != 0 {
		h.interval = hello.Interval.Duration()
		h.missAt = now + h.interval*3/2
	}
	ahead := int(int16(hello.Seqno - h.expected))
	lost := ahead + h.overdue // between the last Hello that came and this one
	switch {
	case h.isEmpty():
		h.known = 0
	case ahead < -historyLen || ahead > historyLen:
		restarted = true
	case lost < -1 && h.overdue > 0: // older than the last, and too late to have been overtaken
		restarted = true
	case lost < 0: // a duplicate, or overtaken by a later one
		return false
	case ahead < 0:
		h.undoMisses(-ahead)
	default:
		h.addMisses(ahead)
	}
	h.addHeard()
	h.expected = hello.Seqno + 1
	h.punctual = h.overdue == 0
	h.overdue = 0
	return restarted
}

// expire counts the Hellos that are overdue as missed, and reports whether any was.
func (h *history) expire(now time.Duration) (missed bool) {
	for now >= h.deadline() {
		h.addMisses(1)
		h.expected++
		h.overdue++
		h.punctual = false
		h.missAt += h.interval
		missed = true
	}
	return missed
}

func (h *history) deadline() time.Duration {
	if h.isEmpty() || !h.isScheduled() {
		return Never
	}
	return h.missAt
}

// postpone has no Hello missed before the given time.
func (h *history) postpone(until time.Duration) { h.missAt = max(h.missAt, until) }

func (h *history) addHeard() {
	h.reach = h.reach>>1 | latestBit
	h.known = min(h.known+1, historyLen)
}

func (h *history) addMisses(count int) {
	h.reach >>= count
	h.known = min(h.known+count, historyLen)
}

// undoMisses takes back what the timer counted for Hellos that were only late.
func (h *history) undoMisses(count int) {
	h.reach <<= count
	h.known -= count
}

// presumeHeard replaces the history with one of so many Hellos, all heard.
func (h *history) presumeHeard(count int) {
	h.reach, h.known = 0, 0
	for range count {
		h.addHeard()
	}
}

func (h *history) isEmpty() bool { return h.reach == 0 }

// isScheduled reports whether the neighbour has promised Hellos of this kind.
// Unscheduled ones alone are never missed, and so prove nothing.
func (h *history) isScheduled() bool { return h.interval > 0 }

// isLossy reports whether any known Hello was missed.
func (h *history) isLossy() bool { return h.heardOfLast(historyLen) < h.known }

// heardOfLast returns how many of the last count Hellos came.
func (h *history) heardOfLast(count int) int {
	return bits.OnesCount16(h.reach >> (historyLen - count))
}

// isUnlikelyToLose reports whether chance alone would lose so many Hellos in a
// row less than once in 16 times, on a link that has been as good as this one.
func (h *history) isUnlikelyToLose(count int) bool {
	sent := max(h.known-h.overdue, 0)
	lost := max(sent-h.heardOfLast(historyLen), 0)
	odds := 1 << 20
	for range count {
		odds = odds * (lost + 1) / (sent + 2) // Laplace's rule of succession
	}
	return odds < 1<<20/16
}
