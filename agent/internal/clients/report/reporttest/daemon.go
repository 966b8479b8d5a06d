// Package reporttest has a stand-in for the daemon, for testing its front ends.
package reporttest

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"shinar/agent/internal/clients/report"
)

// Daemon serves fixed documents. Set its fields before it is in use.
type Daemon struct {
	report.Feed
	State     report.Status
	Links     []report.Interface
	Peers     []report.Neighbour
	House     report.Homenet
	Table     []report.Route
	Evidence  report.Evidence // Table is added to its routes
	Warnings  []string
	ReloadErr error

	mu      sync.Mutex
	changes []string
}

func (d *Daemon) Status() (report.Status, error) {
	return d.State, nil
}

func (d *Daemon) Interfaces() (report.Interfaces, error) {
	return report.Interfaces{Interfaces: slices.Clone(d.Links)}, nil
}

func (d *Daemon) Homenet() (report.Homenet, error) {
	return d.House, nil
}

func (d *Daemon) Neighbours() (report.Neighbours, error) {
	return report.Neighbours{Neighbours: slices.Clone(d.Peers)}, nil
}

func (d *Daemon) Routes(f report.RouteFilter, cursor report.Cursor) (page report.Routes, err error) {
	rest := d.Table[min(uint32(cursor), uint32(len(d.Table))):]
	if len(rest) > report.PageSize {
		rest, page.Next = rest[:report.PageSize], cursor+report.PageSize
	}
	for _, r := range rest {
		if f.Match(r.Destination, r.Source, r.Origin) {
			page.Routes = append(page.Routes, r)
		}
	}
	return page, nil
}

func (d *Daemon) Explain(p report.Packet) (report.Explanation, error) {
	e := d.Evidence
	e.Packet, e.Routes = p, slices.Concat(e.Routes, d.Table)
	return report.Explain(e), nil
}

func (d *Daemon) Reload() (report.Reloaded, error) {
	return report.Reloaded{Warnings: d.Warnings}, d.ReloadErr
}

// AddInterface takes any options that come in pairs.
func (d *Daemon) AddInterface(name string, options []string) error {
	if len(options)%2 != 0 {
		return fmt.Errorf("%w: %s needs a value", report.ErrBadOption, options[len(options)-1])
	}
	d.record(fmt.Sprintf("add %s %q", name, options))
	return nil
}

func (d *Daemon) FlushInterface(name string) error {
	if !slices.ContainsFunc(d.Links, func(i report.Interface) bool { return i.Name == name }) {
		return report.ErrNoInterface
	}
	d.record("flush " + name)
	return nil
}

func (d *Daemon) record(change string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.changes = append(d.changes, change)
}

// Changes lists the interfaces added and flushed so far.
func (d *Daemon) Changes() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.changes)
}

// WaitFollowed waits until somebody follows the topics, or until nobody does.
func (d *Daemon) WaitFollowed(t testing.TB, topics report.Topics, want bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); d.Wants(topics) != want; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("topics %b followed: %t, want %t", topics, !want, want)
		}
	}
}

// Grow adds n learnt routes, each to a destination of its own.
func (d *Daemon) Grow(n int) {
	for i := range n {
		d.Table = append(d.Table, Learnt(fmt.Sprintf("2001:db8:f:%x::/64", i), "::/0", "mesh0", 96))
	}
}

// Learnt returns an installed route through the neighbour fe80::1.
func Learnt(destination, source, iface string, metric uint16) report.Route {
	via := netip.MustParseAddr("fe80::1")
	return report.Route{
		Destination: netip.MustParsePrefix(destination), Source: netip.MustParsePrefix(source),
		Origin: report.OriginLearnt, NextHop: via, Neighbour: via, Interface: iface,
		Metric: uint32(metric), SmoothedMetric: metric, RefMetric: metric - 96,
		Selected: true, Installed: true, Feasible: true,
		RouterID: report.RouterID{2, 0, 0, 0, 0, 0, 0, 0xb},
	}
}

// Backup returns a route like Learnt's that is not in use.
func Backup(destination, source, iface string, metric uint16) report.Route {
	r := Learnt(destination, source, iface, metric)
	r.Selected, r.Installed = false, false
	return r
}

