// Package homenet runs HNCP in the daemon. It tells package hncp what this
// router has, carries its packets and stores its state; and it returns the /64s
// that the router's links are to have.
package homenet

import (
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"shinar/agent/internal/system/logs"
	"shinar/protocol"
	"shinar/protocol/hncp"
	"shinar/protocol/wire"
)

// How long a new process takes to hear from the house again: with neighbours
// that have answered, and at most.
const (
	settleTime    = 5 * time.Second
	maxSettleTime = 15 * time.Second
)

// An Assignment is a /64 that is ready for use on one of our links.
type Assignment struct {
	Index             int
	Prefix, Delegated netip.Prefix
	// Address is the router's own in Prefix.
	Address netip.Addr
	// Fixed says that netifd or an administrator has put Address there.
	Fixed bool
	// ULA says that the prefix is the house's own, and needs no way out.
	ULA bool
	// PreferredUntil is over while the gateway says that the ISP is dark.
	ValidUntil, PreferredUntil time.Duration
	DNS                        []netip.Addr
}

// A Homenet does nothing until a configuration enables it.
type Homenet struct {
	now    func() time.Duration
	random rand.Source
	log    *logs.Logger

	node    *hncp.Node // while enabled
	started time.Duration
	settled bool
	leases  leases
	sockets sockets
	store   store
	limits  limitWatch

	isLost func(netip.Prefix) bool
	lost   []netip.Prefix // the delegated prefixes that Babel has no way out for

	assignments []Assignment
	delegated   []netip.Prefix // that we publish
	sinks       []netip.Prefix // as TakeSinks last left them
	changed     bool
}

// New returns a Homenet that is off. Random must be unpredictable.
func New(open Opener, now func() time.Duration, random rand.Source, log *logs.Logger) *Homenet {
	h := &Homenet{now: now, random: random, log: log, settled: true}
	h.sockets = sockets{open: open, log: log, receive: func(p hncp.Packet) error { return h.node.Receive(now(), p) }}
	return h
}

// Configure compares the system with what it was, and is cheap if nothing differs.
func (h *Homenet) Configure(s System) {
	if !s.Config.Homenet.Enabled {
		h.Close(true)
		return
	}
	now := h.now()
	if h.node == nil {
		h.store = store{log: h.log}
		h.node = hncp.New(now, h.store.load(statePath(s.Config), s.nodeID()), h.random)
		h.started, h.settled, h.limits = now, false, limitWatch{}
	}
	h.isLost = s.Lost
	h.changed = h.readLost() || h.changed
	h.store.moveTo(statePath(s.Config))
	config := s.describe(h.leases.update(now, s))
	if err := h.node.Configure(now, config); err != nil {
		h.log.Error("cannot configure HNCP", "error", err)
		return
	}
	h.sockets.sync(now, s.Links.Links(), config.Links)
}

// Close stops HNCP. A router that is leaving says so; one that restarts does
// not, and the house waits for it.
func (h *Homenet) Close(leaving bool) {
	if leaving {
		h.leases = leases{}
	}
	if h.node == nil {
		return
	}
	if leaving {
		h.node.Leave(h.now(), h.sockets.send)
	}
	h.store.flush(h.node.State())
	h.sockets.sync(h.now(), nil, nil)
	h.node, h.assignments, h.delegated = nil, nil, nil
	h.settled, h.changed = true, true
}

// Deadline returns when Advance is due.
func (h *Homenet) Deadline() time.Duration {
	switch {
	case h.changed:
		return 0
	case h.node == nil:
		return protocol.Never
	}
	return min(h.node.Deadline(), h.sockets.retryAt, h.store.deadline(), h.settleAt())
}

func (h *Homenet) settleAt() time.Duration {
	switch {
	case h.settled:
		return protocol.Never
	case len(h.sockets.ports) > 0 && h.node.Alone():
		return h.started + maxSettleTime
	}
	return h.started + settleTime
}

