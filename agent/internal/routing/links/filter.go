package links

import (
	"net/netip"

	"shinar/agent/internal/policy"
	"shinar/protocol/wire"
)

// A Filter is the `in` and `out` chains, as the protocol sees them on one link.
type Filter struct {
	in, out policy.Chain
	link    policy.Link
	halt    halt
	denied  wire.Key
}

// applies reports whether f still gives the answers that these settings would.
func (f *Filter) applies(p *policy.Policy, link policy.Link, h halt) bool {
	return f.in.Equal(p.In) && f.out.Equal(p.Out) && sameNames(f.link, link) && f.halt.equal(h)
}

// Denied returns the latest key that `in` denied, as an example for people.
func (f *Filter) Denied() wire.Key { return f.denied }

func (f *Filter) In(key wire.Key, id wire.RouterID, neighbour netip.Addr) wire.Metric {
	cost := f.cost(f.in, key, id, neighbour)
	if cost == wire.Infinity {
		f.denied = key
	}
	return cost
}

func (f *Filter) Out(key wire.Key, id wire.RouterID) wire.Metric {
	return f.cost(f.out, key, id, netip.Addr{}).Add(f.halt.cost(key.Dst))
}

func (f *Filter) cost(chain policy.Chain, key wire.Key, id wire.RouterID, neighbour netip.Addr) wire.Metric {
	if len(chain) == 0 {
		return 0
	}
	verdict := chain.Eval(&policy.Route{Dst: key.Dst, Src: key.Src, RouterID: id, Neighbour: neighbour, Link: f.link})
	if verdict.Deny {
		return wire.Infinity
	}
	return wire.Metric(verdict.Metric)
}
