package homenet

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/routing/uplink"
	"shinar/agent/internal/system/openwrt"
	"shinar/protocol"
	"shinar/protocol/hncp"
	"shinar/protocol/wire"
)

// settle is long enough for a house to agree, and for what is withdrawn to go.
const settle = 20 * time.Second

// twoRouters returns a gateway that netifd has given ispA for ever, and a router behind it.
func twoRouters(t *testing.T) (g *rig, hall, attic *router) {
	g = newRig(t)
	hall, attic = g.router("hall", gateway), g.router("attic", inner)
	hall.delegate(openwrt.Lease{Prefix: ispA})
	g.run(settle)
	if !attic.from(lan, ispA).Prefix.IsValid() {
		t.Fatalf("attic has %v", attic.Assignments())
	}
	return g, hall, attic
}

func (r *router) wantAttention(kinds ...report.Kind) {
	r.rig.t.Helper()
	items := r.Attention()
	if !slices.EqualFunc(items, kinds, func(a report.Attention, kind report.Kind) bool { return a.Kind == kind }) {
		r.rig.t.Errorf("attention: got %v, want %v", items, kinds)
	}
}

func TestOffDoesNothing(t *testing.T) {
	g := newRig(t)
	r := g.router("hall", strings.Replace(gateway, "enabled 1", "enabled 0", 1))
	r.delegate(openwrt.Lease{Prefix: ispA})
	g.run(settle)
	r.Close(true)
	if r.Deadline() != protocol.Never || !r.Settled() || len(r.sockets)+len(r.Assignments()) > 0 || r.Report().Enabled {
		t.Errorf("sockets %v, assignments %v, deadline %v", r.sockets, r.Assignments(), r.Deadline())
	}
	if _, err := os.Stat(statePath(r.system.Config)); err == nil {
		t.Error("a state was stored")
	}
}

func TestLeaseReachesTheFarLAN(t *testing.T) {
	g, hall, attic := twoRouters(t)
	hall.delegate(openwrt.Lease{Prefix: ispA, PreferredUntil: started.Add(time.Hour), ValidUntil: started.Add(2 * time.Hour)})
	g.run(time.Second)
	got := attic.from(lan, ispA)
	if (got.PreferredUntil-time.Hour).Abs() > time.Second || (got.ValidUntil-2*time.Hour).Abs() > time.Second {
		t.Errorf("lifetimes: %+v", got)
	}
	if !slices.Equal(got.DNS, []netip.Addr{resolver}) || !got.Prefix.Contains(got.Address) {
		t.Errorf("got %+v", got)
	}
	if name := attic.NeighbourName(mesh, hall.links[0].Addresses[0].Prefix.Addr()); name != "hall" {
		t.Errorf("the neighbour is called %q", name)
	}
}

func TestPrefixIsDeprecatedButKept(t *testing.T) {
	for name, upset := range map[string]func(*router){
		"dark":   func(r *router) { r.lost = []netip.Prefix{ispA}; r.sync() },
		"lapsed": func(r *router) { r.delegate() },
	} {
		t.Run(name, func(t *testing.T) {
			g, hall, attic := twoRouters(t)
			before := attic.from(lan, ispA)
			upset(hall)
			g.run(time.Hour)
			if got := attic.from(lan, ispA); got.Prefix != before.Prefix || got.PreferredUntil != 0 {
				t.Errorf("got %+v", got)
			}
			if state := attic.Report().Delegated[0].State; state != report.PrefixDeprecated {
				t.Errorf("it is reported as %s", state)
			}
			hall.lost = nil
			hall.delegate(openwrt.Lease{Prefix: ispA})
			g.run(time.Second)
			if got := attic.from(lan, ispA); !reflect.DeepEqual(got, before) {
				t.Errorf("got %+v, want %+v", got, before)
			}
		})
	}
}

