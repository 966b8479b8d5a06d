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
// still routing. All that differs from a cold start is decided here and in pin.go.
//
// The feasibility distances are lost, so any new next hop might lead back to us.
// Each adopted entry is therefore pinned to its next hop until that is heard
// again, and from then on has its distances guessed; or else it is retracted
// before another next hop is selected.
type restart struct {
	active      bool // until the meeting is over, and no pin is left
	meeting     bool // some neighbours may not have been heard yet
	began       time.Duration
	pollAt      time.Duration
	forgottenAt time.Duration // when neighbours no longer recall the earlier process

	adopted     store.Set[entryRef] // announced by the earlier process, and not retracted since
	pins        map[entryRef]pin
	disowned    store.Set[entryRef] // pinned to a neighbour that has retracted
	helloSeqnos map[int]wire.Seqno  // for the interfaces that are not up yet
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
			e.action, e.announced = Forward, true
			r.restart.adopted.Add(ref)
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
			n.ihu.owe(1)
		}
		r.sendHello(i, max(suspendTime, 3*i.HelloInterval))
		seqnos[i.Index] = i.helloSeqno
	}
	return seqnos
}

// takeHelloSeqno returns, once, the seqno that Suspend left for an interface.
func (s *restart) takeHelloSeqno(index int, otherwise wire.Seqno) wire.Seqno {
	seqno, ok := s.helloSeqnos[index]
	if !ok {
		return otherwise
	}
	delete(s.helloSeqnos, index)
	return seqno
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
	r.pollPins()
	if s.meeting {
		r.finishMeeting()
	}
	if !s.meeting && len(s.pins) == 0 && r.dirty.Len() == 0 {
		*s = restart{forgottenAt: s.forgottenAt, adopted: s.adopted}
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
			r.repeatRetraction(ref, e)
		}
	}
}

// relearnTime leaves room for two of what comes at that interval.
func relearnTime(interval time.Duration) time.Duration {
	return max(leastRestartTime, interval*5/2)
}

// inheritNeighbour supposes that the earlier process told n that it was heard.
func (r *Router) inheritNeighbour(n *neighbour) {
	if r.restart.active {
		n.ihu.invitedUntil = r.now + holdTime(hellosPerIHU*n.iface.HelloInterval)
	}
}

// inheritHistory credits a neighbour's first Hello with those that the earlier
// process will have heard.
func (r *Router) inheritHistory(h *history) {
	if r.restart.meeting {
		h.presumeHeard(etxLeastHellos)
	}
}

// isYetToHear reports whether n may be a neighbour of the earlier process, whose
// next Hello is still to come.
func (s *restart) isYetToHear(n *neighbour) bool {
	return s.meeting && n.multicast.known == 0 && n.unicast.known == 0
}

// hasUnknownListeners reports whether routers that we have not met may be
// routing through us.
func (s *restart) hasUnknownListeners() bool { return s.meeting }

// wasAnnouncedBlind reports whether the earlier process announced an entry
// under a router-id that we have not learnt.
func (s *restart) wasAnnouncedBlind(ref entryRef, id wire.RouterID) bool {
	return s.adopted.Has(ref) && !id.IsValid()
}

// disinherit follows a retraction that no neighbour can have missed. It reports
// whether the entry was adopted: any route is safe for it now.
func (s *restart) disinherit(ref entryRef) bool { return s.adopted.Remove(ref) }

// distanceIsLost reports whether neighbours may hold routes through us that the
// earlier process announced.
func (r *Router) distanceIsLost(ref entryRef) bool {
	return r.now < r.restart.forgottenAt && r.restart.adopted.Has(ref)
}

// guessDistances stands in for the lost distances of an entry whose route is
// back: any other route needs a seqno newer than those now on offer.
func (r *Router) guessDistances(ref entryRef, e *entry) {
	guess := func(rt *route) {
		if !rt.retracted() && r.findSource(e, rt.routerID) == nil {
			s := r.addSource(e, rt.routerID, rt.seqno)
			s.guessed, s.expiry = true, tickAfter(r.restart.forgottenAt)
			r.schedule(ref, s.expiry)
		}
	}
	guess(r.selectedRoute(e))
	for _, rt := range r.routesOf(e) {
		guess(rt)
	}
}
