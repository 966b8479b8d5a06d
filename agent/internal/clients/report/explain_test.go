package report_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/clients/report/reporttest"
)

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix
	learnt = reporttest.Learnt
	backup = reporttest.Backup
)

func foreign(destination, source, iface string) report.Route {
	return report.Route{Destination: prefix(destination), Source: prefix(source), Origin: report.OriginKernel, Interface: iface}
}

func edited(r report.Route, edit func(*report.Route)) report.Route {
	edit(&r)
	return r
}

func via(iface string) report.KernelAnswer {
	return report.KernelAnswer{NextHop: addr("fe80::1"), Interface: iface}
}

func TestExplain(t *testing.T) {
	const lan, site, other = "2001:db8:1::/64", "2001:db8:a::/48", "2001:db8:b::/48"
	retracted := func(r *report.Route) { r.Metric, r.Type = report.Infinity, report.TypeUnreachable }
	local := func(r *report.Route) { r.Origin = report.OriginLocal }
	for _, c := range []struct {
		name     string
		unbound  bool
		routes   []report.Route
		entry    *report.Disambiguation // to be left out
		kernel   report.KernelAnswer
		ranking  []string // the winner's interface, then each loser's with its reason
		summary  string
		disagree bool
	}{{
		name: "destination comes before source",
		routes: []report.Route{
			learnt("::/0", site, "isp", 96), foreign(lan, "::/0", "lan"),
			learnt(lan, other, "other", 96), learnt("2001:db8:2::/64", site, "elsewhere", 96),
		},
		kernel:  report.KernelAnswer{Interface: "lan"},
		ranking: []string{"lan", "isp shorter_destination", "other other_source"},
		summary: "The packet leaves directly on lan.",
	}, {
		name:    "source breaks the tie, whatever the metric",
		routes:  []report.Route{learnt("::/0", "::/0", "plain", 96), learnt("::/0", site, "isp", 999)},
		kernel:  via("isp"),
		ranking: []string{"isp", "plain shorter_source"},
		summary: "The packet goes to fe80::1 on isp.",
	}, {
		name: "rivals for one key",
		routes: []report.Route{
			backup(lan, site, "slow", 300), backup(lan, site, "new", 100), learnt(lan, site, "used", 200),
			edited(backup(lan, site, "loop", 96), func(r *report.Route) { r.Feasible = false }),
			edited(backup(lan, site, "gone", 96), retracted), foreign(lan, site, "static"),
		},
		kernel:  via("used"),
		ranking: []string{"used", "static other_owner", "loop unfeasible", "new not_selected", "slow metric", "gone retracted"},
		summary: "The packet goes to fe80::1 on used.",
	}, {
		name: "a route that the lookup cannot meet yields to a shorter one",
		routes: []report.Route{
			edited(learnt(lan, site, "refused", 96), func(r *report.Route) { r.Installed, r.Refusal = false, "invalid argument" }),
			edited(learnt(lan, "::/0", "aside", 96), func(r *report.Route) { r.Table = 1000 }),
			edited(foreign("::/0", site, "announced"), local), foreign("::/0", "::/0", "wan"),
		},
		kernel:  report.KernelAnswer{Interface: "wan", Table: 254},
		ranking: []string{"wan", "refused refused", "aside other_table", "announced announcement"},
		summary: "The packet leaves directly on wan.",
	}, {
		name:    "a kernel route does not beat its own announcement",
		routes:  []report.Route{edited(foreign(lan, "::/0", "lan"), local), foreign(lan, "::/0", "lan")},
		kernel:  report.KernelAnswer{Interface: "lan"},
		ranking: []string{"lan"},
		summary: "The packet leaves directly on lan.",
	}, {
		name:    "a retraction holds its prefix",
		routes:  []report.Route{edited(learnt(lan, "::/0", "held", 96), retracted), learnt("::/0", site, "isp", 96)},
		kernel:  report.KernelAnswer{Type: report.TypeUnreachable},
		ranking: []string{"held", "isp shorter_destination"},
		summary: "The packet is dropped (unreachable).",
	}, {
		name:    "an entry that a longer destination hides is not involved",
		routes:  []report.Route{learnt(lan, site, "mesh", 96)},
		entry:   &report.Disambiguation{Destination: prefix("2001:db8::/32"), Source: prefix(site)},
		kernel:  via("mesh"),
		ranking: []string{"mesh"},
		summary: "The packet goes to fe80::1 on mesh.",
	}, {
		name:    "no route",
		routes:  []report.Route{learnt("::/0", other, "isp", 96)},
		kernel:  report.KernelAnswer{Type: report.TypeUnreachable},
		ranking: []string{"none", "isp other_source"},
		summary: "The packet has no route.",
	}, {
		name:    "the router's own address",
		routes:  []report.Route{foreign(lan, "::/0", "lan")},
		kernel:  report.KernelAnswer{Type: report.TypeLocal, Interface: "lo"},
		ranking: []string{"none", "lan shorter_destination"},
		summary: "The packet is for this router: 2001:db8:1::7 is its own address.",
	}, {
		name:    "the kernel picks the source",
		unbound: true,
		routes:  []report.Route{learnt("::/0", other, "other", 96), learnt("::/0", site, "isp", 96)},
		kernel:  report.KernelAnswer{NextHop: addr("fe80::1"), Interface: "isp", Source: addr("2001:db8:a::1")},
		ranking: []string{"isp", "other other_source"},
		summary: "The packet goes to fe80::1 on isp.",
	}, {
		name:     "the kernel takes another link to the same address",
		routes:   []report.Route{learnt("::/0", site, "isp", 96), backup("::/0", site, "spare", 200)},
		kernel:   via("spare"),
		ranking:  []string{"isp", "spare metric"},
		summary:  "The kernel disagrees: by the routes the packet goes to fe80::1 on isp, but it goes to fe80::1 on spare.",
		disagree: true,
	}, {
		name:     "the kernel has a route that we lack",
		kernel:   via("vpn"),
		ranking:  []string{"none"},
		summary:  "The kernel disagrees: by the routes the packet has no route, but it goes to fe80::1 on vpn.",
		disagree: true,
	}, {
		name:     "the kernel cannot be asked",
		routes:   []report.Route{learnt("::/0", site, "isp", 96)},
		kernel:   report.KernelAnswer{Error: "no buffer space"},
		ranking:  []string{"isp"},
		summary:  "By the routes, the packet goes to fe80::1 on isp. The kernel could not be asked: no buffer space.",
		disagree: true,
	}} {
		t.Run(c.name, func(t *testing.T) {
			packet := report.Packet{Destination: addr("2001:db8:1::7"), Source: addr("2001:db8:a::9")}
			if c.unbound {
				packet.Source = netip.Addr{}
			}
			x := report.Explain(report.Evidence{Packet: packet, Routes: c.routes, Disambiguation: c.entry, Kernel: c.kernel})
			if x.Disambiguation != nil {
				t.Errorf("%+v is shown", x.Disambiguation)
			}
			ranking := []string{"none"}
			if x.Winner != nil {
				ranking[0] = x.Winner.Interface
			}
			for _, l := range x.Losers {
				ranking = append(ranking, l.Route.Interface+" "+string(l.Reason))
			}
			if diff := cmp.Diff(c.ranking, ranking); diff != "" {
				t.Errorf("ranking (-want +got):\n%s", diff)
			}
			if x.Summary != c.summary || x.Agrees == c.disagree {
				t.Errorf("agrees %t: %s\nwant %t: %s", x.Agrees, x.Summary, !c.disagree, c.summary)
			}
		})
	}
}

