// Package events tells subscribers, and the log, what changes. The loop hands it
// lists as they are now, and it finds the differences.
package events

import (
	"net/netip"
	"slices"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/routing/origins"
	"shinar/agent/internal/system/logs"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// A Describer writes the documents of events, as a views.View does.
type Describer interface {
	Neighbour(protocol.Neighbour) report.Neighbour
	Route(protocol.Route) report.Route
	Local(origins.Origin) report.Route
	Installed(wire.Key) bool
}

// A Publisher belongs to the loop. Other goroutines use only its Feed.
type Publisher struct {
	feed *report.Feed
	view Describer
	log  *logs.Logger

	// From the first selected route of a turn on, events wait here, in order,
	// until the kernel has taken or refused it.
	pending []*report.Event

	observing, observingRoutes bool
	usable                     map[neighbourID]bool // the neighbours last logged as up

	// The lists as they were last published.
	interfaces   []report.Interface
	uplinks      []report.Uplink
	sources      []report.Source
	deprecations []report.Deprecation
	house        report.Homenet
}

type neighbourID struct {
	ifindex int
	addr    netip.Addr
}

// New returns a Publisher that has told nothing yet.
func New(feed *report.Feed, view Describer, log *logs.Logger) *Publisher {
	return &Publisher{feed: feed, view: view, log: log, usable: make(map[neighbourID]bool)}
}

var actions = [...]report.Action{protocol.Added: report.Add, protocol.Changed: report.Change, protocol.Removed: report.Remove}

// Observe has the protocol describe its routes only while someone follows them.
func (p *Publisher) Observe(router *protocol.Router) {
	wanted := p.feed.Wants(report.TopicRoutes)
	if p.observing && wanted == p.observingRoutes {
		return
	}
	p.observing, p.observingRoutes = true, wanted
	observer := protocol.Observer{Neighbour: p.onNeighbour}
	if wanted {
		observer.Route = p.onRoute
	}
	router.Observe(observer)
}

func (p *Publisher) onNeighbour(event protocol.Event, n protocol.Neighbour) {
	id := neighbourID{n.Interface, n.Address}
	switch usable := n.Cost != wire.Infinity; {
	case usable == p.usable[id]:
	case usable:
		p.usable[id] = true
		p.log.Info("neighbour up", "address", n.Address, "interface", p.view.Neighbour(n).Interface)
	default:
		delete(p.usable, id)
		p.log.Info("neighbour down", "address", n.Address, "interface", p.view.Neighbour(n).Interface)
	}
	if p.feed.Wants(report.TopicNeighbours) {
		p.publish(&report.Event{Action: actions[event], Neighbour: new(p.view.Neighbour(n))})
	}
}

func (p *Publisher) onRoute(event protocol.Event, r protocol.Route) {
	if p.feed.Wants(report.TopicRoutes) { // the last subscriber may overflow in mid-turn
		p.publish(&report.Event{Action: actions[event], Route: new(p.view.Route(r))})
	}
}

// Local tells of a change in a route of our own.
func (p *Publisher) Local(c origins.Change) {
	if p.feed.Wants(report.TopicRoutes) {
		p.publish(&report.Event{Action: c.Action, Route: new(p.view.Local(c.Origin))})
	}
}

func (p *Publisher) publish(event *report.Event) {
	if len(p.pending) == 0 && !awaitsKernel(event) {
		p.feed.Publish(event)
		return
	}
	p.pending = append(p.pending, event)
	if len(p.pending) > report.MaxBacklog {
		p.Flush() // a whole table can change at once, and no subscriber has room for more
	}
}

func awaitsKernel(event *report.Event) bool {
	r := event.Route
	if r == nil || event.Action == report.Remove {
		return false
	}
	return r.Origin == report.OriginLearnt && r.Selected
}

// Flush ends a turn in which the kernel has taken or refused its routes.
func (p *Publisher) Flush() {
	for _, event := range p.pending {
		if r := event.Route; awaitsKernel(event) {
			r.Installed = p.view.Installed(wire.Key{Dst: r.Destination, Src: r.Source})
		}
		p.feed.Publish(event)
	}
	p.pending = nil
}

// Interfaces takes the list of interfaces. A name stays on it, as absent, while
// its device is gone.
func (p *Publisher) Interfaces(all []report.Interface) {
	name := func(i report.Interface) string { return i.Name }
	for action, i := range differences(p.interfaces, all, name, sameSetup) {
		p.publish(&report.Event{Action: action, Interface: &i})
	}
	p.interfaces = all
}

// sameSetup overlooks what changes with time and traffic.
func sameSetup(x, y report.Interface) bool {
	sameLink := x.State == y.State && x.LinkLocal == y.LinkLocal && x.IPv4 == y.IPv4 && x.MTU == y.MTU
	sameTimers := x.HelloInterval == y.HelloInterval && x.UpdateInterval == y.UpdateInterval
	sameOptions := x.Type == y.Type && x.RxCost == y.RxCost && slices.Equal(x.Keys, y.Keys)
	return sameLink && sameTimers && sameOptions
}

// Uplinks takes the list of uplinks.
func (p *Publisher) Uplinks(all []report.Uplink) {
	name := func(u report.Uplink) string { return u.Name }
	for action, u := range differences(p.uplinks, all, name, sameUplink) {
		switch {
		case action == report.Remove:
		case u.State == report.UplinkDark:
			p.log.Warn("uplink is dark", "uplink", u.Name)
		default:
			p.log.Info("uplink changed", "uplink", u.Name, "state", u.State)
		}
		p.feed.Publish(&report.Event{Action: action, Uplink: &u})
	}
	p.uplinks = all
}

func sameUplink(x, y report.Uplink) bool {
	return x.State == y.State && x.Device == y.Device && slices.Equal(x.Sources, y.Sources)
}

// Sources takes the list of the sources that have an exit.
func (p *Publisher) Sources(all []report.Source) {
	prefix := func(s report.Source) netip.Prefix { return s.Prefix }
	for action, s := range differences(p.sources, all, prefix, sameExit) {
		switch action {
		case report.Add:
			p.log.Info("default route gained", "source", s.Prefix, "interface", s.Exit.Interface)
		case report.Remove:
			p.log.Info("default route lost", "source", s.Prefix)
		}
		p.feed.Publish(&report.Event{Action: action, Source: &s})
	}
	p.sources = all
}

func sameExit(x, y report.Source) bool {
	return x.Exit.Interface == y.Exit.Interface && x.Exit.NextHop == y.Exit.NextHop && x.Exit.RouterID == y.Exit.RouterID
}

// Deprecations takes the list of the prefixes that hosts are told to stop using.
func (p *Publisher) Deprecations(all []report.Deprecation) {
	place := func(d report.Deprecation) report.Deprecation {
		return report.Deprecation{Interface: d.Interface, Prefix: d.Prefix}
	}
	same := func(x, y report.Deprecation) bool { return x == y }
	for action, d := range differences(p.deprecations, all, place, same) {
		if action == report.Remove {
			p.log.Info("prefix no longer deprecated", "prefix", d.Prefix, "interface", d.Interface)
		} else {
			p.log.Info("prefix deprecated", "prefix", d.Prefix, "interface", d.Interface, "why", d.Why())
		}
		p.feed.Publish(&report.Event{Action: action, Deprecation: &d})
	}
	p.deprecations = all
}
