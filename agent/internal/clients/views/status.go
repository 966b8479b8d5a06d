package views

import (
	"slices"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/routing/limits"
	"shinar/kernel"
)

// Process is what Status says of the daemon apart from its routing.
type Process struct {
	Version, Host, ConfigFile string

	Reloads     uint64
	ReloadError error // of the latest

	// The clients of the control socket, and those of babeld's.
	Clients, Monitors report.Limit
}

// Status describes the router as a whole.
func (v *View) Status(p Process) report.Status {
	k := v.Kernel.Status()
	interfaces, neighbours := v.Interfaces(), v.Neighbours()
	uplinks, unchecked := v.Uplinks.Status()
	bounds, reached := v.Limits.Report(v.Now(), v.used(k, interfaces))
	return report.Status{
		Version: p.Version, Host: p.Host, ConfigFile: p.ConfigFile, Uptime: report.Seconds(v.Now()),
		RouterID: report.RouterID(v.Identity.RouterID()), Seqno: uint16(v.Router.Seqno()),
		Forwarding: Forwarding(k),
		Counts:     v.counts(k, interfaces, neighbours),
		Limits:     slices.Concat(bounds, v.Homenet.Limits(), []report.Limit{p.Clients, p.Monitors}),
		Counters: report.Counters{
			Traffic: v.Transport.Traffic(), Reloads: p.Reloads,
			KernelWrites: k.Writes, KernelErrors: v.Forwarding.Count(), KernelRepairs: k.Repairs,
		},
		Homenet:    v.Homenet.Enabled(),
		Uplinks:    uplinks,
		Sources:    v.sources(k, uplinks),
		Deprecated: slices.Clone(v.LANs.Deprecations()),
		Attention: slices.Concat(
			report.Diagnose(interfaces, neighbours, uplinks), unchecked, v.unresolvedFilters(), v.routeTroubles(),
			v.exitTroubles(), v.LANs.Attention(v.Now()), reached, v.Homenet.Attention(), kernelTroubles(k), p.troubles(),
		),
	}
}

// Forwarding says how each family's source-specific routes are installed.
func Forwarding(k kernel.Status) report.Forwarding {
	return report.Forwarding{IPv6: modeOf(k.IPv6), IPv4: modeOf(k.IPv4), IPv6ZonesCopied: k.IPv6.CopiesZones}
}

func modeOf(family kernel.FamilyStatus) report.Mode {
	switch {
	case family.NoSources:
		return report.ModeNone
	case family.Subtrees:
		return report.ModeSubtrees
	}
	return report.ModeRules
}

func (v *View) counts(k kernel.Status, interfaces []report.Interface, neighbours []report.Neighbour) report.Counts {
	stats := v.Router.Stats()
	counts := report.Counts{
		Interfaces: len(interfaces), Neighbours: len(neighbours),
		Learnt: stats.Learnt, Installed: stats.Selected, Local: stats.Local, Disambiguation: k.IPv4.Entries + k.IPv6.Entries,
	}
	for _, i := range interfaces {
		if i.State == report.InterfaceUp || i.State == report.InterfacePassive {
			counts.InterfacesUp++
		}
	}
	return counts
}

// used leaves out the pending requests: none waits between turns.
func (v *View) used(k kernel.Status, interfaces []report.Interface) limits.Amounts {
	stats, busiest := v.Router.Stats(), 0
	for _, i := range interfaces {
		busiest = max(busiest, i.Neighbours)
	}
	return limits.Amounts{
		limits.Routes:     stats.Learnt,
		limits.Sources:    stats.SourcePrefixes,
		limits.Entries:    max(k.IPv4.Entries, k.IPv6.Entries),
		limits.Neighbours: busiest,
	}
}
