package agent

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"shinar/agent/internal/clients/report"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// A page of routes looks at walkSteps times walkStep keys at most.
const (
	walkStep  = 8
	walkSteps = 1024
)

func (a *agent) routes(filter report.RouteFilter, cursor report.Cursor) (page report.Routes) {
	next := uint32(cursor)
	for range walkSteps {
		next = a.router.Walk(next, walkStep, func(r protocol.Route) {
			if filter.Match(r.Key.Dst, r.Key.Src, originOf(r)) {
				page.Routes = append(page.Routes, a.describeRoute(r))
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

func (a *agent) describeRoute(r protocol.Route) report.Route {
	if r.Action == protocol.Local {
		o, _ := a.origins.find(r.Key)
		return a.describeLocal(r.Key, o)
	}
	doc := report.Route{
		Destination: r.Key.Dst, Source: r.Key.Src, Origin: report.OriginLearnt,
		Metric: uint32(r.Metric), RouterID: report.RouterID(r.RouterID), Seqno: uint16(r.Seqno),
		RefMetric: report.Infinity, SmoothedMetric: report.Infinity,
	}
	if r.Action == protocol.Unreachable {
		doc.Type = report.TypeUnreachable
	} else {
		doc.NextHop, doc.Interface, doc.Neighbour = r.NextHop, a.linkName(r.Interface), r.Neighbour
		doc.RefMetric, doc.SmoothedMetric, doc.Age = uint16(r.Advertised), uint16(r.Smoothed), report.Seconds(a.now()-r.Heard)
		doc.Selected, doc.Feasible = r.Selected, r.Feasible
	}
	if r.Selected || r.Action == protocol.Unreachable {
		doc.Installed = a.kernel.Installed(kernel.Key(r.Key))
		table, filtered := a.forwarder.tables[r.Key]
		if !filtered {
			table = a.config.ExportTable
		}
		doc.Table = unlessMain(table)
	}
	if refusal, ok := a.forwarder.refusals[r.Key]; r.Refused && ok {
		doc.Refusal = refusal.err.Error()
	} else if r.Filtered {
		doc.Refusal = "an in filter denies it"
	}
	return doc
}

func unlessMain(table uint32) uint32 {
	if table == unix.RT_TABLE_MAIN {
		return 0
	}
	return table
}

func (a *agent) describeLocal(key wire.Key, o origin) report.Route {
	doc := report.Route{
		Destination: key.Dst, Source: key.Src, Origin: report.OriginLocal,
		Interface: a.linkName(o.ifindex), Metric: uint32(o.metric), Selected: true, Feasible: true,
		RouterID: report.RouterID(a.identity.routerID), Seqno: uint16(a.router.Seqno()), SmoothedMetric: uint16(o.metric),
		Protocol: o.protocol, Uplink: a.uplinkName(key),
	}
	if e, ok := a.routeBehind(key, o); ok {
		doc.Type, doc.NextHop = routeType(e.Type), e.Gateway
	}
	return doc
}

// routeBehind finds the kernel route that a local one stands for, if any.
func (a *agent) routeBehind(key wire.Key, o origin) (best kernel.Entry, found bool) {
	for _, e := range a.kernel.Foreign(key.Dst) {
		fits := e.Ifindex == o.ifindex && (e.Src == key.Src || o.follows && e.Src.Bits() == 0)
		if fits && (!found || e.Metric < best.Metric) {
			best, found = e, true
		}
	}
	return best, found
}

// exit returns the default route that the packets of a source take, if any.
func (a *agent) exit(src netip.Prefix) (exit *report.Route) {
	a.router.Lookup(wire.Key{Dst: wire.Plain(src).Src, Src: src}, func(r protocol.Route) {
		if r.Selected || r.Action == protocol.Local {
			exit = new(a.describeRoute(r))
		}
	})
	return exit
}

// sourcePrefixes lists those in the table, after the two of length zero.
func (a *agent) sourcePrefixes() []netip.Prefix {
	plain := defaultDestinations()
	return append(plain[:], a.router.SourcePrefixes()...)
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
