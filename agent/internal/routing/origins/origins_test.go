package origins

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
	"shinar/agent/internal/routing/links"
	"shinar/agent/internal/routing/uplink"
	"shinar/kernel"
	"shinar/protocol/wire"
)

var (
	prefix = netip.MustParsePrefix
	all4   = prefix("0.0.0.0/0")
)

const (
	lan, wan  = 1, 2
	noLocal   = "config filter\n option type redistribute\n option local true\n option action deny\n"
	static    = "config filter\n option type redistribute\n option proto static\n"
	lanOption = "config interface\n option ifname lan\n option %s 1\n"
)

func inputs(t *testing.T, text string, carrier bool) Inputs {
	t.Helper()
	file := filepath.Join(t.TempDir(), "shinar")
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	c, diagnostics := config.Load(file)
	if c == nil {
		t.Fatal(diagnostics.Err())
	}
	in := Inputs{Config: c, Links: new(links.Table)}
	in.Links.Update(0, []kernel.Link{{
		Index: lan, Name: "lan", Up: true, Carrier: carrier,
		Addresses: []kernel.Address{{Prefix: prefix("192.0.2.1/24")}, {Prefix: prefix("2001:db8::1/64"), Tentative: true}},
		Subnets:   []netip.Prefix{prefix("192.0.2.0/24"), prefix("2001:db8::/64")},
	}}, nil, c)
	return in
}

func TestWhichPrefixesOfALinkAreAnnounced(t *testing.T) {
	const homenet = "config homenet\n option enabled 1\n"
	for _, tc := range []struct {
		name, config string
		carrier      bool
		want         string
	}{
		{"its usable addresses", "", true, "192.0.2.1/32"},
		{"unless a filter denies them", noLocal, true, ""},
		{"announce", noLocal + fmt.Sprintf(lanOption, "announce"), true, "192.0.2.0/24 2001:db8::/64"},
		{"announce with no carrier", noLocal + fmt.Sprintf(lanOption, "announce"), false, ""},
		{"assign without Homenet", noLocal + fmt.Sprintf(lanOption, "assign"), true, ""},
		{"assign", noLocal + homenet + fmt.Sprintf(lanOption, "assign"), true, "2001:db8::/64"},
	} {
		var table Table
		var got []string
		in := inputs(t, tc.config, tc.carrier)
		for _, dst := range table.SetAddresses(in.Links) {
			for _, c := range table.Update(dst, in) {
				got = append(got, c.Key.Dst.String())
			}
		}
		if !slices.Equal(slices.Sorted(slices.Values(got)), strings.Fields(tc.want)) {
			t.Errorf("%s: %v, want [%s]", tc.name, got, tc.want)
		}
	}
}

func TestAssignAnnouncesTheFirstSubnetOfABlock(t *testing.T) {
	in := inputs(t, "config homenet\n option enabled 1\n"+fmt.Sprintf(lanOption, "assign"), true)
	block := []kernel.Address{{Prefix: prefix("2001:db8::1/60")}}
	in.Links.Update(0, []kernel.Link{{Index: lan, Name: "lan", Up: true, Carrier: true, Addresses: block}}, nil, in.Config)
	var table Table
	for _, dst := range table.SetAddresses(in.Links) {
		table.Update(dst, in)
	}
	if _, found := table.Find(wire.Plain(prefix("2001:db8::/64"))); !found {
		t.Error("it is not announced")
	}
}

func TestWhoHasTheWordOnADefaultRoute(t *testing.T) {
	plain, sourced := wire.Plain(all4), wire.Key{Dst: all4, Src: prefix("192.0.2.0/24")}
	route := func(kind kernel.Type, linkDown bool) kernel.Entry {
		return kernel.Entry{Key: kernel.Key(plain), Type: kind, Protocol: 4, Ifindex: wan, LinkDown: linkDown}
	}
	for _, tc := range []struct {
		name, config string
		foreign      kernel.Entry
		uplinks      []uplink.Route
		want         []Origin
	}{
		{"no filter", "", route(kernel.Unicast, false), nil, nil},
		{"a filter", static + " option action 'metric 7'\n", route(kernel.Unicast, false), nil,
			[]Origin{{Key: plain, Ifindex: wan, Metric: 7, Protocol: 4}}},
		{"a filter with a source", static + " option action 'src-prefix 192.0.2.0/24'\n", route(kernel.Unicast, false), nil,
			[]Origin{{Key: sourced, Ifindex: wan, Protocol: 4, Follows: true}}},
		{"a link with no carrier", static, route(kernel.Unicast, true), nil, nil},
		{"a throw", static, route(kernel.Throw, false), nil, nil},
		{"an uplink before a filter", static, route(kernel.Unicast, false),
			[]uplink.Route{{Key: plain, Up: true, Ifindex: wan, Metric: 9}},
			[]Origin{{Key: plain, Ifindex: wan, Metric: 9}}},
		{"a dark uplink before a filter", static, route(kernel.Unicast, false), []uplink.Route{{Key: plain, Ifindex: wan}}, nil},
	} {
		var table Table
		in := inputs(t, tc.config, true)
		in.Foreign, in.Uplinks = []kernel.Entry{tc.foreign}, tc.uplinks
		want := func(action report.Action, changes []Change) {
			if !slices.EqualFunc(changes, tc.want, func(c Change, o Origin) bool { return c == Change{action, o} }) {
				t.Errorf("%s: %v, want %v of %v", tc.name, changes, action, tc.want)
			}
		}
		want(report.Add, table.Update(all4, in))
		if again := table.Update(all4, in); again != nil {
			t.Errorf("%s: %v, though nothing changed", tc.name, again)
		}
		in.Foreign, in.Uplinks = nil, nil
		want(report.Remove, table.Update(all4, in))
	}
}
