package openwrt

import (
	"maps"
	"net/netip"
	"slices"
	"time"
)

// Netifd is what OpenWrt's network daemon knows. The zero value stands for a
// machine without it. Nobody may alter a Netifd, or anything that it refers to.
type Netifd struct {
	Present    bool
	Names      Names
	Interfaces []Interface
	ULA        netip.Prefix // the router's ula_prefix, if it has one
}

// Names maps netifd's names, such as lan, to the devices that carry their IP
// traffic, such as br-lan. A name that has no device yet is left out, or maps to
// "" if the link beneath bears it too. Nobody may alter a Names.
type Names map[string]string

// An Interface is one of netifd's. Several may share a device, as wan and wan6
// do. Its lists are empty while it is down.
type Interface struct {
	Name   string
	Device string // as in Names
	Up     bool

	// Delegated are the IPv6 prefixes that it has received, as a rule from an ISP.
	Delegated []Lease

	// Blocks are the parts of delegated prefixes, and of the ULA, that netifd has
	// given it. The link uses a block's first /64, and odhcpd may delegate the rest.
	Blocks []Lease

	// Addresses are the IPv6 addresses that netifd has put on the device, those in
	// Blocks included. Their lifetimes are netifd's, whatever the kernel now has.
	Addresses []Lease

	DNS []netip.Addr

	// Advertised says that odhcpd is set to send Router Advertisements here.
	Advertised bool
}

// A Lease is a prefix or an address with its lifetimes. A zero time means for ever.
type Lease struct {
	Prefix         netip.Prefix
	PreferredUntil time.Time
	ValidUntil     time.Time
}

// Deprecated reports whether the preferred lifetime is over.
func (l Lease) Deprecated(now time.Time) bool {
	return !l.PreferredUntil.IsZero() && !l.PreferredUntil.After(now)
}

// On returns the interfaces of a device.
func (n Netifd) On(device string) []Interface {
	var found []Interface
	for _, i := range n.Interfaces {
		if i.Device == device {
			found = append(found, i)
		}
	}
	return found
}

// Address finds an address that netifd holds on a device. One that it has
// withdrawn lingers in the kernel, deprecated, but is not found.
func (n Netifd) Address(device string, addr netip.Addr) (Lease, bool) {
	for _, i := range n.On(device) {
		for _, address := range i.Addresses {
			if address.Prefix.Addr() == addr {
				return address, true
			}
		}
	}
	return Lease{}, false
}

// same reports whether two readings of netifd say the same.
func (n Netifd) same(other Netifd) bool {
	return n.Present == other.Present && n.ULA == other.ULA &&
		maps.Equal(n.Names, other.Names) &&
		slices.EqualFunc(n.Interfaces, other.Interfaces, Interface.same)
}

func (i Interface) same(other Interface) bool {
	sameState := i.Name == other.Name && i.Device == other.Device && i.Up == other.Up && i.Advertised == other.Advertised
	sameLeases := slices.EqualFunc(i.Delegated, other.Delegated, Lease.same) &&
		slices.EqualFunc(i.Blocks, other.Blocks, Lease.same) &&
		slices.EqualFunc(i.Addresses, other.Addresses, Lease.same)
	return sameState && sameLeases && slices.Equal(i.DNS, other.DNS)
}

func (l Lease) same(other Lease) bool {
	return l.Prefix == other.Prefix && sameEnd(l.PreferredUntil, other.PreferredUntil) && sameEnd(l.ValidUntil, other.ValidUntil)
}

// sameEnd compares the ends of two lifetimes. netifd counts whole seconds left, so
// readings of one lifetime differ a little, and one that is over ends at each reading.
func sameEnd(a, b time.Time) bool {
	const slack = 2 * time.Second
	if a.IsZero() || b.IsZero() {
		return a.IsZero() == b.IsZero()
	}
	now := time.Now()
	if !a.After(now) || !b.After(now) {
		return a.After(now) == b.After(now)
	}
	return a.Sub(b).Abs() < slack
}

// Has reports whether netifd has an interface of this name, up or down.
func (n Netifd) Has(name string) bool {
	return slices.ContainsFunc(n.Interfaces, func(i Interface) bool { return i.Name == name })
}
