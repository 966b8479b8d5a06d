// Package flows makes tracked connections follow a change of way out. A [Tracker]
// finds the changes that matter to NAT, and a [Sweeper] acts on them off the loop.
package flows

import (
	"maps"
	"net/netip"
	"slices"

	"shinar/agent/internal/routing/exits"
	"shinar/internal/order"
	"shinar/kernel/conntrack"
)

// A Tracker remembers each source's way out. Its zero value knows none.
type Tracker struct {
	// last keeps a way through a time with none: flows keep their address as long.
	last ways
}

type ways map[netip.Prefix][]exits.Hop

// of returns the way of the longest source that contains a prefix.
func (w ways) of(source netip.Prefix) []exits.Hop {
	for bits := source.Bits(); bits >= 0; bits-- {
		if hops, ok := w[netip.PrefixFrom(source.Addr(), bits).Masked()]; ok {
			return hops
		}
	}
	return nil
}

// within returns the longer sources inside a prefix.
func (w ways) within(outer netip.Prefix) []netip.Prefix {
	return slices.DeleteFunc(order.Sorted(maps.Keys(w), netip.Prefix.Compare), func(p netip.Prefix) bool {
		return p.Bits() <= outer.Bits() || !outer.Contains(p.Addr())
	})
}

// mostRemembered bounds the sources that are remembered without a route.
const mostRemembered = 256

// Update takes the next hops of each source that has a default route, and returns
// the sources that have moved to or from a link out of the network.
func (t *Tracker) Update(hops map[netip.Prefix][]exits.Hop, addresses func(ifindex int) []netip.Addr) (moves []conntrack.Move) {
	sources := slices.AppendSeq(slices.Collect(maps.Keys(hops)), maps.Keys(t.last))
	order.Sort(sources, netip.Prefix.Compare)
	next := make(ways)
	for _, source := range slices.Compact(sources) {
		before, now := t.last.of(source), ways(hops).of(source)
		_, hasRoute := hops[source]
		switch {
		case len(now) > 0 && hasRoute:
			next[source] = now
		case len(now) == 0 && len(before) > 0 && len(next) < mostRemembered:
			next[source] = before
		}
		if !hasMoved(before, now) {
			continue
		}
		move := conntrack.Move{Source: source, Except: ways(hops).within(source)}
		for _, h := range now {
			to := conntrack.Hop{Ifindex: h.Ifindex, Gateway: h.Gateway, Addrs: addresses(h.Ifindex), Border: h.Border}
			move.To = append(move.To, to)
		}
		moves = append(moves, move)
	}
	t.last = next
	return moves
}

// hasMoved overlooks a new gateway on the same link, since NAT goes by the link.
func hasMoved(before, now []exits.Hop) bool {
	sameLinks := slices.EqualFunc(before, now, func(a, b exits.Hop) bool { return a.Ifindex == b.Ifindex })
	atBorder := slices.ContainsFunc(slices.Concat(before, now), func(h exits.Hop) bool { return h.Border })
	return len(before) > 0 && len(now) > 0 && !sameLinks && atBorder
}
