// Package lans tells hosts which prefixes to use. A host picks its source address
// itself, so when an ISP fails, only a Router Advertisement can move it (RFC 8475).
// Those follow the router's own addresses, which this package decides:
//
//   - sources.go judges whether a prefix has lost its way out;
//   - held.go deprecates other owners' addresses in it, and restores them;
//   - own.go keeps the addresses that we add, for Homenet and for dead gateways;
//   - gateways.go speaks for another router of the link that has died.
package lans

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
	"shinar/agent/internal/routing/exits"
	"shinar/agent/internal/routing/homenet"
	"shinar/agent/internal/routing/links"
	"shinar/agent/internal/system/ndisc"
	"shinar/agent/internal/system/openwrt"
	"shinar/agent/internal/system/state"
	"shinar/internal/order"
	"shinar/kernel"
)

// forever is an infinite lifetime, and a deadline that never comes.
const forever = kernel.Forever

// subnetBits is the length of a prefix that hosts make addresses from (RFC 7421).
const subnetBits = 64

// For settleTime after the start, a way or an assignment that is missing may yet
// come, so what the last process did is kept.
const settleTime = 8 * time.Second

// hearingDelay lets one Update serve a flood of advertisements.
const hearingDelay = 50 * time.Millisecond

// Inputs are all that the LANs depend on.
type Inputs struct {
	Config *config.Config
	// Links are the kernel's, with their addresses' lifetimes as of now.
	Links       []kernel.Link
	Interfaces  []links.Interface
	Ways        []exits.Way
	Assignments []homenet.Assignment
	Netifd      openwrt.Netifd
	// Former are, by link, /64s that Homenet has assigned once and no longer does.
	Former map[int][]netip.Prefix
	// Restarting says that the last process's routes and assignments may still be relearnt.
	Restarting bool
}

// A lan is a link that may have hosts.
type lan struct {
	links.Interface
	assigned    bool // Homenet numbers it
	assignments []homenet.Assignment
	former      []netip.Prefix
	advertised  bool // by us, or by odhcpd
}

// A Write changes one of the router's addresses.
type Write struct {
	Op Op
	state.Address
	kernel.Lifetimes
}

// An Op is a kind of Write.
type Op uint8

const (
	// Alter sets the lifetimes of another owner's address, unless that has gone.
	Alter Op = iota
	// Put adds an address of ours, or sets its lifetimes.
	Put
	Delete
)

// Effects are what an Update wants done. If there are Writes, Memory must be stored
// first: after a crash, it alone tells what to undo.
type Effects struct {
	Writes  []Write
	Packets []ndisc.Packet
}

// A Table is the state of all LANs.
type Table struct {
	sources  sources
	held     held
	own      own
	gateways gateways

	lans         []lan
	deprecates   bool // some interface has the option on
	deprecations []report.Deprecation
	failures     map[int]failure // by link
	due          time.Duration
}

// New continues from what an earlier process stored. At its time zero, the machine
// had been up for epoch.
func New(saved state.LANs, epoch time.Duration) *Table {
	return &Table{
		sources:  newSources(saved.Sources),
		held:     newHeld(saved.Held, epoch),
		own:      newOwn(saved.Own),
		gateways: newGateways(saved.Gateways),
		failures: make(map[int]failure),
	}
}

// Update compares what is with what should be.
func (t *Table) Update(now time.Duration, in Inputs) Effects {
	t.lans = findLANs(in)
	t.deprecates = slices.ContainsFunc(in.Interfaces, func(i links.Interface) bool { return i.Settings.Deprecate })
	t.deprecations = nil
	settling := in.Restarting || now < settleTime
	t.due = forever
	if settling {
		t.due = max(settleTime, now+time.Second)
	}
	regained := t.sources.update(in, t.prefixesInUse(), settling)
	packets := t.gateways.update(now, t.lans, &t.sources, regained)

	deprecate := make(map[state.Address]bool)
	wanted := make(map[state.Address]kernel.Lifetimes)
	for _, l := range t.lans {
		for _, address := range t.toDeprecate(l) {
			deprecate[address] = true
		}
		t.assign(now, l, wanted)
		t.standIn(l, wanted)
	}
	order.Sort(t.deprecations, func(a, b report.Deprecation) int {
		return cmp.Or(cmp.Compare(a.Interface, b.Interface), a.Prefix.Compare(b.Prefix))
	})

	present := addressesOf(in.Links)
	writes := slices.Concat(t.held.update(now, present, deprecate), t.own.update(now, present, wanted, settling))
	return Effects{Writes: writes, Packets: packets}
}

func findLANs(in Inputs) []lan {
	var lans []lan
	for _, i := range in.Interfaces {
		assigned := i.Settings.Assign && in.Config.Homenet.Enabled
		if !i.Settings.Announce && !assigned {
			continue
		}
		byOdhcpd := slices.ContainsFunc(in.Netifd.On(i.Name), func(n openwrt.Interface) bool { return n.Advertised })
		l := lan{Interface: i, assigned: assigned, former: in.Former[i.Index], advertised: byOdhcpd || !in.Netifd.Present}
		if at := slices.IndexFunc(in.Links, func(k kernel.Link) bool { return k.Index == i.Index }); at >= 0 {
			l.Addresses = in.Links[at].Addresses
		}
		for _, a := range in.Assignments {
			if a.Index == i.Index && i.Up {
				l.assignments = append(l.assignments, a)
			}
		}
		lans = append(lans, l)
	}
	return lans
}

