package adverts

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"shinar/agent/internal/system/ndisc"
	"shinar/internal/order"
)

// RFC 4861 sections 6.2.1 and 10.
const (
	minInterval, maxInterval = 200 * time.Second, 600 * time.Second
	repeats                  = 2 // of an advertisement that has news
	repeatInterval           = 16 * time.Second
	multicastGap             = 3 * time.Second
)

// RFC 9096 section 3.4.
const (
	preferredLimit = 2700 * time.Second
	validLimit     = 5400 * time.Second
)

// Our own.
const (
	// newsGap departs from multicastGap, as odhcpd does: hosts have no Internet while they wait.
	newsGap = time.Second
	// answerGap keeps a flood of solicitations from drawing a flood of answers. The first few
	// go at once: when an ISP fails, all routers of the link ask, and take silence for death.
	answerGap   = 50 * time.Millisecond
	answerBurst = 8
	// maxItems of each kind, withdrawn ones included, fit the least MTU.
	maxItems = 14
)

// A speaker advertises on one link.
type speaker struct {
	link Link
	// What hosts were told that no longer holds, and until when they may remember it.
	stalePrefixes, staleRoutes map[netip.Prefix]time.Duration
	staleServers               map[netip.Addr]time.Duration

	spoken        bool
	sentAt, due   time.Duration // of multicasts
	repeatsLeft   int
	answersPaidAt time.Duration // when all answers so far will have had their gap
}

func newSpeaker() *speaker {
	return &speaker{
		stalePrefixes: make(map[netip.Prefix]time.Duration), staleRoutes: make(map[netip.Prefix]time.Duration),
		staleServers: make(map[netip.Addr]time.Duration), sentAt: -multicastGap,
	}
}

func (s *speaker) update(now time.Duration, l Link) {
	old := s.link
	s.link = l
	for _, prefix := range l.Former {
		s.stalePrefixes[prefix] = max(s.stalePrefixes[prefix], validLimit)
	}
	retire(now, s.stalePrefixes, nil, prefixesOf(l))
	if s.spoken {
		retire(now, s.stalePrefixes, prefixesOf(old), prefixesOf(l))
		retire(now, s.staleRoutes, old.Routes, l.Routes)
		retire(now, s.staleServers, old.Servers, l.Servers)
	}
	if isNews(now, old, l) {
		s.due, s.repeatsLeft = min(s.due, max(now, s.sentAt+newsGap)), repeats
	}
}

func prefixesOf(l Link) []netip.Prefix {
	var prefixes []netip.Prefix
	for _, p := range l.Prefixes {
		prefixes = append(prefixes, p.Prefix)
	}
	return prefixes
}

// retire keeps what has gone, to be advertised with lifetimes of 0 (RFC 9096 section 3.5).
func retire[T comparable](now time.Duration, stale map[T]time.Duration, old, current []T) {
	for _, item := range old {
		stale[item] = now + validLimit
	}
	maps.DeleteFunc(stale, func(item T, until time.Duration) bool { return until <= now || slices.Contains(current, item) })
}

// isNews overlooks a lifetime that has only grown.
func isNews(now time.Duration, old, l Link) bool {
	samePrefix := func(was, is Prefix) bool {
		wasPreferred, isPreferred := was.PreferredUntil > now, is.PreferredUntil > now
		cut := isPreferred && is.PreferredUntil < min(was.PreferredUntil, now+preferredLimit)-multicastGap
		return was.Prefix == is.Prefix && wasPreferred == isPreferred && !cut
	}
	sameRouter := old.LinkLocal == l.LinkLocal && old.Router == l.Router
	sameOptions := slices.Equal(old.Routes, l.Routes) && slices.Equal(old.Servers, l.Servers) && slices.Equal(old.Former, l.Former)
	return !sameRouter || !sameOptions || !slices.EqualFunc(old.Prefixes, l.Prefixes, samePrefix)
}

// silent reports whether there is nothing to say, or nothing that can be trusted.
func (s *speaker) silent() bool {
	if s.spoken {
		return false
	}
	return len(s.link.Prefixes) == 0 || s.link.Unsure && !s.link.Router
}

