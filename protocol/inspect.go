package protocol

import (
	"net/netip"
	"time"

	"shinar/protocol/wire"
)

// Stats are the sizes of a Router's tables.
type Stats struct {
	Learnt, Selected, Local int // routes
	SourcePrefixes          int

	// Refused counts the newcomers that each limit has turned away.
	Refused struct{ Routes, SourcePrefixes, Neighbours, Requests uint64 }
}

// Stats returns the current figures.
func (r *Router) Stats() Stats {
	stats := r.stats
	stats.SourcePrefixes = r.prefixes.Len()
	return stats
}

// Filtered returns how many routes the input filter of an interface keeps out.
func (r *Router) Filtered(index int) int {
	if i := r.findInterface(index); i != nil {
		return i.filtered
	}
	return 0
}

// SourcePrefixes returns the source prefixes of the Routes, in no order.
func (r *Router) SourcePrefixes() []netip.Prefix {
	var prefixes []netip.Prefix
	for src := range r.visible {
		prefixes = append(prefixes, r.prefixes.At(src))
	}
	return prefixes
}

// noteVisible keeps count of the entries that have a Route to show, as opposed
// to those that are only remembered.
func (r *Router) noteVisible(e *entry) {
	if e.key.src == 0 {
		return
	}
	visible := e.action != Remove
	for _, rt := range r.routesOf(e) {
		visible = visible || !rt.retracted()
	}
	switch {
	case visible == e.visible:
	case visible:
		r.visible[e.key.src]++
	case r.visible[e.key.src] == 1:
		delete(r.visible, e.key.src)
	default:
		r.visible[e.key.src]--
	}
	e.visible = visible
}

// A Neighbour describes a router heard on a link.
type Neighbour struct {
	Interface int
	Address   netip.Addr
	Since     time.Duration // when it was first heard

	Reach, UnicastReach           uint16 // the last 16 Hellos, the latest in the top bit
	Rxcost, Txcost, RTTCost, Cost wire.Metric
	RTT                           time.Duration // zero until measured
}

// Neighbours returns the neighbour table.
func (r *Router) Neighbours() []Neighbour {
	var all []Neighbour
	for _, i := range r.interfaces {
		for _, n := range i.neighbours {
			all = append(all, n.describe())
		}
	}
	return all
}

func (n *neighbour) describe() Neighbour {
	return Neighbour{
		Interface: n.iface.Index, Address: n.addr, Since: n.metAt,
		Reach: n.multicast.reach, UnicastReach: n.unicast.reach,
		Rxcost: n.rxcost, Txcost: n.txcost, RTTCost: n.rtt.penalty(&n.iface.Interface), Cost: n.cost,
		RTT: n.rtt.smoothed,
	}
}

// A Route describes what a neighbour offers (Forward), what we originate
// (Local), or a lost route in its hold time (Unreachable).
type Route struct {
	Key      wire.Key
	Action   Action
	RouterID wire.RouterID
	Seqno    wire.Seqno
	Metric   wire.Metric

	// With Forward.
	Interface            int
	Neighbour, NextHop   netip.Addr
	Advertised, Smoothed wire.Metric
	Heard                time.Duration // when it was last announced
	Selected, Feasible   bool
	Filtered, Refused    bool
}

// Lookup passes the routes of one key to visit.
func (r *Router) Lookup(key wire.Key, visit func(Route)) {
	if ref, e := r.findEntry(key); e != nil {
		r.describeEntry(ref, visit)
	}
}

// Walk passes to visit the routes of up to count keys, and returns the cursor
// to go on from. Zero is both the first cursor and the last. The table may
// change between calls; a key that stays is visited once.
func (r *Router) Walk(cursor uint32, count int, visit func(Route)) uint32 {
	ref := max(entryRef(cursor), 1)
	for ; ref <= r.entries.Last(); ref++ {
		if count <= 0 {
			return uint32(ref)
		}
		r.describeEntry(ref, visit)
		count--
	}
	return 0
}

func (r *Router) describeEntry(ref entryRef, visit func(Route)) {
	e := r.entries.At(ref)
	switch {
	case e.local:
		visit(Route{Key: r.keyOf(e), Action: Local, RouterID: r.config.RouterID, Seqno: r.seqno, Metric: e.localMetric})
	case e.action == Unreachable:
		visit(Route{Key: r.keyOf(e), Action: Unreachable, RouterID: e.routerID, Metric: wire.Infinity})
	}
	for _, rt := range r.routesOf(e) {
		if !rt.retracted() {
			visit(r.describeRoute(ref, e, rt))
		}
	}
}

func (r *Router) describeRoute(ref entryRef, e *entry, rt *route) Route {
	h := r.hops.At(rt.hop)
	return Route{
		Key: r.keyOf(e), Action: Forward, RouterID: rt.routerID, Seqno: rt.seqno, Metric: rt.metric,
		Interface: h.neighbour.iface.Index, Neighbour: h.neighbour.addr, NextHop: h.addr,
		Advertised: rt.advertised, Smoothed: r.smoothed(rt), Heard: rt.heardAt.time(),
		Selected: rt == r.selectedRoute(e), Feasible: r.feasible(ref, e, rt), Filtered: rt.filtered(), Refused: rt.refused,
	}
}