// New returns one of the two gateways of a site with two ISPs. The other one
// has the address fe80::1 on both of the links between them.
func New() *Daemon {
	addr, prefix := netip.MustParseAddr, netip.MustParsePrefix
	seconds := func(s float64) report.Seconds { return report.Seconds(s * float64(time.Second)) }
	id := report.RouterID{2, 0, 0, 0, 0, 0, 0, 0xa}

	d := &Daemon{
		Links: []report.Interface{
			{
				Name: "mesh0", State: report.InterfaceUp, Type: "wired", LinkLocal: addr("fe80::a"), IPv4: addr("192.0.2.1"),
				RxCost: 96, HelloInterval: seconds(4), Neighbours: 1, Counters: report.Traffic{PacketsSent: 12, BytesSent: 1 << 33},
			},
			{
				Name: "mesh1", State: report.InterfaceUp, Type: "wireless", LinkLocal: addr("fe80::a"),
				RxCost: 256, HelloInterval: seconds(0.5), Neighbours: 1, Keys: []string{"k1", "k2"},
			},
			{Name: "vpn", State: report.InterfaceAbsent},
		},
		Peers: []report.Neighbour{
			{Address: addr("fe80::1"), Interface: "mesh0", Age: seconds(4000), Reach: 0xffff, RxCost: 96, TxCost: 96, Cost: 96},
			{
				Address: addr("fe80::1"), Interface: "mesh1", Age: seconds(42), Reach: 0xf7ff,
				RxCost: 260, TxCost: 256, Cost: 262, RTT: seconds(0.012045), RTTCost: 2,
			},
		},
		Table: []report.Route{
			Backup("::/0", "2001:db8:b::/48", "mesh1", 262),
			Learnt("::/0", "2001:db8:b::/48", "mesh0", 96),
			Learnt("2001:db8:b:1::/64", "::/0", "mesh0", 96),
			Learnt("0.0.0.0/0", "0.0.0.0/0", "mesh0", 224),
			{
				Destination: prefix("::/0"), Source: prefix("2001:db8:a::/48"), Origin: report.OriginLocal,
				NextHop: addr("fe80::53"), Interface: "eth1", Uplink: "wan6", RouterID: id, Selected: true, Feasible: true,
			},
		},
		Evidence: report.Evidence{Kernel: report.KernelAnswer{NextHop: addr("fe80::1"), Interface: "mesh0", Table: 254}},
	}
	d.State = report.Status{
		Version: "1.2.3", Host: "gw-a", RouterID: id, Uptime: seconds(93784), ConfigFile: "/etc/config/shinar",
		Forwarding: report.Forwarding{IPv6: report.ModeSubtrees, IPv4: report.ModeRules},
		Counts:     report.Counts{Interfaces: 3, InterfacesUp: 2, Neighbours: 2, Learnt: 4, Installed: 3, Local: 1},
		Limits:     []report.Limit{{Name: "routes", Used: 4, Max: 1000}, {Name: "source_prefixes", Used: 3, Max: 4}},
		Uplinks: []report.Uplink{{
			Name: "wan6", Device: "eth1", State: report.UplinkUp,
			Sources: []netip.Prefix{prefix("2001:db8:a::/48")}, Checks: []netip.Addr{addr("2001:db8::53"), addr("2001:db8::54")},
		}},
		Sources: []report.Source{
			{Prefix: prefix("198.51.100.0/24"), Table: 5000},
			{Prefix: prefix("2001:db8:a::/48"), Exit: &d.Table[4]},
			{Prefix: prefix("2001:db8:b::/48"), Exit: &d.Table[1]},
		},
		Deprecated: []report.Deprecation{{
			Prefix: prefix("2001:db8:c:1::/64"), Interface: "mesh0", Source: prefix("2001:db8:c::/48"),
			Reason: report.LossGatewayDead, Router: addr("fe80::c"),
		}},
	}
	d.State.Attention = report.Diagnose(d.Links, d.Peers, d.State.Uplinks)
	return d
}
