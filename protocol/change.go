package protocol

import (
	"net/netip"
	"time"

	"shinar/protocol/wire"
)

// An Action says what the kernel must do with the packets of a Key.
type Action uint8

const (
	// Remove leaves them to less specific routes.
	Remove Action = iota
	// Forward sends them to a next hop.
	Forward
	// Unreachable drops them, during the hold time of a lost route.
	Unreachable
	// Local leaves them to whatever route or address was passed to Originate.
	Local
)

// A Change replaces whatever the kernel was last told of its Key.
type Change struct {
	Key    wire.Key
	Action Action

	// The selected route, with Forward.
	Interface int
	NextHop   netip.Addr
	Neighbour netip.Addr
	RouterID  wire.RouterID
	Metric    wire.Metric
}

// settleBatch bounds the work of one turn, so that Hellos stay on time while a
// large table changes.
const settleBatch = 512

// Changes runs route selection, and returns what the kernel must do, valid
// until the next call. It leaves a large backlog for later turns.
func (r *Router) Changes(now time.Duration) []Change {
	r.now, r.changes = now, r.changes[:0]
	for range min(r.dirty.Len(), settleBatch) {
		r.settle(r.dirty.Take(nil))
	}
	return r.changes
}

func (r *Router) emit(e *entry, action Action) {
	e.action, e.rewrite = action, false
	c := Change{Key: r.keyOf(e), Action: action}
	if action == Forward {
		rt := r.selectedRoute(e)
		h := r.hops.At(rt.hop)
		c.Interface, c.NextHop, c.Neighbour = h.neighbour.iface.Index, h.addr, h.neighbour.addr
		c.RouterID, c.Metric = rt.routerID, rt.metric
	}
	r.changes = append(r.changes, c)
}

// Refuse reports that the selected route of key is not in the kernel. That
// route is set aside until RetryRefused, and so is not announced.
func (r *Router) Refuse(key wire.Key) {
	ref, e := r.findEntry(key)
	if e == nil || e.selected == 0 {
		return
	}
	r.selectedRoute(e).refused = true
	r.setSelected(ref, e, 0)
	e.action = Remove
	r.refused.Add(ref)
	r.dirty.Add(ref)
}

// RetryRefused gives every refused route another chance.
func (r *Router) RetryRefused() {
	for ref := r.refused.Take(nil); ref != 0; ref = r.refused.Take(nil) {
		for _, rt := range r.routesOf(r.entries.At(ref)) {
			rt.refused = false
		}
		r.dirty.Add(ref)
	}
}

// Reinstall repeats the latest Change of every key, for a caller that now
// turns Changes into different kernel routes.
func (r *Router) Reinstall() {
	for ref := range r.live.All {
		if e := r.entries.At(ref); e.action != Remove {
			e.rewrite = true
			r.dirty.Add(ref)
		}
	}
}
