package views

import (
	"cmp"

	"golang.org/x/sys/unix"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/routing/origins"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// A page of routes looks at walkSteps times walkStep keys at most.
const (
	walkStep  = 8
	walkSteps = 1024
)

// Routes returns one page of the protocol's table.
func (v *View) Routes(filter report.RouteFilter, cursor report.Cursor) report.Routes {
	var page report.Routes
	next := uint32(cursor)
	for range walkSteps {
		next = v.Router.Walk(next, walkStep, func(r protocol.Route) {
			if filter.Match(r.Key.Dst, r.Key.Src, originOf(r)) {
				page.Routes = append(page.Routes, v.Route(r))
			}
		})
		if next == 0 || len(page.Routes) >= report.PageSize {
			break
		}
	}
	page.Next = report.Cursor(next)
	return page
}

func originOf(r protocol.Route) report.Origin {
	if r.Action == protocol.Local {
		return report.OriginLocal
	}
	return report.OriginLearnt
}

// Route describes one of the protocol's.
func (v *View) Route(r protocol.Route) report.Route {
	if r.Action == protocol.Local {
		o, _ := v.Origins.Find(r.Key)
		o.Key = r.Key
		return v.Local(o)
	}
	doc := report.Route{
		Destination: r.Key.Dst, Source: r.Key.Src, Origin: report.OriginLearnt,
		Metric: uint32(r.Metric), RouterID: report.RouterID(r.RouterID), Seqno: uint16(r.Seqno),
		RefMetric: report.Infinity, SmoothedMetric: report.Infinity,
	}
	if r.Action == protocol.Unreachable {
		doc.Type = report.TypeUnreachable
	} else {
		doc.NextHop, doc.Interface, doc.Neighbour = r.NextHop, v.Links.Name(r.Interface), r.Neighbour
		doc.RefMetric, doc.SmoothedMetric = uint16(r.Advertised), uint16(r.Smoothed)
		doc.Age, doc.Selected, doc.Feasible = report.Seconds(v.Now()-r.Heard), r.Selected, r.Feasible
	}
	if r.Selected || r.Action == protocol.Unreachable {
		doc.Installed = v.Installed(r.Key)
		doc.Table = unlessMain(cmp.Or(v.Forwarding.TableOf(r.Key), v.Config().ExportTable))
	}
	if err := v.Forwarding.Refusal(r.Key).Err; r.Refused && err != nil {
		doc.Refusal = err.Error()
	} else if r.Filtered {
		doc.Refusal = "an in filter denies it"
	}
	return doc
}

// Installed reports whether the kernel holds our route for a key.
func (v *View) Installed(key wire.Key) bool { return v.Kernel.Installed(kernel.Key(key)) }

func unlessMain(table uint32) uint32 {
	if table == unix.RT_TABLE_MAIN {
		return 0
	}
	return table
}

// Local describes a route of our own.
func (v *View) Local(o origins.Origin) report.Route {
	doc := report.Route{
		Destination: o.Key.Dst, Source: o.Key.Src, Origin: report.OriginLocal, Interface: v.Links.Name(o.Ifindex),
		Metric: uint32(o.Metric), SmoothedMetric: uint16(o.Metric), Selected: true, Feasible: true,
		RouterID: report.RouterID(v.Identity.RouterID()), Seqno: uint16(v.Router.Seqno()),
		Protocol: o.Protocol, Uplink: v.uplinkName(o.Key),
	}
	if r, ok := v.Exits.Uplink(o.Key); ok {
		doc.NextHop = r.Via
	} else if e, ok := v.routeBehind(o); ok {
		doc.Type, doc.NextHop = routeType(e.Type), e.Gateway
	}
	return doc
}

// uplinkName returns the name of the uplink that a key belongs to, if any.
func (v *View) uplinkName(key wire.Key) string {
	r, _ := v.Exits.Uplink(key)
	return r.Uplink
}

// routeBehind finds the kernel route that a local one stands for, if any.
func (v *View) routeBehind(o origins.Origin) (best kernel.Entry, found bool) {
	for _, e := range v.Kernel.Foreign(o.Key.Dst) {
		sameSource := e.Src == o.Key.Src || o.Follows && e.Src.Bits() == 0
		if !sameSource || e.Ifindex != o.Ifindex {
			continue
		}
		if !found || e.Metric < best.Metric {
			best, found = e, true
		}
	}
	return best, found
}

func routeType(t kernel.Type) report.RouteType {
	switch t {
	case 0:
		return report.TypeUnreachable
	case unix.RTN_BROADCAST, unix.RTN_ANYCAST:
		return report.TypeLocal
	case kernel.Unicast:
		return report.TypeUnicast
	}
	return report.RouteType(t.String())
}
