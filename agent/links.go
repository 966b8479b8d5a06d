package agent

import (
	"maps"
	"net/netip"

	"shinar/agent/internal/routing/links"
	"shinar/agent/internal/system/openwrt"
)

// syncLinks starts, changes and stops Babel on each link, to match the
// configuration. It reports whether any link has new names.
func (a *agent) syncLinks() (renamed bool) {
	changes := a.links.Update(a.now(), a.kernel.Links(), a.netifd.Names, a.config)
	for _, stop := range changes.Stop {
		a.transport.Stop(stop)
	}
	a.links.Stopped()
	for _, i := range changes.Removed {
		a.transport.Forget(i.Index)
		a.log.Info("interface removed", "interface", i.Name)
	}
	a.runBabel()
	for _, i := range changes.Changed {
		a.log.Info("interface changed", "interface", i.Name, "state", i.State)
	}
	for _, u := range changes.Unmatched {
		if !a.netifd.Has(string(u.Name)) { // PPPoE has no device until it is up
			a.log.Warn(u.String())
		}
	}
	a.events.Interfaces(a.view.Interfaces())
	return changes.Renamed
}

func (a *agent) runBabel() {
	a.transport.Run(a.links.Speaking(), netip.AddrPortFrom(a.config.Group, a.config.Port), a.kernel.IPv4ViaIPv6())
}

// stopBabel takes leave on every link. The next syncLinks starts afresh.
func (a *agent) stopBabel() {
	for _, i := range a.links.Speaking() {
		a.transport.Stop(links.Stop{Index: i.Index, TakeLeave: i.Carrier})
	}
}

func (a *agent) followNetifd(netifd openwrt.Netifd) {
	renamed := !maps.Equal(netifd.Names, a.netifd.Names)
	a.netifd = netifd
	a.lans.Touch()
	if renamed {
		a.followLinks()
	}
	a.syncHomenet()
	a.identity.NoteHandover(a.handover())
}
