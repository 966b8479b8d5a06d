package conntrack

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"

	"shinar/internal/testbed"
	"shinar/kernel/internal/rtnl"
)

func TestMain(m *testing.M) { testbed.Main(m.Run) }

func TestWhichAddressSuitsAHop(t *testing.T) {
	addr := netip.MustParseAddr
	for _, tc := range []struct {
		name, from, leavesAs string
		border, want         bool
	}{
		{"translated for this link", "10.0.0.2", "192.0.2.1", true, true},
		{"translated for another", "10.0.0.2", "198.51.100.1", true, false},
		{"translated, and now bound for another router", "10.0.0.2", "198.51.100.1", false, false},
		{"untranslated at the border", "10.0.0.2", "10.0.0.2", true, false},
		{"untranslated inside the network", "10.0.0.2", "10.0.0.2", false, true},
		{"the router's own, from this link", "192.0.2.1", "192.0.2.1", true, true},
		{"public IPv6", "2001:db8::2", "2001:db8::2", true, true},
		{"private IPv6", "fd00::2", "fd00::2", true, false},
	} {
		hop := Hop{Addrs: []netip.Addr{addr("192.0.2.1")}, Border: tc.border}
		if got := hop.suits(&flow{from: netip.AddrPortFrom(addr(tc.from), 1), leavesAs: addr(tc.leavesAs)}); got != tc.want {
			t.Errorf("%s: suits is %v, want %v", tc.name, got, tc.want)
		}
	}
}

// A family names the addresses of a router with a LAN and two ways out.
type family struct {
	name, all, lan, host, old, oldGateway, next, nextGateway, server, pinned string
}

var families = []family{
	{"ip", "0.0.0.0/0", "10.0.0.0/24", "10.0.0.2", "192.0.2.1/24", "192.0.2.2", "198.51.100.1/24", "198.51.100.2",
		"203.0.113.1", "203.0.113.2"},
	{"ip6", "::/0", "fd00::/64", "fd00::2", "2001:db8:a::1/64", "2001:db8:a::2", "2001:db8:b::1/64", "2001:db8:b::2",
		"2001:db8:f::1", "2001:db8:f::2"},
}

func TestOnlyTheFlowsThatMovedAreForgotten(t *testing.T) {
	const moving = 3*batchSize + 1
	for _, f := range families {
		t.Run(f.name, func(t *testing.T) {
			t.Parallel()
			nw := testbed.New(t)
			g := nw.Router("g")
			host := nw.LAN(g, "h", f.lan)
			nw.LinkAs(g, "old", nw.Host("a"), "eth0").Ends()[0].AddAddr(f.old)
			nw.LinkAs(g, "next", nw.Host("b"), "eth0").Ends()[0].AddAddr(f.next)
			g.Run(testbed.Need(t, "nft"), fmt.Sprintf(`table %s t {
				chain zone { type filter hook prerouting priority -300; udp dport 1000 ct zone set 7; }
				chain marks { type filter hook prerouting priority -150; udp dport 2 ct mark set 5 meta mark set 5; }
				chain out { type nat hook postrouting priority 100; oifname != lan udp dport != 1001 masquerade; }
			}`, f.name))
			g.AddRoute("%s via %s dev old", f.all, f.oldGateway)
			g.AddRoute("%s via %s dev old", f.pinned, f.oldGateway)
			g.AddRoute("%s via %s dev old table 5", f.all, f.oldGateway)
			g.AddRule(testbed.Rule{Priority: 100, Src: netip.MustParsePrefix(f.all), Mark: 5, Table: 5})

			socket := host.ListenUDP(netip.AddrPortFrom(netip.MustParseAddr(f.host), 0).String())
			entries := func(port string) (count int) {
				var table []byte
				g.Do(func() { table, _ = os.ReadFile("/proc/thread-self/net/nf_conntrack") })
				return strings.Count(string(table), " dport="+port+" ")
			}
			start := func(to string, port int) {
				testbed.Eventually(t, testbed.Patience, func() error {
					_, err := socket.WriteToUDPAddrPort(nil, netip.AddrPortFrom(netip.MustParseAddr(to), uint16(port)))
					if entries(fmt.Sprint(port)) == 0 {
						return errors.Join(errors.New("no entry"), err)
					}
					return nil
				})
			}
			start(f.pinned, 1) // by a longer route
			start(f.server, 2) // by another program's rule
			for i := range moving {
				start(f.server, 1000+i)
			}
			g.ReplaceRoute("%s via %s dev next", f.all, f.nextGateway)
			start(f.server, 3) // after the move

			hop := Hop{g.Iface("next").Index, netip.MustParseAddr(f.nextGateway), []netip.Addr{netip.MustParsePrefix(f.next).Addr()}, true}
			var deleted int
			var err error
			g.Do(func() {
				deleted, err = Forget(context.Background(), []Move{{Source: netip.MustParsePrefix(f.all), To: []Hop{hop}}})
			})
			if err != nil || deleted != moving {
				t.Errorf("deleted %d entries, %v; want %d", deleted, err, moving)
			}
			for port, want := range map[string]int{"1": 1, "2": 1, "3": 1, "1000": 0, "1001": 0, "1002": 0} {
				if got := entries(port); got != want {
					t.Errorf("%d entries for port %s, want %d", got, port, want)
				}
			}
		})
	}
}

func TestARouterThatTracksNothingIsFine(t *testing.T) {
	testbed.New(t).Router("g").Do(func() {
		if deleted, err := Forget(context.Background(), []Move{{Source: netip.MustParsePrefix("::/0")}}); deleted != 0 || err != nil {
			t.Errorf("deleted %d entries, %v", deleted, err)
		}
	})
}

func FuzzParseFlow(f *testing.F) {
	ends := rtnl.AppendAttribute(rtnl.AppendAttribute(nil, ctaIPv4Src, []byte{10, 0, 0, 2}), ctaIPv4Dst, []byte{192, 0, 2, 1})
	both := rtnl.AppendAttribute(nil, ctaTupleIP, ends)
	f.Add(rtnl.AppendAttribute(rtnl.AppendAttribute(make([]byte, headerLength), ctaTupleOrig, both), ctaTupleReply, both))
	f.Add(rtnl.AppendAttribute(make([]byte, headerLength), ctaTupleReply, both))
	f.Fuzz(func(t *testing.T, entry []byte) {
		parsed, ok := parseFlow(entry)
		named := false
		for kind := range rtnl.Attributes(parsed.name) {
			named = named || kind == ctaTupleOrig
		}
		if ok && !named {
			t.Error("deleting this entry would empty the table")
		}
	})
}
