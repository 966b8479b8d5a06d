package uplink

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"shinar/internal/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m.Run) }

// The routing table is made as unhelpful as shinar makes it for a dark uplink,
// and prefers another link besides.
func TestEchoLeavesByItsLinkWhateverTheRoutes(t *testing.T) {
	for _, tc := range []struct{ name, prefix, from, to, all, direct string }{
		{"IPv6", "2001:db8:1::/48", "2001:db8:1::1", testbed.Server6, "::/0", ""},
		{"IPv4", "192.0.2.0/24", "192.0.2.1", testbed.Server4, "0.0.0.0/0", ""},
		{"IPv6 with no gateway", "2001:db8:1::/48", "2001:db8:1::1", testbed.Server6, "::/0", "::/0 from 2001:db8:1::/48"},
		{"IPv4 with no gateway", "192.0.2.0/24", "192.0.2.1", testbed.Server4, "0.0.0.0/0", "0.0.0.0/0"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			t.Parallel()
			nw := testbed.New(t)
			g := nw.Router("g")
			isp := nw.Internet().ISP("isp", g, tc.prefix)
			nw.Link(g, nw.Host("other"))
			g.Iface("lo").AddAddr(tc.from)
			internet, err := g.Lookup(tc.to, "")
			if err != nil {
				t.Fatal(err)
			}
			if tc.direct != "" { // as on PPP or WireGuard
				g.DelRoute("%s", tc.all)
				g.AddRoute("%s dev wan metric 512", tc.direct)
				g.IP("neighbour add %s dev wan lladdr %s", tc.to, strings.Fields(isp.IP("-brief link show line"))[2])
				internet.Via = netip.Addr{}
			}
			p := probe{netip.MustParseAddr(tc.from), netip.MustParseAddr(tc.to)}
			var s pinger
			g.Do(func() { s, err = openEcho(way{g.Iface("wan").Index, "wan", internet.Via}, p.to.Is4()) })
			if err != nil {
				t.Fatal(err)
			}
			defer s.close()

			var number uint16
			ping := func() error {
				s.send(p, number)
				time.Sleep(20 * time.Millisecond)
				if got, answered := s.receive(); !answered || got != number {
					return fmt.Errorf("probe %d: answered %v, number %d", number, answered, got)
				}
				return nil
			}
			for _, hinder := range []func(){
				func() {},
				func() { g.AddRoute("%s dev to-other", tc.to) },
				func() { g.DelRoute("%s dev to-other", tc.to); g.ReplaceRoute("unreachable %s", tc.all) },
				func() { g.ReplaceRoute("unreachable %s metric 1", cmp.Or(tc.direct, tc.all)) },
				func() {
					g.AddRoute("unreachable %s table 5000", tc.all)
					g.AddRule(testbed.Rule{Priority: 5000, Src: netip.MustParsePrefix(tc.prefix), Table: 5000})
				},
			} {
				hinder()
				number++
				testbed.Eventually(t, testbed.Patience, ping)
			}

			// The ISP's own "unreachable" is no answer.
			isp.ReplaceRoute("unreachable %s", tc.all)
			number++
			testbed.Consistently(t, 300*time.Millisecond, func() error {
				if ping() == nil {
					return errors.New("answered through an ISP that has no route")
				}
				return nil
			})
		})
	}
}

func FuzzParseReply(f *testing.F) {
	token := [8]byte{1, 2, 3, 4, 5, 6, 7, 8}
	reply := append(append(make([]byte, tokenOffset), token[:]...), 0, 9)
	f.Add(true, append([]byte{0: 0x45, 19: 0}, reply...))
	f.Add(false, append([]byte{reply6}, reply[1:]...))
	f.Fuzz(func(t *testing.T, is4 bool, packet []byte) {
		ours, stranger := echoSocket{is4: is4, token: token}, echoSocket{is4: is4}
		_, first := ours.parseReply(packet)
		if _, second := stranger.parseReply(packet); first && second {
			t.Error("two sockets took the same reply")
		}
	})
}
