package assign

import (
	"net/netip"
	"slices"
	"time"

	"shinar/protocol/hncp/internal/tlv"
)

const (
	backoffMax = 300 * time.Millisecond

	// A router that seems to claim a link's /64 for another link is more often
	// on that very link, and not our peer: not yet, if one of us has just
	// started; or no longer, if it has died and others have yet to notice.
	meetPeer  = 10 * time.Second
	mournPeer = time.Minute
)

// A round settles all our links in one pool.
type round struct {
	*Assigner
	*Input
	now  time.Duration
	pool Pool

	own    []*Assignment // one for each of Links
	claims []Claim       // those that overlap the pool
}

func (r *round) run() {
	for _, c := range r.Claims {
		if c.Prefix.Overlaps(r.pool.Prefix) {
			r.claims = append(r.claims, c)
		}
	}
	for i := range r.Links {
		r.settle(&r.Links[i], r.own[i])
	}

	var fixed []netip.Prefix
	for _, s := range r.own {
		if s.Prefix.IsValid() && r.now >= s.at {
			s.Applied, s.at = true, never
		}
		r.deadline = min(r.deadline, s.at)
		if s.Prefix.IsValid() {
			r.current = append(r.current, *s)
		}
		if s.Fixed {
			fixed = append(fixed, s.Prefix)
		}
	}
	for _, block := range r.Reserved {
		if !within(block, r.pool.Prefix) || r.pool.Leaving {
			continue
		}
		for _, piece := range carve(nil, block, fixed) {
			r.blocks = append(r.blocks, tlv.Assigned{Priority: r.pool.fixedPriority(), Prefix: piece})
		}
	}
	r.full[r.pool.Prefix] = r.space(false, true).free() == 0
}

// settle is the subroutine of RFC 7695 section 4.1.
func (r *round) settle(l *Link, s *Assignment) {
	if r.pool.Leaving && !s.Applied {
		s.drop()
		return
	}
	if r.takeFixed(l, s) {
		return
	}
	s.Fixed, s.Priority = false, l.priority()
	mine := Rank{s.Priority, r.Self}
	if r.holds(l, s) {
		r.deadline = min(r.deadline, s.holdUntil)
		return
	}

	if best := r.best(l); best != nil && (!s.Published || best.compare(mine) > 0) {
		r.follow(l, s, best)
		return
	}
	if s.Prefix.IsValid() {
		if s.Prefix.Bits() == 64 && !r.isReserved(s.Prefix) && !r.outranked(l, s.Prefix, mine) {
			s.Published = true // adopted, if its publisher has left
			return
		}
		r.Memory = r.Memory.without(l.Name, s.Prefix)
		s.drop()
	}
	if r.pool.Restricted || r.pool.Leaving {
		s.drop()
		return
	}
	r.pick(l, s)
}

func (s *Assignment) drop() { *s = Assignment{Link: s.Link, Pool: s.Pool, at: never} }

// holds reports whether s is to stay as it is, in spite of a conflict that may
// be no conflict at all.
func (r *round) holds(l *Link, s *Assignment) bool {
	at := slices.IndexFunc(r.claims, func(c Claim) bool { return c.Prefix == s.Prefix && c.Link == "" && c.Yields })
	switch {
	case at < 0 || l.LAN || !s.Applied:
		s.holdUntil = 0
	case s.holdUntil != 0:
	case r.claims[at].Node == s.followed:
		s.holdUntil = r.now + mournPeer
	default:
		s.holdUntil = r.now + meetPeer
	}
	return r.now < s.holdUntil
}

// takeFixed counts a /64 that is on the link already as the link's.
func (r *round) takeFixed(l *Link, s *Assignment) bool {
	mine := Rank{r.pool.fixedPriority(), r.Self}
	best := r.best(l)
	for _, prefix := range l.Fixed {
		overruled := best != nil && best.Prefix != prefix && best.compare(mine) > 0
		if within(prefix, r.pool.Prefix) && !overruled && !r.outranked(l, prefix, mine) {
			s.Prefix, s.Priority, s.at = prefix, mine.Priority, never
			s.Published, s.Applied, s.Fixed = true, true, true
			return true
		}
	}
	return false
}

