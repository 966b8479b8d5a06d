package kernel

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"shinar/internal/order"
	"shinar/kernel/internal/fib"
	"shinar/kernel/internal/rtnl"
)

// A Link is a network interface.
type Link struct {
	Index int
	Name  string
	// Kind is "bridge", "wireguard", "batadv" and so on, or empty for hardware.
	Kind         string
	MTU          int
	HardwareAddr []byte
	Up           bool
	Carrier      bool // implies Up
	Loopback     bool
	// Wireless is set for an 802.11 interface, and WirelessPort for a bridge that has one.
	Wireless, WirelessPort bool
	// Flaps counts the losses of Carrier, so that one is seen even if it is over by
	// the next Poll.
	Flaps     int
	Addresses []Address
	// Subnets are those that the addresses put on the link. One may come twice.
	Subnets []netip.Prefix
}

// An Address is an address of a link.
type Address struct {
	// Prefix holds the whole address, and the length of its subnet.
	Prefix netip.Prefix
	// Tentative means that duplicate address detection has not passed it.
	Tentative  bool
	Deprecated bool
}

// A link's slices are replaced, never changed, since callers share them.
type link struct {
	Link
	master   int
	peerings []peering
}

// A peering is an address as the kernel counts it: IPv4 holds one for each peer.
type peering struct {
	prefix netip.Prefix
	peer   netip.Addr
}

// subnet is that of the peer, if there is one.
func (p peering) subnet() netip.Prefix {
	return netip.PrefixFrom(cmp.Or(p.peer, p.prefix.Addr()), p.prefix.Bits()).Masked()
}

// Links returns every link, by index. Their slices must not be changed.
func (k *Kernel) Links() []Link {
	links := make([]Link, 0, len(k.links))
	radios := map[int]bool{}
	for _, l := range k.links {
		told := l.Link
		for _, p := range l.peerings {
			told.Subnets = append(told.Subnets, p.subnet())
		}
		links = append(links, told)
		radios[l.master] = radios[l.master] || l.Wireless
	}
	for i := range links {
		links[i].WirelessPort = radios[links[i].Index]
	}
	order.Sort(links, func(a, b Link) int { return cmp.Compare(a.Index, b.Index) })
	return links
}

// readLinks reads all links and addresses afresh.
func (k *Kernel) readLinks() error {
	links, err := k.conn.Links()
	if err != nil {
		return err
	}
	addresses, err := k.conn.Addresses()
	if err != nil {
		return err
	}
	present := map[int]bool{}
	for _, l := range links {
		k.setLink(l)
		k.links[l.Index].Addresses, k.links[l.Index].peerings, present[l.Index] = nil, nil, true
	}
	for index := range k.links {
		if !present[index] {
			k.deleteLink(index)
		}
	}
	for _, a := range addresses {
		k.setAddress(a)
	}
	k.linksLost = false
	k.touchLinks()
	return nil
}

func (k *Kernel) touchLinks() { k.linksChanged, k.addressesChanged = true, true }

func (k *Kernel) setLink(told rtnl.Link) {
	l, known := k.links[told.Index]
	if !known {
		l = &link{Link: Link{Index: told.Index, Name: told.Name, Wireless: rtnl.Wireless(told)}}
		k.links[told.Index] = l
	}
	const running = unix.IFF_UP | unix.IFF_LOWER_UP | unix.IFF_RUNNING
	up, carrier := told.Flags&unix.IFF_UP != 0, told.Flags&running == running
	if known && l.Name == told.Name && l.MTU == told.MTU && l.Up == up && l.Carrier == carrier &&
		l.master == told.Master && bytes.Equal(l.HardwareAddr, told.HardwareAddr) {
		return
	}
	old := l.Link
	l.Name, l.Kind, l.MTU, l.HardwareAddr, l.master = told.Name, told.Kind, told.MTU, told.HardwareAddr, told.Master
	l.Up, l.Carrier, l.Loopback = up, carrier, told.Flags&unix.IFF_LOOPBACK != 0
	k.touchLinks()

	if old.Name != l.Name {
		k.sysctls.Rename(old.Name, l.Name)
	}
	if old.Up && !up {
		k.lostRoutesThrough(l.Index)
	}
	if old.Carrier && !carrier {
		l.Flaps++
	}
	if old.Carrier != carrier || old.Up != up {
		for _, f := range k.families() {
			f.table.SetCarrier(l.Index, up && !carrier && k.sysctls.IgnoresLinkDown(f.ipv4, l.Name))
		}
	}
}

