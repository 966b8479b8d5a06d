package main

import (
	"time"

	"shinar/internal/testbed"
)

// What each provider delegates, and the host's address in each.
const (
	prefix1v6, prefix1v4 = "2001:db8:1::/48", "192.0.2.0/24"
	prefix2v6, prefix2v4 = "2001:db8:2::/48", "198.51.100.0/24"
	host1v6, host1v4     = "2001:db8:1::2", "192.0.2.2"
	host2v6, host2v4     = "2001:db8:2::2", "198.51.100.2"
)

// A multihomed site is the paper's figure 1, with a host on r4.
type multihomed struct {
	internet   *testbed.Internet
	isp1, isp2 *testbed.ISP
	host       *testbed.Node
	r4         *testbed.Daemon
	r2r4       *testbed.Link
}

func buildMultihomed(s *stage) multihomed {
	s.say(`
Two providers, each on its own router. Each drops packets from the other's prefixes.

                       host
                        |
  isp1 -- r1 -- r2 ---- r4 ---- r5 -- r6 -- isp2
                  \     |      /
                   +--- r3 ---+

  isp1 delegates %s and %s
  isp2 delegates %s and %s`, prefix1v6, prefix1v4, prefix2v6, prefix2v4)

	r := s.Routers("r1", "r2", "r3", "r4", "r5", "r6")
	r1, r2, r3, r4, r5, r6 := r[0], r[1], r[2], r[3], r[4], r[5]
	s.Chain(r...)
	s.Link(r3, r5)
	m := multihomed{internet: s.Internet(), r2r4: s.Link(r2, r4)}
	m.isp1 = s.provider(m.internet, "isp1", r1, prefix1v6, prefix1v4)
	m.isp2 = s.provider(m.internet, "isp2", r6, prefix2v6, prefix2v4)
	m.host = s.LAN(r4, "host", "2001:db8:1::/64", "192.0.2.0/28", "2001:db8:2::/64", "198.51.100.0/28")

	edge1 := meshLinks + uplink(prefix1v6, prefix1v4) + noLocalAddresses
	s.say("Each router runs shinar, with its default timers. This is all of r1's configuration:\n")
	s.quote(edge1)
	r1.Shinar(edge1)
	r6.Shinar(meshLinks + uplink(prefix2v6, prefix2v4) + noLocalAddresses)
	m.r4 = r4.Shinar(meshLinks + announceLAN + noLocalAddresses)
	for _, router := range []*testbed.Node{r2, r3, r5} {
		router.Shinar(meshLinks)
	}
	return m
}

func twoProviders(s *stage) {
	m := buildMultihomed(s)
	sendAll := func(byISP1 string) {
		const byISP2 = "host r4 r5 r6 isp2 internet"
		s.send(m.host, host1v6, testbed.Server6, byISP1)
		s.send(m.host, host2v6, testbed.Server6, byISP2)
		s.send(m.host, host1v4, testbed.Server4, byISP1)
		s.send(m.host, host2v4, testbed.Server4, byISP2)
	}
	s.say("The host sends to one server from each of its addresses:\n")
	sendAll("host r4 r2 r1 isp1 internet")
	s.say("The answers come back:\n")
	s.send(m.internet.Node, testbed.Server6, host1v6, "internet isp1 r1 r2 r4 host")
	s.send(m.internet.Node, testbed.Server4, host2v4, "internet isp2 r6 r5 r4 host")
	s.say("r4$ shinar routes\n")
	s.quote(m.r4.Ask("routes"))

	s.say("The cable between r4 and r2 is pulled, while the host sends a packet a millisecond by each ISP:\n")
	affected := m.host.ProbeEvery(time.Millisecond, host1v6, testbed.Server6)
	bystander := m.host.ProbeEvery(time.Millisecond, host2v6, testbed.Server6)
	time.Sleep(time.Second / 2)
	m.r2r4.Cut()
	affected.WaitFlowing(testbed.Patience)
	time.Sleep(time.Second / 2)
	sendAll("host r4 r3 r2 r1 isp1 internet")
	s.say("  by isp1: %v\n  by isp2: %v", affected.Stop(), bystander.Stop())
	bystander.WantNoLoss()
}
