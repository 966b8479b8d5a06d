package protocol

// An Event is what happened to a neighbour or a route.
type Event uint8

// The events in the life of a neighbour or a route.
const (
	Added Event = iota
	Changed
	Removed
)

// An Observer follows the neighbours and the learnt routes. Either function
// may be nil, and neither may call the Router. A mere refresh is no event.
type Observer struct {
	Neighbour func(Event, Neighbour)
	Route     func(Event, Route)
}

// Observe replaces the Router's Observer.
func (r *Router) Observe(o Observer) { r.observer = o }

// An eventState is what an Observer knows of a route.
type eventState uint8

const (
	reported eventState = 1 << iota // it was Added
	changed                         // and has changed since its last event
)

func (r *Router) reportNeighbour(event Event, n *neighbour) {
	if r.observer.Neighbour != nil {
		r.observer.Neighbour(event, n.describe())
	}
}

// reportRoutes tells of the routes of an entry that has just been settled.
func (r *Router) reportRoutes(ref entryRef, e *entry) {
	for _, rt := range r.routesOf(e) {
		if rt.events&changed == 0 || rt.retracted() {
			continue
		}
		event := Added
		if rt.events&reported != 0 {
			event = Changed
		}
		rt.events = reported
		if r.observer.Route != nil {
			r.observer.Route(event, r.describeRoute(ref, e, rt))
		}
	}
}

func (r *Router) reportRemoval(ref entryRef, e *entry, rt *route) {
	if rt.events&reported != 0 && r.observer.Route != nil {
		r.observer.Route(Removed, r.describeRoute(ref, e, rt))
	}
	rt.events = 0
}
