package hncp

import (
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"shinar/protocol/hncp/internal/dncp"
)

// When two ULAs meet, RFC 7788 section 6.5 keeps that of the greater node id.
// Then a router that is new to the house would renumber it every other time. So
// among ourselves a rank comes first. Each change that a user makes to the
// house's ULA raises its rank by one more.
const (
	rankShared     = 1 // it has served more than one router
	rankConfigured = 2 // it is a router's own setting, and not made up

	// sharedAfter is long enough to have heard of any other ULA.
	sharedAfter = 5 * time.Second
)

// ulaState is the house's ULA as we last knew it. Every router keeps it, and
// publishes it when no other does.
type ulaState struct {
	Prefix netip.Prefix `json:"prefix,omitzero"`
	Rank   uint32       `json:"rank,omitzero"`
	// Configured is the latest Config.ULA.
	Configured netip.Prefix `json:"configured,omitzero"`
}

type ula struct {
	ulaState
	publishing bool
	deferred   bool // once, to a router that would win anyway

	listenUntil        time.Duration
	publishAt, shareAt time.Duration
	deadline           time.Duration
}

type election struct {
	self       NodeID
	configured netip.Prefix
	company    bool // other routers are reachable
	junior     bool // one of them has a greater id
	random     rand.Source
}

func isULA(p netip.Prefix) bool { return isUsable(p) && p.Addr().IsPrivate() && p == p.Masked() }

func newULA(now time.Duration, state ulaState) ula {
	if !isULA(state.Prefix) {
		state = ulaState{}
	}
	return ula{ulaState: state, listenUntil: now + listenTime, publishAt: never, shareAt: never}
}

// elect returns offers with one ULA of this program's at most, which may be ours.
func (u *ula) elect(now time.Duration, e election, offers []offer) []offer {
	u.configure(e.configured.Masked())
	rival := strongestULA(now, offers)
	switch {
	case rival != nil && !u.beats(e.self, rival):
		u.publishing, u.publishAt, u.Prefix = false, never, rival.Prefix
		if !rival.foreign {
			u.Rank = rival.ulaRank
		}
	case rival == nil && now >= u.publishAt && e.junior && !u.deferred && !u.Prefix.IsValid():
		u.publishAt, u.deferred = now+listenTime, true
	case rival != nil || now >= u.publishAt:
		u.publishing, u.publishAt = true, never
		if !u.Prefix.IsValid() {
			u.Prefix = makeULA(e.self)
		}
	case !u.publishing && u.publishAt == never:
		u.publishAt = max(now, u.listenUntil) + dncp.Below(e.random, listenTime/2)
		if !u.Prefix.IsValid() {
			u.publishAt += listenTime // a router that has one goes first
		}
	}
	u.share(now, e.company)
	u.deadline = min(u.publishAt, u.shareAt)

	offers = slices.DeleteFunc(offers, func(o offer) bool {
		return o.ULA && o.Prefix != u.Prefix && !o.foreign || o.ULA && o.Prefix == u.Prefix && u.publishing
	})
	if u.publishing {
		forever := Delegation{Prefix: u.Prefix, ValidUntil: never, PreferredUntil: never}
		offers = append(offers, offer{Delegated: Delegated{Delegation: forever, Router: e.self, ULA: true}})
	}
	return offers
}

func (u *ula) configure(prefix netip.Prefix) {
	switch {
	case !isULA(prefix):
		return
	case u.Rank < rankConfigured:
		u.Prefix, u.Rank = prefix, rankConfigured
	case prefix != u.Configured && u.Prefix == u.Configured:
		u.Prefix, u.Rank = prefix, u.Rank+1
	}
	u.Configured = prefix
}

// strongestULA returns the ULA that others publish and that would stay.
func strongestULA(now time.Duration, offers []offer) *offer {
	var ours, foreign *offer
	for i := range offers {
		switch o := &offers[i]; {
		case !o.ULA || o.PreferredUntil <= now:
		case o.foreign:
			if foreign == nil || o.Router > foreign.Router {
				foreign = o
			}
		case ours == nil || cmp.Or(cmp.Compare(o.ulaRank, ours.ulaRank), cmp.Compare(o.Router, ours.Router)) > 0:
			ours = o
		}
	}
	if foreign != nil && (ours == nil || foreign.Router > ours.Router) {
		return foreign
	}
	return ours
}

// beats reports whether our ULA is to stay. Of equals, one that is not yet
// published never displaces one that is.
func (u *ula) beats(self NodeID, rival *offer) bool {
	if !rival.foreign && u.Rank != rival.ulaRank {
		return u.Rank > rival.ulaRank
	}
	return u.publishing && self > rival.Router
}

func (u *ula) share(now time.Duration, company bool) {
	switch unshared := u.Rank == 0 || u.Rank == rankConfigured; {
	case !unshared || !u.publishing || !company:
		u.shareAt = never
	case u.shareAt == never:
		u.shareAt = now + sharedAfter
	case now >= u.shareAt:
		u.Rank, u.shareAt = u.Rank+rankShared, never
	}
}

// makeULA returns a /48 (RFC 4193 section 3.2).
func makeULA(id NodeID) netip.Prefix {
	var addr [16]byte
	binary.BigEndian.PutUint64(addr[:], derive(id, "ula"))
	addr[0] = 0xfd
	return netip.PrefixFrom(netip.AddrFrom16(addr), 48).Masked()
}
