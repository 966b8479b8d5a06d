package forwarding

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"shinar/agent/internal/config"
	"shinar/agent/internal/routing/links"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// ErrShadowed is the cause of a Refusal for a route that the kernel would take, but never use.
var ErrShadowed = errors.New("another owner's route comes first, and drops its packets or sends them back")

// A Cession is a selected route whose packets take another owner's route instead. It
// is passed on all the same, and is no cause for alarm, as long as they are delivered.
type Cession struct {
	protocol.Change
	Legs []kernel.Entry // the other route's next hops
	// Shadowed says that the other route has a better metric, and not just the same.
	Shadowed bool
}

// A Network is what tells where another owner's next hop leads.
type Network struct {
	Links   *links.Table
	Router  Router
	Uplinks []config.Uplink
}

// A Router is a [protocol.Router], but in tests.
type Router interface {
	Lookup(wire.Key, func(protocol.Route))
	Neighbours() []protocol.Neighbour
}

// delivers reports whether the packets that a route attracts neither vanish nor loop.
func (n Network) delivers(c Cession) bool {
	return len(c.Legs) > 0 && !slices.ContainsFunc(c.Legs, func(leg kernel.Entry) bool { return !n.legDelivers(c, leg) })
}

func (n Network) legDelivers(c Cession, leg kernel.Entry) bool {
	i := n.Links.Interface(leg.Ifindex)
	switch {
	case n.isByUplink(c, leg):
		return true // for the moment until the uplink is judged, and gets a stand-in if it needs one
	case leg.Type != kernel.Unicast, leg.LinkDown && !n.Links.Link(leg.Ifindex).Running:
		return false
	case n.isFeasibleHop(c.Key, leg):
		return true
	case !leg.Gateway.IsValid():
		// A connected subnet ends here. A default route into a tunnel may end at a Babel router.
		return c.Key.Dst.Bits() > 0 || !i.Speaks()
	case !i.Speaks():
		return !n.belongsToBystander(c, leg.Gateway, 1)
	case n.isNeighbour(leg) || n.belongsToBystander(c, leg.Gateway, leg.Gateway.BitLen()):
		return false
	}
	// An unknown gateway on a Babel link may be a modem, or a neighbour by another
	// address. On the link that the route came from, none hears it from us.
	hearsUs := leg.Ifindex != c.Interface || !i.Settings.SplitHorizon
	return c.Shadowed || c.Key.Dst.Bits() == 0 && !hearsUs
}

func (n Network) isByUplink(c Cession, leg kernel.Entry) bool {
	onLink := func(u config.Uplink) bool { return n.Links.Find(u.Name).Index == leg.Ifindex }
	return c.Key.Dst.Bits() == 0 && leg.Type == kernel.Unicast && slices.ContainsFunc(n.Uplinks, onLink)
}

func (n Network) isNeighbour(leg kernel.Entry) bool {
	return slices.ContainsFunc(n.Router.Neighbours(), func(nb protocol.Neighbour) bool {
		return nb.Interface == leg.Ifindex && nb.Address.WithZone("") == leg.Gateway
	})
}

// isFeasibleHop reports whether Babel itself could use the leg with no loop.
func (n Network) isFeasibleHop(key wire.Key, leg kernel.Entry) (feasible bool) {
	n.Router.Lookup(key, func(r protocol.Route) {
		sameGateway := !leg.Gateway.IsValid() || leg.Gateway == r.NextHop.WithZone("") || leg.Gateway == r.Neighbour.WithZone("")
		usable := r.Action == protocol.Forward && r.Advertised != wire.Infinity && (r.Feasible || r.Selected)
		feasible = feasible || usable && r.Interface == leg.Ifindex && sameGateway
	})
	return feasible
}

// belongsToBystander reports whether a Babel router other than the route's origin announces
// a gateway's address, in a prefix of at least the shortest length.
func (n Network) belongsToBystander(c Cession, gateway netip.Addr, shortest int) bool {
	for bits := gateway.BitLen(); bits >= shortest; bits-- {
		var owners []wire.RouterID
		n.Router.Lookup(wire.Plain(netip.PrefixFrom(gateway, bits).Masked()), func(r protocol.Route) {
			if r.Action == protocol.Forward && r.Advertised != wire.Infinity {
				owners = append(owners, r.RouterID)
			}
		})
		if len(owners) > 0 {
			return !slices.Contains(owners, c.RouterID)
		}
	}
	return false
}

// The protocol does not tell when a route that is not selected goes. So in each
// reviewGap in which the loop turns, up to reviewBatch destinations are judged again.
const (
	reviewGap   = time.Second
	reviewBatch = 64
)

type cessions struct {
	byDst    map[netip.Prefix][]Cession
	reviewAt time.Duration
}

// Cede notes a Cession, unless its packets would not be delivered.
func (cs *cessions) Cede(c Cession, n Network) (ceded bool) {
	cs.forgetCession(c.Key)
	if !n.delivers(c) {
		return false
	}
	cs.byDst[c.Key.Dst] = append(cs.byDst[c.Key.Dst], c)
	return true
}

// Review returns the Changes whose Cession no longer delivers, to apply again.
func (cs *cessions) Review(now time.Duration, n Network) (lapsed []protocol.Change) {
	if len(cs.byDst) == 0 || now < cs.reviewAt {
		return nil
	}
	cs.reviewAt = now + reviewGap
	budget := reviewBatch
	for _, all := range cs.byDst { // from a random start
		for _, c := range all {
			if !n.delivers(c) {
				lapsed = append(lapsed, c.Change)
			}
		}
		budget--
		if budget == 0 {
			break
		}
	}
	return lapsed
}

func (cs *cessions) forgetCession(key wire.Key) {
	all, found := cs.byDst[key.Dst]
	if !found {
		return
	}
	cs.byDst[key.Dst] = slices.DeleteFunc(all, func(c Cession) bool { return c.Key == key })
	if len(cs.byDst[key.Dst]) == 0 {
		delete(cs.byDst, key.Dst)
	}
}

func (cs *cessions) takeCessions(dst netip.Prefix) (changes []protocol.Change) {
	for _, c := range cs.byDst[dst] {
		changes = append(changes, c.Change)
	}
	delete(cs.byDst, dst)
	return changes
}
