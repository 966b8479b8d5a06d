package e2e

import (
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"shinar/internal/testbed"
)

// A soakFault befalls a link or a router. It returns what ends it, or nil if it
// does not apply.
type soakFault struct {
	name   string
	link   func(*testbed.Link)
	router func(*soak, *soakRouter) (heal func())
}

var soakFaults = []soakFault{
	{name: "cut", link: (*testbed.Link).Cut},
	{name: "silence", link: (*testbed.Link).Silence},
	{name: "loss", link: func(l *testbed.Link) { l.Impair(testbed.Impairment{Loss: 0.3, Jitter: 50 * time.Millisecond}) }},
	{name: "kill", router: func(_ *soak, r *soakRouter) func() { return r.restart(r.daemon.Kill) }},
	{name: "stop", router: func(_ *soak, r *soakRouter) func() { return r.restart(r.daemon.Stop) }},
	{name: "freeze", router: (*soak).freeze},
	{name: "reload", router: (*soak).reload},
	{name: "flush", router: (*soak).flush},
	{name: "announce", router: (*soak).announce},
}

// afflict starts a fault twice a second or so, lets each last up to 4 s, and
// heals them all before it returns.
func (s *soak) afflict(duration time.Duration) {
	const tick, longest = 100 * time.Millisecond, 40
	ticks := int(duration / tick)
	healing := map[int][]func(){}
	for now := range ticks + 1 {
		if now < ticks && s.random.IntN(5) == 0 {
			if heal := s.startFault(); heal != nil {
				end := min(ticks, now+1+s.random.IntN(longest))
				healing[end] = append(healing[end], heal)
			}
		}
		for _, heal := range healing[now] {
			heal()
		}
		time.Sleep(tick)
	}
}

func (s *soak) startFault() func() {
	fault := soakFaults[s.random.IntN(len(soakFaults))]
	var victim any
	var heal func()
	if link := s.links[s.random.IntN(len(s.links))]; fault.link != nil && !s.afflicted[link] {
		fault.link(link)
		victim, heal = link, link.Restore
	}
	if r := s.routers[s.random.IntN(len(s.routers))]; fault.router != nil && !s.afflicted[r] {
		victim, heal = r, fault.router(s, r)
	}
	if heal == nil {
		return nil
	}
	s.faults[fault.name]++
	s.afflicted[victim] = true
	return func() {
		heal()
		delete(s.afflicted, victim)
	}
}

func (r *soakRouter) restart(end func()) func() {
	if r.number < soakSurvivors {
		return nil
	}
	end()
	return func() {
		if r.daemon.Kind == testbed.Babeld {
			r.DelRoutes(r.BabelRoutes()...) // It would take what it left behind for good routes.
		}
		r.daemon.Start()
	}
}

func (*soak) freeze(r *soakRouter) func() {
	r.daemon.Signal(unix.SIGSTOP)
	return func() { r.daemon.Signal(unix.SIGCONT) }
}

func (s *soak) reload(r *soakRouter) func() {
	if r.daemon.Kind != testbed.Shinar {
		return nil
	}
	r.daemon.Reload(r.config(testbed.Shinar, 1+s.random.IntN(500)))
	return func() {
		r.daemon.Configure(r.config(testbed.Shinar, 96))
		r.daemon.Ask("reload")
	}
}

// flush deletes shinar's rules, as a restart of netifd does, and some of its
// routes. Healing is left to the daemon.
func (s *soak) flush(r *soakRouter) func() {
	if r.daemon.Kind != testbed.Shinar {
		return nil
	}
	r.DelRules(slices.DeleteFunc(r.Rules(), func(rule testbed.Rule) bool { return rule.Proto != testbed.ProtoBabel })...)
	routes := r.BabelRoutes()
	r.DelRoutes(routes[:len(routes)*s.random.IntN(101)/100]...)
	return func() {}
}

// announce has a router originate routes that were never seen before, with a new
// source prefix among them.
func (s *soak) announce(r *soakRouter) func() {
	id := s.faults["announce"] % 0x10000
	var routes []testbed.Route
	for i := range 20 {
		key := testbed.Key(fmt.Sprintf("3fff:0:%x:%x::/64", id, i), fmt.Sprintf("3fff:1:%x::/48", id))
		route := testbed.Route{Type: "unreachable", Dst: key.Dst}
		if i%5 == 0 {
			route.Src = key.Src
		}
		routes = append(routes, route)
	}
	r.AddRoutes(routes...)
	return func() { r.DelRoutes(routes...) }
}
