package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"testing"
	"time"

	"shinar/internal/testbed"
)

// keepCalling opens a flow in each family, and returns a wait for them to work by an ISP.
func (s *site) keepCalling() (waitISP func(isp string)) {
	calls := make(map[ipFamily]call)
	for _, f := range ipFamilies {
		c, err := dial(s.h, f.host, f.mirror())
		if err != nil {
			s.t.Fatal(err)
		}
		s.t.Cleanup(func() { c.Close() })
		_, _ = c.Write(nil) // which makes its entry; a refusal shows in the waits
		calls[f] = c
	}
	return func(isp string) {
		s.t.Helper()
		for f, c := range calls {
			testbed.Eventually(s.t, testbed.Patience, func() error { return c.checkSeenAs(f.wan(isp)) })
		}
	}
}

// markEntries marks all that g tracks. An entry that is made afresh lacks the mark.
func (s *site) markEntries() (countMarked func(destination string) int) {
	testbed.Need(s.t, "conntrack")
	for _, family := range []string{"ipv4", "ipv6"} {
		s.g.Run("conntrack", "-U", "-f", family, "-p", "udp", "--mark", "64")
	}
	return func(destination string) int {
		return strings.Count(s.g.Run("conntrack", "-L", "-d", destination, "--mark", "64"), "\n")
	}
}

func TestAFlowFollowsTheRouteToAnotherRouterAndBack(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		s.addOtherRouter()
		s.start()
		waitCalls := s.keepCalling()
		waitCalls("a")

		// Neither a flow inside the house nor one with a route of its own has moved.
		s.internet.Iface("lo").AddAddr(vpnEndpoints[ipv4], vpnEndpoints[ipv6])
		bystanders := map[string]ipFamily{"10.0.0.2": ipv4, "fd00::2": ipv6, vpnEndpoints[ipv4]: ipv4, vpnEndpoints[ipv6]: ipv6}
		for f, pinned := range vpnEndpoints {
			s.ipIn(f, "route add "+pinned+" VIA_A")
		}
		s.g.Sysctl("net/netfilter/nf_conntrack_udp_timeout", "300")
		for destination, f := range bystanders {
			s.h.WaitPath(f.host, destination, "")
		}
		countMarked := s.markEntries()

		s.failOverAndBack(func() { waitCalls("b") })
		waitCalls("a")
		for destination := range bystanders {
			if countMarked(destination) == 0 {
				t.Errorf("the flow to %s has lost its entry", destination)
			}
		}
	})
}

func TestAFlowFollowsTheRouteBetweenTwoUplinks(t *testing.T) {
	atSite(t, func(_ *testing.T, s *site) {
		s.addSecondUplink()
		s.ip("route add default VIA_A metric 10", "route add default VIA_B metric 20")
		s.start()
		waitCalls := s.keepCalling()
		waitCalls("a")
		s.failOverAndBack(func() { waitCalls("b") })
		waitCalls("a")

		s.ip("route del default VIA_A metric 10") // as when a lease lapses
		waitCalls("b")
	})
}

// It runs alone, since it needs the processor.
func TestManyFlowsMakeNoHelloLate(t *testing.T) {
	const flows = 50_000
	s := newSite(t, "auto")
	s.addOtherRouter()
	s.start()
	s.waitAnswered(1)
	s.g.Sysctl("net/netfilter/nf_conntrack_udp_timeout", "300")
	tracked := func() int {
		count, _ := strconv.Atoi(s.g.ReadSysctl("net/netfilter/nf_conntrack_count"))
		return count
	}
	conn, server := s.h.ListenUDP(ipv4.host+":0"), netip.MustParseAddr(ipv4.server)
	for port := range uint16(flows) {
		if _, err := conn.WriteToUDP(nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(server, 1024+port))); err != nil {
			t.Fatal(err)
		}
	}
	if got := tracked(); got < flows {
		t.Fatalf("%d flows are tracked, want %d", got, flows)
	}

	hellos := s.g.Iface("mesh").Hellos()
	s.g.darken(true)
	s.g.daemon.WaitLog("uplink is dark")
	start, before := time.Now(), s.g.daemon.Usage()
	for _, left := range []int{flows * 3 / 4, flows / 2, flows / 4, flows / 100} {
		testbed.Eventually(t, testbed.Patience, func() error {
			if got := tracked(); got > left {
				return fmt.Errorf("%d flows are still tracked", got)
			}
			return nil
		})
	}
	after := s.g.daemon.Usage()
	t.Logf("deleting took %v, and %v of CPU; the peak of memory rose from %d to %d kB",
		time.Since(start), after.CPU-before.CPU, before.PeakRSS>>10, after.PeakRSS>>10)
	gap := hellos.LongestGap()
	t.Logf("the longest wait for a Hello was %.2f intervals", gap)
	if gap > 1.5 {
		t.Error("a Hello was late")
	}
}

func TestAFlowFollowsTheRouteThoughShinarEnds(t *testing.T) {
	atSite(t, func(_ *testing.T, s *site) {
		s.addOtherRouter()
		d := s.start()
		waitCalls := s.keepCalling()
		s.waitAnswered(1)
		for _, end := range []func(){
			func() { d.Kill(); s.g.darken(false); d.Start() },
			func() { s.g.darken(false); d.Stop() },
		} {
			s.g.darken(true)
			waitCalls("b")
			end()
			waitCalls("a")
		}
	})
}

func TestAFlowWithAWayOfItsOwnKeepsItsEntry(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		s.addSecondUplink()
		s.ip("route add default VIA_A metric 10", "route add default VIA_B metric 20")
		s.g.Iface("lan").AddAddr("198.51.100.1/24")
		s.h.Iface("eth0").AddAddr("198.51.100.2/24")
		s.g.Sysctl("net/netfilter/nf_conntrack_udp_timeout", "300")
		s.internet.Iface("lo").AddAddr(vpnEndpoints[ipv4])
		d := s.start(uplinkOn("wan"), uplinkOn("wanb")+" list source '198.51.100.0/24'\n list source '0.0.0.0/0'\n")
		s.h.WaitPath("198.51.100.2", vpnEndpoints[ipv4], "h g isp-b internet")
		waitCalls := s.keepCalling()
		waitCalls("a")
		countMarked := s.markEntries()
		before := countMarked(vpnEndpoints[ipv4])
		s.waitAnswered(2)
		s.g.darken(true)
		waitCalls("b")
		d.WaitLog("entries_deleted")
		if after := countMarked(vpnEndpoints[ipv4]); after != before || before == 0 {
			t.Errorf("%d of the source's %d entries are left", after, before)
		}
	})
}
