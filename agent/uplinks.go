package agent

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
	"shinar/agent/internal/routing/uplink"
	"shinar/internal/order"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// deadPrefixTime is how long hosts may go on using a prefix whose provider is
// gone (RFC 4862 section 5.5.3).
const deadPrefixTime = 2 * time.Hour

// uplinks joins the links to providers to the rest of the daemon.
type uplinks struct {
	monitor  uplink.Monitor
	sections []config.Uplink // that the routes come from
	routes   []uplink.Route
	// dead holds lost source-specific defaults, and until when to keep their
	// packets from leaving by our own plain default.
	dead map[wire.Key]time.Duration
}

func (u *uplinks) find(key wire.Key) (uplink.Route, bool) {
	at := slices.IndexFunc(u.routes, func(r uplink.Route) bool { return r.Key == key })
	if at < 0 {
		return uplink.Route{}, false
	}
	return u.routes[at], true
}

func (u *uplinks) deadline() time.Duration {
	deadline := deadlineOf(u.monitor.Deadline())
	for _, until := range u.dead {
		deadline = min(deadline, until)
	}
	return deadline
}

// amend puts the uplinks' routes in place of any other origin of their keys.
func (u *uplinks) amend(dst netip.Prefix, routes []origin) []origin {
	for _, r := range u.routes {
		if r.Key.Dst != dst {
			continue
		}
		routes = slices.DeleteFunc(routes, func(o origin) bool { return o.src == r.Key.Src })
		if r.Up {
			routes = append(routes, origin{src: r.Key.Src, ifindex: r.Ifindex, metric: r.Metric, follows: r.Install && r.Key.IsSpecific()})
		}
	}
	return routes
}

func defaultDestinations() [2]netip.Prefix {
	return [...]netip.Prefix{netip.PrefixFrom(netip.IPv6Unspecified(), 0), netip.PrefixFrom(netip.IPv4Unspecified(), 0)}
}

// findLink finds a link by its netifd name or, failing that, its own.
func (a *agent) findLink(name string) link {
	if device, ok := a.names[name]; ok {
		name = device
	}
	for _, l := range a.links {
		if l.Name == name {
			return l
		}
	}
	return link{}
}

func (a *agent) describeUplink(name string) uplink.Link {
	l := a.findLink(name)
	found := uplink.Link{Index: l.Index, Name: l.Name, Running: a.isRunning(l), Addrs: l.usableAddresses(), Subnets: l.Subnets}
	for _, dst := range defaultDestinations() {
		for _, e := range a.kernel.Foreign(dst) {
			if e.Type == kernel.Unicast && e.Ifindex == l.Index {
				found.Defaults = append(found.Defaults, uplink.Default{Src: e.Src, Via: e.Gateway, Priority: e.Metric})
			}
		}
	}
	return found
}

func (l link) usableAddresses() (addrs []netip.Addr) {
	for _, address := range l.Addresses {
		if !address.Tentative {
			addrs = append(addrs, address.Prefix.Addr())
		}
	}
	return addrs
}

// syncUplinks follows a change of configuration, links or default routes.
func (a *agent) syncUplinks() {
	var local []netip.Addr
	for _, index := range order.Sorted(maps.Keys(a.links)) {
		local = append(local, a.links[index].usableAddresses()...)
	}
	a.uplinks.monitor.Update(a.config.Uplinks, a.describeUplink, local)
	a.applyUplinks()

	// Reverse-path filtering would drop traffic on Babel's asymmetric paths,
	// and the answers to a dark uplink's probes.
	var unfiltered []int
	for index, i := range a.ifaces {
		if !i.settings.Passive {
			unfiltered = append(unfiltered, index)
		}
	}
	for _, u := range a.config.Uplinks {
		if l := a.findLink(u.Name); l.Index != 0 && len(u.Checks) > 0 {
			unfiltered = append(unfiltered, l.Index)
		}
	}
	a.kernel.SetInterfaces(unfiltered)
	a.identity.sysctlsTouched = true
}

func (a *agent) advanceUplinks(now time.Duration) {
	if a.uplinks.monitor.Advance(now) {
		a.applyUplinks()
	}
	for key, until := range a.uplinks.dead {
		if now >= until {
			delete(a.uplinks.dead, key)
			a.reapplyDefault(key)
		}
	}
}

func (a *agent) applyUplinks() {
	u := &a.uplinks
	old, edited := u.routes, !slices.EqualFunc(u.sections, a.config.Uplinks, config.Uplink.Equal)
	u.routes, u.sections = u.monitor.Routes(), a.config.Uplinks
	for _, dst := range defaultDestinations() {
		a.originate(dst)
	}
	for _, r := range old {
		if _, stays := u.find(r.Key); !stays {
			if r.Key.IsSpecific() && !edited {
				u.dead[r.Key] = a.now() + deadPrefixTime
			}
			a.reapplyDefault(r.Key)
		}
	}
	for _, r := range u.routes {
		a.reapplyDefault(r.Key)
	}
	for key := range u.dead {
		a.reapplyDefault(key)
	}
	statuses, _ := u.monitor.Status()
	a.publishUplinks(statuses)
}

