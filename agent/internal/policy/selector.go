package policy

import "net/netip"

// protocolBoot is the kernel protocol of routes added by hand or by simple
// DHCP clients. They match only a selector that names it.
const protocolBoot = 3

// Family restricts a selector to one address family.
type Family uint8

// The families.
const (
	AnyFamily Family = iota
	IPv4
	IPv6
)

// FamilyOf returns the family of a valid address.
func FamilyOf(a netip.Addr) Family {
	if a.Is4() {
		return IPv4
	}
	return IPv6
}

// Selector is the conjunction of a rule's conditions. The zero value matches
// every route but local addresses and kernel routes of protocol boot.
type Selector struct {
	Family    Family
	Dst, Src  Range
	RouterID  [8]byte    // any, if zero
	Neighbour netip.Addr // any, if zero
	Link      Pattern    // any, if empty
	Protocol  uint8      // any but boot, if 0
	Local     bool       // local addresses, instead of routes
	AnyOrigin bool       // local addresses, and routes of every protocol
}

// Range is a set of prefixes. The zero value holds them all.
type Range struct {
	Within  netip.Prefix // any, if zero
	AtLeast uint8        // the shortest length
	Below   uint8        // one more than the longest length; no limit if 0
}

func (r *Range) contains(p netip.Prefix) bool {
	bits := max(p.Bits(), 0)
	if bits < r.shortest() || bits > r.longest() {
		return false
	}
	// The selector's family has been checked, so a /0 holds everything.
	return r.Within.Bits() <= 0 || r.Within.Contains(p.Addr())
}

func (r *Range) shortest() int { return max(int(r.AtLeast), r.Within.Bits()) }

func (r *Range) longest() int {
	if r.Below == 0 {
		return 128
	}
	return int(r.Below) - 1
}

// Empty reports whether the range holds no prefix of the family.
func (r *Range) Empty(f Family) bool {
	return r.shortest() > r.longest() || f == IPv4 && r.shortest() > 32
}

func (r *Range) covers(other *Range) bool {
	if r.shortest() > other.shortest() || r.longest() < other.longest() {
		return false
	}
	return r.Within.Bits() <= 0 ||
		r.Within.Bits() <= other.Within.Bits() && r.Within.Contains(other.Within.Addr())
}

// Matches reports whether r meets every condition.
func (s *Selector) Matches(r *Route) bool {
	return s.matchesPrefixes(r) && s.matchesOrigin(r.Origin == Local, r.Protocol) &&
		s.matchesSenders(r.RouterID, r.Neighbour) && (s.Link == "" || s.Link.Matches(r.Link))
}

func (s *Selector) matchesPrefixes(r *Route) bool {
	return s.matchesFamily(FamilyOf(r.Dst.Addr())) && s.Dst.contains(r.Dst) && s.Src.contains(r.Src)
}

func (s *Selector) matchesFamily(f Family) bool { return s.Family == AnyFamily || s.Family == f }

func (s *Selector) matchesOrigin(local bool, protocol uint8) bool {
	switch {
	case s.AnyOrigin:
		return true
	case s.Local || local:
		return s.Local == local
	case s.Protocol == 0:
		return protocol != protocolBoot
	}
	return protocol == s.Protocol
}

func (s *Selector) matchesSenders(id [8]byte, neighbour netip.Addr) bool {
	fitsID := s.RouterID == [8]byte{} || s.RouterID == id
	return fitsID && (!s.Neighbour.IsValid() || s.Neighbour == neighbour.WithZone(""))
}

// Covers reports whether s is sure to match every route that other matches,
// which makes other useless further down the same chain.
func (s *Selector) Covers(other *Selector) bool {
	prefixes := s.matchesFamily(other.Family) && s.Dst.covers(&other.Dst) && s.Src.covers(&other.Src)
	origin := s.AnyOrigin || !other.AnyOrigin && s.matchesOrigin(other.Local, other.Protocol)
	link := s.Link == "" || s.Link == other.Link
	return prefixes && origin && link && s.matchesSenders(other.RouterID, other.Neighbour)
}
