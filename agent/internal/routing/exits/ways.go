package exits

import (
	"net/netip"

	"shinar/agent/internal/routing/uplink"
	"shinar/internal/order"
	"shinar/protocol"
)

// A Way is what is known of one IPv6 source prefix's way out. The source of a
// plain default route is ::/0.
type Way struct {
	Source netip.Prefix
	Works  bool
	// Doubtful says that it is not known to work, and forwards all the same: it is the
	// only way for its source, and its targets have never answered.
	Doubtful bool
	// Uplink names our own uplink for the source, if there is one.
	Uplink string
}

// Ways lists the IPv6 sources that have a way out, and those that are known to
// have lost it, in order.
func (t *Table) Ways() []Way {
	bySource := make(map[netip.Prefix]Way)
	for key := range t.lost {
		bySource[key.Src] = Way{Source: key.Src}
	}
	for key, c := range t.offers {
		// While an uplink of ours is in doubt, we know which of the others' are too.
		doubtful := c.Action == protocol.Forward && t.sure != nil && !t.sure[key]
		bySource[key.Src] = Way{Source: key.Src, Works: c.Action != protocol.Unreachable && !doubtful, Doubtful: doubtful}
	}
	for _, r := range t.uplinks {
		way := Way{Source: r.Key.Src, Works: r.Up && r.Verdict == uplink.Working, Doubtful: r.Up && r.Verdict == uplink.Doubtful}
		if t.offers[r.Key].Action == protocol.Forward && !r.Up {
			way = bySource[r.Key.Src]
		}
		way.Uplink = r.Uplink
		bySource[r.Key.Src] = way
	}
	var ways []Way
	for source, way := range bySource {
		if source.Addr().Is6() {
			ways = append(ways, way)
		}
	}
	order.Sort(ways, func(a, b Way) int { return a.Source.Compare(b.Source) })
	return ways
}
