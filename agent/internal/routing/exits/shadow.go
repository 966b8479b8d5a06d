package exits

import (
	"cmp"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"shinar/agent/internal/routing/forwarding"
	"shinar/agent/internal/routing/uplink"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// WideBits is the length of the longest routes by which VPNs take a default route's packets.
const WideBits = 4

// WideDestinations returns those of such routes that would cover a typical server.
func WideDestinations() (wide []netip.Prefix) {
	for _, server := range [...]string{"2001::", "192.0.0.0"} {
		for bits := 1; bits <= WideBits; bits++ {
			wide = append(wide, netip.PrefixFrom(netip.MustParseAddr(server), bits).Masked())
		}
	}
	return wide
}

// isBypassed reports whether a VPN takes packets before they meet the main table's
// default route. If that rejects them, it is only the VPN's kill switch.
func (g *Ground) isBypassed(key wire.Key) bool {
	carries := func(e kernel.Entry) bool { return e.Type == kernel.Unicast && e.Src.Overlaps(key.Src) }
	return slices.ContainsFunc(g.Wide, carries) || slices.ContainsFunc(g.Defaults, func(d kernel.Default) bool {
		beforeMain := d.Table != unix.RT_TABLE_MAIN && !d.BehindMain && d.Reach != kernel.ReachNone
		return beforeMain && carries(d.Entry) && !g.isPath(d)
	})
}

// isBlocked reports whether another owner's route rejects the packets of a key.
func (g *Ground) isBlocked(key wire.Key) bool {
	winners := g.winners(key)
	return len(winners) > 0 && winners[0].Type != kernel.Unicast && !g.isBypassed(key)
}

// Blocked returns the working paths that are not announced for that reason.
func (g *Ground) Blocked() []uplink.Route {
	return slices.DeleteFunc(uplink.Best(g.Paths), func(p uplink.Route) bool { return !p.Up || !g.isBlocked(p.Key) })
}

// Shadow returns the next hops of another owner's default route, if packets take it
// and not the learnt one. The Order is what Decide has made of the Change.
func (t *Table) Shadow(c protocol.Change, o forwarding.Order) (legs []kernel.Entry) {
	_, overruled := t.ahead[c.Key]
	inMain := cmp.Or(o.Route.Table, t.exportTable, unix.RT_TABLE_MAIN) == unix.RT_TABLE_MAIN
	competes := o.Step == forwarding.Install && o.Route.Kind == kernel.Forward && !o.Route.Outrank && inMain
	if c.Action != protocol.Forward || t.isBypassed(c.Key) {
		return nil
	}
	for _, d := range t.winners(c.Key) {
		comesFirst := overruled || competes && d.Table == unix.RT_TABLE_MAIN && d.Metric < t.metricOf(o.Route)
		if comesFirst && !d.LinkDown && !t.isPath(d) {
			legs = append(legs, d.Entry)
		}
	}
	return legs
}
