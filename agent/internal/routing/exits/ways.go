package exits

import (
	"net/netip"
	"slices"

	"shinar/protocol"
)

// A Way is what is known of one IPv6 source prefix's way out. The source of a
// plain default route is ::/0.
type Way struct {
	Source netip.Prefix
	Works  bool
	// Doubtful says that it is used, though its checks have never been answered.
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
		bySource[key.Src] = Way{Source: key.Src, Works: c.Action != protocol.Unreachable}
	}
	for _, r := range t.uplinks {
		learnt := t.offers[r.Key].Action == protocol.Forward
		bySource[r.Key.Src] = Way{Source: r.Key.Src, Works: r.Up || learnt, Uplink: r.Uplink}
	}
	var ways []Way
	for source, way := range bySource {
		if source.Addr().Is6() {
			ways = append(ways, way)
		}
	}
	slices.SortFunc(ways, func(a, b Way) int { return a.Source.Compare(b.Source) })
	return ways
}
