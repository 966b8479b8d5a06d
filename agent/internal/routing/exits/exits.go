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
	"shinar/internal/order"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// Destinations returns the default destinations of IPv6 and IPv4.
func Destinations() [2]netip.Prefix {
	return [...]netip.Prefix{netip.PrefixFrom(netip.IPv6Unspecified(), 0), netip.PrefixFrom(netip.IPv4Unspecified(), 0)}
}

// A Table holds what is known of each default route.
type Table struct {
	Ground
	sections     []config.Uplink // that the paths come from
	uplinks      []uplink.Route  // the best of them, as announced
	maxLosses    int
	kernelMetric uint32
	exportTable  uint32

	offers    map[wire.Key]protocol.Change // the latest, unless it was a Remove
	installed map[wire.Key]kernel.Route    // what the kernel was last told to hold
	// lost holds source-specific defaults that are gone, and until when to keep
	// their packets from leaving by our own plain default.
	lost map[wire.Key]time.Duration
	// ahead holds the routes that other programs have put before our uplinks'. They
	// keep that place while the uplink's own route is away.
	ahead map[wire.Key]kernel.Default
	// sure holds, while an uplink is in doubt, the keys that another router is sure of.
	sure map[wire.Key]bool
	// otherISP is what the plain IPv6 default was last decided by.
	otherISP bool

	changed, moved bool
}

// New returns an empty Table.
func New() *Table {
	return &Table{
		offers: make(map[wire.Key]protocol.Change), installed: make(map[wire.Key]kernel.Route),
		lost: make(map[wire.Key]time.Duration), ahead: make(map[wire.Key]kernel.Default),
	}
}

// Facts are what the rest of the daemon knows of one default route.
type Facts struct {
	// Offer is what the protocol's Change would ask of the kernel.
	Offer forwarding.Order
	// Repeated says that the Change comes from SetUplinks or Expire, and not from the protocol.
	Repeated bool
	// Originated says that we announce the route.
	Originated bool
	// Denied says that it is still offered, and only our filters keep it out.
	Denied bool
	// Restarting says that the routes of the process before us may still be relearnt.
	Restarting bool
}

// SetUplinks takes the Ground as it now is, and returns the Changes to Decide again.
func (t *Table) SetUplinks(now time.Duration, c *config.Config, g Ground) []protocol.Change {
	old := t.Ground
	edited := !slices.EqualFunc(t.sections, c.Uplinks, config.Uplink.Equal)
	t.Ground = g
	t.sections, t.maxLosses = c.Uplinks, c.MaxSourcePrefixes/2
	t.kernelMetric, t.exportTable = c.KernelPriority, c.ExportTable
	t.uplinks, t.changed, t.moved = t.announced(), true, true

	keys := slices.Collect(maps.Keys(t.ahead))
	t.trackAhead(edited)
	for _, p := range slices.Concat(old.Paths, g.Paths) {
		keys = append(keys, p.Key)
		if _, stays := t.best(p.Key); !stays && p.Key.IsSpecific() && !p.Private && !edited {
			t.lost[p.Key] = now + lostPrefixTime
		}
	}
	for _, d := range slices.Concat(old.Defaults, g.Defaults) {
		if key := wire.Key(d.Key); t.offers[key].Action == protocol.Forward {
			keys = append(keys, key)
		}
	}
	keys = slices.AppendSeq(keys, maps.Keys(t.lost))
	order.Sort(keys, func(a, b wire.Key) int { return a.Src.Compare(b.Src) })

	var again []protocol.Change
	for _, key := range slices.Compact(keys) {
		again = append(again, t.offer(key))
	}
	return again
}

func (t *Table) trackAhead(edited bool) {
	maps.DeleteFunc(t.ahead, func(key wire.Key, d kernel.Default) bool {
		stays := slices.Contains(t.winners(key), d) || d.BehindMain && slices.Contains(t.Defaults, d)
		return edited || !stays
	})
	for _, p := range t.Paths {
		delete(t.ahead, p.Key)
		if d, overruled := t.overruler(p); overruled {
			t.ahead[p.Key] = d
		}
	}
}

func (t *Table) offer(key wire.Key) protocol.Change {
	if c, ok := t.offers[key]; ok {
		return c
	}
	return protocol.Change{Key: key, Action: protocol.Remove}
}

// Deadline returns when Expire is due.
func (t *Table) Deadline() time.Duration {
	if t.otherISP != t.hasOtherISP() {
		return 0
	}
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
	if t.otherISP != t.hasOtherISP() {
		t.otherISP = !t.otherISP
		again = append(again, t.offer(plain6()))
	}
	return again
}

func plain6() wire.Key { return wire.Plain(Destinations()[0]) }

