package agent

import (
	"cmp"
	"net/netip"
	"slices"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/policy"
	"shinar/internal/order"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// origins are the routes that this router brings into Babel. They are worked
// out afresh, a destination at a time, from the kernel and the configuration.
type origins struct {
	routes map[netip.Prefix][]origin

	// The links that have each address, and each prefix that `announce` covers.
	addresses, connected map[netip.Prefix][]int
}

// An origin is one such route, less its destination.
type origin struct {
	src      netip.Prefix
	ifindex  int
	metric   wire.Metric
	protocol uint8 // of the kernel's route, if it is redistributed
	follows  bool  // its source prefix was put on a plain route of the kernel's
}

func (o *origins) find(key wire.Key) (origin, bool) {
	for _, route := range o.routes[key.Dst] {
		if route.src == key.Src {
			return route, true
		}
	}
	return origin{}, false
}

// syncAddresses follows the router's own addresses and connected prefixes.
func (a *agent) syncAddresses() {
	o := &a.origins
	oldAddresses, oldConnected := o.addresses, o.connected
	o.addresses, o.connected = make(map[netip.Prefix][]int), make(map[netip.Prefix][]int)
	for _, l := range a.kernel.Links() {
		for _, address := range l.Addresses {
			addr := address.Prefix.Addr()
			if host := netip.PrefixFrom(addr, addr.BitLen()); !address.Tentative {
				o.addresses[host] = append(o.addresses[host], l.Index)
			}
		}
		if i := a.ifaces[l.Index]; i != nil && i.settings.Announce && a.isRunning(i.link) {
			for _, subnet := range l.Subnets {
				o.connected[subnet] = append(o.connected[subnet], l.Index)
			}
		}
	}
	for _, prefixes := range [...]map[netip.Prefix][]int{oldAddresses, oldConnected, o.addresses, o.connected} {
		for dst := range prefixes {
			a.originate(dst)
		}
	}
}

func (a *agent) originateAll() {
	for dst := range a.origins.routes {
		a.originate(dst)
	}
	for dst := range a.kernel.ForeignDestinations() {
		a.originate(dst)
	}
}

// originate brings what we announce for one destination up to date.
func (a *agent) originate(dst netip.Prefix) {
	old, routes := a.origins.routes[dst], a.originsOf(dst)
	if slices.Equal(old, routes) {
		return
	}
	if a.origins.routes[dst] = routes; len(routes) == 0 {
		delete(a.origins.routes, dst)
	}
	for _, o := range old {
		key := wire.Key{Dst: dst, Src: o.src}
		if _, stays := a.origins.find(key); !stays {
			a.router.Withdraw(key)
			a.publishLocal(report.Remove, key, o)
		}
	}
	for _, o := range routes {
		key := wire.Key{Dst: dst, Src: o.src}
		a.router.Originate(key, o.metric)
		switch at := slices.IndexFunc(old, func(was origin) bool { return was.src == o.src }); {
		case at < 0:
			a.publishLocal(report.Add, key, o)
		case old[at] != o:
			a.publishLocal(report.Change, key, o)
			a.apply(protocol.Change{Key: key, Action: protocol.Local})
		}
	}
}

// originsOf returns one origin for each source. An uplink has the first word on
// it, then the cheapest that a filter allows, then `announce`.
func (a *agent) originsOf(dst netip.Prefix) []origin {
	plain := wire.Plain(dst).Src
	routes := a.redistributed(dst)
	order.Sort(routes, func(x, y origin) int { return cmp.Compare(x.metric, y.metric) })
	for _, index := range a.origins.connected[dst] {
		routes = append(routes, origin{src: plain, ifindex: index})
	}
	if dst.Bits() == 0 {
		routes = a.uplinks.amend(dst, routes)
	}
	var distinct []origin
	for _, o := range routes {
		taken := slices.ContainsFunc(distinct, func(first origin) bool { return first.src == o.src })
		if !taken && o.metric != wire.Infinity && protocol.Routable(wire.Key{Dst: dst, Src: o.src}) {
			distinct = append(distinct, o)
		}
	}
	return distinct
}

// redistributed passes the kernel's routes and our addresses through the
// `redistribute` chain.
func (a *agent) redistributed(dst netip.Prefix) (routes []origin) {
	offer := func(src netip.Prefix, ifindex int, kind policy.Origin, proto uint8) {
		verdict := a.config.Filters.Redistribute.Eval(&policy.Route{
			Dst: dst, Src: src, Link: a.links[ifindex].names, Origin: kind, Protocol: proto,
		})
		o := origin{src: src, ifindex: ifindex, metric: wire.Metric(verdict.Metric), protocol: proto}
		if verdict.Source.IsValid() {
			o.src, o.follows = verdict.Source, kind == policy.Kernel && src.Bits() == 0 && verdict.Source.Bits() > 0
		}
		if !verdict.Deny {
			routes = append(routes, o)
		}
	}
	for _, index := range a.origins.addresses[dst] {
		offer(wire.Plain(dst).Src, index, policy.Local, 0)
	}
	entries := a.kernel.Foreign(dst)
	order.Sort(entries, func(x, y kernel.Entry) int { return cmp.Compare(x.Metric, y.Metric) })
	for _, e := range entries {
		// Packets for a route that the kernel passes over would come back to us.
		if e.Type != kernel.Throw && e.Type != kernel.Local && (!e.LinkDown || !a.config.LinkDetect) {
			offer(e.Src, e.Ifindex, policy.Kernel, e.Protocol)
		}
	}
	return routes
}
