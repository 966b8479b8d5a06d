package cli

import (
	"encoding/json"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/clients/report/reporttest"
)

// house has two gateways. One's ISP is dark, and has delegated a lone /64.
func house() report.Homenet {
	prefix := netip.MustParsePrefix
	good, dark := prefix("2001:db8:a::/48"), prefix("2001:db8:b::/64")
	share := func(text string) report.LinkPrefix {
		return report.LinkPrefix{Prefix: prefix(text), Delegated: good, State: report.PrefixPreferred}
	}
	valid := new(report.Seconds(2 * time.Hour))
	return report.Homenet{
		Enabled: true, ID: "0000000a",
		Routers: []report.HomenetRouter{
			{ID: "0000000a", Name: "gw-a", Self: true, Software: "shinar"}, {ID: "0000000b", Name: "gw-b", Software: "shinar"},
		},
		Delegated: []report.DelegatedPrefix{
			{
				Prefix: good, Kind: "isp", Router: "0000000a", Uplink: "wan6", State: report.PrefixPreferred, Valid: valid,
				DNS: []netip.Addr{netip.MustParseAddr("2001:db8::53")},
			},
			{Prefix: dark, Kind: "isp", Router: "0000000b", State: report.PrefixDeprecated, Valid: valid},
		},
		Links: []report.HomenetLink{
			{
				Kind:     "transit",
				Ends:     []report.LinkEnd{{Router: "0000000a", Interface: "mesh0"}, {Router: "0000000b", Interface: "mesh0"}},
				Prefixes: []report.LinkPrefix{share("2001:db8:a:7::/64")}, Without: []netip.Prefix{dark},
			},
			{
				Kind: "lan", Ends: []report.LinkEnd{{Router: "0000000b", Interface: "br-lan"}},
				Prefixes: []report.LinkPrefix{share("2001:db8:a:1::/64"), {Prefix: dark, Delegated: dark, State: report.PrefixDeprecated}},
			},
		},
	}
}

func wantLines(t *testing.T, socket, command string, lines ...string) {
	t.Helper()
	stdout, stderr, _ := shinar(command, "-s", socket)
	for _, line := range lines {
		if !strings.Contains(stdout, line+"\n") {
			t.Errorf("%s lacks %q:\n%s%s", command, line, stdout, stderr)
		}
	}
}

func TestHouseIsShown(t *testing.T) {
	d := reporttest.New()
	d.House, d.State.Homenet, d.Peers[0].Name = house(), true, "gw-b"
	_, socket := serve(t, d)
	wantLines(t, socket, "neighbours", "AGE    NAME", "1h06m  gw-b", "42s    -")
	wantLines(t, socket, "metrics", "shinar_homenet_routers 2",
		`shinar_homenet_prefix_preferred{prefix="2001:db8:a::/48",kind="isp"} 1`,
		`shinar_homenet_prefix_preferred{prefix="2001:db8:b::/64",kind="isp"} 0`,
		`shinar_homenet_links_assigned{prefix="2001:db8:a::/48",kind="isp"} 2`,
		`shinar_homenet_links_without{prefix="2001:db8:b::/64",kind="isp"} 1`)

	stdout, _, _ := shinar("homenet", "--json", "-s", socket)
	var got report.Homenet
	if err := json.Unmarshal([]byte(stdout), &got); err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(d.House, got, cmpopts.EquateEmpty(), cmpopts.EquateComparable(netip.Prefix{}, netip.Addr{})); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
}

func TestHomenetSaysHowToTurnItOn(t *testing.T) {
	_, socket := serve(t, reporttest.New())
	wantLines(t, socket, "homenet", "add 'config homenet' with option enabled '1', and reload.")
}

func TestMonitorNamesTheHousesChanges(t *testing.T) {
	d, h := reporttest.New(), house()
	d.Peers[0].Name = "gw-b"
	for want, e := range map[string]report.Event{
		"router 0000000b: gw-b, shinar":                               {HomenetRouter: &h.Routers[1]},
		"delegated 2001:db8:b::/64: deprecated, from router 0000000b": {Delegated: &h.Delegated[1]},
		"link 0000000b:br-lan: lan, 2001:db8:a:1::/64 preferred, ":    {HomenetLink: &h.Links[1]},
		"neighbour fe80::1 on mesh0 (gw-b): reach":                    {Neighbour: &d.Peers[0]},
		"deprecation of 2001:db8:c:1::/64 on mesh0: 2001:db8:c::/48 ": {Deprecation: &d.State.Deprecated[0]},
	} {
		if got := subject(&e); !strings.HasPrefix(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
