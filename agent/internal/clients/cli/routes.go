package cli

import (
	"fmt"
	"net/netip"

	"shinar/agent/internal/clients/report"
	"shinar/internal/order"
)

// sortedRun bounds the routes that are held in order to sort and align them,
// since the command runs on the router too. A longer table comes in runs.
const sortedRun = 10_000

// A selection is the routes that the operands ask for.
type selection struct {
	report.RouteFilter
	defaults bool // only the default routes, of either family
}

func parseSelection(destination, source string) (selection, error) {
	defaults := destination == "default"
	if defaults {
		destination = ""
	}
	filter, err := report.ParseRouteFilter(destination, source)
	return selection{filter, defaults}, err
}

func (inv *invocation) routes() error {
	destination, source, err := destinationFrom(inv.args)
	if err != nil {
		return err
	}
	filter, err := parseSelection(destination, source)
	if err != nil {
		return usageError{err}
	}
	if inv.json {
		return inv.routesJSON(filter)
	}
	var t table
	t.add("DESTINATION", "FROM", "METRIC", "NEXT-HOP", "INTERFACE", "ROUTER-ID", "STATE")
	return inv.sortedRuns(filter, func(routes []*report.Route) error {
		for _, r := range routes {
			t.add(r.Destination.String(), sourcePrefix(r.Source), metric(r),
				address(r.NextHop), r.Interface, routerID(r.RouterID), routeState(r))
		}
		t.flush(inv.out)
		return inv.out.Flush()
	})
}

// routesJSON writes one document for all pages, with a route on each line.
func (inv *invocation) routesJSON(filter selection) error {
	opening, separator := `{"routes": [`, "\n"
	err := inv.sortedRuns(filter, func(routes []*report.Route) error {
		fmt.Fprint(inv.out, opening)
		opening = ""
		for _, r := range routes {
			fmt.Fprint(inv.out, separator, "  ")
			separator = ",\n"
			if err := inv.writeJSONLine(r); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		fmt.Fprint(inv.out, "\n]}\n")
	}
	return err
}

// sortedRuns calls write at least once, unless the daemon fails first.
func (inv *invocation) sortedRuns(filter selection, write func([]*report.Route) error) error {
	var run []*report.Route
	flush := func() error {
		routes := run
		run = nil
		order.Sort(routes, report.CompareRoutes)
		return write(routes)
	}
	err := report.WalkRoutes(inv.daemon, filter.RouteFilter, func(r *report.Route) error {
		if filter.defaults && r.Destination.Bits() > 0 {
			return nil
		}
		run = append(run, r)
		if len(run) == sortedRun {
			return flush()
		}
		return nil
	})
	if err != nil {
		return err
	}
	return flush()
}

func routeState(r *report.Route) string {
	switch {
	case r.Origin == report.OriginLocal:
		return "local"
	case r.Refusal != "":
		return "refused: " + r.Refusal
	case r.Metric >= report.Infinity:
		return "retracted"
	case r.Installed:
		return "installed"
	case r.Selected:
		return "selected"
	case !r.Feasible:
		return "unfeasible"
	}
	return "backup"
}

// hop says where a route sends a packet.
func hop(t report.RouteType, nextHop netip.Addr, iface string) string {
	switch {
	case t != report.TypeUnicast:
		return string(t)
	case nextHop.IsValid():
		return fmt.Sprintf("via %s on %s", nextHop, iface)
	case iface != "":
		return "on " + iface
	}
	return ""
}

// describe puts a route on one line.
func describe(r *report.Route) string {
	text := r.Key()
	if h := hop(r.Type, r.NextHop, r.Interface); h != "" {
		text += " " + h
	}
	return text + ", metric " + metric(r)
}
