package main

import (
	"fmt"
	"net/netip"
	"slices"

	"shinar/internal/testbed"
)

// vpn is the paper's section "Routing table for VPN connectivity", with the
// names and addresses of its figure.
func vpn(s *stage) {
	const (
		private          = "192.168.4.0/24"
		wired, gateway   = "172.23.36.138", "172.23.47.254"
		endpoint, target = "203.0.113.20", "198.51.100.2"
		table            = 11
	)
	s.say(`
A router keeps its native default route, and learns another through a tunnel to ariane.
The campus drops packets from %s, so they can cross it only inside the tunnel.

  peer --wlan1-- router --eth1-- campus ---- ariane ---- web
                    \______tun-ariane_______/`, private)

	r := s.Routers("peer", "router", "campus", "ariane")
	peer, router, campus, ariane := r[0], r[1], r[2], r[3]
	s.LinkAs(peer, "wlan1", router, "wlan1")
	s.LinkAs(router, "eth1", campus, "eth1")
	s.Link(campus, ariane)
	s.LAN(ariane, "web", "198.51.100.0/24")
	peer.Iface("wlan1").AddAddr("192.168.4.30")
	router.Iface("wlan1").AddAddr("192.168.4.10")
	router.Iface("eth1").AddAddr(wired + "/20")
	router.AddRoute("0.0.0.0/0 via %s", gateway)
	router.Tunnel("tun-ariane", 1, wired, endpoint).AddAddr("192.168.4.10")
	campus.Iface("eth1").AddAddr(gateway + "/20").AcceptOnly("172.23.32.0/20")
	campus.To(ariane).AddAddr("203.0.113.254/24")
	ariane.To(campus).AddAddr(endpoint + "/24")
	ariane.AddRoute("0.0.0.0/0 via 203.0.113.254")
	ariane.Tunnel("tun-router", 1, endpoint, wired).AddAddr("192.168.4.20")

	config := fmt.Sprintf(`
config general
	option first_table_number '%d'
	option first_rule_priority '101'

config interface
	list ifname 'wlan*'
	list ifname 'tun-*'

config filter
	option type 'redistribute'
	option local '1'
	option ip '%s'
`, table, private) + noLocalAddresses
	peer.Shinar(config)
	router.Shinar(config)
	ariane.Shinar(config + announceFor("0.0.0.0", 0, private))

	s.say("Private sources take the tunnel by default, and the direct way to nearer places:\n")
	s.send(peer, "192.168.4.30", target, "peer router campus ariane web")
	s.send(ariane, "192.168.4.20", "192.168.4.30", "ariane campus router peer")
	s.send(peer, "192.168.4.30", "192.168.4.20", "peer router campus ariane")
	s.send(router, "192.168.4.10", "192.168.4.30", "router peer")
	s.send(peer, "192.168.4.30", gateway, "peer router campus")

	s.say("The tunnel's own packets have another source, and so take the native route:\n")
	for _, want := range []struct{ src, dev string }{{wired, "eth1"}, {"192.168.4.10", "tun-ariane"}} {
		router.WaitRoute(endpoint, want.src, want.dev)
		s.quote(fmt.Sprintf("%-16s to %-16s  by %s", want.src, endpoint, want.dev))
	}

	showTables(s, router)
	rules := slices.DeleteFunc(router.Rules(), func(r testbed.Rule) bool {
		return r.Proto != testbed.ProtoBabel || !r.Src.Addr().Is4()
	})
	steersPrivate := func(r testbed.Rule) bool { return r.Src == netip.MustParsePrefix(private) && r.Table == table }
	if !slices.ContainsFunc(rules, steersPrivate) {
		s.t.Errorf("no rule sends %s to table %d: %v", private, table, rules)
	}
	if r, err := router.Lookup(target, "192.168.4.30"); err != nil || r.Table != table || r.Via.String() != "192.168.4.20" {
		s.t.Errorf("the tunnel's default route is %v (%v), want one via 192.168.4.20 in table %d", r, err, table)
	}
}

// showTables prints a router's IPv4 rules and tables.
func showTables(s *stage, router *testbed.Node) {
	s.say("The router's IPv4 rules:\n")
	for _, rule := range router.Rules() {
		if rule.Src.Addr().Is4() {
			s.quote(rule.String())
		}
	}
	s.say("Its routes. A throw route resolves a conflict, by handing the lookup on to the main table:\n")
	routes := router.Routes()
	slices.SortStableFunc(routes, func(a, b testbed.Route) int { return a.Table - b.Table })
	for _, route := range routes {
		if route.Dst.Addr().Is4() {
			s.quote(route.String())
		}
	}
}
