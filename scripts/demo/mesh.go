package main

import (
	"fmt"

	"shinar/internal/testbed"
)

// mesh is the network of the paper's section "Experimental results".
func mesh(s *stage) {
	const (
		native, tunnelled, ipv4 = "2001:db8:1::/48", "2001:db8:2::/48", "192.168.4.0/24"
		columns, size           = 4, 12
		radios                  = `
config interface
	option ifname 'to-*'
	option type 'wireless'
	option hello_interval '1'

config interface
	option ifname 'tun*'
	option type 'tunnel'
	option hello_interval '1'
`
	)
	s.say(`
A mesh of a dozen routers. m1 and m12 have wired connections, and tunnels to a server.

  campus -- m1 -- m2 --- m3 --- m4
            |     |      |      |
            m5 -- m6 --- m7 --- m8            hoster -- server
            |     |      |      |
            m9 -- m10 -- m11 -- m12 -- dsl

  campus provides %s natively
  the server provides %s and %s, through the tunnels`, native, tunnelled, ipv4)

	var m []*testbed.Node
	for i := range size {
		m = append(m, s.Router(fmt.Sprint("m", i+1)))
		if i%columns > 0 {
			s.Link(m[i-1], m[i])
		}
		if i >= columns {
			s.Link(m[i-columns], m[i])
		}
	}
	internet, server := s.Internet(), s.Router("server")
	hoster := s.provider(internet, "hoster", server, tunnelled, ipv4)
	campus := s.provider(internet, "campus", m[0], native)
	dsl := s.provider(internet, "dsl", m[size-1])
	for i, isp := range []*testbed.ISP{campus, dsl} {
		isp.Line.Ends()[0].Node.Tunnel("tun", i+1, isp.WAN4, hoster.WAN4)
		server.Tunnel("tun-"+isp.Name, i+1, hoster.WAN4, isp.WAN4)
	}

	// A router announces its own addresses in the mesh, and no tunnel's endpoint.
	config := radios
	for _, prefix := range []string{native, tunnelled, ipv4} {
		config += fmt.Sprintf("\nconfig filter\n\toption type 'redistribute'\n\toption local '1'\n\toption ip '%s'\n", prefix)
	}
	config += noLocalAddresses
	addresses := func(i int) (string, string, string) {
		return fmt.Sprint("2001:db8:1::", i+1), fmt.Sprint("2001:db8:2::", i+1), fmt.Sprint("192.168.4.", i+1)
	}
	server.Shinar(config + uplink(tunnelled, ipv4))
	for i, router := range m {
		router.Iface("lo").AddAddr(addresses(i))
		if i == 0 {
			router.Shinar(config + uplink(native))
		} else {
			router.Shinar(config)
		}
	}

	const byServer = "internet hoster server hoster internet"
	s.say("Every router reaches the Internet from each of its three addresses:\n")
	for i, router := range m {
		native, tunnelled, ipv4 := addresses(i)
		s.send(router, native, testbed.Server6, router.Name+" ... campus internet")
		s.send(router, tunnelled, testbed.Server6, router.Name+" ... "+byServer)
		s.send(router, ipv4, testbed.Server4, router.Name+" ... "+byServer)
	}
	s.say("Traffic between routers stays in the mesh:\n")
	s.send(m[4], "2001:db8:1::5", "2001:db8:2::7", "m5 m6 m7")
	s.send(m[4], "192.168.4.5", "192.168.4.7", "m5 m6 m7")

	s.say("The line to dsl fails, and m12 takes the other tunnel:\n")
	dsl.Line.Silence()
	s.send(m[size-1], "2001:db8:2::12", testbed.Server6, "m12 ... m1 campus "+byServer)
	s.send(m[size-1], "192.168.4.12", testbed.Server4, "m12 ... m1 campus "+byServer)
}
