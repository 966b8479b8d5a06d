package kernel

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"shinar/internal/order"
	"shinar/kernel/internal/fib"
	"shinar/kernel/internal/rtnl"
)

// Forever is a lifetime that has no end.
const Forever time.Duration = math.MaxInt64

// ErrNoAddress means that a link does not have an address.
var ErrNoAddress = errors.New("the link has no such address")

// Lifetimes are the times for which an address stays valid, and stays preferred
// (RFC 4862 section 5.5.4). The kernel counts them in whole seconds.
type Lifetimes struct{ Valid, Preferred time.Duration }

// An Address is an address of a link.
type Address struct {
	// Prefix holds the whole address, and the length of its subnet.
	Prefix netip.Prefix
	// Tentative means that duplicate address detection has not passed it, and Duplicate
	// that it has failed.
	Tentative, Duplicate bool
	Deprecated           bool
	// Lifetimes are what remained when Links was called.
	Lifetimes
	// Stamp changes when anyone sets the lifetimes, even to what they were, unless that
	// is within 10 ms of the time before. It outlasts the process.
	Stamp         uint32
	Permanent     bool // its valid lifetime is Forever
	NoPrefixRoute bool // the kernel adds no route to its subnet
	// Own means that SetAddress added it, in any process. Linux records that from 5.18 on.
	Own bool
}

// An AddressRequest is an IPv6 address that a link should have.
type AddressRequest struct {
	Ifindex int
	Prefix  netip.Prefix
	Lifetimes
	// These count only when the address is added. Linux knows NoPrefixRoute from 3.14 on.
	NoPrefixRoute, NoDAD bool
}

// SetAddress adds an IPv6 address. If the link has it, only its lifetimes change.
// Links shows the result at once, and the next Poll reports a change.
func (k *Kernel) SetAddress(r AddressRequest) error {
	err := k.SetLifetimes(r.Ifindex, r.Prefix, r.Lifetimes)
	if !errors.Is(err, ErrNoAddress) {
		return err
	}
	a := rtnl.Address{Index: r.Ifindex, Prefix: r.Prefix, Protocol: fib.Protocol}
	a.Valid, a.Preferred = r.seconds()
	if r.NoPrefixRoute {
		a.Flags |= unix.IFA_F_NOPREFIXROUTE
	}
	if r.NoDAD {
		a.Flags |= unix.IFA_F_NODAD
	}
	if err := k.conn.AddAddress(a); err != nil {
		return fmt.Errorf("adding address %v: %w", r.Prefix, err)
	}
	return k.readAddress(r.Ifindex, r.Prefix)
}

// SetLifetimes changes the lifetimes of an IPv6 address, and keeps its flags, metric,
// peer and owner. It returns ErrNoAddress rather than add one.
func (k *Kernel) SetLifetimes(ifindex int, prefix netip.Prefix, lifetimes Lifetimes) error {
	if err := checkAddress(ifindex, prefix); err != nil {
		return err
	}
	a, found, err := k.conn.Address(ifindex, prefix.Addr())
	switch {
	case err != nil:
	case !found:
		err = ErrNoAddress
	case a.Prefix != prefix:
		err = fmt.Errorf("the link has it as %v", a.Prefix)
	default:
		a.Valid, a.Preferred = lifetimes.seconds()
		err = k.conn.ReplaceAddress(a)
	}
	if err != nil {
		return fmt.Errorf("setting the lifetimes of %v: %w", prefix, err)
	}
	return k.readAddress(ifindex, prefix)
}

// DeleteAddress deletes an IPv6 address and, unless another address needs it, the route
// to its subnet. One that is gone already is no error.
func (k *Kernel) DeleteAddress(ifindex int, prefix netip.Prefix) error {
	if err := checkAddress(ifindex, prefix); err != nil {
		return err
	}
	if err := k.conn.DeleteAddress(ifindex, prefix); err != nil {
		return fmt.Errorf("deleting address %v: %w", prefix, err)
	}
	k.deleteAddress(rtnl.Address{Index: ifindex, Prefix: prefix})
	return nil
}

func checkAddress(ifindex int, prefix netip.Prefix) error {
	if !prefix.IsValid() || !prefix.Addr().Is6() || prefix.Addr().Is4In6() {
		return fmt.Errorf("%v is not an IPv6 address", prefix)
	}
	if ifindex <= 0 {
		return fmt.Errorf("address %v: %d is not the index of a link", prefix, ifindex)
	}
	return nil
}

