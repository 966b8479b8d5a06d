package protocol

import (
	"math/bits"
	"time"

	"shinar/protocol/wire"
)

const historyLen = 16

// A history records a neighbour's recent Hellos of one kind (RFC 8966
// appendix A.1).
type history struct {
	reach    uint16 // the latest Hello in the top bit
	count    int    // how many bits of reach are known
	overdue  int    // how many of those are misses that only the timer has seen
	punctual bool   // the timer saw no miss before the last Hello, and has seen none since
	expected wire.Seqno
	interval time.Duration
	missAt   time.Duration // zero until a scheduled Hello comes
}

// hear records a Hello, and reports whether its seqno shows that the sender
// has started afresh.
func (h *history) hear(now time.Duration, hello wire.Hello) (restarted bool) {
	if hello.Interval != 0 {
		h.interval = hello.Interval.Duration()
		h.missAt = now + h.interval*3/2
	}
	switch gap := int(int16(hello.Seqno - h.expected)); {
	case h.reach == 0:
		h.count = 0
	case gap < -historyLen || gap > historyLen:
		restarted = true
	case h.overdue > 0 && gap < -h.overdue-1: // too late to have been overtaken
		restarted = true
	case gap < -h.overdue:
		return false // a duplicate, or overtaken by a later one
	case gap < 0: // the timer was too quick
		h.reach <<= -gap
		h.count += gap
	default:
		h.miss(gap)
	}
	h.miss(1)
	h.reach |= 1 << (historyLen - 1)
	h.expected, h.overdue, h.punctual = hello.Seqno+1, 0, h.overdue == 0
	return restarted
}

// presumeHeard counts the last n Hellos as heard. It is for those that an
// earlier process of ours will have heard.
func (h *history) presumeHeard(n int) {
	h.reach, h.count = ^uint16(0)<<(historyLen-n), n
}

func (h *history) miss(n int) {
	h.reach >>= n
	h.count = min(h.count+n, historyLen)
}

// expire records the Hellos that are overdue, and reports whether any was.
func (h *history) expire(now time.Duration) (missed bool) {
	for ; now >= h.deadline(); missed = true {
		h.miss(1)
		h.expected++
		h.overdue++
		h.punctual = false
		h.missAt += h.interval
	}
	return missed
}

// postpone has no Hello missed before the given time.
func (h *history) postpone(until time.Duration) {
	if h.missAt != 0 {
		h.missAt = max(h.missAt, until)
	}
}

func (h *history) deadline() time.Duration {
	if h.reach == 0 || h.missAt == 0 {
		return Never
	}
	return h.missAt
}

// heard returns how many of the last n Hellos came.
func (h *history) heard(n int) int { return bits.OnesCount16(h.reach >> (historyLen - n)) }

// lossy reports whether any known Hello was missed.
func (h *history) lossy() bool { return h.heard(historyLen) < h.count }
