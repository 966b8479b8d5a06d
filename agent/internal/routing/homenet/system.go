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

// describe returns all of HNCP's configuration but the delegations.
func (s System) describe() hncp.Config {
	c := hncp.Config{Name: s.Host, Version: s.Version, ULA: s.Netifd.ULA}
	for _, i := range s.Links.Interfaces() {
		isLAN := i.State == report.InterfacePassive && i.Settings.Assign
		if s.isUplink(i.Link) || !i.Speaks() && !isLAN {
			continue
		}
		l := hncp.Link{Index: i.Index, Name: i.Name, Assign: i.Settings.Assign}
		if i.Speaks() {
			l.LinkLocal, l.Keys, l.AcceptBadSignatures = i.LinkLocal, i.Keys(), i.Settings.AcceptBadSignatures
		}
		for _, address := range s.othersAddresses(i.Link) {
			if address.Bits() <= 64 && l.Assign {
				l.Fixed = append(l.Fixed, address.Addr())
			}
		}
		c.Links = append(c.Links, l)
	}
	c.Reserved = s.reserved()
	return c
}

func (s System) isUplink(l links.Link) bool {
	return slices.ContainsFunc(s.Config.Uplinks, func(u config.Uplink) bool { return s.Links.Find(u.Name).Index == l.Index })
}

// othersAddresses returns those that netifd, an administrator or an ISP has put
// on a link. Ours are never permanent, and neither is one from SLAAC, whose
// prefix some router of the house has assigned.
func (s System) othersAddresses(l links.Link) (addresses []netip.Prefix) {
	for _, i := range s.Netifd.On(l.Name) {
		for _, address := range i.Addresses {
			addresses = append(addresses, address.Prefix)
		}
	}
	isUplink := s.isUplink(l)
	for _, address := range l.Addresses {
		if address.Permanent || isUplink {
			addresses = append(addresses, address.Prefix)
		}
	}
	return slices.DeleteFunc(addresses, func(p netip.Prefix) bool {
		return !p.Addr().Is6() || !p.Addr().IsGlobalUnicast() || p.IsSingleIP()
	})
}

// reserved returns netifd's blocks, and the /64s that hold others' addresses.
func (s System) reserved() (prefixes []netip.Prefix) {
	for _, i := range s.Netifd.Interfaces {
		for _, block := range i.Blocks {
			prefixes = append(prefixes, block.Prefix.Masked())
		}
	}
	for _, l := range s.Links.Links() {
		for _, address := range s.othersAddresses(l) {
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
