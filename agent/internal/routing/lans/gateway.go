package lans

import (
	"maps"
	"net/netip"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/system/ndisc"
	"shinar/internal/order"
)

const (
	// A gateway is dead once two solicitations go unanswered. A live one answers
	// within half a second (RFC 4861 section 10).
	questions        = 2
	questionInterval = 300 * time.Millisecond
	// recheckInterval is how often one is asked while its prefix stays lost.
	recheckInterval = 30 * time.Second

	farewells        = 3
	farewellInterval = 3 * time.Second

	maxPrefixes = 8 // of one gateway

	// twoHours is the least to which an advertisement can cut an address's valid
	// lifetime (RFC 4862 section 5.5.3).
	twoHours = 2 * time.Hour
)

// A gateway is another router of a LAN. If one of its prefixes loses its way out, we
// ask whether it is there. While it answers, it tells the hosts itself. If it does
// not, we send its farewell for it: hosts would go on handing it their packets, from
// whichever source, until Neighbor Unreachability Detection gave up half a minute later.
type gateway struct {
	ifindex    int
	addr       netip.Addr
	advert     ndisc.Advert // its latest
	validUntil map[netip.Prefix]time.Duration
	lost       []report.Deprecation

	phase phase
	steps int           // taken in this phase
	due   time.Duration // of the next, while a prefix is lost
	// dismissed says that hosts have had its farewell, and no word of it since.
	dismissed bool
}

type phase uint8

const (
	alive phase = iota
	asked
	dead
)

// A step is what a gateway wants sent.
type step uint8

const (
	wait step = iota
	ask
	bidFarewell
)

func newGateway(ifindex int, addr netip.Addr) *gateway {
	return &gateway{ifindex: ifindex, addr: addr, validUntil: make(map[netip.Prefix]time.Duration)}
}

func (g *gateway) prefixes() []netip.Prefix {
	return order.Sorted(maps.Keys(g.validUntil), netip.Prefix.Compare)
}

func (g *gateway) expire(now time.Duration) {
	maps.DeleteFunc(g.validUntil, func(_ netip.Prefix, until time.Duration) bool { return until <= now })
}

func (g *gateway) enter(p phase, due time.Duration) { g.phase, g.steps, g.due = p, 0, due }

// spare ends all suspicion.
func (g *gateway) spare() {
	g.lost = nil
	g.enter(alive, 0)
}

func (g *gateway) advance(now time.Duration, s *sources) step {
	g.lost = nil
	for _, prefix := range g.prefixes() {
		if why, lost := s.judge(prefix, g.phase == dead); lost {
			why.Prefix = prefix
			g.lost = append(g.lost, why)
		}
	}
	switch {
	case len(g.lost) == 0:
		g.spare()
		return wait
	case now < g.due:
		return wait
	case g.phase == alive:
		g.enter(asked, now)
	case g.phase == asked && g.steps == questions:
		g.enter(dead, now)
	}

	g.steps++
	switch {
	case g.phase == asked:
		g.due = now + questionInterval
		return ask
	case g.steps <= farewells:
		g.due, g.dismissed = now+farewellInterval, true
		return bidFarewell
	}
	g.due = now + recheckInterval
	return ask
}

// farewell is the last advertisement of a router (RFC 4861 section 6.2.5). Its lost
// prefixes stay valid, for the connections inside the house.
func (g *gateway) farewell(now time.Duration) ndisc.Advert {
	farewell := ndisc.Advert{Managed: g.advert.Managed, Other: g.advert.Other}
	for _, d := range g.lost {
		farewell.Prefixes = append(farewell.Prefixes, ndisc.Prefix{Prefix: d.Prefix, Valid: left(now, g.validUntil[d.Prefix])})
	}
	for _, r := range g.advert.Routes[:min(len(g.advert.Routes), maxPrefixes)] {
		farewell.Routes = append(farewell.Routes, ndisc.Route{Prefix: r.Prefix})
	}
	for _, s := range g.advert.Servers[:min(len(g.advert.Servers), maxPrefixes)] {
		farewell.Servers = append(farewell.Servers, ndisc.Server{Addr: s.Addr})
	}
	return farewell
}

// packet sends a message to all hosts, in the gateway's name.
func (g *gateway) packet(message []byte) ndisc.Packet {
	return ndisc.Packet{Ifindex: g.ifindex, From: g.addr, To: ndisc.AllNodes, Data: message}
}

// hear follows the gateway's prefixes as a host does. If hosts were told that it had
// gone, and only we have its answer, that is passed on to them.
func (g *gateway) hear(now time.Duration, p ndisc.Packet, advert ndisc.Advert) []ndisc.Packet {
	for _, prefix := range advert.Prefixes {
		until, known := g.validUntil[prefix.Prefix]
		if known || prefix.Preferred > 0 && len(g.validUntil) < maxPrefixes {
			g.validUntil[prefix.Prefix] = max(after(now, prefix.Valid), min(until, now+twoHours))
		}
	}
	if advert.Lifetime == 0 && p.To.IsMulticast() && g.phase != alive {
		return nil // another survivor's farewell, perhaps
	}
	g.advert = advert
	if g.phase != alive {
		g.enter(alive, now+recheckInterval)
	}
	untold := g.dismissed && !p.To.IsMulticast()
	g.dismissed = false
	if untold {
		return []ndisc.Packet{g.packet(p.Data)}
	}
	return nil
}
