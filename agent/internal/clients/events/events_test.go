package events

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/routing/origins"
	"shinar/agent/internal/system/logs"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// A rig has a subscriber to everything, and plays the Describer.
type rig struct {
	*Publisher
	subscription *report.Subscription
	log          strings.Builder
	installed    bool
}

func newRig() *rig {
	r, feed := new(rig), new(report.Feed)
	r.Publisher, r.subscription = New(feed, describer{r}, logs.New(logs.Stream(&r.log))), feed.Subscribe(^report.Topics(0))
	return r
}

type describer struct{ *rig }

func (d describer) Installed(wire.Key) bool                     { return d.installed }
func (describer) Local(origins.Origin) report.Route             { return report.Route{} }
func (describer) Neighbour(protocol.Neighbour) report.Neighbour { return report.Neighbour{} }
func (describer) Route(r protocol.Route) report.Route {
	return report.Route{Origin: report.OriginLearnt, Selected: r.Selected}
}

func TestDifferences(t *testing.T) {
	// An item's first letter is its key.
	for _, tt := range []struct{ was, now, want string }{
		{"a1 b1", "b1 a1", ""},
		{"", "a1 b1", "add a1, add b1"},
		{"a1 b1", "", "remove a1, remove b1"},
		{"a1 b1 c1", "d1 c1 b2", "add d1, change b2, remove a1"},
	} {
		var got []string
		key, same := func(s string) byte { return s[0] }, func(x, y string) bool { return x == y }
		for action, item := range differences(strings.Fields(tt.was), strings.Fields(tt.now), key, same) {
			got = append(got, fmt.Sprint(action, " ", item))
		}
		if strings.Join(got, ", ") != tt.want {
			t.Errorf("from %q to %q: %q, want %q", tt.was, tt.now, got, tt.want)
		}
	}
}

func TestASelectedRouteWaitsForTheKernelAndKeepsItsPlace(t *testing.T) {
	r := newRig()
	r.onRoute(protocol.Added, protocol.Route{})
	r.onRoute(protocol.Changed, protocol.Route{Selected: true})
	r.onNeighbour(protocol.Changed, protocol.Neighbour{})
	if early := r.subscription.Drain(); len(early) != 1 {
		t.Fatalf("%d events before the kernel has answered, want the unselected route's", len(early))
	}
	r.installed = true
	r.Flush()
	late := r.subscription.Drain()
	if len(late) != 2 || late[0].Route == nil || !late[0].Route.Installed || late[1].Neighbour == nil {
		t.Errorf("after: %+v", late)
	}
}

func TestANeighbourIsLoggedAsItComesAndGoes(t *testing.T) {
	r := newRig()
	for _, cost := range []wire.Metric{wire.Infinity, 96, 256, wire.Infinity, wire.Infinity} {
		r.onNeighbour(protocol.Changed, protocol.Neighbour{Cost: cost})
	}
	if log := r.log.String(); strings.Count(log, "neighbour up") != 1 || strings.Count(log, "neighbour down") != 1 {
		t.Errorf("the log:\n%s", log)
	}
}

func TestWhatPassesWithTimeIsNoEvent(t *testing.T) {
	r := newRig()
	r.Interfaces([]report.Interface{{Name: "lan"}})
	r.subscription.Drain()
	r.Interfaces([]report.Interface{{Name: "lan", Age: 5, Counters: report.Traffic{PacketsSent: 9}}})
	if got := r.subscription.Drain(); len(got) > 0 {
		t.Errorf("events: %+v", got[0])
	}
	r.Interfaces([]report.Interface{{Name: "lan", State: report.InterfaceDown}})
	if got := r.subscription.Drain(); len(got) != 1 || got[0].Action != report.Change {
		t.Errorf("events of a new state: %+v", got)
	}
}

func TestADeprecationIsToldWithItsReason(t *testing.T) {
	r := newRig()
	subnet := netip.MustParsePrefix("2001:db8:a:1::/64")
	lost := report.Deprecation{Prefix: subnet, Interface: "lan", Reason: report.LossNoDefaultRoute}
	dead := lost
	dead.Reason = report.LossGatewayDead
	for _, list := range [][]report.Deprecation{{lost}, {lost}, {dead}, nil} {
		r.Deprecations(list)
	}
	var got []string
	for _, e := range r.subscription.Drain() {
		got = append(got, fmt.Sprint(e.Action, " ", e.Deprecation.Reason))
	}
	if want := []string{"add no_default_route", "change gateway_dead", "remove gateway_dead"}; !slices.Equal(got, want) {
		t.Errorf("events: %q, want %q", got, want)
	}
	if log := r.log.String(); !strings.Contains(log, "is silent") || !strings.Contains(log, "no longer deprecated") {
		t.Errorf("the log:\n%s", log)
	}
}
