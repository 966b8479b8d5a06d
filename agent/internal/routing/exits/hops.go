package exits

import (
	"net/netip"
	"slices"

	"shinar/agent/internal/routing/uplink"
	"shinar/kernel"
	"shinar/protocol"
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
	for _, d := range t.Defaults {
		if key := wire.Key(d.Key); len(t.winners(key)) > 0 {
			hops[key.Src] = t.hopsOf(key)
		}
	}
	for key := range t.installed {
		hops[key.Src] = t.hopsOf(key)
	}
	return hops, true
}

// Adopt takes a route that an earlier process has left in the kernel.
func (t *Table) Adopt(r kernel.Route) {
	if r.Dst.Bits() == 0 && r.Kind == kernel.Forward {
		t.installed[wire.Key(r.Key)], t.moved = r, true
	}
}

// Release notes that the kernel holds no route of ours any more.
func (t *Table) Release() {
	clear(t.installed)
	t.moved = true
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
		isForeign := slices.ContainsFunc(t.Defaults, func(d kernel.Default) bool {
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
func (t *Table) precedes(ours kernel.Route, other kernel.Default) bool {
	return ours.Outrank || other.BehindMain || t.metricOf(ours) < other.Metric
}

func (t *Table) metricOf(ours kernel.Route) uint32 {
	metric := t.kernelMetric + ours.Metric
	if metric == 0 && ours.Dst.Addr().Is6() {
		return metricZero6
	}
	return metric
}

// DarkWays returns the next hops of our uplinks that no source is to use.
func (t *Table) DarkWays() (ways []kernel.DarkWay) {
	wayOf := func(p uplink.Route) kernel.DarkWay {
		return kernel.DarkWay{IPv4: p.Key.Dst.Addr().Is4(), Ifindex: p.Ifindex, Gateway: p.Via}
	}
	for _, p := range t.Paths {
		way := wayOf(p)
		inUse := slices.ContainsFunc(t.Paths, func(other uplink.Route) bool { return wayOf(other) == way && !t.isGivenUp(other) })
		if !inUse && p.Ifindex != 0 && !slices.Contains(ways, way) {
			ways = append(ways, way)
		}
	}
	return ways
}

// isGivenUp reports whether a path has failed, or is in doubt while a surer one serves.
func (t *Table) isGivenUp(p uplink.Route) bool {
	if p.Verdict != uplink.Doubtful {
		return p.Verdict != uplink.Working
	}
	best, _ := t.best(p.Key)
	return best.Verdict == uplink.Working || t.offers[p.Key].Action == protocol.Forward && !p.Private
}