func TestLossThatOnlyBabelKnowsOfIsNews(t *testing.T) {
	_, _, attic := twoRouters(t)
	attic.sync()
	if attic.Advance().House {
		t.Error("there is news though nothing has changed")
	}
	attic.lost = []netip.Prefix{ispA}
	attic.sync()
	if news, doc := attic.Advance(), attic.Report(); !news.House || doc.Delegated[0].State != report.PrefixDeprecated {
		t.Errorf("got %+v and %+v", news, doc.Delegated)
	}
}

func TestPrefixIsWithdrawn(t *testing.T) {
	for name, upset := range map[string]func(*router){
		"replaced":     func(r *router) { r.delegate(openwrt.Lease{Prefix: ispB}) },
		"long lapsed":  func(r *router) { r.delegate(); r.rig.run(keepLapsed) },
		"no uplink":    func(r *router) { r.reload(inner) },
		"router stops": func(r *router) { r.Close(true) },
		"expired": func(r *router) {
			r.delegate(openwrt.Lease{Prefix: ispA, ValidUntil: started.Add(settle + time.Second)})
		},
	} {
		t.Run(name, func(t *testing.T) {
			g, hall, attic := twoRouters(t)
			upset(hall)
			g.run(settle)
			if got := attic.from(lan, ispA); got.Prefix.IsValid() || !strings.Contains(attic.log.String(), "prefix withdrawn") {
				t.Errorf("got %+v after:\n%s", got, &attic.log)
			}
		})
	}
}

func TestWhatCountsAsDelegated(t *testing.T) {
	routes := func(sources ...string) (all []uplink.Route) {
		for _, source := range sources {
			all = append(all, uplink.Route{Uplink: "wan", Key: wire.Key{Src: prefix(source)}})
		}
		return all
	}
	for _, c := range []struct {
		name, options string
		routes        []uplink.Route
		netifd        []openwrt.Lease
		want          string
	}{
		{"routes", "", routes("2001:db8:a::/48", "2001:db8:f::2/128", "::/0", "192.0.2.0/24"), nil, "[2001:db8:a::/48]"},
		{"options", "list source 2001:db8:b::/48\nlist source 192.0.2.0/24", nil, nil, "[2001:db8:b::/48]"},
		{"a route that netifd has no lease for", "", routes("2001:db8:a::/48"), []openwrt.Lease{{Prefix: ispB}}, "[2001:db8:b::/48]"},
		{"a source inside a lease", "list source 2001:db8:b:1::/64", nil, []openwrt.Lease{{Prefix: ispB}}, "[2001:db8:b::/48]"},
	} {
		g := newRig(t)
		r := g.router("hall", gateway+c.options+"\n")
		if c.netifd != nil {
			r.delegate(c.netifd...)
		}
		r.system.Uplinks = c.routes
		r.sync()
		g.run(settle)
		var got []netip.Prefix
		for _, d := range r.Report().Delegated {
			if d.Kind == "isp" {
				got = append(got, d.Prefix)
			}
		}
		if fmt.Sprint(got) != c.want {
			t.Errorf("%s: got %v, want %s", c.name, got, c.want)
		}
	}
}

func TestUplinkWithIPv6AndNoPrefixNeedsAttention(t *testing.T) {
	r := newRig(t).router("hall", gateway)
	route := func(source string) {
		r.system.Uplinks = append(r.system.Uplinks, uplink.Route{Uplink: "wan", Up: true, Key: wire.Key{Src: prefix(source)}})
		r.sync()
	}
	route("0.0.0.0/0")
	r.wantAttention()
	route("::/0")
	route("2001:db8:f::/80")
	r.wantAttention(report.KindHomenetFailed)
	route("2001:db8:a::/48")
	r.wantAttention()
}