func (k *Kernel) deleteLink(index int) {
	l := k.links[index]
	if l == nil {
		return
	}
	delete(k.links, index)
	k.touchLinks()
	k.sysctls.Rename(l.Name, "")
	k.lostRoutesThrough(index)
	for _, f := range k.families() {
		f.table.SetCarrier(index, false)
	}
}

// lostRoutesThrough notes that a link has taken its routes down with it. IPv4 does
// so without a word, and IPv6 can be set to.
func (k *Kernel) lostRoutesThrough(index int) {
	for _, f := range k.families() {
		if f.ipv4 || k.sysctls.SkipsNotifyOnDown() {
			f.routesLost = f.routesLost || f.table.Mentions(func(h *fib.Hop) bool { return h.Ifindex == index })
		}
	}
}

func (k *Kernel) setAddress(told rtnl.Address) {
	l := k.links[told.Index]
	if l == nil {
		return
	}
	if p := (peering{told.Prefix, told.Peer}); !slices.Contains(l.peerings, p) {
		l.peerings = append(l.peerings, p)
		k.touchLinks()
	}
	a := Address{
		Prefix:     told.Prefix,
		Tentative:  told.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) != 0,
		Deprecated: told.Flags&unix.IFA_F_DEPRECATED != 0,
	}
	switch i := slices.IndexFunc(l.Addresses, func(b Address) bool { return b.Prefix == a.Prefix }); {
	case i < 0:
		l.Addresses = append(slices.Clip(l.Addresses), a)
	case l.Addresses[i] != a:
		l.Addresses = slices.Clone(l.Addresses)
		l.Addresses[i] = a
	default:
		return
	}
	k.touchLinks()
}

func (k *Kernel) deleteAddress(told rtnl.Address) {
	l := k.links[told.Index]
	if l == nil {
		return
	}
	l.peerings = slices.DeleteFunc(l.peerings, func(p peering) bool { return p == peering{told.Prefix, told.Peer} })
	if !slices.ContainsFunc(l.peerings, func(p peering) bool { return p.prefix == told.Prefix }) {
		l.Addresses = slices.DeleteFunc(slices.Clone(l.Addresses), func(a Address) bool { return a.Prefix == told.Prefix })
	}
	k.touchLinks()
	// The kernel silently deletes or alters the routes that prefer this source, and
	// with a link's last IPv4 address it deletes all IPv4 routes through it.
	address := told.Prefix.Addr()
	f := k.familyOf(address)
	f.routesLost = f.routesLost || f.table.Mentions(func(h *fib.Hop) bool {
		return h.PrefSrc == address || f.ipv4 && h.Ifindex == told.Index
	})
}

// shareAddresses tells the tables which addresses the router may send from, public
// ones first.
func (k *Kernel) shareAddresses() {
	k.addressesChanged = false
	for _, f := range k.families() {
		var addresses []netip.Addr
		for _, l := range k.links {
			for _, a := range l.Addresses {
				if ip := a.Prefix.Addr(); l.Up && ip.Is4() == f.ipv4 && ip.IsGlobalUnicast() && !a.Tentative && !a.Deprecated {
					addresses = append(addresses, ip)
				}
			}
		}
		order.Sort(addresses, func(a, b netip.Addr) int {
			switch {
			case a.IsPrivate() == b.IsPrivate():
				return a.Compare(b)
			case a.IsPrivate():
				return 1
			}
			return -1
		})
		f.table.SetAddresses(addresses)
	}
}
