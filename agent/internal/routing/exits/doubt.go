package exits

import (
	"maps"
	"slices"

	"shinar/agent/internal/routing/uplink"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// lastResort is added to the metric of a doubtful uplink that is its source's only way
// out. Other routers then prefer any gateway that is sure of its own, and two that are
// both in doubt do not each give way to the other.
const lastResort wire.Metric = 0x7000

// A Lookup visits what the protocol has for a key, as [protocol.Router.Lookup] does.
type Lookup func(wire.Key, func(protocol.Route))

// WeighDoubts finds the sources for which another router is sure of a way out. The
// protocol does not tell of those while we announce our own. If it reports news,
// SetUplinks is due.
func (t *Table) WeighDoubts(lookup Lookup, self wire.RouterID) (news bool) {
	if !slices.ContainsFunc(t.Paths, func(p uplink.Route) bool { return p.Verdict == uplink.Doubtful && !p.Private }) {
		t.sure = nil
		return false
	}
	sure := make(map[wire.Key]bool)
	for key := range t.offers {
		lookup(key, func(r protocol.Route) {
			usable := r.Action == protocol.Forward && !r.Filtered && !r.Refused
			if usable && r.Metric < lastResort && r.RouterID != self {
				sure[key] = true
			}
		})
	}
	news = t.sure == nil || !maps.Equal(sure, t.sure)
	t.sure, t.changed = sure, t.changed || news
	return news
}

// announced returns the best path of each key, with Up and Metric as they are to be announced.
func (t *Table) announced() []uplink.Route {
	routes := uplink.Best(t.Paths)
	for i, r := range routes {
		if r.Verdict == uplink.Doubtful && !t.sure[r.Key] {
			routes[i].Up, routes[i].Metric = true, min(r.Metric.Add(lastResort), wire.Infinity-1)
		}
		routes[i].Up = routes[i].Up && !t.isBlocked(r.Key)
	}
	return routes
}