func TestYieldsToNetifd(t *testing.T) {
	g := newRig(t)
	hall, attic := g.router("hall", gateway), g.router("attic", inner)
	small, block, ula := prefix("2001:db8:a::/59"), prefix("2001:db8:a::/60"), prefix("fd12:3456:789a::/48")
	hall.delegate(openwrt.Lease{Prefix: small})
	hall.system.Netifd.ULA = ula
	hall.system.Netifd.Interfaces = append(hall.system.Netifd.Interfaces, openwrt.Interface{
		Name: "lan", Device: "lan", Up: true,
		Blocks: []openwrt.Lease{{Prefix: block}}, Addresses: []openwrt.Lease{{Prefix: prefix("2001:db8:a::1/60")}},
	})
	hall.sync()
	g.run(settle)
	if got := hall.from(lan, small); !got.Fixed || got.Prefix != prefix("2001:db8:a::/64") {
		t.Errorf("netifd's own LAN has %+v", got)
	}
	for _, index := range []int{mesh, lan} {
		if got := attic.from(index, small).Prefix; !got.IsValid() || got.Overlaps(block) || !attic.from(index, ula).ULA {
			t.Errorf("attic has %+v", attic.Assignments())
		}
	}
}

func TestWhichAddressesFixASubnet(t *testing.T) {
	g, _, attic := twoRouters(t)
	before := attic.from(lan, ispA)
	attic.addAddress(lan, "2001:db8:a:5::1/64", false) // from SLAAC
	attic.addAddress(lan, "2001:db8:a:6::1/128", true)
	attic.addAddress(lan, "2001:db8:a:7::1/112", true)
	g.run(settle)
	if got := attic.from(lan, ispA); got.Prefix != before.Prefix {
		t.Errorf("got %+v", got)
	}
	attic.addAddress(lan, "2001:db8:a:8::1/64", true)
	g.run(settle)
	if got := attic.from(lan, ispA); !got.Fixed || got.Address != netip.MustParseAddr("2001:db8:a:8::1") {
		t.Errorf("got %+v", got)
	}
}

func TestOnlyBabelLinksHaveSockets(t *testing.T) {
	r := newRig(t).router("hall", gateway+"config interface\noption ifname wan\noption assign 1\n")
	if len(r.sockets) != 1 || r.sockets[mesh] == nil {
		t.Errorf("got %v", r.sockets)
	}
	r.reload(strings.Replace(gateway, "interface mesh", "interface mesh\noption passive 1", 1))
	if len(r.sockets) != 0 {
		t.Errorf("got %v", r.sockets)
	}
}

func TestTakenPortIsReportedAndTriedAgain(t *testing.T) {
	g, _, attic := twoRouters(t)
	attic.Close(false)
	attic.openErr = errors.New("address already in use")
	attic.start(inner)
	g.run(settle)
	attic.wantAttention(report.KindHomenetFailed)
	if lines := strings.Count(attic.log.String(), "already in use"); lines != 1 {
		t.Errorf("it is logged %d times", lines)
	}
	attic.openErr = nil
	g.run(time.Minute)
	attic.wantAttention()
	if !attic.from(lan, ispA).Prefix.IsValid() {
		t.Errorf("got %v", attic.Assignments())
	}
}

func TestFloodOfBadPacketsIsReadInTurnsAndCounted(t *testing.T) {
	_, _, attic := twoRouters(t)
	bad := hncp.Packet{From: netip.MustParseAddrPort("[fe80::9]:1"), To: netip.AddrPortFrom(hncp.Group(), 0), Data: []byte{1}}
	attic.sockets[mesh].deliver(slices.Repeat([]hncp.Packet{bad}, 100)...)
	if got := attic.Report().Traffic.PacketsMalformed; got != receiveBatch {
		t.Errorf("%d were read", got)
	}
}

func TestRestartSettlesOnlyWithAllItsAssignments(t *testing.T) {
	g, _, attic := twoRouters(t)
	before := attic.Assignments()
	attic.Close(false)
	attic.start(inner)
	for start := g.now; !attic.Settled(); g.run(10 * time.Millisecond) {
		if g.now > start+settleTime+time.Second {
			t.Fatal("it has not settled")
		}
	}
	if got := attic.Assignments(); !reflect.DeepEqual(got, before) {
		t.Errorf("got %v, want %v", got, before)
	}
}

