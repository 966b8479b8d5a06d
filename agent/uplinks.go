package agent

import (
	"cmp"
	"net/netip"
	"slices"

	"shinar/agent/internal/routing/exits"
	"shinar/agent/internal/routing/uplink"
)

// syncUplinks follows a change of configuration, links or default routes.
func (a *agent) syncUplinks() {
	a.uplinks.Update(a.config.Uplinks, a.describeUplink, a.ownAddresses())
	a.followUplinks()

	a.kernel.SetInterfaces(a.links.Unfiltered(a.config.Uplinks))
	a.identity.NoteHandover(a.handover())
}

func (a *agent) ownAddresses() (own uplink.Addresses) {
	for _, l := range a.links.Links() {
		own.All = append(own.All, l.UsableAddresses()...)
		for _, address := range l.Addresses {
			if address.Deprecated {
				own.Deprecated = append(own.Deprecated, address.Prefix.Addr())
			}
		}
	}
	return own
}

func (a *agent) describeUplink(name string) uplink.Link {
	l := a.links.Find(name)
	found := uplink.Link{Index: l.Index, Name: l.Name, Running: l.Running, Addrs: l.UsableAddresses(), Subnets: l.Subnets}
	for _, dst := range exits.Destinations() {
		found.Defaults = append(found.Defaults, exits.OwnDefaults(a.defaults(dst), l.Index, a.config.ImportTables)...)
	}
	return found
}

// followUplinks carries the uplinks' health to what we announce, and to the kernel.
func (a *agent) followUplinks() {
	var defaults []exits.Default
	for _, dst := range exits.Destinations() {
		defaults = slices.Concat(defaults, a.defaults(dst))
	}
	again := a.exits.SetUplinks(a.now(), a.config, a.uplinks.Paths(), defaults)
	for _, dst := range exits.Destinations() {
		a.originate(dst)
	}
	a.applyAgain(again)
	a.syncHomenet()

	statuses, _ := a.uplinks.Status()
	a.events.Uplinks(statuses)
	a.identity.NoteHandover(a.handover())
}

// followFlows has tracked connections follow the default routes that the kernel now holds.
func (a *agent) followFlows() {
	if hops, changed := a.exits.TakeHops(); changed {
		addresses := func(ifindex int) []netip.Addr { return a.links.Link(ifindex).UsableAddresses() }
		a.sweeper.Sweep(a.flows.Update(hops, addresses), a.log)
	}
}

func (a *agent) defaults(dst netip.Prefix) (defaults []exits.Default) {
	for _, e := range a.kernel.Foreign(dst) {
		defaults = append(defaults, exits.Default{Entry: e})
	}
	slices.SortStableFunc(defaults, func(x, y exits.Default) int { return cmp.Compare(x.Metric, y.Metric) })
	return defaults
}