// reapplyDefault leaves alone a route that the process before us installed,
// unless there is something to put in its place.
func (a *agent) reapplyDefault(key wire.Key) {
	c := a.forwarder.defaults[key]
	r, ours := a.uplinks.find(key)
	if c.Key = key; c.Action != protocol.Remove || !a.router.Restarting() || ours && !r.Up && key.IsSpecific() {
		a.apply(c)
	}
}

// adjustDefault has the last word on a default route. Packets from a prefix
// whose provider is gone get an ICMP error, so that hosts try another address;
// they neither vanish into a dark link nor leave by another provider.
func (a *agent) adjustDefault(c protocol.Change, route kernel.Route, wanted bool) (kernel.Route, bool) {
	u := &a.uplinks
	if r, ours := u.find(c.Key); ours {
		delete(u.dead, c.Key)
		switch {
		case r.Up:
			return a.steer(r)
		case wanted && route.Kind == kernel.Forward:
			route.Outrank = true
		case c.Key.IsSpecific():
			return kernel.Route{Key: route.Key, Kind: kernel.Override}, true
		}
		// A plain default with no stand-in stays: perhaps only the check's target is dead.
		return route, wanted
	}
	if c.Action == protocol.Forward || !c.Key.IsSpecific() || a.isOriginated(c.Key) || a.isDenied(c.Key) {
		delete(u.dead, c.Key)
		return route, wanted
	}
	// At a restart, a rejection is all that tells of a prefix lost before it.
	_, dead := u.dead[c.Key]
	if !dead && (a.forwarder.defaults[c.Key].Action == protocol.Forward || c.Action == protocol.Unreachable && a.router.Restarting()) {
		u.dead[c.Key], dead = a.now()+deadPrefixTime, true
	}
	// The loss is remembered while our plain default is away, as when the link redials.
	if len(a.config.Uplinks) == 0 || len(u.dead) > a.config.MaxSourcePrefixes/2 {
		delete(u.dead, c.Key)
	} else if dead && a.hasPlainUplink(c.Key.Dst) {
		return kernel.Route{Key: route.Key, Kind: kernel.Hold, Table: route.Table}, true
	}
	return route, wanted
}

// isDenied reports whether a route is still offered, and only our filters keep it out.
func (a *agent) isDenied(key wire.Key) (denied bool) {
	a.router.Lookup(key, func(r protocol.Route) {
		denied = denied || r.Filtered || r.Refused && errors.Is(a.forwarder.refusals[key].err, errDenied)
	})
	return denied
}

func (a *agent) isOriginated(key wire.Key) bool {
	_, ok := a.origins.find(key)
	return ok
}

// steer returns what the kernel needs, if anything, to send a working uplink's
// packets by its link.
func (a *agent) steer(r uplink.Route) (route kernel.Route, wanted bool) {
	route = kernel.Route{Key: kernel.Key(r.Key), Kind: kernel.Follow, Ifindex: r.Ifindex}
	var best *kernel.Entry // of the kernel's routes for this very key
	hasPlain := false
	for _, e := range a.kernel.Foreign(r.Key.Dst) {
		if e.Src == r.Key.Src && (best == nil || e.Metric < best.Metric) {
			best = &e
		}
		hasPlain = hasPlain || e.Src.Bits() == 0 && e.Ifindex == r.Ifindex
	}
	switch {
	case !r.Install, best != nil && best.Ifindex == r.Ifindex:
		return route, false
	case best != nil || !hasPlain:
		route.Kind, route.Gateway, route.Outrank = kernel.Forward, r.Via, true
	}
	return route, true
}

// hasPlainUplink reports whether an uplink would take packets from any source.
func (a *agent) hasPlainUplink(dst netip.Prefix) bool {
	return slices.ContainsFunc(a.kernel.Foreign(dst), func(e kernel.Entry) bool {
		return e.Src.Bits() == 0 && slices.ContainsFunc(a.uplinks.routes, func(r uplink.Route) bool { return r.Ifindex == e.Ifindex })
	})
}

// uplinkName returns the name of the uplink that a local route belongs to.
func (a *agent) uplinkName(key wire.Key) string {
	r, _ := a.uplinks.find(key)
	return r.Uplink
}

func (a *agent) publishUplinks(statuses []report.Uplink) {
	old := a.events.uplinks
	a.events.uplinks = statuses
	for _, u := range statuses {
		action := report.Change
		switch at := slices.IndexFunc(old, func(was report.Uplink) bool { return was.Name == u.Name }); {
		case at < 0:
			action = report.Add
		case old[at].State == u.State && old[at].Device == u.Device && slices.Equal(old[at].Sources, u.Sources):
			continue
		}
		if u.State == report.UplinkDark {
			a.log.Warn("uplink is dark", "uplink", u.Name)
		} else {
			a.log.Info("uplink changed", "uplink", u.Name, "state", u.State)
		}
		a.events.feed.Publish(&report.Event{Action: action, Uplink: &u})
	}
	for _, u := range old {
		if !slices.ContainsFunc(statuses, func(now report.Uplink) bool { return now.Name == u.Name }) {
			a.events.feed.Publish(&report.Event{Action: report.Remove, Uplink: &u})
		}
	}
}
