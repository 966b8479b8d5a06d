package e2e

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"shinar/internal/testbed"
)

// peerComplaint matches what babeld and BIRD log about a packet that they dislike.
var peerComplaint = regexp.MustCompile(`(?im)^.*(<RMT>|couldn't parse|malformed|truncated|` +
	`received (unknown|bad|prefix|update with|incorrect)|martian|ignoring bogus|invalid).*$`)

// An offer is a route that one router originates, and a packet that follows it.
type offer struct{ route, dst, src string }

func offersOf(site int) []offer {
	return []offer{
		{fmt.Sprintf("2001:db8:%d::/48", site), fmt.Sprintf("2001:db8:%d::1", site), ""},
		{fmt.Sprintf("10.%d.0.0/16", site), fmt.Sprintf("10.%d.0.1", site), ""},
		{fmt.Sprintf("::/0 from 2001:db8:a%d::/48", site), testbed.Server6, fmt.Sprintf("2001:db8:a%d::1", site)},
		{fmt.Sprintf("2001:db8:b%d::/63 from 2001:db8:c0::/44", site), fmt.Sprintf("2001:db8:b%d::1", site), "2001:db8:c5::1"},
	}
}

// The peers only pass routes on: when one of its own goes, babeld 1.12 to 1.14
// often retracts the wrong prefix.
func TestRoutesAndRetractionsCrossBabeldShinarBird(t *testing.T) {
	for _, subtrees := range []string{"auto", "false"} {
		t.Run("ipv6_subtrees="+subtrees, func(t *testing.T) {
			t.Parallel()
			nw := testbed.New(t)
			r := nw.Routers("west", "babeld", "shinar", "bird", "east")
			for i, link := range nw.Chain(r...) {
				numberLink(link, i)
			}
			captures := []*testbed.Capture{r[2].To(r[1]).Capture(), r[2].To(r[3]).Capture()}
			// A route outlives the test's patience, so only a retraction can end it.
			hello, origins := testbed.Quick.Hello, []int{0, 2, 4}
			peers := []*testbed.Daemon{
				r[1].Speak(testbed.Babeld, testbed.Settings{Hello: hello, Interface: "update-interval 10"}),
				r[3].Speak(testbed.Bird, testbed.Settings{Hello: hello, Interface: "update interval 10 s;"}),
			}
			for _, site := range origins {
				r[site].Speak(testbed.Shinar, testbed.Settings{
					Hello: hello, Interface: "option update_interval '10'", General: fmt.Sprintf("option ipv6_subtrees '%s'", subtrees),
				})
			}

			everywhere := func(change func(*testbed.Node, string, ...any), reachable bool) {
				for _, site := range origins {
					for _, o := range offersOf(site + 1) {
						change(r[site], "unreachable %s", o.route)
					}
				}
				for _, site := range origins {
					for at, router := range r {
						dev := ""
						if reachable && at != site {
							dev = router.To(r[at+cmp.Compare(site, at)]).Name
						}
						for _, o := range offersOf(site + 1) {
							router.WaitRoute(o.dst, o.src, dev)
						}
					}
				}
			}
			everywhere((*testbed.Node).AddRoute, true)
			for _, router := range r {
				router.WaitRoute(testbed.Server6, "2001:db8:ff::1", "") // No source prefix was lost on the way.
			}
			everywhere((*testbed.Node).DelRoute, false)

			for _, peer := range peers {
				if complaints := peerComplaint.FindAllString(peer.Log(), 5); complaints != nil {
					t.Errorf("%s complains: %q", peer, complaints)
				}
			}
			wantDecoded(t, captures[0].Tcpdump(), "2001:db8:5::/48", "10.5.0.0/16", "2001:db8:b3::/63")
			wantDecoded(t, captures[1].Tcpdump(), "2001:db8:1::/48", "10.1.0.0/16", "2001:db8:b3::/63")
		})
	}
}

// wantDecoded checks that tcpdump has read each prefix's announcement and
// retraction, and found no fault.
func wantDecoded(t *testing.T, text string, prefixes ...string) {
	t.Helper()
	lines := strings.Split(text, "\n")
	for _, fault := range []string{"(invalid)", "[|babel]", "Unknown message", "bogus"} {
		if i := slices.IndexFunc(lines, func(line string) bool { return strings.Contains(line, fault) }); i >= 0 {
			t.Errorf("tcpdump: %s", lines[i])
		}
	}
	for _, prefix := range prefixes {
		for _, metric := range []string{`\d{1,3} `, `65535 `} {
			if !regexp.MustCompile(`Update\S* ` + regexp.QuoteMeta(prefix) + ` metric ` + metric).MatchString(text) {
				t.Errorf("tcpdump shows no update of %s with metric %s", prefix, metric)
			}
		}
	}
}

// Silence in the peers' logs means something only if they do complain of a fault.
func TestPeersComplainOfADamagedUpdate(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	r := nw.Routers("script", "babeld", "bird")
	nw.Switch("lan", r...)
	script := r[0].Iface("lan").Peer()
	for _, peer := range []*testbed.Daemon{r[1].Speak(testbed.Babeld, testbed.Quick), r[2].Speak(testbed.Bird, testbed.Quick)} {
		testbed.Eventually(t, testbed.Patience, func() error {
			// An Update of a /64, with none of the prefix's octets.
			script.Send([]byte{42, 2, 0, 12, 8, 10, 2, 0, 64, 0, 1, 0, 0, 1, 0, 0})
			if !peerComplaint.MatchString(peer.Log()) {
				return fmt.Errorf("%s does not complain", peer)
			}
			return nil
		})
	}
}
