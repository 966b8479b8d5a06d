package report

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"

	"shinar/internal/order"
)

// PageSize bounds a page of routes, which then fits a ubus message many times.
const PageSize = 256

// Cursor is a place in a walk over the routes. Zero is both its start and its
// end. It stays below 1<<31, so that any JSON or ubus client can hand it back.
type Cursor uint32

// Routes is one page of routes.
type Routes struct {
	Routes List[Route] `json:"routes"`
	Next   Cursor      `json:"next,omitzero"` // absent from the last page
}

// Origin says where a route comes from.
type Origin string

const (
	OriginLearnt Origin = "learnt" // from a neighbour
	OriginLocal  Origin = "local"  // announced by this router
	OriginKernel Origin = "kernel" // another owner's; only in explanations
)

// RouteType is what the kernel does with a packet that matches a route.
type RouteType string

const (
	TypeUnicast     RouteType = "" // forward it
	TypeLocal       RouteType = "local"
	TypeUnreachable RouteType = "unreachable"
	TypeBlackhole   RouteType = "blackhole"
	TypeProhibit    RouteType = "prohibit"
	TypeThrow       RouteType = "throw"
)

// Route is known by its destination, source and origin and, if it is learnt,
// its neighbour and interface.
type Route struct {
	Destination netip.Prefix `json:"destination"`
	Source      netip.Prefix `json:"source"`
	Origin      Origin       `json:"origin"`
	Type        RouteType    `json:"type,omitzero"` // unreachable during a retraction's hold time
	NextHop     netip.Addr   `json:"next_hop,omitzero"`
	Interface   string       `json:"interface,omitzero"`
	Metric      uint32       `json:"metric"`    // Babel's, or the kernel's for OriginKernel
	Selected    bool         `json:"selected"`  // Babel's choice for this destination and source
	Installed   bool         `json:"installed"` // shinar has put it in the kernel
	Feasible    bool         `json:"feasible"`
	RouterID    RouterID     `json:"router_id,omitzero"`
	Seqno       uint16       `json:"seqno"`

	Neighbour      netip.Addr `json:"neighbour,omitzero"`
	RefMetric      uint16     `json:"refmetric"` // as the neighbour announced it
	SmoothedMetric uint16     `json:"smoothed_metric"`
	Age            Seconds    `json:"age"`              // since its latest update
	Refusal        string     `json:"refusal,omitzero"` // why the kernel or a filter keeps it out

	Protocol uint8  `json:"protocol,omitzero"` // of the kernel route behind a route that is not learnt
	Uplink   string `json:"uplink,omitzero"`   // that a local route belongs to

	// Table is set when an owner or the configuration put the route outside the
	// main table. The tables of ModeRules count as the main one.
	Table uint32 `json:"table,omitzero"`
}

// Key returns the route's destination and source, as people write them.
func (r *Route) Key() string {
	return key(r.Destination, r.Source)
}

func key(destination, source netip.Prefix) string {
	if source.Bits() <= 0 {
		return destination.String()
	}
	return destination.String() + " from " + source.String()
}

// CompareRoutes orders routes by destination and source, then the best first.
func CompareRoutes(a, b *Route) int {
	return cmp.Or(
		a.Destination.Compare(b.Destination),
		a.Source.Compare(b.Source),
		order.TrueFirst(a.Selected, b.Selected),
		cmp.Compare(a.Metric, b.Metric),
		strings.Compare(a.Interface, b.Interface),
		a.Neighbour.Compare(b.Neighbour),
	)
}

// RouteFilter selects routes. Its zero value selects them all.
type RouteFilter struct {
	Destination, Source netip.Prefix
	Origin              Origin
}

// ParseRouteFilter reads a destination and a source, each a prefix, an address
// or empty.
func ParseRouteFilter(destination, source string) (f RouteFilter, err error) {
	f.Destination, err = parsePrefix(destination)
	if err != nil {
		return f, err
	}
	f.Source, err = parsePrefix(source)
	if err != nil {
		return f, err
	}
	if f.Destination.IsValid() && f.Source.IsValid() && f.Destination.Addr().Is4() != f.Source.Addr().Is4() {
		return f, mixedFamilies(destination, source)
	}
	return f, nil
}

func parsePrefix(text string) (netip.Prefix, error) {
	if text == "" {
		return netip.Prefix{}, nil
	}
	if addr, err := netip.ParseAddr(text); err == nil {
		return addr.Unmap().Prefix(addr.Unmap().BitLen())
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, fmt.Errorf("%q is neither a prefix nor an address", text)
	}
	return prefix.Masked(), nil
}

func mixedFamilies(destination, source string) error {
	return fmt.Errorf("%s and %s are of different address families", destination, source)
}

// Match reports whether the filter selects a route. A prefix in the filter
// selects the prefixes inside it, and a single address those that contain it.
func (f RouteFilter) Match(destination, source netip.Prefix, origin Origin) bool {
	return (f.Origin == "" || f.Origin == origin) && selects(f.Destination, destination) && selects(f.Source, source)
}

func selects(filter, prefix netip.Prefix) bool {
	switch {
	case !filter.IsValid():
		return true
	case filter.IsSingleIP():
		return prefix.Contains(filter.Addr())
	}
	return prefix.Bits() >= filter.Bits() && filter.Contains(prefix.Addr())
}

// Pager is the part of a Daemon that lists routes.
type Pager interface {
	Routes(filter RouteFilter, cursor Cursor) (Routes, error)
}

// WalkRoutes calls visit for each route that the filter selects, until it
// returns an error. It holds one page at a time.
func WalkRoutes(p Pager, filter RouteFilter, visit func(*Route) error) error {
	for cursor := Cursor(0); ; {
		page, err := p.Routes(filter, cursor)
		if err != nil {
			return err
		}
		for i := range page.Routes {
			if err := visit(&page.Routes[i]); err != nil {
				return err
			}
		}
		cursor = page.Next
		if cursor == 0 {
			return nil
		}
	}
}
