package views

import (
	"net/netip"
	"slices"

	"shinar/agent/internal/clients/report"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// Evidence gathers all that bears on where a packet goes.
func (v *View) Evidence(p report.Packet) report.Evidence {
	e := report.Evidence{Packet: p, Routes: v.routesTo(p.Destination)}
	x, err := v.Kernel.Explain(p.Destination, p.Source)
	if err != nil {
		e.Kernel.Error = err.Error()
		return e
	}
	e.Rule = (*report.Rule)(x.Rule)
	for _, own := range x.Own {
		doc := v.describeEntry(own)
		known := slices.ContainsFunc(e.Routes, func(r report.Route) bool {
			return r.Installed && r.Destination == doc.Destination && r.Source == doc.Source && r.Type == doc.Type
		})
		if known {
			continue
		}
		// The protocol knows neither a route kept from before a restart, nor the
		// one that rejects the packets of a prefix whose provider is gone.
		doc.Origin, doc.Installed, doc.Metric, doc.Protocol, doc.Table = report.OriginLearnt, true, report.Infinity, 0, 0
		if doc.Type == report.TypeUnreachable {
			doc.Origin, doc.Uplink = report.OriginLocal, v.uplinkName(wire.Key(own.Key))
		}
		e.Routes = append(e.Routes, doc)
	}
	for _, foreign := range x.Foreign {
		e.Routes = append(e.Routes, v.describeEntry(foreign))
	}
	if len(x.Derived) > 0 {
		d := x.Derived[0]
		e.Disambiguation = &report.Disambiguation{
			Destination: d.Dst, Source: d.Src, Table: unlessMain(d.Table), Type: routeType(d.Type),
		}
	}
	e.Kernel = report.KernelAnswer{
		Type: routeType(x.Answer.Type), NextHop: x.Answer.Gateway, Interface: v.Links.Name(x.Answer.Ifindex),
		Table: unlessMain(x.Answer.Table), Source: x.Answer.Source,
	}
	e.Kernel.Shared = e.Kernel.Type == report.TypeLocal && x.Answer.Type != kernel.Local
	return e
}

// routesTo lists the learnt and local routes that cover an address.
func (v *View) routesTo(dst netip.Addr) (routes []report.Route) {
	visit := func(r protocol.Route) {
		if r.Action == protocol.Unreachable && v.uplinkName(r.Key) != "" {
			return // the uplink's own rejection says more
		}
		doc := v.Route(r)
		if r.Action == protocol.Local {
			// One that follows a plain route forwards in its own right.
			doc.Installed = v.Installed(r.Key)
		}
		routes = append(routes, doc)
	}
	for _, src := range v.sourcePrefixes() {
		if src.Addr().Is4() != dst.Is4() {
			continue
		}
		for bits := range dst.BitLen() + 1 {
			v.Router.Lookup(wire.Key{Dst: netip.PrefixFrom(dst, bits).Masked(), Src: src}, visit)
		}
	}
	return routes
}

func (v *View) describeEntry(e kernel.Entry) report.Route {
	doc := report.Route{
		Destination: e.Dst, Source: e.Src, Origin: report.OriginKernel, Type: routeType(e.Type),
		Metric: e.Metric, Protocol: e.Protocol, Table: unlessMain(e.Table),
	}
	if e.Type == kernel.Unicast {
		doc.NextHop, doc.Interface = e.Gateway, v.Links.Name(e.Ifindex)
	}
	return doc
}
