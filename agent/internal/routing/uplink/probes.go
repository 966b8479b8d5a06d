package uplink

import (
	"cmp"
	"net/netip"
	"slices"

	"shinar/agent/internal/system/echo"
	"shinar/internal/order"
)

// mostSenders bounds the addresses of one kind that a path is probed from.
const mostSenders = 3

// Addresses are those that the router can use.
type Addresses struct {
	All        []netip.Addr
	Deprecated []netip.Addr // by their owner, and not by us
}

func (a Addresses) isPreferred(addr netip.Addr) bool { return !slices.Contains(a.Deprecated, addr) }

// best returns at most n of the candidates that can reach beyond a link: the
// preferred first, and then the public.
func (a Addresses) best(candidates []netip.Addr, n int) []netip.Addr {
	rank := func(addr netip.Addr) (rank int) {
		if !a.isPreferred(addr) {
			rank += 2
		}
		if addr.IsPrivate() {
			rank++
		}
		return rank
	}
	candidates = filter(candidates, netip.Addr.IsGlobalUnicast)
	order.Sort(candidates, func(x, y netip.Addr) int { return cmp.Compare(rank(x), rank(y)) })
	return candidates[:min(n, len(candidates))]
}

// A probe asks on behalf of one path.
type probe struct {
	echo.Probe
	// standIn marks one from outside the path's source prefix.
	standIn bool
}

// rank orders probes by how like the path's real traffic they are.
func (p probe) rank() (rank int) {
	if p.standIn {
		rank += 2
	}
	if p.Direct {
		rank++
	}
	return rank
}

// chooseProbes returns the path's probes, by rank.
func (p *path) chooseProbes(onLink []netip.Addr, local Addresses, targets []netip.Addr) (probes []probe) {
	own, standIns := p.senders(onLink, local)
	// Only a direct probe can take IPv4 to an IPv6 gateway.
	routable := !p.way.Gateway.IsValid() || p.way.Gateway.Is4() == p.src.Addr().Is4()
	for _, from := range slices.Concat(own, standIns) {
		for _, to := range targets {
			standIn := !slices.Contains(own, from)
			if routable {
				probes = append(probes, probe{echo.Probe{From: from, To: to}, standIn})
			}
			// A direct probe gets no NAT, without which a LAN's private address must not leave.
			if !from.IsPrivate() || slices.Contains(onLink, from) {
				probes = append(probes, probe{echo.Probe{From: from, To: to, Direct: true}, standIn})
			}
		}
	}
	order.Sort(probes, func(x, y probe) int { return cmp.Compare(x.rank(), y.rank()) })
	return probes
}

// senders returns the addresses that the path's traffic comes from, and those that
// may stand in for them.
func (p *path) senders(onLink []netip.Addr, local Addresses) (own, standIns []netip.Addr) {
	linkOwn := local.best(onLink, mostSenders)
	if p.src.Bits() == 0 {
		// Behind NAT only the link's addresses work. But some ISPs give the link
		// none, or one that leads no further than their gateway.
		others := filter(local.All, func(a netip.Addr) bool {
			return p.src.Contains(a) && !slices.Contains(onLink, a) && (len(linkOwn) == 0 || !a.IsPrivate())
		})
		return slices.Concat(linkOwn, local.best(others, mostSenders)), nil
	}
	own = local.best(filter(local.All, p.src.Contains), 1)
	// A public IPv6 prefix needs no NAT, and may be lost while the link's address works.
	needsNoNAT := len(own) > 0 && own[0].Is6() && !own[0].IsPrivate()
	if needsNoNAT || p.private {
		return own, nil
	}
	return own, filter(linkOwn, func(a netip.Addr) bool { return !slices.Contains(own, a) })
}
