package lans

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/system/ndisc"
	"shinar/agent/internal/system/state"
)

// maxGateways bounds, for each link, what its advertisements make us remember.
const maxGateways = 8

// Routers advertise as seldom as every ten minutes, so they are asked when a new
// source appears (RFC 4861 section 10).
const (
	surveySolicitations = 3
	surveyInterval      = 4 * time.Second
)

// gateways are the other routers that advertise an ISP's prefix on our LANs.
type gateways struct {
	all []*gateway

	surveyed    []int // the LANs that could be asked at the last update
	surveysLeft int
	surveyAt    time.Duration
}

func newGateways(saved []state.Gateway) gateways {
	var g gateways
	for _, s := range saved {
		restored := newGateway(s.Ifindex, s.Addr)
		for _, prefix := range s.Prefixes {
			restored.validUntil[prefix] = twoHours
		}
		if s.Dead {
			restored.phase, restored.dismissed = dead, true
		}
		g.all = append(g.all, restored)
	}
	return g
}

// update returns the solicitations and farewells that are due. regained says
// that a source has gained a way out, so that there may be a gateway to learn of.
func (g *gateways) update(now time.Duration, lans []lan, s *sources, regained bool) []ndisc.Packet {
	lans = slices.DeleteFunc(slices.Clone(lans), func(l lan) bool { return !l.Settings.Deprecate })
	g.all = slices.DeleteFunc(g.all, func(gw *gateway) bool {
		gw.expire(now)
		return len(gw.validUntil) == 0 || !slices.ContainsFunc(lans, func(l lan) bool { return l.Index == gw.ifindex })
	})
	lans = slices.DeleteFunc(lans, func(l lan) bool { return !l.Running || !l.LinkLocal.IsValid() })
	survey := g.survey(now, lans, regained, s.anyLearnt())

	var packets []ndisc.Packet
	for _, gw := range g.all {
		if !slices.ContainsFunc(lans, func(l lan) bool { return l.Index == gw.ifindex }) {
			gw.spare() // it is we who are cut off
		}
	}
	for _, l := range lans {
		solicit := survey
		for _, gw := range g.on(l.Index) {
			switch gw.advance(now, s) {
			case ask:
				solicit = true
			case bidFarewell:
				packets = append(packets, gw.packet(gw.farewell(now).Marshal()))
			}
		}
		if solicit {
			packets = append(packets, ndisc.Packet{Ifindex: l.Index, From: l.LinkLocal, To: ndisc.AllRouters, Data: ndisc.Solicitation()})
		}
	}
	return packets
}

// survey reports whether to ask all LANs for their routers now.
func (g *gateways) survey(now time.Duration, lans []lan, regained, anyLearnt bool) bool {
	old := g.surveyed
	g.surveyed = nil
	for _, l := range lans {
		g.surveyed = append(g.surveyed, l.Index)
		if anyLearnt && !slices.Contains(old, l.Index) {
			regained = true
		}
	}
	if regained {
		g.surveysLeft = surveySolicitations
		g.surveyAt = min(g.surveyAt, max(now, g.surveyAt-surveyInterval+time.Second))
	}
	if g.surveysLeft == 0 || now < g.surveyAt {
		return false
	}
	g.surveysLeft--
	g.surveyAt = now + surveyInterval
	return true
}

func (g *gateways) on(ifindex int) []*gateway {
	return slices.DeleteFunc(slices.Clone(g.all), func(gw *gateway) bool { return gw.ifindex != ifindex })
}

func (g *gateways) hear(now time.Duration, p ndisc.Packet, advert ndisc.Advert, s *sources) []ndisc.Packet {
	advert.Prefixes = slices.DeleteFunc(slices.Clone(advert.Prefixes), func(p ndisc.Prefix) bool {
		_, known := s.sourceOf(p.Prefix)
		return !known || p.Prefix.Bits() != subnetBits
	})
	onLink := g.on(p.Ifindex)
	for _, gw := range onLink {
		if gw.addr == p.From {
			return gw.hear(now, p, advert)
		}
	}
	gw := newGateway(p.Ifindex, p.From)
	gw.hear(now, p, advert)
	if len(gw.validUntil) > 0 && len(onLink) < maxGateways {
		g.all = append(g.all, gw)
	}
	return nil
}

// orphans returns the lost prefixes of a link's dead gateways.
func (g *gateways) orphans(ifindex int) []report.Deprecation {
	var orphans []report.Deprecation
	for _, gw := range g.on(ifindex) {
		if gw.phase != dead {
			continue
		}
		for _, d := range gw.lost {
			d.Reason, d.Uplink, d.Router = report.LossGatewayDead, "", gw.addr
			orphans = append(orphans, d)
		}
	}
	return orphans
}

func (g *gateways) prefixes() []netip.Prefix {
	var all []netip.Prefix
	for _, gw := range g.all {
		all = slices.AppendSeq(all, maps.Keys(gw.validUntil))
	}
	return all
}

func (g *gateways) deadline() time.Duration {
	deadline := forever
	if g.surveysLeft > 0 {
		deadline = g.surveyAt
	}
	for _, gw := range g.all {
		if len(gw.lost) > 0 {
			deadline = min(deadline, gw.due)
		}
	}
	return deadline
}

func (g *gateways) memory() []state.Gateway {
	var saved []state.Gateway
	for _, gw := range g.all {
		saved = append(saved, state.Gateway{Ifindex: gw.ifindex, Addr: gw.addr, Prefixes: gw.prefixes(), Dead: gw.phase == dead})
	}
	return saved
}