func TestPublisherIsTheSinkOfItsPrefix(t *testing.T) {
	g, hall, attic := twoRouters(t)
	key := wire.Key{Dst: ispA, Src: prefix("::/0")}
	attic.TakeSinks()
	if !slices.Contains(hall.TakeSinks(), ispA) || hall.TakeSinks() != nil || !hall.IsSink(key) || attic.IsSink(key) {
		t.Errorf("hall has the sinks %v, and attic %v", hall.sinks, attic.sinks)
	}
	hall.reload(inner)
	g.run(settle)
	if !slices.Contains(hall.TakeSinks(), ispA) || hall.IsSink(key) {
		t.Errorf("hall still has the sinks %v", hall.sinks)
	}
}

func TestAnAddressFromSLAACRenumbersNothing(t *testing.T) {
	for name, tt := range map[string]struct{ config, device string }{
		"on a Babel link":      {"config interface mesh\n", "mesh"},
		"on an assign link":    {"config interface mesh\n option assign 1\n", "mesh"},
		"on another link":      {"config interface mesh\n", "wan"},
		"on a needless uplink": {"config interface mesh\nconfig uplink wan\n", "wan"},
	} {
		g := newRig(t)
		hall, attic := g.router("hall", gateway), g.router("attic", "config homenet\n option enabled 1\n"+tt.config)
		hall.delegate(openwrt.Lease{Prefix: ispA})
		g.run(settle)
		before := hall.from(mesh, ispA).Prefix

		address := openwrt.Lease{Prefix: netip.PrefixFrom(before.Addr().Next(), 64), ValidUntil: started.Add(time.Hour)}
		attic.system.Netifd.Interfaces = []openwrt.Interface{{Device: tt.device, Up: true, Addresses: []openwrt.Lease{address}}}
		attic.addAddress(attic.system.Links.Find(tt.device).Index, address.Prefix.String(), false)
		g.run(settle)
		if after := hall.from(mesh, ispA).Prefix; !before.IsValid() || after != before {
			t.Errorf("%s: the link went from %v to %v", name, before, after)
		}
	}
}

func TestASubnetThatTheDHCPClientUsesIsNotAssigned(t *testing.T) {
	const bare = "config homenet\n option enabled 1\nconfig interface mesh\nconfig uplink wan\n list source 2001:db8:a::/63\n"
	for _, device := range []string{"lan", "wan"} {
		g := newRig(t)
		hall, attic := g.router("hall", bare), g.router("attic", inner)
		g.run(settle)
		taken := attic.from(lan, prefix("2001:db8:a::/63")).Prefix
		hall.addAddress(hall.system.Links.Find(device).Index, netip.PrefixFrom(taken.Addr().Next(), 64).String(), false)
		g.run(settle)
		if got := attic.from(lan, prefix("2001:db8:a::/63")).Prefix; !got.IsValid() || got == taken {
			t.Errorf("hall's %s has %v, and attic's LAN %v", device, taken, got)
		}
	}
}

func TestALapsedPrefixOutlastsARestart(t *testing.T) {
	for name, tt := range map[string]struct {
		leases          []openwrt.Lease // after the restart
		kept, preferred bool
	}{
		"still lapsed": {nil, true, false},
		"back":         {[]openwrt.Lease{{Prefix: ispA}}, true, true},
		"replaced":     {[]openwrt.Lease{{Prefix: ispB}}, false, false},
	} {
		g, hall, attic := twoRouters(t)
		before := attic.from(lan, ispA).Prefix
		hall.delegate()
		g.run(time.Minute)
		hall.Close(false)
		saved := hall.Leases()
		hall.system.Netifd.Interfaces[0].Delegated = tt.leases
		hall.start(gateway, saved...)
		g.run(time.Minute)
		if got := attic.from(lan, ispA); (got.Prefix == before) != tt.kept || (got.PreferredUntil > 0) != tt.preferred {
			t.Errorf("%s: attic has %+v", name, got)
		}
	}
}
