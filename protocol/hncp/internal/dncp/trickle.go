package dncp

import (
	"math/rand/v2"
	"time"
)

// A trickle times the multicasts of one link: RFC 6206 with k = 1, and the
// keep-alives of RFC 7787 section 6.1.2.
type trickle struct {
	interval      time.Duration
	sendAt, endAt time.Duration
	heard         bool // a hash equal to ours, in this interval
	keepAliveAt   time.Duration
}

func (t *trickle) begin(now, interval time.Duration, random rand.Source) {
	t.interval, t.heard = interval, false
	t.sendAt, t.endAt = now+interval/2+Below(random, interval/2), now+interval
}

// reset follows a change of our hash. A send that is about to happen is not put
// off, or a run of changes would silence us.
func (t *trickle) reset(now time.Duration, random rand.Source) {
	pending := t.sendAt
	t.begin(now, trickleMin, random)
	t.sendAt = min(t.sendAt, pending)
}

// fire reports whether to multicast now.
func (t *trickle) fire(now time.Duration, random rand.Source) (send bool) {
	if now >= t.sendAt {
		send, t.sendAt = !t.heard, Never
	}
	if now >= t.endAt {
		t.begin(now, min(2*t.interval, trickleMax), random)
	}
	if !send && now >= t.keepAliveAt {
		send = true
		t.begin(now, t.interval, random)
	}
	if send {
		t.keepAliveAt = now + keepAlive + Below(random, trickleMin/2)
	}
	return send
}

func (t *trickle) deadline() time.Duration { return min(t.sendAt, t.endAt, t.keepAliveAt) }
