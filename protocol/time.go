package protocol

import (
	"math"
	"time"
)

// Never is the Deadline of a Router that has nothing to do.
const Never = time.Duration(math.MaxInt64)

// A tick is a coarse time, small enough to keep several of in every route.
// It lasts 18 years.
type tick uint32

const (
	tickShift = 27 // 134 ms
	neverTick = tick(math.MaxUint32)
)

// tickAfter returns the first tick after t.
func tickAfter(t time.Duration) tick { return tick(t>>tickShift) + 1 }

// tickBefore returns the last tick that is not after t.
func tickBefore(t time.Duration) tick { return tick(t >> tickShift) }

func (t tick) time() time.Duration {
	if t == neverTick {
		return Never
	}
	return time.Duration(t) << tickShift
}

// holdTime is how long what is announced with a given interval stays valid
// (RFC 8966 appendix B).
func holdTime(interval time.Duration) time.Duration { return interval * 7 / 2 }

// A ration allows a burst of something at once, and then one per gap.
type ration struct {
	nextAt    time.Duration
	gap, rest time.Duration // after a rest that long, a whole burst is allowed again
}

func newRation(now time.Duration, burst int, gap time.Duration) ration {
	rest := time.Duration(burst-1) * gap
	return ration{now - rest, gap, rest}
}

// spend takes one, and puts the next off by extra too.
func (r *ration) spend(now, extra time.Duration) {
	r.nextAt = max(r.nextAt, now-r.rest) + r.gap + extra
}

// between returns a random time from low to high.
func (r *Router) between(low, high time.Duration) time.Duration {
	return low + time.Duration(r.random.Uint64()%uint64(high-low+1))
}

// within returns when to repeat what was announced with the given interval:
// early by up to one part in slack, so as to keep the promise and to fall out
// of step with other routers.
func (r *Router) within(interval, slack time.Duration) time.Duration {
	return r.now + interval - r.between(interval/slack/2, interval/slack)
}

// A late Hello is taken for a loss. An early dump only costs octets.
const (
	helloSlack = 8
	dumpSlack  = 32
)
