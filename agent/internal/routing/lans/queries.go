package lans

import (
	"net/netip"
	"slices"

	"shinar/agent/internal/clients/report"
)

// Deprecations lists what hosts are told to stop using, by interface and prefix.
func (t *Table) Deprecations() []report.Deprecation { return t.deprecations }

// IsDeprecated reports whether a prefix is among the Deprecations of an interface.
func (t *Table) IsDeprecated(iface string, prefix netip.Prefix) bool {
	return slices.ContainsFunc(t.deprecations, func(d report.Deprecation) bool { return d.Interface == iface && d.Prefix == prefix })
}

// Holds reports whether it is we, and not an owner or a lease, who keep an address deprecated.
func (t *Table) Holds(addr netip.Addr) bool {
	for address := range t.held.addresses {
		if address.Prefix.Addr() == addr {
			return true
		}
	}
	for address := range t.own.addresses {
		if address.Prefix.Addr() == addr {
			return true
		}
	}
	return false
}

// Lost reports whether the house should be told to leave a prefix: it has no way out, some
// other source has one, and not every interface has `deprecate` off.
func (t *Table) Lost(prefix netip.Prefix) bool {
	_, lost := t.sources.judge(prefix, false)
	return lost && t.deprecates
}

// Listening reports whether any link needs Router Advertisements heard or sent.
func (t *Table) Listening() bool {
	return slices.ContainsFunc(t.lans, func(l lan) bool {
		return l.assigned || l.Settings.Deprecate && t.sources.any()
	})
}

// ShortLeases returns the devices whose DHCPv6 leases should be short. Those addresses
// ignore advertisements, so a host learns of a failure only when it renews.
func (t *Table) ShortLeases() []string {
	var devices []string
	for _, l := range t.lans {
		if l.Settings.Deprecate && t.sources.multihomed() {
			devices = append(devices, l.Name)
		}
	}
	return devices
}
