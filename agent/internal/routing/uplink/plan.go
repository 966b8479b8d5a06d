package uplink

import (
	"cmp"
	"net/netip"
	"slices"

	"shinar/agent/internal/config"
	"shinar/internal/order"
	"shinar/protocol/wire"
)

// A family is the default destination of IPv6 or of IPv4.
type family netip.Prefix

func families() [2]family {
	return [2]family{
		family(netip.PrefixFrom(netip.IPv6Unspecified(), 0)),
		family(netip.PrefixFrom(netip.IPv4Unspecified(), 0)),
	}
}

func (f family) has(a netip.Addr) bool { return netip.Prefix(f).Contains(a) }

// A plan is what one uplink section does in one family, health aside.
type plan struct {
	routes  []Route
	targets []netip.Addr
	way     way // zero if the link is down, or has no default route
	probes  []probe
}

// mentions reports whether the section has a check or a source in the family.
func (f family) mentions(u config.Uplink) bool {
	return slices.ContainsFunc(u.Checks, f.has) ||
		slices.ContainsFunc(u.Sources, func(p netip.Prefix) bool { return f.has(p.Addr()) })
}

// serves reports whether section i looks after the family on its link. On
// OpenWrt, wan and wan6 are one device: neither may announce, unchecked or
// from any source, what the other was told to check or to restrict.
func (f family) serves(i int, uplinks []config.Uplink, links []Link) bool {
	if f.mentions(uplinks[i]) {
		return true
	}
	for j, other := range uplinks {
		if j != i && links[j].Index == links[i].Index && (j < i || f.mentions(other)) {
			return false
		}
	}
	return true
}

func (f family) plan(u config.Uplink, link Link, local []netip.Addr) plan {
	p := plan{targets: slices.DeleteFunc(slices.Clone(u.Checks), func(a netip.Addr) bool { return !f.has(a) })}
	defaults := slices.DeleteFunc(slices.Clone(link.Defaults), func(d Default) bool { return !f.has(d.Src.Addr()) })
	order.Sort(defaults, func(a, b Default) int {
		return cmp.Or(cmp.Compare(a.Priority, b.Priority), cmp.Compare(a.Src.Bits(), b.Src.Bits()))
	})
	var best Default
	if len(defaults) > 0 && link.Running {
		best = defaults[0]
		p.way = way{link.Index, link.Name, best.Via}
	}

	add := func(src netip.Prefix, d Default, install bool) {
		if !slices.ContainsFunc(p.routes, func(r Route) bool { return r.Key.Src == src }) {
			p.routes = append(p.routes, Route{
				Key: wire.Key{Dst: netip.Prefix(f), Src: src}, Uplink: u.Name, Metric: wire.Metric(u.Metric),
				Up: p.way != way{}, Install: install, Ifindex: link.Index, Via: d.Via, priority: d.Priority,
			})
		}
	}
	sources := slices.DeleteFunc(slices.Clone(u.Sources), func(s netip.Prefix) bool { return !f.has(s.Addr()) })
	for _, d := range defaults {
		private := link.keeps(d.Src, local) || d.Src.Bits() == 0 && len(sources) > 0
		if !private || slices.Contains(sources, d.Src) {
			add(d.Src, d, false)
		}
	}
	for _, src := range sources {
		add(src, best, true)
	}

	for _, from := range f.senders(p.routes, link.Addrs, local) {
		for _, to := range p.targets {
			p.probes = append(p.probes, probe{from, to})
		}
	}
	return p
}

// keeps reports whether a source prefix is for the link's own addresses, which no
// other router has: one address from DHCPv6, or the subnet of one from SLAAC.
func (l Link) keeps(src netip.Prefix, local []netip.Addr) bool {
	elsewhere := func(a netip.Addr) bool { return src.Contains(a) && !slices.Contains(l.Addrs, a) }
	return src.IsSingleIP() || src.Bits() >= slaacBits && slices.Contains(l.Subnets, src) && !slices.ContainsFunc(local, elsewhere)
}

const slaacBits = 64

// senders returns the addresses that the ISP may accept: one of the link's, and
// one in each source prefix. Some ISPs give the link none, or one that leads no
// further than their gateway, and behind NAT it may be the only one that works.
// A public IPv6 prefix needs no NAT, and may be lost while the link's address works.
func (f family) senders(routes []Route, onLink, local []netip.Addr) (senders []netip.Addr) {
	pick := func(addrs []netip.Addr, within netip.Prefix) {
		var best netip.Addr
		for _, a := range addrs {
			if a.IsGlobalUnicast() && within.Contains(a) && (!best.IsValid() || best.IsPrivate() && !a.IsPrivate()) {
				best = a
			}
		}
		if best.IsValid() && !slices.Contains(senders, best) {
			senders = append(senders, best)
		}
	}
	pick(onLink, netip.Prefix(f))
	for _, r := range routes {
		if r.Key.IsSpecific() || len(senders) == 0 {
			pick(local, r.Key.Src)
		}
	}
	delegated := slices.DeleteFunc(slices.Clone(senders), func(a netip.Addr) bool {
		return a.Is4() || a.IsPrivate() || !slices.ContainsFunc(routes, func(r Route) bool { return r.Key.IsSpecific() && r.Key.Src.Contains(a) })
	})
	if len(delegated) > 0 {
		return delegated
	}
	return senders
}
