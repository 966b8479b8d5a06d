package main

import "shinar/internal/testbed"

// stub is the paper's figure 3, its argument for destination-first.
func stub(s *stage) {
	s.say(`
Router a announces default routes from %s and %s. The stub network
behind it announces plain routes to itself. A packet between hosts matches both.

                       host1          +-- n2 -- host2
                         |            |
  internet -- isp ------ a ---- n1 ---+
                                      |
                                      +-- n3 -- host3`, prefix1v6, prefix1v4)

	r := s.Routers("a", "n1", "n2", "n3")
	a, n1, n2, n3 := r[0], r[1], r[2], r[3]
	s.Chain(a, n1, n2)
	s.Link(n1, n3)
	isp := s.provider(s.Internet(), "isp", a, prefix1v6, prefix1v4)
	// As on OpenWrt, the IPv6 default route comes with its source prefix.
	a.DelRoute("::/0")
	a.AddRoute("::/0 from %s via %v dev wan", prefix1v6, isp.Iface("line").LinkLocal())
	host1 := s.LAN(a, "host1", "2001:db8:1:1::/64", "192.0.2.0/28")
	host2 := s.LAN(n2, "host2", "2001:db8:1:2::/64", "192.0.2.16/28")
	s.LAN(n3, "host3", "2001:db8:1:3::/64", "192.0.2.32/28")

	const inside = meshLinks + announceLAN + noLocalAddresses
	a.Shinar(inside + uplink(prefix1v4))
	n1.Shinar("config general\n\toption ipv6_subtrees 'false'\n" + meshLinks)
	n2.Shinar(inside)
	n3.Shinar(inside)

	s.say("The source-specific default routes lead out:\n")
	s.send(host2, "2001:db8:1:2::2", testbed.Server6, "host2 n2 n1 a isp internet")
	s.send(host2, "192.0.2.18", testbed.Server4, "host2 n2 n1 a isp internet")
	s.say("The longer destination wins, also on n1, which forwards both families by rule tables:\n")
	s.send(host1, "2001:db8:1:1::2", "2001:db8:1:2::2", "host1 a n1 n2 host2")
	s.send(host1, "192.0.2.2", "192.0.2.18", "host1 a n1 n2 host2")
	s.send(host2, "2001:db8:1:2::2", "2001:db8:1:3::2", "host2 n2 n1 n3 host3")
	s.send(host2, "192.0.2.18", "192.0.2.34", "host2 n2 n1 n3 host3")
}
