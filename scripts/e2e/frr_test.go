package e2e

import (
	"fmt"
	"os"
	"testing"
	"time"

	"shinar/internal/testbed"
)

func TestRoutesAndRetractionsCrossFRR(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	r := nw.Routers("west", "frr", "east")
	for i, link := range nw.Chain(r...) {
		numberLink(link, i)
	}
	for i, router := range r {
		router.Own(fmt.Sprintf("2001:db8:%d::1/64", i+1), fmt.Sprintf("10.%d.0.1/24", i+1))
	}
	r[0].Speak(testbed.Shinar, testbed.Quick)
	r[1].SpeakFRR(testbed.Quick)
	r[2].Speak(testbed.Shinar, testbed.Quick)

	for _, format := range []string{"2001:db8:%d::1", "10.%d.0.1"} {
		west, frr, east := fmt.Sprintf(format, 1), fmt.Sprintf(format, 2), fmt.Sprintf(format, 3)
		r[0].WaitPath(west, frr, "west frr")
		r[0].WaitPath(west, east, "west frr east")
		r[2].WaitPath(east, west, "east frr west")
	}
	r[2].DelRoute("unreachable 2001:db8:3::/64")
	r[2].DelRoute("unreachable 10.3.0.0/24")
	r[0].WaitRoute("2001:db8:3::1", "", "")
	r[0].WaitRoute("10.3.0.1", "", "")
}

// These peers do not know AE 4 (RFC 9229), and must not stumble over it.
func TestOlderPeersKeepIPv6RoutesOnALinkWithoutIPv4(t *testing.T) {
	for name, speak := range map[string]func(*testing.T, *testbed.Node){
		"FRR":        func(_ *testing.T, n *testbed.Node) { n.SpeakFRR(testbed.Quick) },
		"babeld 1.8": speakOldBabeld,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const sites = 6
			nw := testbed.New(t)
			peer := nw.Router("peer")
			var r []*testbed.Node
			for i := range sites {
				r = append(r, nw.Router(fmt.Sprint("r", i)))
				r[i].Own(fmt.Sprintf("2001:db8:%d::1/64", i+1), fmt.Sprintf("10.%d.0.1/24", i+1))
			}
			nw.Switch("lan", r...)
			nw.Link(r[0], peer)
			for _, router := range r {
				router.Speak(testbed.Shinar, testbed.Quick)
			}
			// The peer comes last, so that it hears all the routes in one packet.
			waitForwarded(t, r[0], 2*(sites-1), testbed.Patience)
			speak(t, peer)
			for i := range sites {
				peer.WaitRoute(fmt.Sprintf("2001:db8:%d::1", i+1), "", "to-r0")
			}
			waitForwarded(t, peer, sites, testbed.Patience)
		})
	}
}

func speakOldBabeld(t *testing.T, n *testbed.Node) {
	t.Helper()
	program := os.Getenv("TESTBED_BABELD_1_8")
	if program == "" {
		t.Skip("needs babeld 1.8: set TESTBED_BABELD_1_8 to the program")
	}
	d := n.Prepare(testbed.Babeld, n.Config(testbed.Babeld, testbed.Quick))
	d.Program = program
	d.Start()
}

// FRR takes its time over Acknowledgments.
func TestFastProbeBearsWithFRR(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	a, frr := nw.Router("a"), nw.Router("frr")
	nw.Link(a, frr)
	a.Own("2001:db8:a::1/64")
	frr.Own("2001:db8:b::1/64")
	frr.SpeakFRR(testbed.Settings{})
	a.Speak(testbed.Shinar, testbed.Settings{Interface: "option fast_probe '1'"})
	a.WaitRoute("2001:db8:b::1", "", "to-frr")
	time.Sleep(2 * time.Second) // FRR ends its start by retracting everything, and announcing it again.
	check := keepRoutes(t, a)
	time.Sleep(15 * time.Second)
	check()
}
