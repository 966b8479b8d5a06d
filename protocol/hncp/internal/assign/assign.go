// Package assign gives each link one /64 from each delegated prefix, by the
// distributed algorithm of RFC 7695.
//
// Run takes the whole situation and goes over every (prefix, link) pair afresh,
// so it does not matter what has changed. Beyond the RFC, three things keep
// links from being renumbered: a link takes back the /64 that it had; failing
// that, its pick follows from a stable seed; and a /64 that another router has
// let go rests for a while, in case that router is only rebooting.
package assign

import (
	"cmp"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"shinar/internal/order"
	"shinar/protocol/hncp/internal/tlv"
)

const never = time.Duration(math.MaxInt64)

// Priorities (RFC 7788 section 10.3). Other programs assign at 2.
const (
	PriorityTransit = 1
	PriorityLAN     = 3
	priorityFixed   = 8
	priorityOwner   = 15 // only for the publisher of the delegated prefix
)

// A Pool is a delegated prefix. Pools do not overlap.
type Pool struct {
	Prefix     netip.Prefix
	Own        bool // we publish it
	Restricted bool // we may follow others' assignments, but make none
	Leaving    bool // only what is applied stays
}

func (p Pool) fixedPriority() uint8 {
	if p.Own {
		return priorityOwner
	}
	return priorityFixed
}

// A Link is one of ours that wants prefixes.
type Link struct {
	Name  string
	LAN   bool
	Seed  uint64
	Fixed []netip.Prefix // /64s that are on it already, by another's doing

	PickFrom time.Duration // no new /64 is picked earlier
	Junior   bool          // a peer with a greater id assigns here too
}

func (l *Link) priority() uint8 {
	if l.LAN {
		return PriorityLAN
	}
	return PriorityTransit
}

// A Claim is another node's Assigned-Prefix.
type Claim struct {
	Prefix netip.Prefix
	Rank
	Link   string // ours that it is on, if any
	Yields bool   // it is on a transit link, and a LAN of ours outranks it
}

// A Rank settles a conflict: the greater wins (RFC 7695 section 2.1).
type Rank struct {
	Priority uint8
	Node     tlv.NodeID
}

func (r Rank) compare(s Rank) int {
	return cmp.Or(cmp.Compare(r.Priority, s.Priority), cmp.Compare(r.Node, s.Node))
}

// Input is all that assignments depend on.
type Input struct {
	Self     tlv.NodeID
	Pools    []Pool
	Links    []Link
	Claims   []Claim
	Reserved []netip.Prefix // taken on this router, outside HNCP

	Present       func(tlv.NodeID) bool
	HouseLinks    int           // at most this many links want a /64
	FloodingDelay time.Duration // for news to reach every node
}

// An Assignment is the current /64 of a link in a pool.
type Assignment struct {
	Link     string
	Pool     netip.Prefix
	Prefix   netip.Prefix // invalid while there is none
	Priority uint8

	Published bool // by us, and not by a neighbour on the link
	Applied   bool
	Fixed     bool

	// at is when to pick a prefix or, once there is one, to apply it.
	at time.Duration

	followed  tlv.NodeID    // the neighbour that published it last
	holdUntil time.Duration // while it is claimed for what seems another link
}

type pair struct {
	link string
	pool netip.Prefix
}

// An Assigner holds one router's assignments.
type Assigner struct {
	Memory Memory

	random   rand.Source
	pairs    map[pair]*Assignment
	current  []Assignment
	blocks   []tlv.Assigned
	full     map[netip.Prefix]bool
	resting  resting
	deadline time.Duration
}

// New returns an Assigner that gives links the prefixes in memory again.
func New(memory Memory, random rand.Source) *Assigner {
	return &Assigner{Memory: memory.bounded(), random: random, deadline: never}
}

// Current returns the assignments, by pool, with the LANs first.
func (a *Assigner) Current() []Assignment { return a.current }

// Blocks returns what to publish so that nobody picks from Input.Reserved.
func (a *Assigner) Blocks() []tlv.Assigned { return a.blocks }

// Full reports whether a pool has no free /64.
func (a *Assigner) Full(pool netip.Prefix) bool { return a.full[pool] }

// Deadline returns when to Run again, if nothing changes.
func (a *Assigner) Deadline() time.Duration { return a.deadline }

// Run brings the assignments in line with in.
func (a *Assigner) Run(now time.Duration, in Input) {
	old := a.pairs
	a.pairs, a.full = make(map[pair]*Assignment), make(map[netip.Prefix]bool)
	a.current, a.blocks = nil, nil
	a.deadline = a.resting.update(now, in.Claims, in.Present)
	in.Links = slices.Clone(in.Links)
	order.Sort(in.Links, func(l, m Link) int { return cmp.Compare(m.priority(), l.priority()) })

	for _, pool := range in.Pools {
		r := round{Assigner: a, Input: &in, now: now, pool: pool}
		for _, l := range in.Links {
			key := pair{l.Name, pool.Prefix}
			a.pairs[key] = cmp.Or(old[key], &Assignment{Link: l.Name, Pool: pool.Prefix, at: never})
			r.own = append(r.own, a.pairs[key])
		}
		r.run()
	}
	a.Memory = a.Memory.with(a.current)
}
