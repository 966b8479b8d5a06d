package agent

import (
	"errors"
	"net/netip"
	"time"

	"shinar/agent/internal/policy"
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

var errDenied = errors.New("an install filter denies it")

// A forwarder turns the protocol's changes into kernel routes.
type forwarder struct {
	// defaults holds the latest Change of each default route. Those are what
	// uplinks and source prefixes are about.
	defaults map[wire.Key]protocol.Change
	// tables holds the routes that an install filter has put in a table, so
	// that their hold time is spent there too.
	tables map[wire.Key]uint32

	refusals   map[wire.Key]refusal
	occupied   map[netip.Prefix]bool // destinations refused for another owner's route
	logged     map[string]bool       // causes, until no route is refused any more
	retryAt    time.Duration
	retryDelay time.Duration

	swept bool
}

type refusal struct {
	err     error
	ifindex int // with errDenied
}

func newForwarder() forwarder {
	return forwarder{
		defaults: make(map[wire.Key]protocol.Change), tables: make(map[wire.Key]uint32),
		refusals: make(map[wire.Key]refusal), occupied: make(map[netip.Prefix]bool),
		logged: make(map[string]bool), retryAt: never,
	}
}

// forward writes a batch of changes to the kernel, and reports its refusals to
// the protocol before that announces anything.
func (a *agent) forward() {
	f, now := &a.forwarder, a.now()
	for _, c := range a.router.Changes(now) {
		a.apply(c)
	}
	if !f.swept && !a.router.Restarting() {
		f.swept = true
		a.kernel.Sweep()
	}
	a.refuse(a.kernel.Commit(now))
	if len(f.refusals) > 2*a.router.Stats().Learnt+staleRefusals {
		a.retryRefused() // which forgets those whose routes have gone
	}
	if f.retryDelay > 0 && f.retryAt == never && a.router.Deadline() > now { // all that was tried again has gone in
		f.retryDelay = 0
		clear(f.logged)
	}
}

// apply passes one Change to the kernel.
func (a *agent) apply(c protocol.Change) {
	f := &a.forwarder
	route, wanted := a.kernelRoute(c)
	if c.Action == protocol.Forward && !wanted {
		return // denied: the next Change says what takes its place, and leaves no gap
	}
	if c.Key.Dst.Bits() == 0 {
		route, wanted = a.adjustDefault(c, route, wanted)
		if f.defaults[c.Key], a.events.sourcesChanged = c, true; c.Action == protocol.Remove {
			delete(f.defaults, c.Key)
		}
	}
	if wanted && route.Table != 0 {
		f.tables[c.Key] = route.Table
	} else if len(f.tables) > 0 {
		delete(f.tables, c.Key)
	}
	if wanted {
		a.kernel.Install(route)
	} else {
		a.kernel.Remove(route.Key)
	}
}

// kernelRoute returns what the kernel should hold for a key, if anything.
func (a *agent) kernelRoute(c protocol.Change) (route kernel.Route, wanted bool) {
	route.Key = kernel.Key(c.Key)
	switch c.Action {
	case protocol.Remove:
		return route, false
	case protocol.Local:
		o, _ := a.origins.find(c.Key)
		route.Kind, route.Ifindex = kernel.Follow, o.ifindex
		return route, o.follows
	}
	var verdict policy.Verdict
	if chain := a.config.Filters.Install; len(chain) > 0 {
		verdict = chain.Eval(&policy.Route{Dst: c.Key.Dst, Src: c.Key.Src, RouterID: c.RouterID, Link: a.links[c.Interface].names})
	}
	route.Table = verdict.Table
	if c.Action == protocol.Unreachable {
		if table, ok := a.forwarder.tables[c.Key]; ok {
			route.Table = table
		}
		route.Kind = kernel.Hold
		return route, true
	}
	if verdict.Deny {
		a.forwarder.refusals[c.Key] = refusal{errDenied, c.Interface}
		a.router.Refuse(c.Key)
		return route, false
	}
	route.Kind, route.Gateway, route.Ifindex, route.PrefSrc = kernel.Forward, c.NextHop, c.Interface, verdict.PrefSrc
	if a.config.ReflectKernelMetric {
		route.Metric = uint32(c.Metric)
	}
	return route, true
}

// refuse keeps the routes that the kernel lacks from being announced.
func (a *agent) refuse(refusals []kernel.Refusal) {
	f := &a.forwarder
	for _, r := range refusals {
		key := wire.Key(r.Key)
		a.router.Refuse(key)
		a.counters.KernelErrors++
		a.troubles.noteRefusal(a.now(), r.Err)
		if f.refusals[key] = (refusal{err: r.Err}); errors.Is(r.Err, kernel.ErrOccupied) {
			f.occupied[key.Dst] = true
		}
		if cause := r.Err.Error(); !f.logged[cause] {
			f.logged[cause] = true
			a.log.Warn("route refused by the kernel", "route", key, "error", cause)
		}
		if f.retryAt == never {
			f.retryDelay = min(max(2*f.retryDelay, firstRetry), lastRetry)
			f.retryAt = a.now() + f.retryDelay
		}
	}
}

func (a *agent) retryRefused() {
	f := &a.forwarder
	clear(f.refusals)
	clear(f.occupied)
	f.retryAt = never
	a.router.RetryRefused()
}

// retryOccupied tries again soon after another owner has touched a destination
// for which it had kept our route out.
func (a *agent) retryOccupied(dst netip.Prefix) {
	if f := &a.forwarder; f.occupied[dst] {
		f.retryAt = min(f.retryAt, a.now()+firstRetry/10)
	}
}
