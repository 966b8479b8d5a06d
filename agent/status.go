package agent

import (
	"errors"
	"maps"
	"net/netip"
	"os"
	"slices"

	"shinar/agent/internal/clients/report"
	"shinar/internal/order"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

func (a *agent) status() report.Status {
	host, _ := os.Hostname() // may stay empty
	k, stats := a.kernel.Status(), a.router.Stats()
	interfaces, neighbours := a.describeInterfaces(), a.describeNeighbours()
	uplinks, unchecked := a.uplinks.monitor.Status()
	limits, reached := a.limits(k, interfaces)
	doc := report.Status{
		Version: a.options.Version, Host: host, ConfigFile: a.options.ConfigFile, Uptime: report.Seconds(a.now()),
		RouterID: report.RouterID(a.identity.routerID), Seqno: uint16(a.router.Seqno()),
		Forwarding: describeForwarding(k),
		Counts: report.Counts{
			Interfaces: len(interfaces), Neighbours: len(neighbours),
			Learnt: stats.Learnt, Installed: stats.Selected, Local: stats.Local, Disambiguation: k.IPv4.Entries + k.IPv6.Entries,
		},
		Limits: limits, Counters: a.counters, Uplinks: uplinks, Sources: a.describeSources(k, uplinks),
		Attention: slices.Concat(report.Diagnose(interfaces, neighbours, uplinks), unchecked,
			a.unresolvedFilters(), a.routeTroubles(), reached, kernelTroubles(k)),
	}
	doc.Counters.KernelWrites, doc.Counters.KernelRepairs = k.Writes, k.Repairs
	for _, i := range interfaces {
		if i.State == report.InterfaceUp || i.State == report.InterfacePassive {
			doc.Counts.InterfacesUp++
		}
	}
	if err := a.troubles.reloadError; err != nil {
		doc.Attention = append(doc.Attention, report.ReloadFailed(a.options.ConfigFile, err))
	}
	return doc
}

func describeForwarding(k kernel.Status) report.Forwarding {
	forwarding := report.Forwarding{IPv6: report.ModeRules, IPv4: report.ModeRules}
	if k.IPv6.Subtrees {
		forwarding.IPv6 = report.ModeSubtrees
	}
	return forwarding
}

// describeSources also lists the prefixes that have lost their way out, and have
// left the protocol's table for that.
func (a *agent) describeSources(k kernel.Status, uplinks []report.Uplink) (sources []report.Source) {
	prefixes := a.sourcePrefixes()
	for _, u := range uplinks {
		prefixes = append(prefixes, u.Sources...)
	}
	for key := range a.uplinks.dead {
		if a.hasPlainUplink(key.Dst) {
			prefixes = append(prefixes, key.Src)
		}
	}
	order.Sort(prefixes, netip.Prefix.Compare)
	tables := slices.Concat(k.IPv6.Tables, k.IPv4.Tables)
	for _, prefix := range slices.Compact(prefixes) {
		source := report.Source{Prefix: prefix, Exit: a.exit(prefix)}
		if at := slices.IndexFunc(tables, func(t kernel.SourceTable) bool { return t.Source == prefix }); at >= 0 {
			source.Table = tables[at].Table
		}
		if source.Exit != nil || prefix.Bits() > 0 {
			sources = append(sources, source)
		}
	}
	return sources
}

// unresolvedFilters finds the names in filters that stand for no link.
func (a *agent) unresolvedFilters() (attention []report.Attention) {
	seen, f := a.config.Names(), &a.config.Filters
	for _, rule := range slices.Concat(f.In, f.Out, f.Redistribute, f.Install) {
		if name := rule.Link; name != "" && !name.Wild() && !slices.Contains(seen, name) && !a.resolves(name) {
			seen = append(seen[:len(seen):len(seen)], name)
			attention = append(attention, report.NameUnresolved(string(name)))
		}
	}
	return attention
}

// routeTroubles tells of the routes that a filter or the kernel keeps out.
func (a *agent) routeTroubles() (attention []report.Attention) {
	var example wire.Key
	refused, denied := 0, make(map[int]wire.Key)
	for key, r := range a.forwarder.refusals {
		offered := false
		a.router.Lookup(key, func(route protocol.Route) { offered = offered || route.Refused })
		switch {
		case !offered:
		case errors.Is(r.err, errDenied):
			denied[r.ifindex] = first(denied[r.ifindex], key)
		default:
			refused, example = refused+1, first(example, key)
		}
	}
	for _, index := range order.Sorted(maps.Keys(a.ifaces)) {
		i := a.ifaces[index]
		if a.router.Filtered(index) > 0 {
			attention = append(attention, report.RouteFiltered("in", i.Name, i.filter.denied.Dst, i.filter.denied.Src))
		}
		if key, ok := denied[index]; ok {
			attention = append(attention, report.RouteFiltered("install", i.Name, key.Dst, key.Src))
		}
	}
	if refused > 0 {
		attention = append(attention, report.RouteRefused(refused, example.Dst, example.Src, a.forwarder.refusals[example].err.Error()))
	}
	return attention
}

// first keeps an example the same from one look to the next. Its x may be zero.
func first(x, y wire.Key) wire.Key {
	if order := x.Dst.Compare(y.Dst); x.Dst.IsValid() && (order < 0 || order == 0 && x.Src.Compare(y.Src) < 0) {
		return x
	}
	return y
}

func kernelTroubles(k kernel.Status) (attention []report.Attention) {
	for _, clash := range k.Clashes {
		attention = append(attention, report.Clash(clash))
	}
	for _, err := range [...]error{k.IPv6.Err, k.IPv4.Err} {
		if err != nil {
			attention = append(attention, report.KernelWriteFailed(err.Error()))
		}
	}
	for _, sysctl := range k.Sysctls {
		attention = append(attention, report.Sysctl(sysctl.Name, sysctl.Want))
	}
	return attention
}
