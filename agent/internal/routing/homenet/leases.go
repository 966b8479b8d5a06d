package homenet

import (
	"net/netip"
	"slices"
	"time"

	"shinar/agent/internal/config"
	"shinar/agent/internal/system/state"
	"shinar/protocol"
	"shinar/protocol/hncp"
)

// keepLapsed is how long a prefix that its uplink has lost stays published,
// deprecated: as long as hosts hold on to their addresses (RFC 4862 section 5.5.3).
const keepLapsed = 2 * time.Hour

// leases are the prefixes of our uplinks. One whose ISP is dark is deprecated,
// never withdrawn: that would end the connections inside the house that use it.
type leases struct {
	current []lease
	bare    []string // uplinks that carry IPv6, but have no prefix to cut /64s from
}

type lease struct {
	hncp.Delegation
	configured bool // by a `source` option, so it goes only when the user says so
	lapsed     bool // neither netifd nor the kernel knows of it any more
}

// Leases returns the ISPs' prefixes that we publish, for the next process to Restore.
func (h *Homenet) Leases() (saved []state.Source) {
	for _, l := range h.leases.current {
		if !l.configured {
			saved = append(saved, state.Source{Prefix: l.Prefix, Uplink: l.Uplink})
		}
	}
	return saved
}

// Restore comes before the first Configure. A prefix that has lapsed in an outage is
// known to nobody else, and would be withdrawn.
func (h *Homenet) Restore(saved []state.Source) {
	for _, s := range saved {
		d := hncp.Delegation{Prefix: s.Prefix, Uplink: s.Uplink, ValidUntil: protocol.Never}
		h.leases.current = append(h.leases.current, lease{Delegation: d})
	}
}

func (ls *leases) update(now time.Duration, s System) (delegations []hncp.Delegation) {
	var next []lease
	for _, u := range s.Config.Uplinks {
		for _, l := range s.leasesOf(u) {
			if !slices.ContainsFunc(next, func(m lease) bool { return m.Prefix == l.Prefix }) {
				next = append(next, l)
			}
		}
	}
	for _, old := range ls.current {
		stillUplink := slices.ContainsFunc(s.Config.Uplinks, func(u config.Uplink) bool { return u.Name == old.Uplink })
		replaced := slices.ContainsFunc(next, func(l lease) bool {
			return l.Prefix.Overlaps(old.Prefix) || l.Uplink == old.Uplink && !l.lapsed && !ls.has(l.Prefix)
		})
		if !old.lapsed {
			old.lapsed, old.PreferredUntil, old.ValidUntil = true, 0, min(old.ValidUntil, now+keepLapsed)
		}
		if stillUplink && !replaced && !old.configured && now < old.ValidUntil {
			next = append(next, old)
		}
	}
	ls.current, ls.bare = next, s.bareUplinks(next)
	for _, l := range next {
		delegations = append(delegations, l.Delegation)
	}
	return delegations
}

func (s System) bareUplinks(all []lease) (names []string) {
	for _, r := range s.Uplinks {
		serves := func(l lease) bool { return l.Uplink == r.Uplink && l.Prefix.Bits() <= 64 }
		if r.Up && r.Key.Src.Addr().Is6() && !slices.ContainsFunc(all, serves) && !slices.Contains(names, r.Uplink) {
			names = append(names, r.Uplink)
		}
	}
	return names
}

func (ls *leases) has(prefix netip.Prefix) bool {
	return slices.ContainsFunc(ls.current, func(l lease) bool { return l.Prefix == prefix })
}

// leasesOf returns what netifd says of an uplink's device, and the section's
// `source` options. Where netifd does not manage the device, the sources of its
// default routes stand for delegations; where it does, odhcp6c leaves stale ones.
func (s System) leasesOf(u config.Uplink) (found []lease) {
	device := s.Links.Find(u.Name)
	var dns []netip.Addr
	add := func(prefix netip.Prefix, valid, preferred time.Time, configured bool) {
		d := hncp.Delegation{Prefix: prefix.Masked(), Uplink: u.Name, ValidUntil: s.onLoopClock(valid), DNS: dns}
		if !s.Lost(d.Prefix) {
			d.PreferredUntil = s.onLoopClock(preferred)
		}
		if prefix.Addr().Is6() && prefix.Bits() > 0 {
			found = append(found, lease{Delegation: d, configured: configured})
		}
	}

	managed := s.Netifd.On(device.Name)
	for _, i := range managed {
		dns = append(dns, i.DNS...)
	}
	for _, i := range managed {
		for _, l := range i.Delegated {
			add(l.Prefix, l.ValidUntil, l.PreferredUntil, false)
		}
	}
	for _, source := range u.Sources {
		add(source, time.Time{}, time.Time{}, true)
	}
	for _, r := range s.Uplinks {
		if len(managed) == 0 && r.Uplink == u.Name {
			add(r.Key.Src, time.Time{}, time.Time{}, false)
		}
	}
	return found
}

func (s System) onLoopClock(t time.Time) time.Duration {
	if t.IsZero() {
		return protocol.Never
	}
	return max(t.Sub(s.Started), 0)
}
