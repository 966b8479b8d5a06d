package uplink

import (
	"cmp"
	"net/netip"
	"slices"

	"shinar/agent/internal/system/echo"
	"shinar/internal/order"
	"shinar/protocol/wire"
)

// A Verdict is what is known of a path. The better comes first.
type Verdict uint8

const (
	// Working means that its probes are answered, or that nothing says otherwise.
	Working Verdict = iota
	// Doubtful means silence from targets that have never answered by this uplink.
	// They may be mistyped or filtered.
	Doubtful
	// Dark means silence from targets that have answered before.
	Dark
	// Superseded means that the ISP has replaced the source prefix, and that only
	// its default route is left.
	Superseded
	// Down means that the link has no device, no carrier or no default route.
	Down
)

// A Route is a path as the rest of the daemon sees it.
type Route struct {
	Key     wire.Key
	Uplink  string // the section's name
	Metric  wire.Metric
	Verdict Verdict
	// Up says that the route is to be announced.
	Up bool
	// Private says that it serves this router's own links alone, and is never announced.
	Private bool
	// Configured says that its key comes from a `source` option, and not from the kernel.
	Configured bool
	Ifindex    int
	Via        netip.Addr

	priority uint32 // of the kernel's route
}

// compare prefers a route that works, then the configuration's choice, then the kernel's.
func compare(a, b Route) int {
	return cmp.Or(cmp.Compare(a.Verdict, b.Verdict), cmp.Compare(a.Metric, b.Metric), cmp.Compare(a.priority, b.priority))
}

// Paths returns a Route for each path, the best first.
func (m *Monitor) Paths() (paths []Route) {
	for _, u := range m.uplinks {
		for _, c := range u.checks {
			r := Route{
				Key: wire.Key{Dst: netip.Prefix(familyOf(c.src.Addr())), Src: c.src}, Uplink: u.Name, Verdict: u.judge(c),
				Private: c.private, Configured: c.configured, Ifindex: u.ifindex, Via: c.way.Gateway, priority: c.priority,
			}
			if !r.Private {
				r.Metric, r.Up = wire.Metric(u.Metric), r.Verdict == Working
			}
			paths = append(paths, r)
		}
	}
	order.Sort(paths, compare)
	return paths
}

// Routes returns the best path of each key that is not private, in the order of keys.
func (m *Monitor) Routes() []Route { return Best(m.Paths()) }

// Best picks Routes from Paths.
func Best(paths []Route) []Route {
	routes := filter(paths, func(r Route) bool { return !r.Private })
	order.Sort(routes, func(a, b Route) int { return a.Key.Src.Compare(b.Key.Src) })
	return slices.CompactFunc(routes, func(a, b Route) bool { return a.Key == b.Key })
}

func (u *uplink) judge(c *check) Verdict {
	// An ISP that renumbers with care goes on carrying the old prefix for a while.
	answersItself := c.pinger != nil && c.hasAddress && !c.dark
	switch {
	case c.way == echo.Way{}:
		return Down
	case u.isReplaced(c) && !answersItself:
		return Superseded
	case !c.dark || c.openErr != nil && !c.worked:
		return Working
	case u.isProven(familyOf(c.src.Addr())):
		return Dark
	}
	return Doubtful
}

// isReplaced reports whether the router's addresses have left a delegated prefix
// for another of the same uplink. odhcp6c keeps the old one's default route.
func (u *uplink) isReplaced(c *check) bool {
	isDelegated := func(c *check) bool { return c.src.Bits() > 0 && !c.configured && !c.private }
	isSuccessor := func(other *check) bool { return isDelegated(other) && other.preferred && !other.src.Overlaps(c.src) }
	return isDelegated(c) && c.hadAddress && !c.preferred && slices.ContainsFunc(u.checks, isSuccessor)
}
