package hncp

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"shinar/internal/order"
	"shinar/protocol/hncp/internal/dncp"
	"shinar/protocol/hncp/internal/tlv"
)

const (
	// maxPools bounds the delegated prefixes that links are numbered from.
	maxPools = 16

	// minPoolBits keeps out what no ISP delegates, and would swallow the rest.
	minPoolBits = 16

	// A prefix that vanishes is kept for a moment, so that hosts do not notice
	// a router's restart. Babel tells them at once if it has no way out.
	lingerPresent = 5 * time.Second
	lingerAbsent  = 10 * time.Second

	// lifetimeSlack is the error of a lifetime that is read in whole seconds.
	lifetimeSlack = 2 * time.Second
)

// Delegated is a prefix of the house.
type Delegated struct {
	Delegation
	Router  NodeID // that publishes it
	ULA     bool   // the house made it up, and no ISP routes it
	Leaving bool   // it is no longer published
}

// An offer is one router's Delegated-Prefix.
type offer struct {
	Delegated
	restricted bool
	foreign    bool   // by another program
	ulaRank    uint32 // unless foreign
	leaveAt    time.Duration
}

func isUsable(p netip.Prefix) bool {
	return p.Addr().Is6() && p.Addr().IsGlobalUnicast() && p.Bits() >= minPoolBits && p.Bits() <= 64
}

// steady returns delegations with the lifetimes of old where they hardly differ,
// so that reading a lease again publishes nothing.
func steady(delegations, old []Delegation) []Delegation {
	keep := func(t *time.Duration, before time.Duration) {
		if (*t - before).Abs() <= lifetimeSlack {
			*t = before
		}
	}
	delegations = slices.Clone(delegations)
	for i := range delegations {
		d := &delegations[i]
		d.Prefix = d.Prefix.Masked()
		d.DNS = slices.DeleteFunc(slices.Clone(d.DNS), func(addr netip.Addr) bool { return !tlv.IsDNSServer(addr) })
		d.DNS = d.DNS[:min(len(d.DNS), tlv.MaxDNS)]
		if j := slices.IndexFunc(old, func(o Delegation) bool { return o.Prefix == d.Prefix && o.Uplink == d.Uplink }); j >= 0 {
			keep(&d.ValidUntil, old[j].ValidUntil)
			keep(&d.PreferredUntil, old[j].PreferredUntil)
		}
	}
	return delegations
}

func ownOffers(now time.Duration, self NodeID, delegations []Delegation) (offers []offer) {
	for _, d := range delegations {
		if isUsable(d.Prefix) && now < d.ValidUntil {
			d.PreferredUntil = min(d.PreferredUntil, d.ValidUntil)
			offers = append(offers, offer{Delegated: Delegated{Delegation: d, Router: self}})
		}
	}
	return offers
}

func offersOf(now time.Duration, nodes []*dncp.Node) (offers []offer) {
	for _, x := range nodes {
		for _, c := range x.Connections {
			for _, p := range c.Prefixes {
				d := Delegation{p.Prefix, c.Uplink, until(x.Published, p.Valid), until(x.Published, min(p.Preferred, p.Valid)), c.DNS}
				if isUsable(d.Prefix) && now < d.ValidUntil {
					isULA := d.Prefix.Addr().IsPrivate() && !p.Internet
					offers = append(offers, offer{Delegated{d, x.ID, isULA, false}, p.Restricted, !x.IsOurs(), x.ULARank, 0})
				}
			}
		}
	}
	return offers
}

func until(published, lifetime time.Duration) time.Duration {
	switch lifetime {
	case tlv.Forever:
		return never
	case 0:
		return 0
	}
	return published + lifetime
}

func lifetime(published, until time.Duration) time.Duration {
	if until == never {
		return tlv.Forever
	}
	return until - published
}

// pools are the delegated prefixes in use (RFC 7788 section 6.3.1).
type pools struct {
	current  []offer // sorted by prefix; none overlaps another
	deadline time.Duration

	excess  int
	refused uint64
}

func (p *pools) find(prefix netip.Prefix) *offer {
	if i := slices.IndexFunc(p.current, func(o offer) bool { return o.Prefix.Overlaps(prefix) }); i >= 0 {
		return &p.current[i]
	}
	return nil
}

// holding is find for an assigned prefix. One that is larger than a delegated
// prefix was not cut from it, and would displace every link's.
func (p *pools) holding(assigned netip.Prefix) *offer {
	if o := p.find(assigned); o != nil && assigned.Bits() >= o.Prefix.Bits() {
		return o
	}
	return nil
}

func (p *pools) update(now time.Duration, self NodeID, offers []offer, present map[NodeID]bool) {
	next := outermost(now, offers)
	for _, o := range p.current {
		if !o.Leaving {
			o.Leaving, o.leaveAt = true, now+lingerAbsent
			if present[o.Router] {
				o.leaveAt = now + lingerPresent
			}
		}
		replaced := slices.ContainsFunc(next, func(q offer) bool { return q.Prefix.Overlaps(o.Prefix) })
		if !replaced && now < min(o.leaveAt, o.ValidUntil) {
			next = append(next, o)
		}
	}
	p.current = p.limit(self, next)

	p.deadline = never
	for _, o := range p.current {
		for _, at := range [...]time.Duration{o.ValidUntil, o.PreferredUntil, o.leaveAt} {
			if at > now {
				p.deadline = min(p.deadline, at)
			}
		}
	}
}

func byPrefix(a, b offer) int {
	return cmp.Or(a.Prefix.Addr().Compare(b.Prefix.Addr()), cmp.Compare(a.Prefix.Bits(), b.Prefix.Bits()))
}

// outermost drops each prefix that lies inside another. Of two routers with the
// same prefix, one whose uplink works stands for both, and the other stops
// publishing it: hnetd would use neither.
func outermost(now time.Duration, offers []offer) (kept []offer) {
	order.Sort(offers, func(a, b offer) int {
		return cmp.Or(byPrefix(a, b), order.TrueFirst(a.PreferredUntil > now, b.PreferredUntil > now), cmp.Compare(b.Router, a.Router))
	})
	for _, o := range offers {
		if len(kept) == 0 || !kept[len(kept)-1].Prefix.Overlaps(o.Prefix) {
			kept = append(kept, o)
		}
	}
	return kept
}

// limit keeps our own prefixes and those in use, and turns newcomers away.
func (p *pools) limit(self NodeID, offers []offer) []offer {
	excess := max(len(offers)-maxPools, 0)
	p.refused, p.excess = p.refused+uint64(max(excess-p.excess, 0)), excess
	if excess > 0 {
		var own, inUse, rest []offer
		for _, o := range offers {
			switch {
			case o.Router == self:
				own = append(own, o)
			case p.find(o.Prefix) != nil:
				inUse = append(inUse, o)
			case len(rest) < maxPools:
				rest = append(rest, o)
			}
		}
		offers = slices.Concat(own, inUse, rest)[:maxPools]
	}
	order.Sort(offers, byPrefix)
	return offers
}
