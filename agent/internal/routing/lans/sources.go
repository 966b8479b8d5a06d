package lans

import (
	"maps"
	"net/netip"
	"slices"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
	"shinar/agent/internal/routing/exits"
	"shinar/agent/internal/system/state"
	"shinar/internal/order"
)

// sources judges prefixes by the IPv6 default routes that serve them, or once did.
// A prefix that never had one, such as a ULA or that of a VPN, has lost nothing.
type sources struct {
	ways map[netip.Prefix]exits.Way // of the specific sources
	// known holds those, and any earlier source for as long as a LAN uses it. The
	// value is the name of our own uplink for it.
	known map[netip.Prefix]string
	// delegated holds the ISPs' prefixes of Homenet, which should have a way.
	delegated []netip.Prefix

	inUse []netip.Prefix // on the LANs

	plainWorks bool
	anyDefault bool
	anyWorks   bool // beyond doubt
	settling   bool
	uplinks    []config.Uplink
}

func newSources(saved []state.Source) sources {
	s := sources{known: make(map[netip.Prefix]string)}
	for _, source := range saved {
		s.known[source.Prefix] = source.Uplink
	}
	return s
}

// update reports whether another router's source has just gained a way out.
func (s *sources) update(in Inputs, inUse []netip.Prefix, settling bool) (regained bool) {
	// A source that the user has taken out of the file was not lost.
	edited := s.ways != nil && !slices.EqualFunc(s.uplinks, in.Config.Uplinks, config.Uplink.Equal)
	maps.DeleteFunc(s.known, func(source netip.Prefix, uplink string) bool {
		named := slices.ContainsFunc(in.Config.Uplinks, func(u config.Uplink) bool { return u.Name == uplink })
		if uplink != "" && (edited || !named) {
			return true
		}
		return !slices.ContainsFunc(inUse, source.Overlaps)
	})

	old := s.ways
	*s = sources{
		ways: make(map[netip.Prefix]exits.Way), known: s.known, inUse: inUse, settling: settling, uplinks: in.Config.Uplinks,
	}
	for _, way := range in.Ways {
		switch {
		case way.Source.Bits() > subnetBits: // no LAN has it
			continue
		case way.Source.Bits() == 0:
			s.plainWorks = way.Works
		default:
			s.ways[way.Source] = way
			if way.Works || way.Uplink != "" || s.known[way.Source] == "" {
				s.known[way.Source] = way.Uplink
			}
			if way.Works && way.Uplink == "" && !old[way.Source].Works {
				regained = true
			}
		}
		s.anyDefault = s.anyDefault || way.Works
		s.anyWorks = s.anyWorks || way.Works && !way.Doubtful
	}
	for _, a := range in.Assignments {
		if !a.ULA {
			s.delegated = append(s.delegated, a.Delegated)
		}
	}
	return regained
}

// judge reports whether hosts should leave a prefix, and why. They should only while
// some other source works: with all deprecated, a host picks its ULA for the Internet
// (RFC 6724 section 5, rule 3). already says whether they have been told to.
func (s *sources) judge(prefix netip.Prefix, already bool) (why report.Deprecation, lost bool) {
	source, found := s.sourceOf(prefix)
	way, heard := s.ways[source]
	switch {
	case !found, way.Works && !way.Doubtful:
		lost = false
	case s.settling && (already || !heard):
		lost = already
	default:
		lost = s.anyWorks
	}
	why = report.Deprecation{Source: source, Reason: report.LossNoDefaultRoute}
	if uplink := s.known[source]; uplink != "" {
		why.Reason, why.Uplink = report.LossUplinkFailed, uplink
	}
	return why, lost
}

// sourceOf returns the source prefix whose default route a prefix's packets take,
// or would take if it were there.
func (s *sources) sourceOf(prefix netip.Prefix) (netip.Prefix, bool) {
	if source, ok := longest(slices.Collect(maps.Keys(s.ways)), prefix); ok {
		return source, true
	}
	if source, ok := longest(slices.Collect(maps.Keys(s.known)), prefix); ok {
		return source, true
	}
	if s.plainWorks { // some Homenet gateways announce nothing else
		return netip.Prefix{}, false
	}
	return longest(s.delegated, prefix)
}

func longest(sources []netip.Prefix, prefix netip.Prefix) (best netip.Prefix, found bool) {
	for _, source := range sources {
		covers := source.Bits() <= prefix.Bits() && source.Contains(prefix.Addr())
		if covers && source.Bits() > best.Bits() {
			best, found = source, true
		}
	}
	return best, found
}

func (s *sources) any() bool { return len(s.known) > 0 }

// multihomed reports whether hosts may ever have to move.
func (s *sources) multihomed() bool { return len(s.known) > 1 || s.any() && s.plainWorks }

func (s *sources) memory() []state.Source {
	var saved []state.Source
	for _, source := range order.Sorted(maps.Keys(s.known), netip.Prefix.Compare) {
		if s.ways == nil || slices.ContainsFunc(s.inUse, source.Overlaps) {
			saved = append(saved, state.Source{Prefix: source, Uplink: s.known[source]})
		}
	}
	return saved
}

// anyLearnt reports whether another router has a working source.
func (s *sources) anyLearnt() bool {
	for _, way := range s.ways {
		if way.Works && way.Uplink == "" {
			return true
		}
	}
	return false
}
