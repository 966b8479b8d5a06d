package views

import (
	"net/netip"
	"slices"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/routing/exits"
	"shinar/internal/order"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// ServedSources lists the source prefixes that have a default route, in no order.
func (v *View) ServedSources() []report.Source {
	var sources []report.Source
	for key := range v.Exits.Offered() {
		if exit := v.exit(key.Src); exit != nil {
			sources = append(sources, report.Source{Prefix: key.Src, Exit: exit})
		}
	}
	return sources
}

// sources also lists the prefixes that have lost their way out, and have left the
// protocol's table for that.
func (v *View) sources(k kernel.Status, uplinks []report.Uplink) []report.Source {
	prefixes := v.sourcePrefixes()
	for _, u := range uplinks {
		prefixes = append(prefixes, u.Sources...)
	}
	prefixes = append(prefixes, v.Exits.Held()...)
	order.Sort(prefixes, netip.Prefix.Compare)

	tables := make(map[netip.Prefix]uint32)
	for _, t := range slices.Concat(k.IPv6.Tables, k.IPv4.Tables) {
		if tables[t.Source] == 0 {
			tables[t.Source] = t.Table
		}
	}
	var sources []report.Source
	for _, prefix := range slices.Compact(prefixes) {
		source := report.Source{Prefix: prefix, Table: tables[prefix], Exit: v.exit(prefix)}
		if source.Exit != nil || prefix.Bits() > 0 {
			sources = append(sources, source)
		}
	}
	return sources
}

// exit returns the default route that the packets of a source take, if any.
func (v *View) exit(src netip.Prefix) *report.Route {
	var exit *report.Route
	v.Router.Lookup(wire.Key{Dst: wire.Plain(src).Src, Src: src}, func(r protocol.Route) {
		if r.Selected || r.Action == protocol.Local {
			exit = new(v.Route(r))
		}
	})
	return exit
}

// sourcePrefixes lists those in the table, after the two of length zero.
func (v *View) sourcePrefixes() []netip.Prefix {
	plain := exits.Destinations()
	return append(plain[:], v.Router.SourcePrefixes()...)
}
