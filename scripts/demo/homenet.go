package main

import (
	"fmt"
	"net"
	"strings"
	"text/tabwriter"
	"time"

	"shinar/internal/testbed"
	"shinar/scripts/internal/house"
	"shinar/scripts/internal/slaac"
)

// homenet is a house in which nobody types an address.
func homenet(s *stage) {
	s.say(`
A house with two ISPs. Each drops packets from the other's prefix. No link in it has an address yet.

  isp-a -- hall ---+--- cellar -- isp-b      isp-a delegates %s
                   | mesh                    isp-b delegates %s
                 attic
                   | lan                     hall and cellar have a LAN too
                attic-pc`, house.PrefixA, house.PrefixB)
	h := house.New(s.t, s.Network)
	s.isps = append(s.isps, h.A.ISP, h.B.ISP)
	pc := h.Inner.Host

	s.say("Every router runs shinar with this file, and default timers:\n")
	s.quote(house.Config)
	s.say("The two gateways add:\n")
	s.quote(house.Uplink)

	start := time.Now()
	h.Start()
	used, spare := h.InUse()
	online := time.Since(start)
	h.WaitNumbered(house.PrefixA, house.PrefixB, house.ULA)
	s.say("%.1f s after the start, attic-pc is online by both ISPs. It is plain Linux, and has made these addresses:\n",
		online.Seconds())
	atFirst := s.addresses(pc)
	s.quote(atFirst)
	s.say("attic$ shinar homenet\n")
	s.quote(h.Inner.Daemon.Ask("homenet"))
	s.say("Each packet leaves by the ISP that owns its source:\n")
	for _, g := range []*house.Router{h.A, h.B} {
		s.send(pc.Node, s.address(pc, g.Prefix), testbed.Server6, fmt.Sprint("attic-pc attic ", g, " ", g.ISP, " internet"))
	}
	s.connect(pc)

	s.say("%s goes dark. Its line stays up, and nobody tells %s.", used.ISP, used)
	inside := pc.ProbeEvery(10*time.Millisecond, s.address(pc, used.Prefix), s.address(spare.Host, used.Prefix))
	used.Darken()
	s.say("%.1f s later, attic-pc is online again:\n", pc.Await(testbed.Server6, spare.Prefix).Seconds())
	s.quote(s.addresses(pc))
	s.connect(pc)
	s.say("Meanwhile it has been sending to %s, between their addresses from %s: %v.", spare.Host, used.ISP, inside.Stop())
	inside.WantNoLoss()

	s.say("%s comes back. It must work for a while before it is trusted.", used.ISP)
	used.Relight()
	start = time.Now()
	h.InUse()
	s.say("%.1f s later, attic-pc has the addresses that it had at first:\n", time.Since(start).Seconds())
	atLast := s.addresses(pc)
	s.quote(atLast)
	if atLast != atFirst {
		s.t.Errorf("attic-pc was renumbered")
	}
}

func (s *stage) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatalf("%v", err)
	}
}

func (s *stage) address(host *slaac.Host, within string) string {
	address, err := slaac.Find(host.Iface, within)
	s.must(err)
	return address.Prefix.Addr().String()
}

func (s *stage) addresses(host *slaac.Host) string {
	var text strings.Builder
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, from := range [][2]string{{house.PrefixA, "isp-a"}, {house.PrefixB, "isp-b"}, {house.ULA, "the house's own"}} {
		address, err := slaac.Find(host.Iface, from[0])
		s.must(err)
		state := "preferred"
		if address.Preferred == 0 {
			state = "deprecated"
		}
		fmt.Fprintf(columns, "%v\t%s\t%s\n", address.Prefix.Addr(), state, from[1])
	}
	s.must(columns.Flush())
	return text.String()
}

// connect shows which source the host's own kernel picks.
func (s *stage) connect(host *slaac.Host) {
	conn, err := host.Dial(testbed.Server6, testbed.Patience)
	s.must(err)
	defer conn.Close()
	s.say("A new connection to %s works, from %v.", testbed.Server6, conn.LocalAddr().(*net.TCPAddr).IP)
}
