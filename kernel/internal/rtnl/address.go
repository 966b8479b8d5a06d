package rtnl

import (
	"errors"
	"math"
	"net/netip"

	"github.com/jsimonetti/rtnetlink/v2"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// Infinite is a lifetime that has no end.
const Infinite = math.MaxUint32

// ifaProto is IFA_PROTO, by which Linux records an address's owner from 5.18 on.
const ifaProto = 11

// An Address is an address of a link.
type Address struct {
	Index  int
	Prefix netip.Prefix // not masked
	Peer   netip.Addr   // invalid if there is none
	Flags  uint32       // IFA_F_TENTATIVE and the like
	Metric uint32       // of the route to its subnet
	// Protocol names its owner, or is 0.
	Protocol uint8
	// Valid and Preferred are the seconds that remain, or Infinite.
	Valid, Preferred uint32
	// Updated is when the lifetimes were last set, by the kernel's clock.
	Updated uint32
}

// ParseAddress decodes an address.
func ParseAddress(body []byte) (a Address, ok bool) {
	var m rtnetlink.AddressMessage
	if m.UnmarshalBinary(body) != nil || m.Attributes == nil {
		return Address{}, false
	}
	told := m.Attributes
	a = Address{
		Index: int(int32(m.Index)), Flags: uint32(m.Flags) | told.Flags, Metric: told.Priority,
		Valid: told.CacheInfo.Valid, Preferred: told.CacheInfo.Preferred, Updated: told.CacheInfo.Updated,
	}
	if told.CacheInfo == (rtnetlink.CacheInfo{}) { // it was left out
		a.Valid, a.Preferred = Infinite, Infinite
	}
	if v := find(body[unix.SizeofIfAddrmsg:], ifaProto); len(v) == 1 {
		a.Protocol = v[0]
	}
	// Beside a local address, the plain one is the peer's.
	own := value(told.Address).addr()
	if local := value(told.Local).addr(); local.IsValid() && local != own {
		own, a.Peer = local, own
	}
	a.Prefix = netip.PrefixFrom(own, int(m.PrefixLength))
	return a, a.Prefix.IsValid() && familyOf(own) == m.Family
}

func marshalAddress(a Address) ([]byte, error) {
	m := rtnetlink.AddressMessage{
		Family: familyOf(a.Prefix.Addr()), PrefixLength: prefixLength(a.Prefix), Flags: uint8(a.Flags), Index: uint32(a.Index),
		Attributes: &rtnetlink.AddressAttributes{Address: a.Prefix.Addr().AsSlice(), Flags: a.Flags, Priority: a.Metric},
	}
	if a.Peer.IsValid() {
		m.Attributes.Local, m.Attributes.Address = m.Attributes.Address, a.Peer.AsSlice()
	}
	body, err := m.MarshalBinary()
	// The library writes neither lifetimes nor an owner.
	var cacheInfo [unix.SizeofIfaCacheinfo]byte
	native.PutUint32(cacheInfo[0:], a.Preferred)
	native.PutUint32(cacheInfo[4:], a.Valid)
	body = AppendAttribute(body, unix.IFA_CACHEINFO, cacheInfo[:])
	if a.Protocol != 0 {
		body = AppendAttribute(body, ifaProto, []byte{a.Protocol})
	}
	return body, err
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

// Address returns an IPv6 address of a link, if the link has it.
func (c *Conn) Address(index int, ip netip.Addr) (a Address, found bool, err error) {
	body, err := marshalAddress(Address{Index: index, Prefix: netip.PrefixFrom(ip, ip.BitLen())})
	if err != nil {
		return Address{}, false, err
	}
	reply, err := c.ask(request(unix.RTM_GETADDR, 0, body))
	if errors.Is(err, unix.EADDRNOTAVAIL) || errors.Is(err, unix.ENODEV) {
		return Address{}, false, nil
	}
	a, found = ParseAddress(reply)
	// Asked about a link that is gone, the kernel looks on all.
	return a, found && a.Index == index, err
}

// AddAddress adds an address.
func (c *Conn) AddAddress(a Address) error {
	return c.writeAddress(unix.RTM_NEWADDR, netlink.Create|netlink.Excl, a)
}

// ReplaceAddress rewrites an address. The kernel clears the flags that a leaves out.
func (c *Conn) ReplaceAddress(a Address) error {
	err := c.writeAddress(unix.RTM_NEWADDR, netlink.Replace, a)
	if err == nil && a.Flags&unix.IFA_F_PERMANENT != 0 && a.Valid != Infinite {
		// From 4.18 on, Linux takes the new lifetime of a permanent address for a date in the
		// past, and expires the route to its subnet at once. Saying it again mends that.
		err = c.writeAddress(unix.RTM_NEWADDR, netlink.Replace, a)
	}
	return err
}

// DeleteAddress deletes an IPv6 address, and the route to its subnet. One that is gone
// already is no error.
func (c *Conn) DeleteAddress(index int, prefix netip.Prefix) error {
	a, found, err := c.Address(index, prefix.Addr())
	if !found || a.Prefix != prefix {
		return err
	}
	if a.Flags&(unix.IFA_F_PERMANENT|unix.IFA_F_NOPREFIXROUTE) == 0 {
		// Only a permanent address takes that route with it. Any other leaves it to expire,
		// and so to catch packets for a subnet that may have moved.
		a.Valid, a.Preferred = Infinite, 0
		if err := c.ReplaceAddress(a); err != nil {
			return err
		}
	}
	if err := c.writeAddress(unix.RTM_DELADDR, 0, a); !errors.Is(err, unix.EADDRNOTAVAIL) {
		return err
	}
	return nil
}

func (c *Conn) writeAddress(kind netlink.HeaderType, flags netlink.HeaderFlags, a Address) error {
	body, err := marshalAddress(a)
	if err != nil {
		return err
	}
	return c.change(request(kind, flags, body))
}
