package agent

import (
	"net/netip"

	"shinar/agent/internal/report"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// events tells subscribers, and the log, what changes.
type events struct {
	feed report.Feed

	// Route events wait here until the kernel has had its say.
	routes         []*report.Event
	wantsRoutes    bool
	observing      bool
	usable         map[neighbourID]bool // the neighbours last logged as up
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
		e.feed.Publish(&report.Event{Action: actions[event], Neighbour: new(a.describeNeighbour(n))})
	}
}

func (a *agent) onRoute(event protocol.Event, r protocol.Route) {
	doc := &report.Event{Action: actions[event], Route: new(a.describeRoute(r))}
	if e := &a.events; event == protocol.Removed && len(e.routes) == 0 {
		e.feed.Publish(doc) // a whole table can go at once, and must not pile up here
	} else {
		e.routes = append(e.routes, doc)
	}
}

// publishRoutes ends a turn in which the kernel has taken or refused its routes.
func (a *agent) publishRoutes() {
	e := &a.events
	for _, event := range e.routes {
		if r := event.Route; r.Selected && event.Action != report.Remove {
			r.Installed = a.kernel.Installed(kernel.Key{Dst: r.Destination, Src: r.Source})
		}
		e.feed.Publish(event)
	}
	if e.routes = nil; e.sourcesChanged {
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
	if feed := &a.events.feed; feed.Wants(report.TopicRoutes) {
		feed.Publish(&report.Event{Action: action, Route: new(a.describeLocal(key, o))})
	}
}

func (a *agent) publishInterface(action report.Action, i *iface) {
	if feed := &a.events.feed; feed.Wants(report.TopicInterfaces) {
		feed.Publish(&report.Event{Action: action, Interface: new(a.describeInterface(i))})
	}
}
