package uplink

import (
	"cmp"
	"net/netip"
	"slices"

	"shinar/agent/internal/config"
	"shinar/agent/internal/system/echo"
	"shinar/internal/order"
)

// A family is the default destination of IPv6 or of IPv4.
type family netip.Prefix

func families() [2]family {
	return [2]family{familyOf(netip.IPv6Unspecified()), familyOf(netip.IPv4Unspecified())}
}

func familyOf(a netip.Addr) family { return family(netip.PrefixFrom(a, 0).Masked()) }

func (f family) has(a netip.Addr) bool { return netip.Prefix(f).Contains(a) }

func (f family) hasPrefix(p netip.Prefix) bool { return f.has(p.Addr()) }

// filter returns a copy of the items that pass.
func filter[T any](items []T, passes func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(items), func(item T) bool { return !passes(item) })
}

// A path is one source prefix's way out by one gateway, health aside.
type path struct {
	src      netip.Prefix
	way      echo.Way // zero if the link is down, or has no default route
	priority uint32   // of the kernel's route

	configured bool // by a `source` option: the kernel has no route from src
	private    bool // not to be announced

	hasAddress bool // the router has an address in src
	preferred  bool // one that its owner has not deprecated

	checked bool // the section has a target of this family
	probes  []probe
}

// mentions reports whether the section has a check or a source in the family.
func (f family) mentions(u config.Uplink) bool {
	return slices.ContainsFunc(u.Checks, f.has) || slices.ContainsFunc(u.Sources, f.hasPrefix)
}

// serves reports whether section i looks after the family on its link. On
// OpenWrt, wan and wan6 are one device: neither may announce, unchecked or
// from any source, what the other was told to check or to restrict.
func (f family) serves(i int, uplinks []config.Uplink, links []Link) bool {
	if f.mentions(uplinks[i]) {
		return true
	}
	for j, other := range uplinks {
		sharesDevice := j != i && links[j].Index == links[i].Index
		if sharesDevice && (j < i || f.mentions(other)) {
			return false
		}
	}
	return true
}

// plan returns the paths of one section in one family, in the kernel's order.
func (f family) plan(u config.Uplink, link Link, local Addresses) []path {
	paths, targets := f.paths(u, link, local), filter(u.Checks, f.has)
	for i := range paths {
		p := &paths[i]
		inside := filter(local.All, p.src.Contains)
		p.hasAddress, p.preferred = len(inside) > 0, slices.ContainsFunc(inside, local.isPreferred)
		p.checked = len(targets) > 0
		if p.way != (echo.Way{}) {
			p.probes = p.chooseProbes(filter(link.Addrs, f.has), local, targets)
		}
	}
	return paths
}

func (f family) paths(u config.Uplink, link Link, local Addresses) (paths []path) {
	add := func(p path, d Default) {
		p.priority = d.Priority
		if link.Running && d.Src.IsValid() {
			p.way = echo.Way{Ifindex: link.Index, Device: link.Name, Gateway: d.Via}
		}
		if !slices.ContainsFunc(paths, func(other path) bool { return other.src == p.src && other.way == p.way }) {
			paths = append(paths, p)
		}
	}
	sources := filter(u.Sources, f.hasPrefix)
	defaults := filter(link.Defaults, func(d Default) bool { return f.hasPrefix(d.Src) })
	order.Sort(defaults, func(a, b Default) int {
		return cmp.Or(cmp.Compare(a.Priority, b.Priority), cmp.Compare(a.Src.Bits(), b.Src.Bits()))
	})
	for _, d := range defaults {
		restricted := d.Src.Bits() == 0 && len(sources) > 0
		private := (restricted || link.keeps(d.Src, local.All)) && !slices.Contains(sources, d.Src)
		add(path{src: d.Src, private: private}, d)
	}
	for _, src := range sources {
		if slices.ContainsFunc(defaults, func(d Default) bool { return d.Src == src }) {
			continue
		}
		if len(defaults) == 0 {
			add(path{src: src, configured: true}, Default{})
		}
		for _, d := range defaults {
			add(path{src: src, configured: true}, d)
		}
	}
	return paths
}

// slaacBits is the length of a subnet in which hosts configure themselves.
const slaacBits = 64

// keeps reports whether a source prefix is for the link's own addresses, which no
// other router has: one address from DHCPv6, or the subnet of one from SLAAC.
func (l Link) keeps(src netip.Prefix, local []netip.Addr) bool {
	isSubnet := src.Bits() >= slaacBits && slices.Contains(l.Subnets, src)
	usedElsewhere := slices.ContainsFunc(local, func(a netip.Addr) bool { return src.Contains(a) && !slices.Contains(l.Addrs, a) })
	return src.IsSingleIP() || isSubnet && !usedElsewhere
}
