package agent

import (
	"net/netip"
	"time"

	"shinar/agent/internal/routing/exits"
	"shinar/agent/internal/routing/uplink"
)

// syncUplinks follows a change of configuration, links or default routes.
func (a *agent) syncUplinks() {
	a.uplinks.Update(a.config.Uplinks, a.describeUplink, a.ownAddresses())
	a.followUplinks()

	a.kernel.SetInterfaces(a.links.Unfiltered(a.config.Uplinks))
	a.kernel.SetEdges(a.edges())
	a.identity.NoteHandover(a.handover())
}

// edges returns the uplinks and the announced LANs.
func (a *agent) edges() (indexes []int) {
	for _, u := range a.config.Uplinks {
		indexes = append(indexes, a.links.Find(u.Name).Index)
	}
	for _, i := range a.links.Interfaces() {
		if i.Settings.Announce {
			indexes = append(indexes, i.Index)
		}
	}
	return indexes
}

func (a *agent) ownAddresses() (own uplink.Addresses) {
	for _, l := range a.links.Links() {
		own.All = append(own.All, l.UsableAddresses()...)
		for _, address := range l.Addresses {
			if address.Deprecated && !a.lans.Holds(address.Prefix.Addr()) {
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
		found.Defaults = append(found.Defaults, exits.OwnDefaults(a.kernel.Defaults(dst), l.Index, a.config.ImportTables)...)
	}
	return found
}

func (a *agent) ground() exits.Ground {
	g := exits.Ground{Paths: a.uplinks.Paths()}
	for _, dst := range exits.Destinations() {
		g.Defaults = append(g.Defaults, a.kernel.Defaults(dst)...)
	}
	for _, dst := range exits.WideDestinations() {
		g.Wide = append(g.Wide, a.kernel.Foreign(dst)...)
	}
	return g
}

// followUplinks carries the uplinks' health to what we announce, and to the kernel.
func (a *agent) followUplinks() {
	again := a.exits.SetUplinks(a.now(), a.config, a.ground())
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
func (a *agent) followFlows(hops map[netip.Prefix][]exits.Hop) {
	addresses := func(ifindex int) []netip.Addr { return a.links.Link(ifindex).UsableAddresses() }
	a.sweeper.Sweep(a.flows.Update(hops, addresses), a.log)
}

// releaseFlows has them follow the routes that are left once ours have gone.
func (a *agent) releaseFlows() {
	const patience = 2 * time.Second // procd kills a daemon that takes five to stop
	a.exits.Release()
	hops, _ := a.exits.TakeHops()
	a.followFlows(hops)
	a.sweeper.Wait(patience)
}