// seconds returns the nearest lifetimes that the kernel accepts.
func (l Lifetimes) seconds() (valid, preferred uint32) {
	convert := func(d time.Duration) uint32 {
		if d == Forever {
			return rtnl.Infinite
		}
		return uint32(min(max(d/time.Second, 0), rtnl.Infinite-1))
	}
	valid = max(convert(l.Valid), 1)
	return valid, min(convert(l.Preferred), valid)
}

// readAddress does not wait for a notification: old kernels send none for an address
// that is still tentative.
func (k *Kernel) readAddress(ifindex int, prefix netip.Prefix) error {
	a, found, err := k.conn.Address(ifindex, prefix.Addr())
	if err != nil {
		return fmt.Errorf("reading address %v back: %w", prefix, err)
	}
	if found {
		k.setAddress(a)
	}
	return nil
}

// A heldAddress is an address as the kernel last told it.
type heldAddress struct {
	rtnl.Address
	told time.Time
}

// is reports whether the kernel counts two addresses as one. IPv4 lets a link hold an
// address once for each peer.
func (h heldAddress) is(a rtnl.Address) bool {
	return h.Prefix == a.Prefix && (h.Peer == a.Peer || a.Prefix.Addr().Is6())
}

// subnet is, for IPv4, that of the peer if there is one.
func (h heldAddress) subnet() netip.Prefix {
	if h.Peer.Is4() {
		return netip.PrefixFrom(h.Peer, h.Prefix.Bits()).Masked()
	}
	return h.Prefix.Masked()
}

// at returns the address as it stands at a time.
func (h heldAddress) at(now time.Time) Address {
	remaining := func(seconds uint32) time.Duration {
		if seconds == rtnl.Infinite {
			return Forever
		}
		return max(time.Duration(seconds)*time.Second-now.Sub(h.told), 0)
	}
	has := func(flags uint32) bool { return h.Flags&flags != 0 }
	a := Address{
		Prefix:        h.Prefix,
		Tentative:     has(unix.IFA_F_TENTATIVE | unix.IFA_F_DADFAILED),
		Duplicate:     has(unix.IFA_F_DADFAILED),
		Deprecated:    has(unix.IFA_F_DEPRECATED),
		Lifetimes:     Lifetimes{Valid: remaining(h.Valid), Preferred: remaining(h.Preferred)},
		Stamp:         h.Updated,
		Permanent:     h.Valid == rtnl.Infinite,
		NoPrefixRoute: has(unix.IFA_F_NOPREFIXROUTE),
		Own:           h.Protocol == fib.Protocol,
	}
	if a.Deprecated { // old kernels call all lifetimes of a permanent address infinite
		a.Preferred = 0
	}
	return a
}

// sameButForAge reports whether two readings of an address differ by no more than the
// kernel's rounding.
func sameButForAge(a, b Address) bool {
	const rounding = 2 * time.Second
	near := (a.Valid-b.Valid).Abs() < rounding && (a.Preferred-b.Preferred).Abs() < rounding
	a.Lifetimes = b.Lifetimes
	return near && a == b
}

func (k *Kernel) setAddress(told rtnl.Address) {
	l := k.links[told.Index]
	if l == nil {
		return
	}
	now := time.Now()
	fresh := heldAddress{told, now}
	i := slices.IndexFunc(l.held, func(h heldAddress) bool { return h.is(told) })
	if i < 0 {
		l.held = append(l.held, fresh)
		k.touchLinks()
		return
	}
	if !sameButForAge(l.held[i].at(now), fresh.at(now)) {
		k.touchLinks()
	}
	l.held[i] = fresh
}

func (k *Kernel) deleteAddress(told rtnl.Address) {
	l := k.links[told.Index]
	if l == nil {
		return
	}
	l.held = slices.DeleteFunc(l.held, func(h heldAddress) bool { return h.is(told) })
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
	usable := map[*family][]netip.Addr{}
	for _, l := range k.Links() {
		for _, a := range l.Addresses {
			if l.Up && a.isSource() {
				f := k.familyOf(a.Prefix.Addr())
				usable[f] = append(usable[f], a.Prefix.Addr())
			}
		}
	}
	for _, f := range k.families() {
		order.Sort(usable[f], publicFirst)
		f.table.SetAddresses(usable[f])
	}
}

func (a Address) isSource() bool {
	return a.Prefix.Addr().IsGlobalUnicast() && !a.Tentative && !a.Deprecated
}

func publicFirst(a, b netip.Addr) int {
	rank := func(a netip.Addr) int {
		if a.IsPrivate() {
			return 1
		}
		return 0
	}
	return cmp.Or(cmp.Compare(rank(a), rank(b)), a.Compare(b))
}
