package agent

import (
	"errors"
	"net/netip"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/routing/exits"
	"shinar/agent/internal/routing/forwarding"
	"shinar/agent/internal/routing/origins"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// originate carries our own routes to one destination into the protocol.
func (a *agent) originate(dst netip.Prefix) {
	inputs := origins.Inputs{Config: a.config, Links: &a.links, Uplinks: a.exits.Uplinks(), Foreign: a.kernel.Foreign(dst)}
	for _, c := range a.origins.Update(dst, inputs) {
		if c.Action == report.Remove {
			a.router.Withdraw(c.Key)
		} else {
			a.router.Originate(c.Key, c.Metric)
		}
		a.events.Local(c)
		if c.Action == report.Change { // which the protocol takes for no change
			a.apply(protocol.Change{Key: c.Key, Action: protocol.Local}, false)
		}
	}
}

func (a *agent) originateAll() {
	for dst := range a.origins.Destinations() {
		a.originate(dst)
	}
	for dst := range a.kernel.ForeignDestinations() {
		a.originate(dst)
	}
}

// forward carries a batch of the protocol's changes into the kernel, and the
// kernel's refusals back.
func (a *agent) forward() {
	now := a.now()
	if a.exits.WeighDoubts(a.router.Lookup, a.identity.RouterID()) {
		a.followUplinks()
	}
	for _, c := range a.router.Changes(now) {
		a.apply(c, false)
	}
	a.applyAgain(a.forwarding.Review(now, a.network()))
	if a.forwarding.TimeToSweep(a.router.Restarting()) {
		a.followUplinks() // Some decisions have waited for the protocol.
		a.kernel.Sweep()
	}
	hops, moved := a.exits.TakeHops()
	if moved {
		a.kernel.SetDark(a.exits.DarkWays())
	}
	a.refuse(a.kernel.Commit(now))
	if moved {
		a.followFlows(hops)
	}
	a.forwarding.EndTurn(now, a.router.Stats().Learnt, a.router.Deadline() <= now)
}

func (a *agent) applyAgain(changes []protocol.Change) {
	for _, c := range changes {
		a.apply(c, true)
	}
}

func (a *agent) order(c protocol.Change) forwarding.Order {
	return a.forwarding.Order(c, forwarding.Inputs{Config: a.config, Links: &a.links, Origins: &a.origins})
}

func (a *agent) apply(c protocol.Change, repeated bool) {
	order := a.order(c)
	if c.Key.Dst.Bits() == 0 && order.Step != forwarding.Deny {
		_, originated := a.origins.Find(c.Key)
		order = a.exits.Decide(a.now(), c, exits.Facts{
			Offer: order, Repeated: repeated, Originated: originated, Denied: a.isDenied(c.Key), Restarting: a.router.Restarting(),
		})
	}
	if c.Action == protocol.Remove && a.homenet.IsSink(c.Key) {
		order.Step, order.Route.Kind = forwarding.Install, kernel.Hold
	}
	a.forwarding.Record(c, order)
	if c.Key.Dst.Bits() == 0 && a.isShadowed(c, order) {
		a.refuse([]kernel.Refusal{{Key: order.Route.Key, Err: forwarding.ErrShadowed}})
		order.Step = forwarding.Remove
	}
	switch order.Step {
	case forwarding.Install:
		a.kernel.Install(order.Route)
	case forwarding.Remove:
		a.kernel.Remove(order.Route.Key)
	case forwarding.Deny:
		a.router.Refuse(c.Key)
	}
}

// isShadowed reports whether another owner's route takes a learnt one's packets, and fails them.
func (a *agent) isShadowed(c protocol.Change, order forwarding.Order) bool {
	legs := a.exits.Shadow(c, order)
	return len(legs) > 0 && !a.forwarding.Cede(forwarding.Cession{Change: c, Legs: legs, Shadowed: true}, a.network())
}

// isDenied reports whether a route is still offered, and only our filters keep it out.
func (a *agent) isDenied(key wire.Key) bool {
	byInstallFilter := errors.Is(a.forwarding.Refusal(key).Err, forwarding.ErrDenied)
	denied := false
	a.router.Lookup(key, func(r protocol.Route) {
		if r.Filtered || r.Refused && byInstallFilter {
			denied = true
		}
	})
	return denied
}

// refuse keeps the routes that the kernel lacks from being announced.
func (a *agent) refuse(refusals []kernel.Refusal) {
	for _, r := range refusals {
		if errors.Is(r.Err, kernel.ErrOccupied) && a.cede(wire.Key(r.Key)) {
			continue
		}
		a.router.Refuse(wire.Key(r.Key))
		a.limits.NoteKernel(a.now(), r.Err)
		if news := a.forwarding.Refuse(a.now(), r); news {
			a.log.Warn("route refused by the kernel", "route", wire.Key(r.Key), "error", r.Err)
		}
	}
}

// cede reports whether the route that has taken the place of ours does as well.
func (a *agent) cede(key wire.Key) bool {
	c := protocol.Change{Key: key}
	a.router.Lookup(key, func(r protocol.Route) {
		if r.Selected {
			c.Action, c.RouterID, c.Metric = r.Action, r.RouterID, r.Metric
			c.Interface, c.NextHop, c.Neighbour = r.Interface, r.NextHop, r.Neighbour
		}
	})
	if c.Action != protocol.Forward {
		return false
	}
	legs, _ := a.kernel.Occupants(a.order(c).Route)
	return a.forwarding.Cede(forwarding.Cession{Change: c, Legs: legs}, a.network())
}

func (a *agent) network() forwarding.Network {
	return forwarding.Network{Links: &a.links, Router: a.router, Uplinks: a.config.Uplinks}
}

func (a *agent) retryRefused() {
	a.applyAgain(a.forwarding.Retry())
	a.router.RetryRefused()
}
