package agent

import (
	"net/netip"

	"shinar/agent/internal/routing/exits"
	"shinar/agent/internal/routing/uplink"
	"shinar/kernel"
)

// syncUplinks follows a change of configuration, links or default routes.
func (a *agent) syncUplinks() {
	var local []netip.Addr
	for _, l := range a.links.Links() {
		local = append(local, l.UsableAddresses()...)
	}
	a.uplinks.Update(a.config.Uplinks, a.describeUplink, local)
	a.followUplinks()

	a.kernel.SetInterfaces(a.links.Unfiltered(a.config.Uplinks))
	a.identity.NoteSysctls(a.kernel.Sysctls())
}

func (a *agent) describeUplink(name string) uplink.Link {
	l := a.links.Find(name)
	found := uplink.Link{Index: l.Index, Name: l.Name, Running: l.Running, Addrs: l.UsableAddresses(), Subnets: l.Subnets}
	for _, dst := range exits.Destinations() {
		for _, e := range a.kernel.Foreign(dst) {
			if e.Type == kernel.Unicast && e.Ifindex == l.Index {
				found.Defaults = append(found.Defaults, uplink.Default{Src: e.Src, Via: e.Gateway, Priority: e.Metric})
			}
		}
	}
	return found
}

// followUplinks carries the uplinks' routes to what we announce, and to the kernel.
func (a *agent) followUplinks() {
	again := a.exits.SetUplinks(a.now(), a.config, a.uplinks.Routes())
	for _, dst := range exits.Destinations() {
		a.originate(dst)
	}
	a.applyAgain(again)
	a.syncHomenet()
	statuses, _ := a.uplinks.Status()
	a.events.Uplinks(statuses)
}
