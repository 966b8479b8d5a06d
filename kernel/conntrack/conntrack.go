// Package conntrack makes tracked flows follow their route.
//
// Linux settles a flow's NAT at its first packet. When the way out changes, a flow
// that never falls silent would go on for ever with the old link's address, or with
// none. Once its entry is deleted, its next packet is translated afresh.
package conntrack

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
)

// A Move says that the default route of the packets from Source has changed.
type Move struct {
	Source netip.Prefix
	// Except are the sources within it that have a default route of their own.
	Except []netip.Prefix
	To     []Hop // the new route's next hops
}

func (m Move) covers(source netip.Addr) bool {
	return m.Source.Contains(source) && !slices.ContainsFunc(m.Except, func(p netip.Prefix) bool { return p.Contains(source) })
}

// A Hop is a way out.
type Hop struct {
	Ifindex int
	Gateway netip.Addr
	Addrs   []netip.Addr // the link's
	// Border means that the hop leaves the network, so that NAT may be done there.
	Border bool
}

// ErrNoNetlink means that the kernel tracks flows, but offers no way to delete them.
var ErrNoNetlink = errors.New("the kernel has no nf_conntrack_netlink")

// Forget deletes the entries of the flows that now take a Move's route with an
// address that does not suit it, and counts them. The kernel must hold the new routes
// already. It reads the whole table, which takes time but little memory.
func Forget(ctx context.Context, moves []Move) (deleted int, err error) {
	if !tracksFlows() {
		return 0, nil
	}
	s, err := openSweep(moves)
	if err != nil {
		return 0, err
	}
	defer s.close()
	for _, is4 := range [...]bool{true, false} {
		if slices.ContainsFunc(moves, func(m Move) bool { return m.Source.Addr().Is4() == is4 }) {
			err = errors.Join(err, s.run(ctx, is4))
		}
	}
	if err != nil {
		return s.deleted, fmt.Errorf("connection tracking: %w", err)
	}
	return s.deleted, nil
}

// tracksFlows asks in a way that, unlike netlink, loads no module.
func tracksFlows() bool {
	count, err := os.ReadFile("/proc/sys/net/netfilter/nf_conntrack_count")
	return err == nil && strings.TrimSpace(string(count)) != "0"
}

// A flow is what matters of one entry.
type flow struct {
	protocol uint8
	// from and to are what the route is chosen by: after DNAT, and before SNAT.
	from, to netip.AddrPort
	leavesAs netip.Addr // its source after SNAT
	mark     uint32
	name     []byte // the attributes that pick out this entry and no other
}

// unsuited returns the hops that the flow must not take as it is. Whether it takes
// one is for the kernel's own lookup to say.
func unsuited(f *flow, moves []Move) (hops []Hop) {
	for _, m := range moves {
		if !m.covers(f.from.Addr()) {
			continue
		}
		for _, hop := range m.To {
			if !hop.suits(f) {
				hops = append(hops, hop)
			}
		}
	}
	return hops
}

func (h Hop) suits(f *flow) bool {
	source := f.from.Addr()
	switch {
	case slices.Contains(h.Addrs, f.leavesAs):
		return true
	case f.leavesAs != source: // translated for another link
		return false
	}
	needsNoNAT := source.Is6() && !source.IsPrivate()
	return needsNoNAT || !h.Border
}
