package protocol

import (
	"net/netip"
	"time"
)

// A pin is where the packets of an adopted entry go. While it lasts, the entry
// may select that route alone, and nothing is said of it.
type pin struct {
	iface   int
	nextHop netip.Addr
}

func (s *restart) pinned(ref entryRef) bool {
	_, ok := s.pins[ref]
	return ok
}

// continues reports whether h is where a pinned entry's packets already go.
func (s *restart) continues(ref entryRef, h hop) bool {
	return s.pins[ref] == pin{h.neighbour.iface.Index, h.addr}
}

// unpin reports whether the entry was pinned.
func (s *restart) unpin(ref entryRef) bool {
	if !s.pinned(ref) {
		return false
	}
	delete(s.pins, ref)
	return true
}

// leadsTo reports whether p's next hop is known to be n. An IPv4 one is known
// only once n has offered some route through it.
func (r *Router) leadsTo(p pin, n *neighbour) bool {
	return p.iface == n.iface.Index && (p.nextHop == n.addr || r.hops.Find(hop{n, p.nextHop}) != 0)
}

// disown follows a retraction by n, which need name no next hop.
func (r *Router) disown(ref entryRef, n *neighbour, named netip.Addr) {
	p, ok := r.restart.pins[ref]
	if ok && (p == pin{n.iface.Index, named} || r.leadsTo(p, n)) {
		r.restart.disowned.Add(ref)
	}
}

// disownAll follows a wildcard retraction.
func (r *Router) disownAll(n *neighbour) {
	for ref := range r.restart.pins {
		r.disown(ref, n, n.addr)
	}
}

// pollPins asks for the pinned routes one by one, since babeld seldom answers a
// wildcard request, and gives up on those that stay away.
func (r *Router) pollPins() {
	s := &r.restart
	for ref, p := range s.pins {
		i, offered := r.findInterface(p.iface), r.isOffered(ref)
		if r.now >= s.began+r.pinTime(p, i, offered) {
			s.unpin(ref)
			r.dirty.Add(ref)
		} else if i != nil && !offered {
			for _, n := range i.neighbours {
				n.routeRequests.Add(ref)
			}
		}
	}
}

// isOffered reports whether a pinned entry's route is back, and waits only for
// its link's cost.
func (r *Router) isOffered(ref entryRef) bool {
	for _, rt := range r.routesOf(r.entries.At(ref)) {
		if r.restart.continues(ref, r.hops.At(rt.hop)) {
			return !rt.retracted() && !rt.filtered()
		}
	}
	return false
}

// pinTime is how long p may last on link i: until two Hellos of its next hop
// have come or, if the route is offered already, until an IHU must have.
func (r *Router) pinTime(p pin, i *iface, offered bool) time.Duration {
	if i == nil {
		return leastRestartTime
	}
	interval := i.HelloInterval
	for _, n := range i.neighbours {
		if n.multicast.interval > interval && r.leadsTo(p, n) {
			interval = n.multicast.interval
		}
	}
	if offered {
		interval *= hellosPerIHU
	}
	return relearnTime(interval)
}
