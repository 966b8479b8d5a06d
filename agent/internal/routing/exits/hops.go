package exits

import (
	"net/netip"
	"slices"

	"shinar/kernel"
	"shinar/protocol/wire"
)

// A Hop is where a default route sends packets.
type Hop struct {
	Ifindex int
	Gateway netip.Addr
	// Border says that it leads out of the Babel network.
	Border bool
}

// metricZero6 is what IPv6 reads a kernel metric of 0 as.
const metricZero6 = 1024

// TakeHops returns the next hops of each source that has a default route, if they may
// have changed since it was last called. A source whose packets are rejected has none.
func (t *Table) TakeHops() (hops map[netip.Prefix][]Hop, changed bool) {
	if !t.moved {
		return nil, false
	}
	t.moved = false
	hops = make(map[netip.Prefix][]Hop)
	for _, d := range t.defaults {
		if key := wire.Key(d.Key); len(t.winners(key)) > 0 {
			hops[key.Src] = t.hopsOf(key)
		}
	}
	for key := range t.installed {
		hops[key.Src] = t.hopsOf(key)
	}
	return hops, true
}

func (t *Table) hopsOf(key wire.Key) (hops []Hop) {
	ours, isInstalled := t.installed[key]
	winners := t.winners(key)
	switch {
	case !isInstalled:
	case ours.Kind == kernel.Override:
		return nil
	case ours.Kind == kernel.Follow:
		own, _ := t.best(key)
		return []Hop{{ours.Ifindex, own.Via, true}}
	case ours.Kind == kernel.Forward && (len(winners) == 0 || t.precedes(ours, winners[0])):
		isForeign := slices.ContainsFunc(t.defaults, func(d Default) bool {
			return d.Ifindex == ours.Ifindex && d.Gateway == ours.Gateway
		})
		return []Hop{{ours.Ifindex, ours.Gateway, isForeign}}
	}
	for _, d := range winners {
		if d.Type == kernel.Unicast {
			hops = append(hops, Hop{d.Ifindex, d.Gateway, true})
		}
	}
	return hops
}

// precedes reports whether the kernel prefers a route of ours to another owner's.
func (t *Table) precedes(ours kernel.Route, other Default) bool {
	metric := t.kernelMetric + ours.Metric
	if metric == 0 && ours.Dst.Addr().Is6() {
		metric = metricZero6
	}
	return ours.Outrank || other.BehindMain || metric < other.Metric
}