// News is what an Advance has brought.
type News struct {
	// Links says that Assignments or Settled has changed.
	Links bool
	// House says that Report may have.
	House bool
}

// Advance runs the timers that are due, and sends what is ready.
func (h *Homenet) Advance() News {
	now := h.now()
	if now < h.Deadline() {
		return News{}
	}
	news := News{Links: h.changed, House: h.changed}
	h.changed = false
	if h.node == nil {
		return news
	}
	h.sockets.retry(now)
	if h.node.Advance(now, h.sockets.send) {
		h.readLost()
		news.Links, news.House = h.readAssignments() || news.Links, true
	}
	h.limits.note(now, h.node.Limits(), h.log)
	h.store.keep(now, h.node.State())
	if now >= h.settleAt() {
		h.settled, news.Links = true, true
	}
	return news
}

// readLost reports whether anything has changed.
func (h *Homenet) readLost() bool {
	before := h.lost
	h.lost = nil
	for _, d := range h.node.Delegated() {
		if !d.ULA && h.isLost(d.Prefix) {
			h.lost = append(h.lost, d.Prefix)
		}
	}
	return !slices.Equal(before, h.lost)
}

// readAssignments reports whether anything has changed.
func (h *Homenet) readAssignments() bool {
	var assignments []Assignment
	for _, a := range h.node.Assignments() {
		assignments = append(assignments, Assignment{
			Index: a.Index, Prefix: a.Prefix, Delegated: a.From.Prefix, Address: a.Address, Fixed: a.Fixed, ULA: a.From.ULA,
			ValidUntil: a.From.ValidUntil, PreferredUntil: a.From.PreferredUntil, DNS: a.From.DNS,
		})
	}
	var delegated []netip.Prefix
	for _, d := range h.node.Delegated() {
		if d.Router == h.node.State().ID {
			delegated = append(delegated, d.Prefix)
		}
	}
	h.logMissing("prefix assigned", assignments, h.assignments)
	h.logMissing("prefix withdrawn", h.assignments, assignments)
	changed := !reflect.DeepEqual(assignments, h.assignments)
	h.assignments, h.delegated = assignments, delegated
	return changed
}

func (h *Homenet) logMissing(message string, these, from []Assignment) {
	for _, a := range these {
		if !slices.ContainsFunc(from, func(b Assignment) bool { return a.Index == b.Index && a.Prefix == b.Prefix }) {
			h.log.Info(message, "prefix", a.Prefix, "interface", h.sockets.name(a.Index))
		}
	}
}

// Assignments returns the /64s of our links. The caller must not alter them.
func (h *Homenet) Assignments() []Assignment { return h.assignments }

// Former returns, by link, the /64s of prefixes that the house has lost. Hosts
// may have been told of them by the process before us.
func (h *Homenet) Former() map[int][]netip.Prefix {
	if !h.Enabled() || !h.settled {
		return nil
	}
	return h.node.Former()
}

// IsSink reports whether packets for key are to be rejected where no route takes
// them. That is so for a prefix that we publish: its ISP would send them back
// (RFC 7084, WPD-5).
func (h *Homenet) IsSink(key wire.Key) bool {
	return !key.IsSpecific() && slices.Contains(h.sinks, key.Dst)
}

// TakeSinks brings IsSink up to date, and returns the prefixes for which it may have changed.
func (h *Homenet) TakeSinks() []netip.Prefix {
	if slices.Equal(h.sinks, h.delegated) {
		return nil
	}
	touched := slices.Concat(h.sinks, h.delegated)
	h.sinks = h.delegated
	return touched
}

// Settled reports whether Assignments is complete. Until then, an address that
// the process before us left may yet be wanted.
func (h *Homenet) Settled() bool { return h.settled }

// Enabled reports whether HNCP runs.
func (h *Homenet) Enabled() bool { return h.node != nil }
