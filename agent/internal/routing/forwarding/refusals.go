package forwarding

import (
	"errors"
	"iter"
	"maps"
	"net/netip"
	"time"

	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// Refused routes are tried again after firstRetry, then ever less often.
const (
	firstRetry = time.Second
	lastRetry  = 32 * time.Second
)

// staleRefusals is how many refusals may outlive their routes in a small table.
const staleRefusals = 1024

// ErrDenied is the cause of a Refusal by a filter.
var ErrDenied = errors.New("an install filter denies it")

// A Refusal says why a route is not in the kernel.
type Refusal struct {
	Err     error
	Ifindex int // with ErrDenied
}

// Refusals are the routes that were kept out since the last Retry.
type Refusals struct {
	byKey    map[wire.Key]Refusal
	occupied map[netip.Prefix]bool // destinations refused for another owner's route
	causes   map[string]bool       // seen since the last time that no route was refused
	count    uint64

	retryAt, delay time.Duration
}

func newRefusals() Refusals {
	return Refusals{
		byKey: make(map[wire.Key]Refusal), occupied: make(map[netip.Prefix]bool), causes: make(map[string]bool),
		retryAt: protocol.Never,
	}
}

// Refuse notes a refusal by the kernel, and reports whether its cause is new.
func (r *Refusals) Refuse(now time.Duration, refusal kernel.Refusal) (news bool) {
	r.count++
	r.byKey[wire.Key(refusal.Key)] = Refusal{Err: refusal.Err}
	if errors.Is(refusal.Err, kernel.ErrOccupied) || errors.Is(refusal.Err, ErrShadowed) {
		r.occupied[refusal.Dst] = true
	}
	if r.retryAt == protocol.Never {
		r.delay = min(max(2*r.delay, firstRetry), lastRetry)
		r.retryAt = now + r.delay
	}
	cause := refusal.Err.Error()
	news = !r.causes[cause]
	r.causes[cause] = true
	return news
}

// hasten brings the retry forward when another owner has changed a destination for
// which it had kept our route out.
func (r *Refusals) hasten(now time.Duration, dst netip.Prefix) {
	if r.occupied[dst] {
		r.retryAt = min(r.retryAt, now+firstRetry/10)
	}
}

// EndTurn takes the number of learnt routes, and whether the protocol has more
// changes waiting.
func (r *Refusals) EndTurn(now time.Duration, learnt int, backlog bool) {
	switch {
	case len(r.byKey) > 2*learnt+staleRefusals:
		r.retryAt = now // which forgets those whose routes have gone
	case r.delay > 0 && r.retryAt == protocol.Never && !backlog:
		// All that was tried again has gone in.
		r.delay = 0
		clear(r.causes)
	}
}

// Deadline returns when to Retry.
func (r *Refusals) Deadline() time.Duration { return r.retryAt }

func (r *Refusals) resetRefusals() {
	clear(r.byKey)
	clear(r.occupied)
	r.retryAt = protocol.Never
}

// Refusal returns that of a key, or the zero value.
func (r *Refusals) Refusal(key wire.Key) Refusal { return r.byKey[key] }

// Refused yields all refusals. Some may have outlived their routes.
func (r *Refusals) Refused() iter.Seq2[wire.Key, Refusal] { return maps.All(r.byKey) }

// Count returns how many times the kernel has refused a route.
func (r *Refusals) Count() uint64 { return r.count }
