package rtnl

import (
	"errors"
	"fmt"
	"math"
	"net/netip"

	"golang.org/x/sys/unix"

	"shinar/kernel/internal/fib"
)

// Quirks returns the faults of the kernel that forwarding must work round. What goes by
// version errs on the safe side: a workaround does no harm where a vendor has mended the fault.
func (c *Conn) Quirks() fib.Quirks {
	return fib.Quirks{
		UnsafeThrow:   !c.release.throwsSafely(),
		SharedCache:   c.release.sharesCache(),
		SilentReplace: c.release.before(4, 4),
		NoSuppress:    !c.rulesSuppress(),
	}
}

// rulesSuppress reports whether rules have suppress_prefixlength. A kernel that knows the
// attribute lists it with every rule, set or not.
func (c *Conn) rulesSuppress() bool {
	var listed bool
	err := c.dump(unix.RTM_GETRULE, unix.AF_UNSPEC, unix.SizeofRtMsg, func() {}, func(m Message) {
		_, attrs, _ := parseRouteHeader(m.Body)
		listed = listed || find(attrs, unix.FRA_SUPPRESS_PREFIXLEN) != nil
	})
	return err == nil && listed
}

// TrySubtrees reports whether IPv6 routes may have a source prefix. It adds one
// between two addresses of the discard prefix (RFC 6666), and sees whether that
// catches its own source and no other. The local table is the one that no rule
// comes before. A kernel with a shared cache passes that trial, but then a route cached
// for one source catches the packets of another, which leave by the wrong ISP.
// The answer holds even with an error, which means that the route is left behind.
func (c *Conn) TrySubtrees() (work bool, err error) {
	if c.release.sharesCache() {
		return false, nil
	}
	dst := netip.AddrFrom16([16]byte{0: 1, 15: fib.Protocol})
	src, other := dst.Next(), dst.Prev()
	e := fib.Entry{
		Dst: netip.PrefixFrom(dst, 128), Src: netip.PrefixFrom(src, 128), Table: unix.RT_TABLE_LOCAL,
		Hop: fib.Hop{Type: fib.Prohibit, Protocol: fib.Protocol, Metric: 1},
	}
	if err := c.WriteRoute(fib.Add, e); err != nil && !errors.Is(err, unix.EEXIST) {
		return errors.Is(err, unix.EPERM), nil // nothing can be installed either way
	}
	caught := func(src netip.Addr) bool {
		_, err := c.Lookup(dst, src, 0)
		return errors.Is(err, unix.EACCES)
	}
	own, stray := caught(src), caught(other)
	if err := c.WriteRoute(fib.Delete, e); err != nil && !harmless(fib.Delete, err) {
		return own && !stray, fmt.Errorf("deleting the trial route to %v: %w", dst, err)
	}
	return own && (!stray || caught(other)), nil // some other route may prohibit both
}

// IPv4ViaIPv6 reports whether an IPv4 route may have an IPv6 next hop. It asks for
// one through a link that cannot exist: a kernel that understands gets as far as
// missing the link. So do those before 5.0, which skip the next hop.
func (c *Conn) IPv4ViaIPv6() bool {
	err := c.WriteRoute(fib.Add, fib.Entry{
		Dst: netip.PrefixFrom(netip.AddrFrom4([4]byte{192, 0, 2, 0}), 32), Table: unix.RT_TABLE_LOCAL,
		Hop: fib.Hop{
			Type: fib.Unicast, Protocol: fib.Protocol, Ifindex: math.MaxInt32,
			Gateway: netip.AddrFrom16([16]byte{0: 0xfe, 1: 0x80, 15: 1}),
		},
	})
	return !c.release.before(5, 2) && (errors.Is(err, unix.ENODEV) || errors.Is(err, unix.EPERM))
}