// best returns the greatest claim on the link, if there is any.
func (r *round) best(l *Link) (best *Claim) {
	for i := range r.claims {
		c := &r.claims[i]
		if c.Link == l.Name && (best == nil || c.compare(best.Rank) > 0) {
			best = c
		}
	}
	return best
}

// follow takes a neighbour's prefix for the link. One that is about to lose a
// conflict is not taken: its publisher will soon have another.
func (r *round) follow(l *Link, s *Assignment, best *Claim) {
	switch {
	case !within(best.Prefix, r.pool.Prefix) || r.isReserved(best.Prefix) || r.outranked(l, best.Prefix, best.Rank):
		s.drop()
	case s.Prefix != best.Prefix:
		r.take(l, s, best.Prefix)
	}
	s.Published, s.followed = false, best.Node
}

// take applies at once a prefix that the link had before, and any other when
// every node has had the time to object.
func (r *round) take(l *Link, s *Assignment, prefix netip.Prefix) {
	s.Prefix, s.Priority, s.Published, s.Applied = prefix, l.priority(), true, false
	s.at = r.now + 2*r.FloodingDelay
	if prefix == r.Memory.find(l.Name, r.pool.Prefix) && !r.outranked(l, prefix, Rank{}) {
		s.at = r.now
	}
}

func (r *round) isReserved(prefix netip.Prefix) bool {
	return slices.ContainsFunc(r.Reserved, prefix.Overlaps)
}

// outranked reports whether a claim of the given rank would lose prefix to
// another link, be it one of ours.
func (r *round) outranked(l *Link, prefix netip.Prefix, rank Rank) bool {
	theirs := func(c Claim) bool { return c.Link != l.Name && c.Prefix.Overlaps(prefix) && c.compare(rank) > 0 }
	ours := func(s *Assignment) bool {
		return s.Link != l.Name && s.Published && s.Prefix.Overlaps(prefix) && Rank{s.Priority, r.Self}.compare(rank) >= 0
	}
	return slices.ContainsFunc(r.claims, theirs) || slices.ContainsFunc(r.own, ours)
}

// space returns what is taken in the pool. A LAN may leave out of it what
// transit links hold.
func (r *round) space(overTransit, withResting bool) space {
	taken := slices.Clone(r.Reserved)
	add := func(c Claim) {
		if !overTransit || !c.Yields {
			taken = append(taken, c.Prefix)
		}
	}
	for _, c := range r.claims {
		add(c)
	}
	for _, s := range r.own {
		add(Claim{Prefix: s.Prefix, Yields: s.Priority < PriorityLAN})
	}
	if withResting {
		for _, rest := range r.resting.prefixes {
			add(rest.Claim)
		}
	}
	return newSpace(r.pool.Prefix, taken)
}

// pick finds a /64 for a link that has none.
func (r *round) pick(l *Link, s *Assignment) {
	former := r.Memory.find(l.Name, r.pool.Prefix)
	if former.IsValid() && r.space(l.LAN, false).isFree(former) {
		r.take(l, s, former)
		return
	}
	room := r.space(false, true)
	if room.free() == 0 && l.LAN {
		room = r.space(true, true)
	}
	switch {
	case room.free() == 0:
		s.at = never
	case s.at == never:
		s.at = max(r.now, l.PickFrom) + r.backoff(l, former.IsValid(), room)
	case r.now >= s.at:
		// Links of ours that are down keep their /64s while there are others.
		if spare := room.less(r.Memory.prefixes()); spare.free() > 0 {
			room = spare
		}
		r.take(l, s, room.pick(l.Seed))
	}
}

// backoff orders the picks. Where /64s are few, links that had one go first,
// then LANs, then transit links.
func (r *round) backoff(l *Link, displaced bool, room space) time.Duration {
	delay := time.Millisecond + time.Duration(r.random.Uint64()%uint64(backoffMax))
	if l.Junior {
		delay += r.FloodingDelay
	}
	if displaced && !l.LAN {
		delay += meetPeer
	}
	if room.free() < uint64(r.HouseLinks) {
		delay += 2 * r.FloodingDelay
		if !l.LAN {
			delay += 2 * r.FloodingDelay
		}
	}
	return delay
}
