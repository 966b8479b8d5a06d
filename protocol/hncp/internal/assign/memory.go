package assign

import (
	"net/netip"
	"slices"
	"time"

	"shinar/protocol/hncp/internal/tlv"
)

// A Pick is a /64 that a link has had.
type Pick struct {
	Link   string       `json:"link"`
	Prefix netip.Prefix `json:"prefix"`
}

// Memory is the picks to take again, newest first. It is never changed in place.
type Memory []Pick

const (
	maxPicks = 1024
	// maxFormer bounds, for each link, the picks that are not in use.
	maxFormer = 8
)

func (m Memory) bounded() Memory {
	m = slices.DeleteFunc(slices.Clone(m), func(p Pick) bool {
		return p.Prefix.Bits() != 64 || p.Prefix != p.Prefix.Masked()
	})
	return m[:min(len(m), maxPicks)]
}

func (m Memory) find(link string, pool netip.Prefix) netip.Prefix {
	for _, p := range m {
		if p.Link == link && within(p.Prefix, pool) {
			return p.Prefix
		}
	}
	return netip.Prefix{}
}

func (m Memory) prefixes() (prefixes []netip.Prefix) {
	for _, p := range m {
		prefixes = append(prefixes, p.Prefix)
	}
	return prefixes
}

func (m Memory) without(link string, prefix netip.Prefix) Memory {
	return slices.DeleteFunc(slices.Clone(m), func(p Pick) bool { return p == Pick{link, prefix} })
}

// with returns m itself, unless one of the applied assignments is new to it.
func (m Memory) with(current []Assignment) Memory {
	current = slices.DeleteFunc(slices.Clone(current), func(s Assignment) bool {
		return !s.Applied || s.Fixed || s.Prefix.Bits() != 64
	})
	if !slices.ContainsFunc(current, func(s Assignment) bool { return m.find(s.Link, s.Pool) != s.Prefix }) {
		return m
	}
	var next Memory
	for _, s := range current {
		next = append(next, Pick{s.Link, s.Prefix})
	}
	former := make(map[string]int)
	for _, p := range m {
		replaced := slices.ContainsFunc(current, func(s Assignment) bool { return s.Link == p.Link && within(p.Prefix, s.Pool) })
		if !replaced && former[p.Link] < maxFormer {
			next = append(next, p)
			former[p.Link]++
		}
	}
	return next.bounded()
}

// How long a /64 that another router has let go is left alone: while that
// router restarts, or, if it is gone, while it reboots.
const (
	restPresent = 10 * time.Second
	restAbsent  = 3 * time.Minute
	maxResting  = 1024
)

// resting follows the claims that have ended.
type resting struct {
	last     []Claim
	prefixes []rest
}

type rest struct {
	Claim
	until time.Duration
}

// update returns when the next rest ends.
func (r *resting) update(now time.Duration, claims []Claim, present func(tlv.NodeID) bool) time.Duration {
	seen := make(map[netip.Prefix]bool, len(claims))
	for _, c := range claims {
		seen[c.Prefix] = true
	}
	r.prefixes = slices.DeleteFunc(r.prefixes, func(p rest) bool { return now >= p.until || seen[p.Prefix] })
	for _, c := range r.last {
		switch {
		case seen[c.Prefix] || len(r.prefixes) >= maxResting:
		case present(c.Node):
			r.prefixes = append(r.prefixes, rest{c, now + restPresent})
		default:
			r.prefixes = append(r.prefixes, rest{c, now + restAbsent})
		}
	}
	r.last = claims
	deadline := never
	for _, p := range r.prefixes {
		deadline = min(deadline, p.until)
	}
	return deadline
}