// Whatever the kernel says, the winner is the one that a search finds.
func TestExplainAgainstBruteForce(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	randomAddr := func() netip.Addr { return netip.AddrFrom4([4]byte{byte(rng.IntN(8)) << 5}) }
	randomPrefix := func() string { return netip.PrefixFrom(randomAddr(), rng.IntN(4)).Masked().String() }
	for range 2000 {
		e := report.Evidence{Packet: report.Packet{Destination: randomAddr(), Source: randomAddr()}, Kernel: via("if0")}
		want, best, covering := "none", -1, 0
		seen := make(map[string]bool)
		for i := range rng.IntN(12) {
			r := learnt(randomPrefix(), randomPrefix(), fmt.Sprint("if", i), 96)
			r.Installed = !seen[r.Key()]
			seen[r.Key()] = true
			e.Routes = append(e.Routes, r)
			if !r.Destination.Contains(e.Destination) {
				continue
			}
			covering++
			if score := 100*r.Destination.Bits() + r.Source.Bits(); r.Source.Contains(e.Source) && score > best {
				want, best = r.Interface, score
			}
		}
		x := report.Explain(e)
		got, listed := "none", len(x.Losers)
		if x.Winner != nil {
			got, listed = x.Winner.Interface, listed+1
		}
		if got != want || listed != covering || x.Agrees != (want == "if0") {
			t.Fatalf("winner %s of %d, agrees %t; want %s of %d\n%+v", got, listed, x.Agrees, want, covering, e)
		}
	}
}

func TestParsePacket(t *testing.T) {
	for _, c := range [][3]string{
		{"fd00::1%eth0", "2001:db8::1", "{fd00::1 2001:db8::1}"},
		{"ff02::1", "", "never routed"},
		{"192.0.2.1", "127.0.0.1", "never routed"},
		{"::ffff:192.0.2.1", "192.0.2.2", "{192.0.2.1 192.0.2.2}"},
		{"", "", "a destination address is needed"},
		{"example.org", "", `"example.org" is not an IP address`},
		{"fd00::1", "2001:db8::/48", "is a prefix"},
		{"fd00::1", "192.0.2.1", "different address families"},
	} {
		p, err := report.ParsePacket(c[0], c[1])
		got := fmt.Sprint(p)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, c[2]) {
			t.Errorf("%q from %q: %s, want %s", c[0], c[1], got, c[2])
		}
	}
}
