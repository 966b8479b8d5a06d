package protocol

import (
	"net/netip"
	"time"

	"shinar/protocol/internal/store"
	"shinar/protocol/wire"
)

const (
	// leastRestartTime lets babeld answer a Route Request.
	leastRestartTime = 5 * time.Second

	// restartPollGap is how often the routes not yet relearnt are asked for.
	restartPollGap = time.Second

	// auditDelay gives a restarted neighbour time to send its table.
	auditDelay = 2 * time.Second
	maxAudits  = 4

	// suspendTime is the least that Suspend asks neighbours to wait.
	suspendTime = 15 * time.Second
)

// An Adopted is a route that an earlier process left in the kernel. One that
// was in its hold time has no NextHop.
type Adopted struct {
	Key       wire.Key
	Interface int
	NextHop   netip.Addr
}

// A restart takes over from an earlier process, through which neighbours are
// still routing. Its feasibility distances are lost, so any new next hop might
// lead back to us. Each adopted entry is therefore pinned to its next hop until
// that is heard again, or else retracted before another is selected.
type restart struct {
	active      bool
	meeting     bool // some neighbours may not have been heard yet
	began       time.Duration
	pollAt      time.Duration
	forgottenAt time.Duration // when neighbours no longer recall the earlier process

	pins        map[entryRef]pin
	disowned    store.Set[entryRef] // pinned to a neighbour that has retracted
	helloSeqnos map[int]wire.Seqno
}

type pin struct {
	iface   int
	nextHop netip.Addr
}

// Resume takes over from an earlier process without disturbing its traffic.
// It must come before the first SetInterface. helloSeqnos is what Suspend
// returned, or nil.
func (r *Router) Resume(now time.Duration, routes []Adopted, helloSeqnos map[int]wire.Seqno) {
	r.now = now
	r.restart = restart{
		active: true, meeting: true, began: now, pollAt: now + restartPollGap/2, forgottenAt: now + sourceGCTime,
		pins: make(map[entryRef]pin, len(routes)), helloSeqnos: helloSeqnos,
	}
	for _, a := range routes {
		if Routable(a.Key) {
			ref, e := r.ensureEntry(a.Key)
			e.action, e.announced, e.adopted = Forward, true, true
			r.restart.pins[ref] = pin{a.Interface, a.NextHop}
			if !a.NextHop.IsValid() {
				r.restart.disowned.Add(ref)
			}
		}
	}
}

// Restarting reports whether adopted routes may still be relearnt. Once it is
// false, and Changes has run dry, all else that was adopted is stale.
func (r *Router) Restarting() bool { return r.restart.active }

// Suspend asks the neighbours to wait for our next process, and returns the
// Hello seqno that it should go on with on each interface.
func (r *Router) Suspend(now time.Duration, send func(Packet)) map[int]wire.Seqno {
	r.now, r.out.send = now, send
	seqnos := make(map[int]wire.Seqno)
	for _, i := range r.interfaces {
		for _, n := range i.neighbours {
			n.ihusOwed = 1
		}
		r.sendHello(i, max(suspendTime, 3*i.HelloInterval))
		seqnos[i.Index] = i.helloSeqno
	}
	return seqnos
}

func (s *restart) helloSeqno(index int, otherwise wire.Seqno) wire.Seqno {
	seqno, ok := s.helloSeqnos[index]
	if !ok {
		return otherwise
	}
	delete(s.helloSeqnos, index)
	return seqno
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

func (s *restart) deadline() time.Duration {
	switch {
	case !s.active:
		return Never
	case s.disowned.Len() > 0:
		return 0
	}
	return s.pollAt
}

// advanceRestart asks for the pinned routes one by one, since babeld seldom
// answers a wildcard request, and gives up on those that stay away.
func (r *Router) advanceRestart() {
	s := &r.restart
	for ref := s.disowned.Take(nil); ref != 0; ref = s.disowned.Take(nil) {
		if s.unpin(ref) {
			r.dirty.Add(ref)
		}
	}
	if r.now < s.deadline() {
		return
	}
	s.pollAt = r.now + restartPollGap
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
	if s.meeting {
		r.finishMeeting()
	}
	if !s.meeting && len(s.pins) == 0 && r.dirty.Len() == 0 {
		*s = restart{forgottenAt: s.forgottenAt}
	}
}

// finishMeeting repeats the retractions sent so far, once every neighbour has
// had time to be heard, and so will be asked to acknowledge them.
func (r *Router) finishMeeting() {
	wait := leastRestartTime
	for _, i := range r.interfaces {
		wait = max(wait, relearnTime(i.HelloInterval))
		for _, n := range i.neighbours {
			wait = max(wait, relearnTime(n.multicast.interval))
		}
	}
	if r.now < r.restart.began+wait {
		return
	}
	r.restart.meeting = false
	for ref := range r.live.All {
		if e := r.entries.At(ref); e.action == Unreachable && e.announced {
			r.triggerUrgent(ref, e, e.routerID)
		}
	}
}

// audit asks a restarted neighbour for the routes that it has not repeated:
// it may have lost them, and with them the memory of having announced them.
func (r *Router) audit(n *neighbour) {
	n.auditAt = Never
	for ref := range n.entries.All {
		if _, rt := r.findRoute(r.entries.At(ref), n); !rt.retracted() && rt.heardAt < tickBefore(n.restartedAt) {
			n.routeRequests.Add(ref)
			if r.now < n.restartedAt+maxAudits*auditDelay {
				n.auditAt = r.now + auditDelay // in case the request or its answer is lost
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

// relearnTime leaves room for two of what comes at that interval.
func relearnTime(interval time.Duration) time.Duration {
	return max(leastRestartTime, interval*5/2)
}
