package links

import (
	"net/netip"
	"slices"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
	"shinar/agent/internal/policy"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// An Interface is a link that the configuration names.
type Interface struct {
	Link
	Settings        config.Interface
	State           report.InterfaceState
	Since           time.Duration // when it entered State
	LinkLocal, IPv4 netip.Addr
	Filter          *Filter
}

// Speaks reports whether Babel should run on the interface.
func (i Interface) Speaks() bool { return i.State == report.InterfaceUp }

// next returns what the interface becomes. It keeps its addresses and its filter
// while they serve, since a new one disturbs the neighbours.
func (i Interface) next(now time.Duration, l Link, settings config.Interface, filters *policy.Policy, h halt) Interface {
	next := Interface{
		Link: l, Settings: settings, Since: i.Since, Filter: i.Filter,
		LinkLocal: l.pick(i.LinkLocal, isIPv6LinkLocal),
		IPv4:      l.pick(i.IPv4, netip.Addr.Is4),
	}
	switch {
	case !l.Up:
		next.State = report.InterfaceDown
	case !l.Running:
		next.State = report.InterfaceNoCarrier
	case settings.Passive:
		next.State = report.InterfacePassive
	case !next.LinkLocal.IsValid():
		next.State = report.InterfaceNoLinkLocal
	default:
		next.State = report.InterfaceUp
	}
	if next.State != i.State {
		next.Since = now
	}
	if i.Filter == nil || !i.Filter.applies(filters, l.Names, h) {
		next.Filter = &Filter{in: filters.In, out: filters.Out, link: l.Names, halt: h}
	}
	return next
}

func isIPv6LinkLocal(a netip.Addr) bool { return a.Is6() && a.IsLinkLocalUnicast() }

// pick returns current while the link has it, or else its first usable address that fits.
func (l Link) pick(current netip.Addr, fits func(netip.Addr) bool) netip.Addr {
	usable := l.UsableAddresses()
	if slices.Contains(usable, current) {
		return current
	}
	if at := slices.IndexFunc(usable, fits); at >= 0 {
		return usable[at]
	}
	return netip.Addr{}
}

// Protocol describes the interface to the protocol. v4ViaV6 says whether the kernel can.
func (i Interface) Protocol(v4ViaV6 bool) protocol.Interface {
	s := &i.Settings
	p := protocol.Interface{
		Index: i.Index, LinkLocal: i.LinkLocal, IPv4: i.IPv4, MTU: i.MTU,
		Cost: wire.Metric(s.RxCost), LinkQuality: s.LinkQuality, SplitHorizon: s.SplitHorizon,
		HelloInterval: s.HelloInterval, UpdateInterval: s.UpdateInterval,
		Unicast: s.Unicast, ProbeMTU: s.ProbeMTU, V4ViaV6: s.V4ViaV6.Or(v4ViaV6),
		RFC6126Compatible: s.RFC6126Compatible, LegacySources: s.SourceFormat == config.Legacy,
		Timestamps: s.Timestamps, RTTMin: s.RTTMin, RTTMax: s.RTTMax,
		RTTDecay: int(s.RTTDecay), MaxRTTPenalty: wire.Metric(s.MaxRTTPenalty),
		Keys: i.Keys(), AcceptBadSignatures: s.AcceptBadSignatures, Filter: i.Filter,
	}
	if s.FastProbe {
		p.ProbeInterval = s.ProbeInterval
	}
	return p
}

// Keys returns the interface's keys, secrets included.
func (i Interface) Keys() []protocol.MACKey {
	var keys []protocol.MACKey
	for _, key := range i.Settings.Keys {
		algorithm := protocol.HMACSHA256
		if key.Algorithm == config.BLAKE2s128 {
			algorithm = protocol.BLAKE2s128
		}
		keys = append(keys, protocol.MACKey{Algorithm: algorithm, Secret: key.Secret()})
	}
	return keys
}
