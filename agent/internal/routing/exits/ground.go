package exits

import (
	"iter"
	"slices"

	"golang.org/x/sys/unix"

	"shinar/agent/internal/routing/uplink"
	"shinar/kernel"
	"shinar/protocol/wire"
)

// The Ground is what this router has by itself, with no word from Babel.
type Ground struct {
	// Paths are its uplinks', the best first.
	Paths []uplink.Route
	// Defaults are other owners' default routes, in the order that packets meet them.
	Defaults []kernel.Default
	// Wide are their routes to the WideDestinations.
	Wide []kernel.Entry
}

// OwnDefaults picks an uplink's routes from the kernel's defaults of one family: those
// on its link that most packets meet. Any others are some program's copies, unless the
// configuration imports their table.
func OwnDefaults(all []kernel.Default, ifindex int, imported []uint32) (own []uplink.Default) {
	onLink := func(d kernel.Default) bool { return d.Type == kernel.Unicast && d.Ifindex == ifindex }
	reached := slices.ContainsFunc(all, func(d kernel.Default) bool { return onLink(d) && d.Reach == kernel.ReachAll })
	for i, d := range all {
		isCopy := reached && d.Reach != kernel.ReachAll && !slices.Contains(imported, d.Table)
		if onLink(d) && !isCopy {
			own = append(own, uplink.Default{Src: d.Src, Via: d.Gateway, Priority: uint32(i)})
		}
	}
	return own
}

// best returns our best path for a key. One that may be announced comes before any
// that is private.
func (g *Ground) best(key wire.Key) (best uplink.Route, found bool) {
	for _, p := range g.Paths {
		if p.Key == key && (!found || best.Private && !p.Private) {
			best, found = p, true
		}
	}
	return best, found
}

// pathOf returns the path that a default route is, if it is one.
func (g *Ground) pathOf(d kernel.Default) (uplink.Route, bool) {
	for _, p := range g.Paths {
		sameHop := p.Ifindex == d.Ifindex && (p.Via == d.Gateway || p.Verdict == uplink.Down)
		if sameHop && p.Key == wire.Key(d.Key) && d.Type == kernel.Unicast {
			return p, true
		}
	}
	return uplink.Route{}, false
}

func (g *Ground) isPath(d kernel.Default) bool {
	_, ok := g.pathOf(d)
	return ok
}

// rivals returns the routes of a key that one of ours could take packets from. Another
// program's table that comes before main is safe from that.
func (g *Ground) rivals(key wire.Key) (rivals []kernel.Default) {
	for _, d := range g.Defaults {
		metByAll := d.Reach == kernel.ReachAll && d.Type != kernel.Throw
		exposed := d.Table == unix.RT_TABLE_MAIN || d.BehindMain || g.isPath(d)
		if wire.Key(d.Key) == key && metByAll && exposed {
			rivals = append(rivals, d)
		}
	}
	return rivals
}

// winners returns the next hops of the first of the rivals.
func (g *Ground) winners(key wire.Key) []kernel.Default {
	rivals := g.rivals(key)
	end := slices.IndexFunc(rivals, func(d kernel.Default) bool {
		return d.Table != rivals[0].Table || d.Metric != rivals[0].Metric
	})
	if end < 0 {
		return rivals
	}
	return rivals[:end]
}

// choice compares the kernel's choice for a key with our best path.
func (g *Ground) choice(best uplink.Route) kernelChoice {
	winners := g.winners(best.Key)
	if _, overruled := g.overruler(best); overruled {
		return elsewhere
	}
	if len(winners) == 0 {
		return nowhere
	}
	takesBest, takesDearer := false, false
	for _, d := range winners {
		p, ok := g.pathOf(d)
		if ok && p.Verdict > best.Verdict {
			return worseUplink
		}
		takesBest, takesDearer = takesBest || p == best, takesDearer || p.Metric > best.Metric
	}
	if takesDearer && !takesBest {
		return worseUplink
	}
	return bestUplink
}

// overruler returns the route that another program has put before a path's, if any.
func (g *Ground) overruler(p uplink.Route) (kernel.Default, bool) {
	winners := g.winners(p.Key)
	if len(winners) > 0 && !slices.ContainsFunc(winners, g.isPath) {
		return winners[0], true
	}
	// A rule after main's may send some sources to another link. It relies on main
	// having no default route for them.
	for _, d := range g.Defaults {
		if p.Configured || slices.Contains(winners, d) {
			break
		}
		diverts := d.BehindMain && d.Type == kernel.Unicast && !g.isUplink(d.Ifindex)
		if diverts && d.Src.Overlaps(p.Key.Src) {
			return d, true
		}
	}
	return kernel.Default{}, false
}

func (g *Ground) isUplink(ifindex int) bool {
	return slices.ContainsFunc(g.Paths, func(p uplink.Route) bool { return p.Ifindex == ifindex })
}

// spare returns the first route of a key that no check has failed.
func (g *Ground) spare(key wire.Key) (kernel.Default, bool) {
	for _, d := range g.rivals(key) {
		p, checked := g.pathOf(d)
		if d.Type == kernel.Unicast && !d.LinkDown && (!checked || p.Verdict == uplink.Working) {
			return d, true
		}
	}
	return kernel.Default{}, false
}

// canFollow reports whether a path is simply the main table's plain route by its link.
func (g *Ground) canFollow(p uplink.Route) bool {
	var onLink []kernel.Default
	for _, d := range g.rivals(wire.Plain(p.Key.Dst)) {
		if d.Ifindex == p.Ifindex {
			onLink = append(onLink, d)
		}
	}
	isAlone := len(onLink) == 1 && onLink[0].Table == unix.RT_TABLE_MAIN && onLink[0].Gateway == p.Via
	return p.Configured && isAlone && len(g.winners(wire.Plain(p.Key.Dst))) == 1 && len(g.winners(p.Key)) == 0
}

// hasPlainUplink reports whether an uplink would take the packets of any source.
func (g *Ground) hasPlainUplink(key wire.Key) bool {
	return slices.ContainsFunc(g.Defaults, func(d kernel.Default) bool {
		return wire.Key(d.Key) == wire.Plain(key.Dst) && g.isUplink(d.Ifindex)
	})
}

// Unreached returns the working paths that no rule leads forwarded packets to, and
// for which we may not make up with a route of our own.
func (g *Ground) Unreached() (paths []uplink.Route) {
	for _, p := range uplink.Best(g.Paths) {
		if _, overruled := g.overruler(p); overruled && p.Up && len(g.winners(p.Key)) == 0 {
			paths = append(paths, p)
		}
	}
	return paths
}

// Stranded returns the failed paths that get no stand-in, since one in the main table
// would come before another program's rule, and the table that each such rule leads to.
func (g *Ground) Stranded() iter.Seq2[uplink.Route, uint32] {
	return func(yield func(uplink.Route, uint32) bool) {
		for _, p := range uplink.Best(g.Paths) {
			if d, _ := g.overruler(p); d.BehindMain && p.Verdict >= uplink.Dark && !yield(p, d.Table) {
				return
			}
		}
	}
}
