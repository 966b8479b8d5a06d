// Package forwarding turns the protocol's changes into kernel routes, through
// the `install` filters, and follows up those that are refused.
package forwarding

import (
	"net/netip"
	"time"

	"shinar/agent/internal/config"
	"shinar/agent/internal/policy"
	"shinar/agent/internal/routing/links"
	"shinar/agent/internal/routing/origins"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// An Order says what the kernel should hold for one key.
type Order struct {
	Step  Step
	Route kernel.Route // only its Key counts, unless the Step is Install
}

// A Step is what to do with an Order's route.
type Step uint8

const (
	Remove Step = iota
	Install
	// Leave keeps whatever the kernel has.
	Leave
	// Deny is Leave for a route that a filter keeps out. The protocol must be told:
	// its next Change says what takes the route's place, and leaves no gap.
	Deny
)

// Inputs are what an Order depends on, besides the Change.
type Inputs struct {
	Config  *config.Config
	Links   *links.Table
	Origins *origins.Table
}

// A Table remembers where our routes went, and which were kept out.
type Table struct {
	Refusals
	cessions
	// tables holds the routes that an install filter has put in a table, so
	// that their hold time is spent there too.
	tables map[wire.Key]uint32
	swept  bool
}

// New returns an empty Table.
func New() *Table {
	return &Table{
		Refusals: newRefusals(),
		cessions: cessions{byDst: make(map[netip.Prefix][]Cession)},
		tables:   make(map[wire.Key]uint32),
	}
}

// Order returns what a Change asks of the kernel.
func (t *Table) Order(c protocol.Change, in Inputs) Order {
	route := kernel.Route{Key: kernel.Key(c.Key)}
	switch c.Action {
	case protocol.Local:
		if o, _ := in.Origins.Find(c.Key); o.Follows {
			route.Kind, route.Ifindex = kernel.Follow, o.Ifindex
			return Order{Install, route}
		}
	case protocol.Unreachable:
		table, known := t.tables[c.Key]
		if !known {
			table = filter(c, in).Table
		}
		route.Kind, route.Table = kernel.Hold, table
		return Order{Install, route}
	case protocol.Forward:
		verdict := filter(c, in)
		if verdict.Deny {
			return Order{Deny, route}
		}
		route.Kind, route.Gateway, route.Ifindex = kernel.Forward, c.NextHop, c.Interface
		route.Table, route.PrefSrc = verdict.Table, verdict.PrefSrc
		if in.Config.ReflectKernelMetric {
			route.Metric = uint32(c.Metric)
		}
		return Order{Install, route}
	}
	return Order{Remove, route}
}

func filter(c protocol.Change, in Inputs) policy.Verdict {
	chain := in.Config.Filters.Install
	if len(chain) == 0 {
		return policy.Verdict{}
	}
	return chain.Eval(&policy.Route{Dst: c.Key.Dst, Src: c.Key.Src, RouterID: c.RouterID, Link: in.Links.Link(c.Interface).Names})
}

// Record notes the Order that is carried out for a Change.
func (t *Table) Record(c protocol.Change, o Order) {
	if o.Step == Install || o.Step == Remove {
		t.forgetCession(c.Key)
	}
	switch {
	case o.Step == Deny:
		t.byKey[c.Key] = Refusal{Err: ErrDenied, Ifindex: c.Interface}
	case o.Step == Leave:
	case o.Step == Install && o.Route.Table != 0:
		t.tables[c.Key] = o.Route.Table
	case len(t.tables) > 0:
		delete(t.tables, c.Key)
	}
}

// TableOf returns the table that a filter has chosen for a route, or 0.
func (t *Table) TableOf(key wire.Key) uint32 { return t.tables[key] }

// TimeToSweep is true once: when the protocol has relearnt all that it will of the
// routes that an earlier process left.
func (t *Table) TimeToSweep(restarting bool) bool {
	if t.swept || restarting {
		return false
	}
	t.swept = true
	return true
}

// Touched takes a destination that another owner has changed, and returns the Changes
// that had been ceded there, to try again at once.
func (t *Table) Touched(now time.Duration, dst netip.Prefix) []protocol.Change {
	t.hasten(now, dst)
	return t.takeCessions(dst)
}

// Retry forgets the refusals, as the protocol is about to offer those routes again.
// It does not offer those that were ceded, so they are returned.
func (t *Table) Retry() (ceded []protocol.Change) {
	t.resetRefusals()
	for dst := range t.byDst {
		ceded = append(ceded, t.takeCessions(dst)...)
	}
	return ceded
}
