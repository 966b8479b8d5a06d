package agent

import (
	"net/netip"
	"slices"

	"shinar/agent/internal/clients/report"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// events tells subscribers, and the log, what changes.
type events struct {
	feed report.Feed

	// From the first selected route of a turn on, events wait here, in order,
	// until the kernel has taken or refused it.
	pending        []*report.Event
	wantsRoutes    bool
	observing      bool
	usable         map[neighbourID]bool // the neighbours last logged as up
	interfaces     map[string]report.Interface
	uplinks        []report.Uplink
	sources        map[netip.Prefix]report.Source // those that have an exit
	sourcesChanged bool
}

type neighbourID struct {
	ifindex int
	addr    netip.Addr
}

var actions = [...]report.Action{protocol.Added: report.Add, protocol.Changed: report.Change, protocol.Removed: report.Remove}

// observe has the protocol describe its routes only while someone follows them.
func (a *agent) observe() {
	e := &a.events
	wanted := e.feed.Wants(report.TopicRoutes)
	if e.observing && wanted == e.wantsRoutes {
		return
	}
	observer := protocol.Observer{Neighbour: a.onNeighbour}
	if e.observing, e.wantsRoutes = true, wanted; wanted {
		observer.Route = a.onRoute
	}
	a.router.Observe(observer)
}

func (a *agent) onNeighbour(event protocol.Event, n protocol.Neighbour) {
	e, id := &a.events, neighbourID{n.Interface, n.Address}
	switch usable := n.Cost != wire.Infinity; {
	case usable == e.usable[id]:
	case usable:
		e.usable[id] = true
		a.log.Info("neighbour up", "address", n.Address, "interface", a.linkName(n.Interface))
	default:
		delete(e.usable, id)
		a.log.Info("neighbour down", "address", n.Address, "interface", a.linkName(n.Interface))
	}
	if e.feed.Wants(report.TopicNeighbours) {
		a.publish(&report.Event{Action: actions[event], Neighbour: new(a.describeNeighbour(n))})
	}
}

func (a *agent) onRoute(event protocol.Event, r protocol.Route) {
	if a.events.feed.Wants(report.TopicRoutes) { // the last subscriber may overflow in mid-turn
		a.publish(&report.Event{Action: actions[event], Route: new(a.describeRoute(r))})
	}
}

func (a *agent) publish(event *report.Event) {
	e := &a.events
	if len(e.pending) == 0 && !awaitsKernel(event) {
		e.feed.Publish(event)
	} else if e.pending = append(e.pending, event); len(e.pending) > report.MaxBacklog {
		a.publishPending() // a whole table can change at once, and no subscriber has room for more
	}
}

func awaitsKernel(event *report.Event) bool {
	r := event.Route
	return r != nil && r.Origin == report.OriginLearnt && r.Selected && event.Action != report.Remove
}

func (a *agent) publishPending() {
	e := &a.events
	for _, event := range e.pending {
		if r := event.Route; awaitsKernel(event) {
			r.Installed = a.kernel.Installed(kernel.Key{Dst: r.Destination, Src: r.Source})
		}
		e.feed.Publish(event)
	}
	e.pending = nil
}

// publishRoutes ends a turn in which the kernel has taken or refused its routes.
func (a *agent) publishRoutes() {
	a.publishPending()
	if e := &a.events; e.sourcesChanged {
		e.sourcesChanged = false
		a.publishSources()
	}
}

func (a *agent) publishSources() {
	e := &a.events
	old := e.sources
	e.sources = make(map[netip.Prefix]report.Source, len(old))
	for key := range a.forwarder.defaults {
		source := report.Source{Prefix: key.Src, Exit: a.exit(key.Src)}
		if source.Exit == nil {
			continue
		}
		e.sources[key.Src] = source
		switch was, known := old[key.Src]; {
		case !known:
			a.log.Info("default route gained", "source", key.Src, "interface", source.Exit.Interface)
			e.feed.Publish(&report.Event{Action: report.Add, Source: &source})
		case was.Exit.Interface != source.Exit.Interface || was.Exit.NextHop != source.Exit.NextHop || was.Exit.RouterID != source.Exit.RouterID:
			e.feed.Publish(&report.Event{Action: report.Change, Source: &source})
		}
		delete(old, key.Src)
	}
	for prefix, source := range old {
		a.log.Info("default route lost", "source", prefix)
		e.feed.Publish(&report.Event{Action: report.Remove, Source: &source})
	}
}

func (a *agent) publishLocal(action report.Action, key wire.Key, o origin) {
	if a.events.feed.Wants(report.TopicRoutes) {
		a.publish(&report.Event{Action: action, Route: new(a.describeLocal(key, o))})
	}
}

// publishInterfaces tells how the list of interfaces has changed. A name stays
// on that list, as absent, while its device is gone.
func (a *agent) publishInterfaces() {
	e := &a.events
	old := e.interfaces
	e.interfaces = make(map[string]report.Interface, len(old))
	for _, i := range a.describeInterfaces() {
		switch was, known := old[i.Name]; {
		case !known:
			a.publish(&report.Event{Action: report.Add, Interface: &i})
		case !sameSetup(&was, &i):
			a.publish(&report.Event{Action: report.Change, Interface: &i})
		}
		e.interfaces[i.Name] = i
		delete(old, i.Name)
	}
	for _, i := range old {
		a.publish(&report.Event{Action: report.Remove, Interface: &i})
	}
}

// sameSetup overlooks what changes with time and traffic.
func sameSetup(x, y *report.Interface) bool {
	return x.State == y.State && x.LinkLocal == y.LinkLocal && x.IPv4 == y.IPv4 && x.MTU == y.MTU &&
		x.Type == y.Type && x.RxCost == y.RxCost && slices.Equal(x.Keys, y.Keys) &&
		x.HelloInterval == y.HelloInterval && x.UpdateInterval == y.UpdateInterval
}
