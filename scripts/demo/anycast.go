package main

// anycast is the paper's section "Controlled anycast".
func anycast(s *stage) {
	const service6, service4 = "2001:db8:a::53", "203.0.113.53"
	s.say(`
Two servers share the addresses %s and %s. Each announces them
for one customer's prefixes only, and each customer sits next to the other's server.

             customer2  stranger  customer1
                 |         |         |
    server1 ---- a ------- b ------- c ---- server2`, service6, service4)

	r := s.Routers("server1", "a", "b", "c", "server2")
	s.Chain(r...)
	customer2 := s.LAN(r[1], "customer2", "2001:db8:2::/64", prefix2v4)
	stranger := s.LAN(r[2], "stranger", "2001:db8:3::/64", "10.3.0.0/24")
	customer1 := s.LAN(r[3], "customer1", "2001:db8:1::/64", prefix1v4)
	for _, router := range r[1:4] {
		router.Shinar(meshLinks + announceLAN + noLocalAddresses)
	}
	serve := func(source6, source4 string) string {
		return meshLinks + noLocalAddresses + announceFor(service6, 128, source6) + announceFor(service4, 32, source4)
	}
	r[0].Own(service6, service4)
	r[0].Shinar(serve(prefix1v6, prefix1v4))
	r[4].Own(service6, service4)
	r[4].Shinar(serve(prefix2v6, prefix2v4))

	s.say("Each customer reaches its own server, though the other is nearer:\n")
	s.send(customer1, host1v6, service6, "customer1 c b a server1")
	s.send(customer1, host1v4, service4, "customer1 c b a server1")
	s.send(customer2, host2v6, service6, "customer2 a b c server2")
	s.send(customer2, host2v4, service4, "customer2 a b c server2")
	s.say("Nobody serves the stranger:\n")
	s.send(stranger, "2001:db8:3::2", service6, "stranger b (lost)")
	s.send(stranger, "10.3.0.2", service4, "stranger b (lost)")
}
