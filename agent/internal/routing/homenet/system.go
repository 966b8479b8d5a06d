package homenet

import (
	"hash/fnv"
	"net/netip"
	"slices"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
	"shinar/agent/internal/routing/links"
	"shinar/agent/internal/routing/uplink"
	"shinar/agent/internal/system/openwrt"
	"shinar/protocol/hncp"
)

// System is all that Homenet goes by.
type System struct {
	Host, Version string
	Started       time.Time // the origin of the loop's clock
	Config        *config.Config
	Links         *links.Table
	Uplinks       []uplink.Route
	Netifd        openwrt.Netifd
	// Lost reports whether Babel knows a prefix to have no way out, while another has one.
	Lost func(netip.Prefix) bool
}

// describe returns HNCP's configuration.
func (s System) describe(delegations []hncp.Delegation) hncp.Config {
	c := hncp.Config{Name: s.Host, Version: s.Version, ULA: s.Netifd.ULA, Delegations: delegations}
	for _, i := range s.Links.Interfaces() {
		isLAN := i.State == report.InterfacePassive && i.Settings.Assign
		if s.isUplink(i.Link) || !i.Speaks() && !isLAN {
			continue
		}
		l := hncp.Link{Index: i.Index, Name: i.Name, Assign: i.Settings.Assign}
		if i.Speaks() {
			l.LinkLocal, l.Keys, l.AcceptBadSignatures = i.LinkLocal, i.Keys(), i.Settings.AcceptBadSignatures
		}
		for _, address := range s.fixedAddresses(i.Link) {
			if address.Bits() <= 64 && l.Assign {
				l.Fixed = append(l.Fixed, address.Addr())
			}
		}
		c.Links = append(c.Links, l)
	}
	c.Reserved = s.reserved(delegations)
	return c
}

func (s System) isUplink(l links.Link) bool {
	return slices.ContainsFunc(s.Config.Uplinks, func(u config.Uplink) bool { return s.Links.Find(u.Name).Index == l.Index })
}

// fixedAddresses returns those that an administrator has put on a link, or netifd
// in one of its blocks. Ours are never permanent, and neither is one from SLAAC, whose
// /64 some router of the house has assigned: to claim that would renumber the link for ever.
func (s System) fixedAddresses(l links.Link) (addresses []netip.Prefix) {
	for _, i := range s.Netifd.On(l.Name) {
		for _, address := range i.Addresses {
			inBlock := slices.ContainsFunc(i.Blocks, func(b openwrt.Lease) bool { return b.Prefix.Contains(address.Prefix.Addr()) })
			if inBlock || address.ValidUntil.IsZero() {
				addresses = append(addresses, address.Prefix)
			}
		}
	}
	for _, address := range l.Addresses {
		if address.Permanent {
			addresses = append(addresses, address.Prefix)
		}
	}
	return slices.DeleteFunc(addresses, func(p netip.Prefix) bool {
		return !p.Addr().Is6() || !p.Addr().IsGlobalUnicast() || p.IsSingleIP()
	})
}

// leasedAddresses returns a link's addresses in the prefixes that we publish. Where HNCP
// has no business, the ISP or the DHCPv6 client has put them there.
func (s System) leasedAddresses(l links.Link, delegations []hncp.Delegation) (addresses []netip.Prefix) {
	inHouse := func(i links.Interface) bool { return i.Index == l.Index && (i.Settings.Assign || !i.Settings.Passive) }
	if slices.ContainsFunc(s.Links.Interfaces(), inHouse) && !s.isUplink(l) {
		return nil
	}
	for _, address := range l.Addresses {
		inside := func(d hncp.Delegation) bool { return d.Prefix.Contains(address.Prefix.Addr()) }
		if !address.Own && !address.Prefix.IsSingleIP() && slices.ContainsFunc(delegations, inside) {
			addresses = append(addresses, address.Prefix)
		}
	}
	return addresses
}

// reserved returns netifd's blocks, and the /64s that hold others' addresses.
func (s System) reserved(delegations []hncp.Delegation) (prefixes []netip.Prefix) {
	for _, i := range s.Netifd.Interfaces {
		for _, block := range i.Blocks {
			prefixes = append(prefixes, block.Prefix.Masked())
		}
	}
	for _, l := range s.Links.Links() {
		for _, address := range slices.Concat(s.fixedAddresses(l), s.leasedAddresses(l, delegations)) {
			prefixes = append(prefixes, netip.PrefixFrom(address.Addr(), 64).Masked())
		}
	}
	return prefixes
}

// nodeID derives the id of a router that has stored none, so that it makes the
// same picks after each boot. It goes by the first device with a MAC address
// from a factory or, failing that, with any; failing that too, it is random.
func (s System) nodeID() hncp.NodeID {
	const locallyAdministered = 0x02
	all := slices.DeleteFunc(s.Links.Links(), func(l links.Link) bool { return len(l.HardwareAddr) != 6 || l.Loopback })
	if len(all) == 0 {
		return 0
	}
	fromFactory := func(l links.Link) bool { return l.HardwareAddr[0]&locallyAdministered == 0 }
	sum := fnv.New32a()
	sum.Write(all[max(slices.IndexFunc(all, fromFactory), 0)].HardwareAddr)
	return hncp.NodeID(sum.Sum32())
}
