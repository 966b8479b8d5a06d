package kernel

import (
	"bytes"
	"maps"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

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
	Flaps int
	// Halt is known of the links that SetInterfaces names.
	Halt      Halt
	Addresses []Address
	// Subnets are those that the addresses put on the link. One may come twice.
	Subnets []netip.Prefix
}

// A link leaves the Addresses and Subnets of its Link empty: they are made on demand.
type link struct {
	Link
	master int
	held   []heldAddress
}

// at returns the link as it stands at a time.
func (l *link) at(now time.Time) Link {
	told := l.Link
	for _, h := range l.held {
		told.Subnets = append(told.Subnets, h.subnet())
		same := func(a Address) bool { return a.Prefix == h.Prefix }
		listed := h.Prefix.Addr().Is4() && slices.ContainsFunc(told.Addresses, same) // for another peer
		if !listed {
			told.Addresses = append(told.Addresses, h.at(now))
		}
	}
	return told
}

// Links returns every link, by index. Their slices must not be changed.
func (k *Kernel) Links() []Link {
	now := time.Now()
	links := make([]Link, 0, len(k.links))
	radios := map[int]bool{}
	for _, index := range slices.Sorted(maps.Keys(k.links)) {
		l := k.links[index]
		links = append(links, l.at(now))
		radios[l.master] = radios[l.master] || l.Wireless
	}
	for i := range links {
		links[i].WirelessPort = radios[links[i].Index]
	}
	return links
}

// HardwareAddrs returns the MAC address of each link, by index, before any Kernel is open.
func HardwareAddrs() (map[int][]byte, error) {
	conn, err := rtnl.Dial()
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	links, err := conn.Links()
	addrs := make(map[int][]byte)
	for _, l := range links {
		addrs[l.Index] = l.HardwareAddr
	}
	return addrs, err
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
		k.links[l.Index].held = nil
		present[l.Index] = true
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
	sameIdentity := l.Name == told.Name && bytes.Equal(l.HardwareAddr, told.HardwareAddr)
	sameSettings := l.MTU == told.MTU && l.master == told.Master
	sameState := l.Up == up && l.Carrier == carrier
	if known && sameIdentity && sameSettings && sameState {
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
	if !sameState {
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
