package forwarding

import (
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"shinar/agent/internal/config"
	"shinar/agent/internal/routing/links"
	"shinar/agent/internal/routing/origins"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// The links of the router under test. Babel runs on the first two.
const (
	up = 1 + iota
	down
	wan
	unplugged
)

var (
	addr          = netip.MustParseAddr
	all           = wire.Plain(netip.MustParsePrefix("::/0"))
	subnet        = wire.Plain(netip.MustParsePrefix("2001:db8:1::/64"))
	gateway, leaf = wire.RouterID{1}, wire.RouterID{2}
)

func inputs(t *testing.T, filters string) Inputs {
	t.Helper()
	file := filepath.Join(t.TempDir(), "shinar")
	text := "config interface\n option ifname up\n option type wired\nconfig interface\n option ifname down\n" + filters
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	c, diagnostics := config.Load(file)
	if c == nil {
		t.Fatal(diagnostics.Err())
	}
	var found []kernel.Link
	for index, name := range map[int]string{up: "up", down: "down", wan: "wan", unplugged: "unplugged"} {
		found = append(found, kernel.Link{
			Index: index, Name: name, Up: true, Carrier: index != unplugged,
			Addresses: []kernel.Address{{Prefix: netip.MustParsePrefix("fe80::ff/64")}},
		})
	}
	in := Inputs{Config: c, Links: new(links.Table), Origins: new(origins.Table)}
	in.Links.Update(0, found, nil, c)
	return in
}

func learnt(key wire.Key) protocol.Change {
	return protocol.Change{Key: key, Action: protocol.Forward, Interface: up, NextHop: addr("fe80::1"), RouterID: gateway}
}

func TestWhatAChangeAsksOfTheKernel(t *testing.T) {
	const filter = "config filter\n option type install\n option ip 2001:db8::/32\n option action "
	for _, tc := range []struct {
		name, filter string
		action       protocol.Action
		step         Step
		kind         kernel.Kind
		table        uint32
	}{
		{"learnt", "", protocol.Forward, Install, kernel.Forward, 0},
		{"lost", "", protocol.Unreachable, Install, kernel.Hold, 0},
		{"gone", "", protocol.Remove, Remove, 0, 0},
		{"ours", "", protocol.Local, Remove, 0, 0},
		{"denied", filter + "deny\n", protocol.Forward, Deny, 0, 0},
		{"for a table", filter + "'table 7'\n", protocol.Forward, Install, kernel.Forward, 7},
		{"lost from a table", filter + "'table 7'\n", protocol.Unreachable, Install, kernel.Hold, 7},
	} {
		in, c := inputs(t, tc.filter), learnt(subnet)
		c.Action = tc.action
		if o := New().Order(c, in); o.Step != tc.step || o.Route.Kind != tc.kind || o.Route.Table != tc.table {
			t.Errorf("%s: the order is %+v", tc.name, o)
		}
		if tables := Tables(in.Config); slices.Contains(tables, 7) != (tc.table == 7) || len(tables) > 1 {
			t.Errorf("%s: our tables are %v", tc.name, tables)
		}
	}
}

func TestRefusedRoutesAreTriedEverLessOften(t *testing.T) {
	table, now := New(), time.Duration(0)
	refusal := kernel.Refusal{Key: kernel.Key(subnet), Err: kernel.ErrOccupied}
	for round, want := range []time.Duration{1, 2, 4, 8, 16, 32, 32} {
		if news := table.Refuse(now, refusal); news != (round == 0) {
			t.Errorf("in round %d, news is %v", round, news)
		}
		if wait := table.Deadline() - now; wait != want*time.Second {
			t.Errorf("in round %d, the wait is %v", round, wait)
		}
		now = table.Deadline()
		table.Retry()
	}
	table.Refuse(now, refusal)
	table.Touched(now, subnet.Dst)
	if wait := table.Deadline() - now; wait >= time.Second || !errors.Is(table.Refusal(subnet).Err, kernel.ErrOccupied) {
		t.Errorf("after the other owner's change, the wait is %v", wait)
	}
}

// heard is what the protocol has. Each link has one neighbour, numbered like it.
type heard []protocol.Route

func (h heard) Lookup(key wire.Key, visit func(protocol.Route)) {
	for _, r := range h {
		if r.Key == key {
			visit(r)
		}
	}
}

func (heard) Neighbours() []protocol.Neighbour {
	return []protocol.Neighbour{{Interface: up, Address: addr("fe80::1")}, {Interface: down, Address: addr("fe80::2")}}
}

func via(link int, nextHop string) kernel.Entry {
	e := kernel.Entry{Type: kernel.Unicast, Ifindex: link, LinkDown: link == unplugged}
	e.Gateway, _ = netip.ParseAddr(nextHop)
	return e
}

func fromLeaf(key wire.Key, feasible bool) heard {
	return heard{{Key: key, Action: protocol.Forward, RouterID: leaf, Interface: down, NextHop: addr("fe80::2"), Feasible: feasible}}
}

func TestWhichOtherRoutesDoAsWellAsOurs(t *testing.T) {
	legs := func(e ...kernel.Entry) []kernel.Entry { return e }
	gatewaysLAN := heard{{Key: subnet, Action: protocol.Forward, RouterID: gateway}}
	for _, tc := range []struct {
		name                string
		key                 wire.Key
		legs                []kernel.Entry
		heard               heard
		sameMetric, shadows bool
	}{
		{"by an ISP", all, legs(via(wan, "fe80::a")), nil, true, true},
		{"into a tunnel", all, legs(via(wan, "")), nil, true, true},
		{"a connected subnet", subnet, legs(via(down, "")), nil, true, true},
		{"a blackhole", all, legs(kernel.Entry{Type: kernel.Blackhole}), nil, false, false},
		{"with no carrier", all, legs(via(unplugged, "fe80::a")), nil, false, false},
		{"into a Babel tunnel", all, legs(via(down, "")), nil, false, false},
		{"to a neighbour with no route", all, legs(via(down, "fe80::2")), nil, false, false},
		{"to one that may route through us", all, legs(via(down, "fe80::2")), fromLeaf(all, false), false, false},
		{"to one that cannot", all, legs(via(down, "fe80::2")), fromLeaf(all, true), true, true},
		{"to a stranger on a Babel link", all, legs(via(down, "fe80::99")), nil, false, true},
		{"to a stranger beside the gateway", all, legs(via(up, "fe80::99")), nil, true, true},
		{"into another router's LAN", all, legs(via(wan, "2001:db8:1::1")), fromLeaf(subnet, true), false, false},
		{"into the gateway's LAN", all, legs(via(wan, "2001:db8:1::1")), gatewaysLAN, true, true},
		{"one bad next hop of two", all, legs(via(wan, "fe80::a"), via(down, "fe80::2")), nil, false, false},
	} {
		network := Network{Links: inputs(t, "").Links, Router: tc.heard}
		for shadowed, want := range map[bool]bool{false: tc.sameMetric, true: tc.shadows} {
			if got := New().Cede(Cession{learnt(tc.key), tc.legs, shadowed}, network); got != want {
				t.Errorf("%s, with a better metric %v: ceded is %v, want %v", tc.name, shadowed, got, want)
			}
		}
	}
}

func TestWhenACededRouteIsTriedAgain(t *testing.T) {
	in := inputs(t, "")
	sound := Network{Links: in.Links, Router: fromLeaf(all, true)}
	looping := Network{Links: in.Links, Router: fromLeaf(all, false)}
	for _, tc := range []struct {
		name  string
		event func(*Table) []protocol.Change
		again bool
	}{
		{"nothing changes", func(table *Table) []protocol.Change { return table.Review(0, sound) }, false},
		{"the next hop turns to us", func(table *Table) []protocol.Change { return table.Review(0, looping) }, true},
		{"the other route changes", func(table *Table) []protocol.Change { return table.Touched(0, all.Dst) }, true},
		{"some third route changes", func(table *Table) []protocol.Change { return table.Touched(0, subnet.Dst) }, false},
		{"links change", (*Table).Retry, true},
		{"it has been retracted", func(table *Table) []protocol.Change {
			table.Record(protocol.Change{Key: all}, Order{Step: Remove})
			return table.Retry()
		}, false},
	} {
		table := New()
		table.Cede(Cession{Change: learnt(all), Legs: []kernel.Entry{via(down, "fe80::2")}}, sound)
		if again := tc.event(table); slices.Contains(again, learnt(all)) != tc.again {
			t.Errorf("%s: to try again are %v", tc.name, again)
		}
	}
}