func (s *speaker) deadline() time.Duration {
	if s.silent() {
		return ndisc.Forever
	}
	return s.due
}

func (s *speaker) multicast(now time.Duration, random *rand.Rand) ndisc.Packet {
	advert := s.advert(now)
	interval := minInterval + time.Duration(random.Int64N(int64(maxInterval-minInterval)))
	if s.repeatsLeft > 0 {
		s.repeatsLeft--
		interval = repeatInterval
	}
	// A short lease is renewed often, and hosts must hear of that in time.
	for _, p := range advert.Prefixes {
		for _, lifetime := range [...]time.Duration{p.Preferred, p.Valid} {
			if lifetime > 0 {
				interval = min(interval, max(lifetime/3, multicastGap))
			}
		}
	}
	s.spoken, s.sentAt, s.due = true, now, now+interval
	return s.packet(ndisc.AllNodes, advert)
}

func (s *speaker) solicited(now time.Duration, from netip.Addr) []ndisc.Packet {
	switch {
	case s.silent():
		return nil
	case from.IsLinkLocalUnicast() && s.answersPaidAt < now+answerBurst*answerGap:
		s.spoken, s.answersPaidAt = true, max(s.answersPaidAt, now)+answerGap
		return []ndisc.Packet{s.packet(from, s.advert(now))}
	}
	s.due = min(s.due, max(now, s.sentAt+multicastGap))
	return nil
}

func (s *speaker) packet(to netip.Addr, a ndisc.Advert) ndisc.Packet {
	return ndisc.Packet{Ifindex: s.link.Index, From: s.link.LinkLocal, To: to, Data: a.Marshal()}
}

func (s *speaker) advert(now time.Duration) ndisc.Advert {
	a := ndisc.Advert{HardwareAddr: s.link.HardwareAddr}
	if s.link.Router {
		a.Lifetime = preferredLimit
	}
	for _, p := range s.link.Prefixes {
		valid := min(max(p.ValidUntil-now, 0), validLimit)
		preferred := min(max(p.PreferredUntil-now, 0), preferredLimit, valid)
		a.Prefixes = append(a.Prefixes, ndisc.Prefix{Prefix: p.Prefix, Valid: valid, Preferred: preferred})
	}
	for _, prefix := range s.link.Routes {
		a.Routes = append(a.Routes, ndisc.Route{Prefix: prefix, Lifetime: validLimit})
	}
	for _, addr := range s.link.Servers {
		a.Servers = append(a.Servers, ndisc.Server{Addr: addr, Lifetime: validLimit})
	}

	for _, prefix := range newestFirst(now, s.stalePrefixes, netip.Prefix.Compare) {
		a.Prefixes = append(a.Prefixes, ndisc.Prefix{Prefix: prefix})
	}
	for _, prefix := range newestFirst(now, s.staleRoutes, netip.Prefix.Compare) {
		a.Routes = append(a.Routes, ndisc.Route{Prefix: prefix})
	}
	for _, addr := range newestFirst(now, s.staleServers, netip.Addr.Compare) {
		a.Servers = append(a.Servers, ndisc.Server{Addr: addr})
	}
	a.Prefixes, a.Routes, a.Servers = fitting(a.Prefixes), fitting(a.Routes), fitting(a.Servers)
	return a
}

func fitting[T any](items []T) []T { return items[:min(len(items), maxItems)] }

// newestFirst returns the stale items that hosts may still remember.
func newestFirst[T comparable](now time.Duration, stale map[T]time.Duration, compare func(a, b T) int) []T {
	items := order.Sorted(maps.Keys(stale), func(a, b T) int {
		return cmp.Or(cmp.Compare(stale[b], stale[a]), compare(a, b))
	})
	return slices.DeleteFunc(items, func(item T) bool { return stale[item] <= now })
}

// final says that we are no router any more (RFC 4861 section 6.2.5). It leaves the
// prefixes alone, since another router of the link, or our next process, may have them.
func (s *speaker) final() ndisc.Advert {
	var a ndisc.Advert
	for _, prefix := range fitting(s.link.Routes) {
		a.Routes = append(a.Routes, ndisc.Route{Prefix: prefix})
	}
	return a
}
