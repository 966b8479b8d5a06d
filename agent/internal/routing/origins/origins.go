// Package origins decides which routes this router brings into Babel. They are
// worked out afresh, a destination at a time, from the kernel's routes, the links'
// addresses, the uplinks and the `redistribute` filters.
package origins

import (
	"cmp"
	"iter"
	"maps"
	"net/netip"
	"slices"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
	"shinar/agent/internal/policy"
	"shinar/agent/internal/routing/links"
	"shinar/agent/internal/routing/uplink"
	"shinar/internal/order"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// An Origin is one route of ours.
type Origin struct {
	Key      wire.Key
	Ifindex  int
	Metric   wire.Metric
	Protocol uint8 // of the kernel's route, if it is redistributed
	// Follows says that its source prefix was put on a plain route of the kernel's.
	Follows bool
}

// A Change is an Origin that is new, different or gone.
type Change struct {
	Action report.Action
	Origin
}

// Inputs are what a destination's origins depend on, besides the addresses.
type Inputs struct {
	Config  *config.Config
	Links   *links.Table
	Uplinks []uplink.Route
	Foreign []kernel.Entry // other owners' routes to the destination
}

// A Table holds our routes. Its zero value is empty.
type Table struct {
	routes map[netip.Prefix][]Origin

	// The links that have each address, each prefix that `announce` covers, and each
	// that `assign` does if Homenet is on.
	addresses, connected, assigned map[netip.Prefix][]int
}

// Find returns the origin of a key.
func (t *Table) Find(key wire.Key) (Origin, bool) { return find(t.routes[key.Dst], key) }

func find(routes []Origin, key wire.Key) (Origin, bool) {
	for _, o := range routes {
		if o.Key == key {
			return o, true
		}
	}
	return Origin{}, false
}

// Destinations yields those that have an origin. Update may be called meanwhile.
func (t *Table) Destinations() iter.Seq[netip.Prefix] { return maps.Keys(t.routes) }

// SetAddresses takes the router's own addresses and connected prefixes, and
// returns the destinations to Update.
func (t *Table) SetAddresses(all *links.Table) []netip.Prefix {
	addresses, connected := make(map[netip.Prefix][]int), make(map[netip.Prefix][]int)
	assigned := make(map[netip.Prefix][]int)
	for _, l := range all.Links() {
		for _, addr := range l.UsableAddresses() {
			host := netip.PrefixFrom(addr, addr.BitLen())
			addresses[host] = append(addresses[host], l.Index)
		}
	}
	for _, i := range all.Interfaces() {
		for _, subnet := range i.Subnets {
			switch {
			case !i.Running:
			case i.Settings.Announce:
				connected[subnet] = append(connected[subnet], i.Index)
			case i.Settings.Assign && subnet.Addr().Is6():
				assigned[subnet] = append(assigned[subnet], i.Index)
			}
		}
		// Of a block such as netifd's /60, the link has one /64, which its other routers announce too.
		for _, a := range i.Addresses {
			if i.Running && i.Settings.Assign && a.Prefix.Addr().Is6() && a.Prefix.Bits() < 64 {
				subnet := netip.PrefixFrom(a.Prefix.Addr(), 64).Masked()
				assigned[subnet] = append(assigned[subnet], i.Index)
			}
		}
	}
	var affected []netip.Prefix
	for _, prefixes := range [...]map[netip.Prefix][]int{t.addresses, t.connected, t.assigned, addresses, connected, assigned} {
		affected = slices.AppendSeq(affected, maps.Keys(prefixes))
	}
	t.addresses, t.connected, t.assigned = addresses, connected, assigned
	return affected
}

// Update brings one destination up to date. Removals come first.
func (t *Table) Update(dst netip.Prefix, in Inputs) []Change {
	old, routes := t.routes[dst], t.choose(dst, in)
	if slices.Equal(old, routes) {
		return nil
	}
	if t.routes == nil {
		t.routes = make(map[netip.Prefix][]Origin)
	}
	if len(routes) == 0 {
		delete(t.routes, dst)
	} else {
		t.routes[dst] = routes
	}

	var changes []Change
	for _, o := range old {
		if _, stays := find(routes, o.Key); !stays {
			changes = append(changes, Change{report.Remove, o})
		}
	}
	for _, o := range routes {
		if was, known := find(old, o.Key); !known {
			changes = append(changes, Change{report.Add, o})
		} else if was != o {
			changes = append(changes, Change{report.Change, o})
		}
	}
	return changes
}

// choose returns one origin for each source. An uplink has the first word on
// it, then the cheapest that a filter allows, then `announce`.
func (t *Table) choose(dst netip.Prefix, in Inputs) []Origin {
	candidates := t.redistributed(dst, in)
	order.Sort(candidates, func(x, y Origin) int { return cmp.Compare(x.Metric, y.Metric) })
	onLinks := t.connected[dst]
	if in.Config.Homenet.Enabled {
		onLinks = slices.Concat(onLinks, t.assigned[dst])
	}
	for _, index := range onLinks {
		candidates = append(candidates, Origin{Key: wire.Plain(dst), Ifindex: index})
	}
	for _, r := range in.Uplinks {
		if r.Key.Dst != dst {
			continue
		}
		candidates = slices.DeleteFunc(candidates, func(o Origin) bool { return o.Key == r.Key })
		if r.Up {
			follows := r.Configured && r.Key.IsSpecific()
			candidates = append(candidates, Origin{Key: r.Key, Ifindex: r.Ifindex, Metric: r.Metric, Follows: follows})
		}
	}

	var chosen []Origin
	for _, o := range candidates {
		_, taken := find(chosen, o.Key)
		if !taken && o.Metric != wire.Infinity && protocol.Routable(o.Key) {
			chosen = append(chosen, o)
		}
	}
	return chosen
}

// redistributed passes our addresses and the kernel's routes through the
// `redistribute` chain.
func (t *Table) redistributed(dst netip.Prefix, in Inputs) []Origin {
	var allowed []Origin
	offer := func(src netip.Prefix, ifindex int, kind policy.Origin, proto uint8) {
		verdict := in.Config.Filters.Redistribute.Eval(&policy.Route{
			Dst: dst, Src: src, Link: in.Links.Link(ifindex).Names, Origin: kind, Protocol: proto,
		})
		if verdict.Deny {
			return
		}
		o := Origin{Key: wire.Key{Dst: dst, Src: src}, Ifindex: ifindex, Metric: wire.Metric(verdict.Metric), Protocol: proto}
		if verdict.Source.IsValid() {
			o.Key.Src = verdict.Source
			o.Follows = kind == policy.Kernel && src.Bits() == 0 && o.Key.IsSpecific()
		}
		allowed = append(allowed, o)
	}
	for _, index := range t.addresses[dst] {
		offer(wire.Plain(dst).Src, index, policy.Local, 0)
	}
	order.Sort(in.Foreign, func(x, y kernel.Entry) int { return cmp.Compare(x.Metric, y.Metric) })
	for _, e := range in.Foreign {
		if forwards(e, in.Config.LinkDetect) {
			offer(e.Src, e.Ifindex, policy.Kernel, e.Protocol)
		}
	}
	return allowed
}

// forwards is false for a route that the kernel passes over: its packets would come back to us.
func forwards(e kernel.Entry, linkDetect bool) bool {
	if e.LinkDown && linkDetect {
		return false
	}
	return e.Type != kernel.Throw && e.Type != kernel.Local
}
