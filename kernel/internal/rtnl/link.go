package rtnl

import (
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

// A Link is a network interface.
type Link struct {
	Index, Master, MTU int
	Name, Kind         string
	Flags              uint32 // IFF_UP and the like
	HardwareAddr       []byte
}

// ParseLink decodes a link. It rejects the messages about bridge ports and wireless
// events, which share the type but tell only part of a link.
func ParseLink(body []byte) (l Link, ok bool) {
	if len(body) < unix.SizeofIfInfomsg || body[0] != unix.AF_UNSPEC {
		return l, false
	}
	l.Index, l.Flags = value(body[4:8]).index(), native.Uint32(body[8:])
	for kind, v := range attributes(body[unix.SizeofIfInfomsg:]) {
		switch kind {
		case unix.IFLA_IFNAME:
			l.Name = v.string()
		case unix.IFLA_MTU:
			l.MTU = v.index()
		case unix.IFLA_MASTER:
			l.Master = v.index()
		case unix.IFLA_ADDRESS:
			l.HardwareAddr = slices.Clone(v)
		case unix.IFLA_LINKINFO:
			for kind, v := range attributes(v) {
				if kind == unix.IFLA_INFO_KIND {
					l.Kind = v.string()
				}
			}
		case unix.IFLA_WIRELESS:
			return l, false
		}
	}
	return l, l.Index > 0 && l.Name != ""
}

// Links returns every link.
func (c *Conn) Links() (links []Link, err error) {
	err = c.dump(unix.RTM_GETLINK, unix.AF_UNSPEC, unix.SizeofIfInfomsg, func() { links = nil }, func(m Message) {
		if l, ok := ParseLink(m.Body); ok {
			links = append(links, l)
		}
	})
	return links, err
}

// Settle returns once any change to links or addresses that has been notified is
// complete. The kernel tells of one before it removes the routes concerned, and
// lists routes without waiting; asking for a link does wait.
func (c *Conn) Settle() error {
	const loopback = 1
	b := appendHeader(nil, unix.RTM_GETLINK, unix.NLM_F_ACK)
	b = native.AppendUint32(native.AppendUint32(b, unix.AF_UNSPEC), loopback)
	return c.execute(native.AppendUint64(b, 0), nil)
}

// An Address is an address of a link.
type Address struct {
	Index  int
	Prefix netip.Prefix // not masked
	Flags  uint8        // IFA_F_TENTATIVE and the like
	Peer   netip.Addr   // for IPv4, where a link can hold an address once for each peer
}

// ParseAddress decodes an address.
func ParseAddress(body []byte) (a Address, ok bool) {
	if len(body) < unix.SizeofIfAddrmsg {
		return a, false
	}
	var address, local, peer netip.Addr
	for kind, v := range attributes(body[unix.SizeofIfAddrmsg:]) {
		switch kind {
		case unix.IFA_ADDRESS:
			address = v.addr()
		case unix.IFA_LOCAL:
			local = v.addr()
		}
	}
	if local.Is4() && local != address {
		peer = address
	}
	if local.IsValid() {
		address = local // the other is the peer's
	}
	a = Address{value(body[4:8]).index(), netip.PrefixFrom(address, int(body[1])), body[2], peer}
	return a, a.Prefix.IsValid() && familyOf(address) == body[0]
}

// Addresses returns every address of both families.
func (c *Conn) Addresses() (addresses []Address, err error) {
	err = c.dump(unix.RTM_GETADDR, unix.AF_UNSPEC, unix.SizeofIfAddrmsg, func() { addresses = nil }, func(m Message) {
		if a, ok := ParseAddress(m.Body); ok {
			addresses = append(addresses, a)
		}
	})
	return addresses, err
}
