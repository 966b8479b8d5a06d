// Package uplink decides which default routes a gateway announces: those of its
// links to ISPs, with their source prefixes, while the ISPs answer.
//
// A [Monitor] has no goroutine and never blocks. Its owner calls Update when
// the configuration or the system changes and Advance at each Deadline, and
// then acts on Routes.
package uplink

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
	"shinar/protocol/wire"
)

// A Link is an uplink's device. The zero Link is one that is absent.
type Link struct {
	Index    int
	Name     string
	Running  bool // up, and with carrier
	Addrs    []netip.Addr
	Subnets  []netip.Prefix // of its addresses, even tentative ones
	Defaults []Default
}

// A Default is another owner's default route through a Link.
type Default struct {
	Src      netip.Prefix // ::/0 or 0.0.0.0/0 for a plain route
	Via      netip.Addr   // zero if the link needs no gateway
	Priority uint32       // the kernel's metric
}

// A Route is a default route that belongs to an uplink.
type Route struct {
	Key    wire.Key
	Uplink string // the section's name
	Metric wire.Metric
	// Up says that the route works, and is to be announced. If it does not, the
	// kernel may still hold it, and must be kept from using it.
	Up bool
	// Install says that the kernel may need to be given this route, through Via on
	// Ifindex: its key comes from a `source` option, or another uplink has it too.
	Install bool
	Ifindex int
	Via     netip.Addr

	priority uint32 // of the kernel's route
}

// beats prefers a route that works, then the configuration's choice, then the kernel's.
func (r Route) beats(other Route) bool {
	return r.Up && (!other.Up || cmp.Or(cmp.Compare(r.Metric, other.Metric), cmp.Compare(r.priority, other.priority)) < 0)
}

// A Monitor follows a router's uplinks. The zero value has none.
type Monitor struct {
	uplinks []uplink
	open    func(w way, is4 bool) (pinger, error) // nil but in tests
}

type uplink struct {
	config.Uplink
	device string
	plans  [2]plan // in the order of families
	checks [2]check
}

// Update takes the configured uplinks, a way to find their devices, and all the
// router's usable addresses. An uplink that keeps its name keeps its health.
func (m *Monitor) Update(configured []config.Uplink, find func(name string) Link, local []netip.Addr) {
	if m.open == nil {
		m.open = openEcho
	}
	links := make([]Link, len(configured))
	for i, c := range configured {
		links[i] = find(c.Name)
	}
	next := make([]uplink, len(configured))
	for i, c := range configured {
		u := &next[i]
		if old := slices.IndexFunc(m.uplinks, func(u uplink) bool { return u.Name == c.Name }); old >= 0 {
			u.checks, m.uplinks[old].checks = m.uplinks[old].checks, [2]check{}
		}
		u.Uplink, u.device = c, links[i].Name
		for j, f := range families() {
			if f.serves(i, configured, links) {
				u.plans[j] = f.plan(c, links[i], local)
			}
			u.checks[j].follow(u.plans[j], m.open)
		}
	}
	m.Close()
	m.uplinks = next
}

// Close stops all probing.
func (m *Monitor) Close() {
	for c := range m.checks {
		c.rest()
	}
}

func (m *Monitor) checks(yield func(*check) bool) {
	for i := range m.uplinks {
		for j := range m.uplinks[i].checks {
			if !yield(&m.uplinks[i].checks[j]) {
				return
			}
		}
	}
}

// Deadline returns when Advance is next due, which may be in the past. With
// nothing to probe, ok is false.
func (m *Monitor) Deadline() (due time.Duration, ok bool) {
	for c := range m.checks {
		if c.pinger != nil && (!ok || c.due < due) {
			due, ok = c.due, true
		}
	}
	return due, ok
}

// Advance reads answers and sends probes, and reports whether an uplink has
// gone dark or come back. Time counts from any fixed moment in the past.
func (m *Monitor) Advance(now time.Duration) (changed bool) {
	for c := range m.checks {
		was := c.dark
		c.advance(now)
		changed = changed || c.dark != was
	}
	return changed
}

// Routes returns one route for each key. Of uplinks that share a key, it is
// that of the cheapest that works.
func (m *Monitor) Routes() (routes []Route) {
	for i := range m.uplinks {
		for j, p := range m.uplinks[i].plans {
			for _, r := range p.routes {
				r.Up = r.Up && !m.uplinks[i].checks[j].dark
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
	}
	return routes
}

// Status describes each uplink by the worse of its families, and says which
// checks cannot be run. An uplink that cannot be checked is not made dark.
func (m *Monitor) Status() (uplinks []report.Uplink, attention []report.Attention) {
	for i := range m.uplinks {
		u := &m.uplinks[i]
		s := report.Uplink{Name: u.Name, Device: u.device, State: report.UplinkDown, Checks: u.Checks}
		for j, p := range u.plans {
			for _, r := range p.routes {
				s.Sources = append(s.Sources, r.Key.Src)
			}
			switch c := &u.checks[j]; {
			case p.way == way{} || len(p.routes) == 0:
			case c.err != nil:
				if item := unchecked(u.Name, c.err); !slices.Contains(attention, item) { // both families may say the same
					attention = append(attention, item)
				}
				fallthrough
			default:
				s.State = worse(s.State, c.state())
			}
		}
		uplinks = append(uplinks, s)
	}
	return uplinks, attention
}

// worse ranks "down" lowest: a link need not have both families.
func worse(a, b report.UplinkState) report.UplinkState {
	order := []report.UplinkState{report.UplinkDown, report.UplinkUp, report.UplinkChecking, report.UplinkDark}
	return order[max(slices.Index(order, a), slices.Index(order, b))]
}

func unchecked(name string, why error) report.Attention {
	return report.Attention{
		Kind: report.KindUplinkUnchecked, Subject: name,
		Cause:    "Its checks cannot be sent: " + why.Error() + ".",
		NextStep: "Mend that, or remove them. Until then shinar cannot tell whether this ISP works.",
	}
}