// hasOtherISP reports whether our plain IPv6 default is dark, while some source
// prefix has a way out by another link.
func (t *Table) hasOtherISP() bool {
	plain, ours := t.best(plain6())
	if !ours || plain.Verdict != uplink.Dark {
		return false
	}
	for key, c := range t.offers {
		own, _ := t.Uplink(key)
		works := c.Action == protocol.Forward || own.Verdict == uplink.Working && own.Up && own.Ifindex != plain.Ifindex
		if works && key.IsSpecific() && key.Dst == plain.Key.Dst {
			return true
		}
	}
	return false
}

// Decide returns what the kernel should hold after a Change of a default route.
func (t *Table) Decide(now time.Duration, c protocol.Change, f Facts) forwarding.Order {
	t.changed, t.moved = true, true
	t.trackLoss(now, c, f)
	if c.Action == protocol.Remove {
		delete(t.offers, c.Key)
	} else {
		t.offers[c.Key] = c
	}
	if c.Action == protocol.Forward || c.Action == protocol.Local {
		t.endLossesWithin(now, c.Key)
	}

	order := t.carryOut(decide(t.situation(c, f)), c.Key, f.Offer)
	switch order.Step {
	case forwarding.Install:
		t.installed[c.Key] = order.Route
	case forwarding.Remove:
		delete(t.installed, c.Key)
	}
	return order
}

func (t *Table) situation(c protocol.Change, f Facts) situation {
	_, lost := t.lost[c.Key]
	s := situation{
		specific:    c.Key.IsSpecific(),
		learnt:      c.Action == protocol.Forward,
		otherISP:    t.otherISP && c.Key == plain6(),
		lost:        lost,
		plainUplink: t.hasPlainUplink(c.Key),
		inherited:   f.Restarting && f.Repeated && c.Action == protocol.Remove,
	}
	if _, overruled := t.ahead[c.Key]; overruled {
		s.kernel = elsewhere
	}
	own, ours := t.best(c.Key)
	// A private path has no say in a route that a filter announces.
	if !ours || own.Private && f.Originated && own.Verdict <= uplink.Doubtful {
		return s
	}
	switch own.Verdict {
	case uplink.Working:
		s.own = uplinkWorks
	case uplink.Doubtful:
		s.own = uplinkDoubtful
	default:
		s.own = uplinkFailed
	}
	spare, hasSpare := t.spare(c.Key)
	s.private, s.kernel = own.Private, t.choice(own)
	s.spare, s.sibling = hasSpare, hasSpare && slices.Contains(t.winners(c.Key), spare)
	return s
}

// carryOut turns a verdict into an Order.
func (t *Table) carryOut(v verdict, key wire.Key, offer forwarding.Order) forwarding.Order {
	route := kernel.Route{Key: kernel.Key(key)}
	switch v {
	case asOffered:
		return offer
	case leave:
		return forwarding.Order{Step: forwarding.Leave, Route: route}
	case abstain:
		return forwarding.Order{Step: forwarding.Remove, Route: route}
	case steer:
		route = t.steer(key)
	case standIn:
		route = offer.Route
		route.Outrank = true
	case useSpare:
		spare, _ := t.spare(key)
		route.Kind, route.Ifindex, route.Gateway, route.Outrank = kernel.Forward, spare.Ifindex, spare.Gateway, true
	case reject:
		route.Kind = kernel.Override
	case hold:
		route.Kind, route.Table = kernel.Hold, offer.Route.Table
	}
	return forwarding.Order{Step: forwarding.Install, Route: route}
}

func (t *Table) steer(key wire.Key) kernel.Route {
	own, _ := t.best(key)
	if t.canFollow(own) {
		return kernel.Route{Key: kernel.Key(key), Kind: kernel.Follow, Ifindex: own.Ifindex}
	}
	return kernel.Route{Key: kernel.Key(key), Kind: kernel.Forward, Ifindex: own.Ifindex, Gateway: own.Via, Outrank: true}
}

// TakeChanged reports whether anything was decided since it was last called.
func (t *Table) TakeChanged() bool {
	changed := t.changed
	t.changed = false
	return changed
}

// Uplinks returns the best of our own paths for each key that is not private.
func (t *Table) Uplinks() []uplink.Route { return t.uplinks }

// Uplink returns the one of Uplinks that has a key.
func (t *Table) Uplink(key wire.Key) (uplink.Route, bool) {
	at := slices.IndexFunc(t.uplinks, func(r uplink.Route) bool { return r.Key == key })
	if at < 0 {
		return uplink.Route{}, false
	}
	return t.uplinks[at], true
}

// Offered yields the default routes that the protocol has.
func (t *Table) Offered() iter.Seq[wire.Key] { return maps.Keys(t.offers) }