func addressesOf(all []kernel.Link) map[state.Address]kernel.Address {
	present := make(map[state.Address]kernel.Address)
	for _, l := range all {
		for _, a := range l.Addresses {
			present[state.Address{Ifindex: l.Index, Prefix: a.Prefix}] = a
		}
	}
	return present
}

func (t *Table) prefixesInUse() []netip.Prefix {
	inUse := t.gateways.prefixes()
	for _, l := range t.lans {
		for _, a := range l.Addresses {
			inUse = append(inUse, subnetOf(a.Prefix))
		}
	}
	return inUse
}

// subnetOf returns the /64 that is advertised for an address, whatever its own length.
func subnetOf(address netip.Prefix) netip.Prefix {
	return netip.PrefixFrom(address.Addr(), subnetBits).Masked()
}

// toDeprecate returns the other owners' addresses on a LAN that have lost their way out.
func (t *Table) toDeprecate(l lan) []state.Address {
	var addresses []state.Address
	for _, a := range l.Addresses {
		address := state.Address{Ifindex: l.Index, Prefix: a.Prefix}
		ip := a.Prefix.Addr()
		if !l.Settings.Deprecate || !ip.Is6() || !ip.IsGlobalUnicast() || t.own.has(address) {
			continue
		}
		if loss, lost := t.sources.judge(subnetOf(a.Prefix), t.held.has(address)); lost {
			addresses = append(addresses, address)
			t.note(l, subnetOf(a.Prefix), loss)
		}
	}
	return addresses
}

// assign adds the addresses of a LAN's assignments to those that are wanted.
func (t *Table) assign(now time.Duration, l lan, wanted map[state.Address]kernel.Lifetimes) {
	for _, a := range l.assignments {
		if a.Fixed || a.ValidUntil <= now {
			continue
		}
		address := state.Address{Ifindex: l.Index, Prefix: netip.PrefixFrom(a.Address, a.Prefix.Bits())}
		lifetimes := ownLifetimes(now, a.ValidUntil, a.PreferredUntil)
		wasDeprecated := slices.ContainsFunc(l.Addresses, func(k kernel.Address) bool {
			return k.Prefix == address.Prefix && k.Deprecated
		})
		loss, lost := t.sources.judge(a.Prefix, wasDeprecated)
		switch {
		case lost && l.Settings.Deprecate:
			lifetimes.Preferred = 0
			t.note(l, a.Prefix, loss)
		case lifetimes.Preferred == 0:
			t.note(l, a.Prefix, report.Deprecation{Source: a.Delegated, Reason: report.LossGatewaySays})
		}
		wanted[address] = lifetimes
	}
}

// standIn wants a deprecated address in each prefix of a dead gateway, unless the
// link has one. It keeps the prefix routed inside the house, and has it advertised
// as deprecated to hosts that missed the farewell.
func (t *Table) standIn(l lan, wanted map[state.Address]kernel.Lifetimes) {
	for _, orphan := range t.gateways.orphans(l.Index) {
		if !t.note(l, orphan.Prefix, orphan) || !l.LinkLocal.IsValid() {
			continue
		}
		octets, identifier := orphan.Prefix.Addr().As16(), l.LinkLocal.As16()
		copy(octets[8:], identifier[8:])
		address := state.Address{Ifindex: l.Index, Prefix: netip.PrefixFrom(netip.AddrFrom16(octets), subnetBits)}
		wanted[address] = kernel.Lifetimes{Valid: ownValid}
	}
}

// note records that a prefix is deprecated on a LAN, and reports whether that is the first word of it.
func (t *Table) note(l lan, prefix netip.Prefix, d report.Deprecation) bool {
	if t.IsDeprecated(l.Name, prefix) {
		return false
	}
	d.Prefix, d.Interface = prefix, l.Name
	t.deprecations = append(t.deprecations, d)
	return true
}

// Hear takes another router's advertisement, and returns what to send.
func (t *Table) Hear(now time.Duration, p ndisc.Packet, advert ndisc.Advert) []ndisc.Packet {
	at := slices.IndexFunc(t.lans, func(l lan) bool { return l.Index == p.Ifindex && l.Settings.Deprecate })
	if at < 0 || !p.From.IsLinkLocalUnicast() || slices.Contains(t.lans[at].UsableAddresses(), p.From) {
		return nil
	}
	t.due = min(t.due, now+hearingDelay)
	return t.gateways.hear(now, p, advert, &t.sources)
}

// Touch says that the Inputs may have changed.
func (t *Table) Touch() { t.due = 0 }

// Deadline returns when Update is due.
func (t *Table) Deadline() time.Duration { return min(t.due, t.own.refreshAt, t.gateways.deadline()) }

// Undo restores other owners' addresses and deletes ours.
func (t *Table) Undo(now time.Duration, all []kernel.Link) []Write {
	present := addressesOf(all)
	return slices.Concat(t.held.update(now, present, nil), t.own.update(now, present, nil, false))
}

// Memory returns what the next process needs.
func (t *Table) Memory() state.LANs {
	return state.LANs{Sources: t.sources.memory(), Held: t.held.memory(), Own: t.own.memory(), Gateways: t.gateways.memory()}
}
