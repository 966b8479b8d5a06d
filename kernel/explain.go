package kernel

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"shinar/kernel/internal/fib"
)

// An Explanation is the kernel's side of where a packet goes.
type Explanation struct {
	Answer Answer
	// Own and Foreign list our routes and other owners' that match the packet, each
	// destination-first. One that ours outranks, or overrides, is left out.
	Own, Foreign []Entry
	// Derived lists the entries that match the packet and that we hold for the sake of
	// disambiguation, destination-first.
	Derived []Derived
	// Rule is another owner's that decides the packet, if it has no mark: the rule drops
	// it, or routes it by some other table than the main and the export one.
	Rule *Rule
}

// An Answer is the result of the kernel's own lookup.
type Answer struct {
	// Type is 0 if no route matches. IPv4, and IPv6 on old kernels, do not always tell
	// that from Unreachable.
	Type    Type
	Gateway netip.Addr
	Ifindex int
	Table   uint32
	// Source is the address that the router would send from, if none was given.
	Source netip.Addr
}

// A Derived entry stands for no route of ours. Its Src is that of its rule, if any.
type Derived struct {
	Entry
	Purpose Purpose
}

// A Purpose is the reason for a Derived entry.
type Purpose uint8

const (
	// Zone covers a conflict zone: it throws the packet on to the next rule, or copies the winner.
	Zone = Purpose(fib.RoleZone)
	// Mend repeats a plain route that the kernel's subtrees would hide.
	Mend = Purpose(fib.RoleMend)
	// Copy repeats another owner's route for a source prefix.
	Copy = Purpose(fib.RoleCopy)
	// Unbound serves the router's own packets that have no source address yet.
	Unbound = Purpose(fib.RoleUnbound)
)

// Explain tells how the kernel treats a packet. One whose source is invalid, or is an
// address of the router, is looked up as the router's own; any other as one to forward.
func (k *Kernel) Explain(dst, src netip.Addr) (x Explanation, err error) {
	dst, src = dst.WithZone(""), src.WithZone("")
	if !dst.IsValid() || src.IsValid() && src.Is4() != dst.Is4() {
		return x, errKey
	}
	if src.IsUnspecified() {
		src = netip.Addr{}
	}
	arrival := k.arrivalLink(src)
	x.Answer, err = k.lookup(dst, src, arrival)
	if err != nil {
		return x, err
	}
	f := k.familyOf(dst)
	packet := fib.Packet{Dst: dst, Src: cmp.Or(src, netip.PrefixFrom(dst, 0).Masked().Addr()), In: fib.Loopback}
	if l := k.links[arrival]; l != nil {
		packet.In = l.Name
	}
	if r, ok := f.table.Decider(packet); ok && x.Answer.Type != Local {
		x.Rule = new(f.describe(r))
	}
	others, ours := f.table.Matches(dst, packet.Src)
	for _, e := range others {
		x.Foreign = append(x.Foreign, k.entry(e))
	}
	for _, m := range ours {
		if m.Role == fib.RoleRoute {
			x.Own = append(x.Own, k.entry(m.Entry))
		} else {
			x.Derived = append(x.Derived, Derived{k.entry(m.Entry), Purpose(m.Role)})
		}
	}
	return x, nil
}

func (k *Kernel) lookup(dst, src netip.Addr, arrival int) (Answer, error) {
	e, err := k.conn.Lookup(dst, src, arrival)
	switch {
	case errors.Is(err, unix.ENETUNREACH):
		return Answer{}, nil
	case errors.Is(err, unix.EHOSTUNREACH):
		return Answer{Type: Unreachable}, nil
	case errors.Is(err, unix.EACCES):
		return Answer{Type: Prohibit}, nil
	case errors.Is(err, unix.EINVAL):
		return Answer{Type: Blackhole}, nil
	case err != nil:
		return Answer{}, err
	}
	a := Answer{Type: Type(e.Type), Gateway: e.Gateway, Ifindex: e.Ifindex, Table: e.Table}
	if !src.IsValid() {
		a.Source = e.PrefSrc
	}
	return a, nil
}

// arrivalLink guesses the link on which a packet comes in: the one by which a reply
// would leave, or else any. It returns 0 for a packet of the router's own.
func (k *Kernel) arrivalLink(src netip.Addr) int {
	fallback := 0
	for _, l := range k.Links() {
		if !src.IsValid() || slices.ContainsFunc(l.Addresses, func(a Address) bool { return a.Prefix.Addr() == src }) {
			return 0
		}
		if l.Up && !l.Loopback && (fallback == 0 || slices.Contains(k.meshLinks, l.Index)) {
			fallback = l.Index
		}
	}
	back, err := k.conn.Lookup(src, netip.Addr{}, 0)
	if l := k.links[back.Ifindex]; err == nil && l != nil && !l.Loopback {
		return back.Ifindex
	}
	return fallback
}
