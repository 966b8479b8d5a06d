package agent

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
	"shinar/agent/internal/policy"
	"shinar/agent/internal/system/openwrt"
	"shinar/agent/internal/system/udp"
	"shinar/internal/order"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// reopenDelay is how long to wait after a link's socket could not be opened.
const reopenDelay = time.Second

type interfaces struct {
	links    map[int]link   // all that the machine has, by index
	ifaces   map[int]*iface // those that the configuration names
	reopenAt time.Duration
	buffer   []byte // for a packet of the largest MTU among ifaces
}

// A link is a device, with the names that a configuration may know it by.
type link struct {
	kernel.Link
	names policy.Link
}

// An iface is a link that the configuration names.
type iface struct {
	link
	settings        config.Interface
	state           report.InterfaceState
	since           time.Duration
	linkLocal, ipv4 netip.Addr

	socket *udp.Socket // while Babel runs
	group  netip.AddrPort
	filter *filter

	traffic    report.Traffic
	sendError  error
	rejected   report.Rejection
	rejectedAt time.Duration
}

// readLinks reports whether any link is new or has other names than before.
func (a *agent) readLinks() (renamed bool) {
	old := a.links
	a.links = make(map[int]link, len(old))
	for _, l := range a.kernel.Links() {
		names := policy.Link{Device: l.Name}
		for name, device := range a.names {
			if device == l.Name {
				names.Names = append(names.Names, name)
			} else if name == l.Name {
				names.Shadowed = true
			}
		}
		order.Ascending(names.Names)
		a.links[l.Index] = link{l, names}
		renamed = renamed || !sameNames(old[l.Index].names, names)
	}
	return renamed
}

func sameNames(a, b policy.Link) bool {
	return a.Device == b.Device && a.Shadowed == b.Shadowed && slices.Equal(a.Names, b.Names)
}

func (a *agent) setNames(names openwrt.Names) {
	if !maps.Equal(names, a.names) {
		a.names = names
		a.followLinks()
	}
}

// isRunning reports whether traffic can cross a link, as far as we are to know.
func (a *agent) isRunning(l link) bool { return l.Carrier || l.Up && !a.config.LinkDetect }

// syncInterfaces starts, changes and stops Babel on each link, to match the
// configuration.
func (a *agent) syncInterfaces() {
	unwanted := maps.Clone(a.ifaces)
	a.reopenAt = never
	for _, index := range order.Sorted(maps.Keys(a.links)) {
		l := a.links[index]
		// A bridge or a mesh layer with radios under it loses packets as they do.
		settings, named := a.config.Resolve(l.names, l.Wireless || l.WirelessPort || l.Kind == "batadv")
		if !named {
			continue
		}
		if a.ifaces[index] == nil {
			a.ifaces[index] = &iface{}
		}
		delete(unwanted, index)
		a.updateInterface(a.ifaces[index], l, settings)
	}
	for index, i := range unwanted {
		a.stopBabel(i, true)
		delete(a.ifaces, index)
		a.log.Info("interface removed", "interface", i.Name)
	}
	a.publishInterfaces()
}

func (a *agent) updateInterface(i *iface, l link, settings config.Interface) {
	before := *i
	i.link, i.settings = l, settings
	i.linkLocal = l.address(i.linkLocal, func(addr netip.Addr) bool { return addr.Is6() && addr.IsLinkLocalUnicast() })
	i.ipv4 = l.address(i.ipv4, netip.Addr.Is4)
	switch {
	case !l.Up:
		i.state = report.InterfaceDown
	case !a.isRunning(l):
		i.state = report.InterfaceNoCarrier
	case settings.Passive:
		i.state = report.InterfacePassive
	case !i.linkLocal.IsValid():
		i.state = report.InterfaceNoLinkLocal
	default:
		i.state = report.InterfaceUp
	}

	group := netip.AddrPortFrom(a.config.Group, a.config.Port)
	flapped := l.Flaps != before.Flaps && a.config.LinkDetect
	if i.state != report.InterfaceUp || flapped || group != i.group {
		a.stopBabel(i, !flapped && i.linkLocal == before.linkLocal)
	}
	if i.group = group; i.state == report.InterfaceUp {
		if err := a.runBabel(i); err != nil {
			a.noteSendError(i, err)
			a.reopenAt = a.now() + reopenDelay
		}
	}

	if i.state != before.state {
		i.since = a.now()
		a.log.Info("interface changed", "interface", i.Name, "state", i.state)
	}
}

// address returns current while the link has it, or else its first usable
// address that fits.
func (l link) address(current netip.Addr, fits func(netip.Addr) bool) (first netip.Addr) {
	for _, address := range l.Addresses {
		switch addr := address.Prefix.Addr(); {
		case address.Tentative || !fits(addr):
		case addr == current:
			return addr
		case !first.IsValid():
			first = addr
		}
	}
	return first
}

// runBabel starts Babel on a link that is ready, or passes on its new settings.
func (a *agent) runBabel(i *iface) error {
	if i.socket == nil {
		if err := a.openSocket(i); err != nil {
			return err
		}
	}
	// The far end of a tunnel may have a larger MTU than ours.
	if size := min(max(i.MTU, 1500), 1<<16); len(a.buffer) < size {
		a.buffer = make([]byte, size)
	}
	if policies := &a.config.Filters; i.filter == nil || !i.filter.applies(policies, i.names) {
		i.filter = &filter{in: policies.In, out: policies.Out, link: i.names}
	}
	return a.router.SetInterface(a.now(), a.protocolInterface(i))
}

// stopBabel takes leave of the neighbours if asked to, and if the link still
// has carrier.
func (a *agent) stopBabel(i *iface, takeLeave bool) {
	if i.socket == nil {
		return
	}
	if takeLeave && a.links[i.Index].Carrier {
		a.router.Leave(a.now(), i.Index, a.send)
	}
	a.router.RemoveInterface(a.now(), i.Index)
	a.closeSocket(i)
}

func (a *agent) protocolInterface(i *iface) protocol.Interface {
	s := &i.settings
	p := protocol.Interface{
		Index: i.Index, LinkLocal: i.linkLocal, IPv4: i.ipv4, MTU: i.MTU,
		Cost: wire.Metric(s.RxCost), LinkQuality: s.LinkQuality, SplitHorizon: s.SplitHorizon,
		HelloInterval: s.HelloInterval, UpdateInterval: s.UpdateInterval,
		Unicast: s.Unicast, ProbeMTU: s.ProbeMTU, V4ViaV6: s.V4ViaV6.Or(a.kernel.IPv4ViaIPv6()),
		RFC6126Compatible: s.RFC6126Compatible, LegacySources: s.SourceFormat == config.Legacy,
		Timestamps: s.Timestamps, RTTMin: s.RTTMin, RTTMax: s.RTTMax,
		RTTDecay: int(s.RTTDecay), MaxRTTPenalty: wire.Metric(s.MaxRTTPenalty),
		AcceptBadSignatures: s.AcceptBadSignatures, Filter: i.filter,
	}
	if s.FastProbe {
		p.ProbeInterval = s.ProbeInterval
	}
	for _, key := range s.Keys {
		algorithm := protocol.HMACSHA256
		if key.Algorithm == config.BLAKE2s128 {
			algorithm = protocol.BLAKE2s128
		}
		p.Keys = append(p.Keys, protocol.MACKey{Algorithm: algorithm, Secret: key.Secret()})
	}
	return p
}
