package uplink

import (
	"cmp"
	"net/netip"
	"slices"

	"shinar/agent/internal/system/echo"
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

// A Route is a default route that belongs to an uplink.
type Route struct {
	Key     wire.Key
	Uplink  string // the section's name
	Metric  wire.Metric
	Verdict Verdict
	// Up says that the route works, and is to be announced. If it does not, the
	// kernel may still hold it, and must be kept from using it.
	Up bool
	// Install says that the kernel may need to be given this route, through Via on
	// Ifindex: its key comes from a `source` option, or another path has it too.
	Install bool
	Ifindex int
	Via     netip.Addr

	priority uint32 // of the kernel's route
}

// beats prefers a route that works, then the configuration's choice, then the kernel's.
func (r Route) beats(other Route) bool {
	return cmp.Or(cmp.Compare(r.Verdict, other.Verdict), cmp.Compare(r.Metric, other.Metric), cmp.Compare(r.priority, other.priority)) < 0
}

// Routes returns one route for each key. Of paths that share a key, it is that of
// the cheapest that works.
func (m *Monitor) Routes() (routes []Route) {
	for _, u := range m.uplinks {
		for _, c := range u.checks {
			if c.private {
				continue
			}
			r := Route{
				Key: wire.Key{Dst: netip.Prefix(familyOf(c.src.Addr())), Src: c.src}, Uplink: u.Name, Metric: wire.Metric(u.Metric),
				Verdict: u.judge(c), Install: c.configured, Ifindex: u.ifindex, Via: c.way.Gateway, priority: c.priority,
			}
			r.Up = r.Verdict == Working
			rival := slices.IndexFunc(routes, func(other Route) bool { return other.Key == r.Key })
			if rival < 0 {
				routes = append(routes, r)
				continue
			}
			if r.beats(routes[rival]) {
				routes[rival] = r
			}
			routes[rival].Install = true
		}
	}
	return routes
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
	isSuccessor := func(other *check) bool { return isDelegated(other) && other.preferred }
	return isDelegated(c) && c.hadAddress && !c.preferred && slices.ContainsFunc(u.checks, isSuccessor)
}
