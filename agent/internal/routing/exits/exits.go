// Package exits has the last word on default routes. For each source prefix it
// weighs our own uplinks against what other routers offer, and remembers the
// sources that have lost their way out. The policy itself is in decide.go.
package exits

import (
	"iter"
	"maps"
	"net/netip"
	"slices"
	"time"

	"shinar/agent/internal/config"
	"shinar/agent/internal/routing/forwarding"
	"shinar/agent/internal/routing/uplink"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// lostPrefixTime is how long hosts may go on using a prefix whose provider is
// gone (RFC 4862 section 5.5.3).
const lostPrefixTime = 2 * time.Hour

// Destinations returns the default destinations of IPv6 and IPv4.
func Destinations() [2]netip.Prefix {
	return [...]netip.Prefix{netip.PrefixFrom(netip.IPv6Unspecified(), 0), netip.PrefixFrom(netip.IPv4Unspecified(), 0)}
}

// A Table holds what is known of each default route.
type Table struct {
	sections  []config.Uplink // that the uplinks come from
	uplinks   []uplink.Route
	maxLosses int

	offers map[wire.Key]protocol.Change // the latest, unless it was a Remove
	// lost holds source-specific defaults that are gone, and until when to keep
	// their packets from leaving by our own plain default.
	lost map[wire.Key]time.Duration

	changed bool
}

// New returns an empty Table.
func New() *Table {
	return &Table{offers: make(map[wire.Key]protocol.Change), lost: make(map[wire.Key]time.Duration)}
}

// Facts are what the rest of the daemon knows of one default route.
type Facts struct {
	// Offer is what the protocol's Change would ask of the kernel.
	Offer forwarding.Order
	// Repeated says that the Change comes from SetUplinks or Expire, and not from the protocol.
	Repeated bool
	// Foreign lists other owners' default routes of the family.
	Foreign []kernel.Entry
	// Originated says that we announce the route.
	Originated bool
	// Denied says that it is still offered, and only our filters keep it out.
	Denied bool
	// Restarting says that the routes of the process before us may still be relearnt.
	Restarting bool
}

// SetUplinks takes the uplinks' routes, and returns the Changes to Decide again.
func (t *Table) SetUplinks(now time.Duration, c *config.Config, routes []uplink.Route) []protocol.Change {
	old, edited := t.uplinks, !slices.EqualFunc(t.sections, c.Uplinks, config.Uplink.Equal)
	t.sections, t.uplinks, t.maxLosses = c.Uplinks, routes, c.MaxSourcePrefixes/2

	var again []protocol.Change
	for _, r := range old {
		if _, stays := t.Uplink(r.Key); stays {
			continue
		}
		if r.Key.IsSpecific() && !edited {
			t.lost[r.Key] = now + lostPrefixTime
		} else {
			again = append(again, t.offer(r.Key))
		}
	}
	for _, r := range routes {
		again = append(again, t.offer(r.Key))
	}
	for key := range t.lost {
		again = append(again, t.offer(key))
	}
	return again
}

func (t *Table) offer(key wire.Key) protocol.Change {
	if c, ok := t.offers[key]; ok {
		return c
	}
	return protocol.Change{Key: key, Action: protocol.Remove}
}

// Deadline returns when Expire is due.
func (t *Table) Deadline() time.Duration {
	deadline := protocol.Never
	for _, until := range t.lost {
		deadline = min(deadline, until)
	}
	return deadline
}

// Expire forgets old losses, and returns the Changes to Decide again.
func (t *Table) Expire(now time.Duration) []protocol.Change {
	var again []protocol.Change
	for key, until := range t.lost {
		if now >= until {
			delete(t.lost, key)
			again = append(again, t.offer(key))
		}
	}
	return again
}

// Decide returns what the kernel should hold after a Change of a default route.
func (t *Table) Decide(now time.Duration, c protocol.Change, f Facts) forwarding.Order {
	t.changed = true
	own, ours := t.Uplink(c.Key)
	t.trackLoss(now, c, f, ours)
	if c.Action == protocol.Remove {
		delete(t.offers, c.Key)
	} else {
		t.offers[c.Key] = c
	}

	_, lost := t.lost[c.Key]
	s := situation{
		specific:    c.Key.IsSpecific(),
		learnt:      c.Action == protocol.Forward,
		lost:        lost,
		plainUplink: t.hasPlainUplink(f.Foreign),
		inherited:   f.Restarting && f.Repeated && c.Action == protocol.Remove,
	}
	if ours && own.Up {
		s.own = uplinkWorks
	} else if ours {
		s.own = uplinkFailed
	}

	key := kernel.Key(c.Key)
	switch decide(s) {
	case leave:
		return forwarding.Order{Step: forwarding.Leave, Route: kernel.Route{Key: key}}
	case steer:
		return steerBy(own, f.Foreign)
	case standIn:
		f.Offer.Route.Outrank = true
	case reject:
		return install(kernel.Route{Key: key, Kind: kernel.Override})
	case hold:
		return install(kernel.Route{Key: key, Kind: kernel.Hold, Table: f.Offer.Route.Table})
	}
	return f.Offer
}

// trackLoss comes before the Change is stored. A loss is remembered even while we
// have no plain default, as when the link redials.
func (t *Table) trackLoss(now time.Duration, c protocol.Change, f Facts, ours bool) {
	hasWayOut := c.Action == protocol.Forward || f.Originated || f.Denied
	if ours || hasWayOut || !c.Key.IsSpecific() {
		delete(t.lost, c.Key)
		return
	}
	justLost := t.offers[c.Key].Action == protocol.Forward
	// At a restart, a rejection is all that tells of a prefix lost before it.
	lostEarlier := f.Restarting && c.Action == protocol.Unreachable
	if _, known := t.lost[c.Key]; !known && (justLost || lostEarlier) {
		t.lost[c.Key] = now + lostPrefixTime
	}
	if len(t.sections) == 0 || len(t.lost) > t.maxLosses {
		delete(t.lost, c.Key)
	}
}

func install(r kernel.Route) forwarding.Order {
	return forwarding.Order{Step: forwarding.Install, Route: r}
}

// steerBy returns what the kernel needs, if anything, to send a working uplink's
// packets by its link.
func steerBy(r uplink.Route, foreign []kernel.Entry) forwarding.Order {
	var best *kernel.Entry // of the kernel's routes for this very key
	hasPlain := false
	for _, e := range foreign {
		if e.Src == r.Key.Src && (best == nil || e.Metric < best.Metric) {
			best = &e
		}
		if e.Src.Bits() == 0 && e.Ifindex == r.Ifindex {
			hasPlain = true
		}
	}
	key := kernel.Key(r.Key)
	switch {
	case !r.Install, best != nil && best.Ifindex == r.Ifindex:
		return forwarding.Order{Step: forwarding.Remove, Route: kernel.Route{Key: key}}
	case best == nil && hasPlain:
		return install(kernel.Route{Key: key, Kind: kernel.Follow, Ifindex: r.Ifindex})
	}
	return install(kernel.Route{Key: key, Kind: kernel.Forward, Ifindex: r.Ifindex, Gateway: r.Via, Outrank: true})
}

func (t *Table) hasPlainUplink(foreign []kernel.Entry) bool {
	for _, e := range foreign {
		onUplink := slices.ContainsFunc(t.uplinks, func(r uplink.Route) bool { return r.Ifindex == e.Ifindex })
		if onUplink && e.Src.Bits() == 0 {
			return true
		}
	}
	return false
}

// TakeChanged reports whether anything was decided since it was last called.
func (t *Table) TakeChanged() bool {
	changed := t.changed
	t.changed = false
	return changed
}

// Uplinks returns the routes that SetUplinks was given.
func (t *Table) Uplinks() []uplink.Route { return t.uplinks }

// Uplink returns our own uplink's route for a key.
func (t *Table) Uplink(key wire.Key) (uplink.Route, bool) {
	at := slices.IndexFunc(t.uplinks, func(r uplink.Route) bool { return r.Key == key })
	if at < 0 {
		return uplink.Route{}, false
	}
	return t.uplinks[at], true
}

// Offered yields the default routes that the protocol has.
func (t *Table) Offered() iter.Seq[wire.Key] { return maps.Keys(t.offers) }

// Held returns the lost sources of a default destination whose packets we reject,
// given other owners' routes to it.
func (t *Table) Held(dst netip.Prefix, foreign []kernel.Entry) []netip.Prefix {
	if !t.hasPlainUplink(foreign) {
		return nil
	}
	var sources []netip.Prefix
	for key := range t.lost {
		if key.Dst == dst {
			sources = append(sources, key.Src)
		}
	}
	return sources
}
