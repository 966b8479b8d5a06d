package hncp

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"
)

func (n *network) settle() {
	n.t.Helper()
	n.start()
	n.run(time.Minute)
	n.wantSound()
}

func TestColdStart(t *testing.T) {
	seeds(t, func(t *testing.T, n *network) {
		h := n.house()
		h.backbone.setKey("secret")
		n.start()
		n.run(3 * time.Second)
		if !h.back.from(ispA).IsValid() || !h.back.from(ispB).IsValid() {
			t.Errorf("after 3 s the LAN has %v", h.back.ends[0].prefixes())
		}
		n.run(4 * time.Second)
		n.wantSound()
	})
}

func TestSettledHouseIsQuietAndWritesNothing(t *testing.T) {
	seeds(t, func(t *testing.T, n *network) {
		h := n.house()
		n.settle()
		sent, writes := h.a.sent, h.a.writes
		for range 60 {
			h.a.configure() // a reload
			n.run(time.Minute)
		}
		if h.a.sent-sent > 3600/15 || h.a.writes != writes {
			t.Errorf("in an hour: %d packets, %d writes", h.a.sent-sent, h.a.writes-writes)
		}
	})
}

func TestLossyRadioLosesNoPrefix(t *testing.T) {
	seeds(t, func(t *testing.T, n *network) {
		a, b := n.router("a", ispA), n.router("b")
		n.connect(a, b)
		n.lan(b)
		n.settle()
		n.loss, b.lost = 0.3, 0
		n.run(time.Hour)
		if b.lost > 0 {
			t.Errorf("%d prefixes were lost", b.lost)
		}
	})
}

func TestRestartGoesUnnoticed(t *testing.T) {
	seeds(t, func(t *testing.T, n *network) {
		h := n.house()
		h.backbone.setKey("secret")
		n.settle()
		before := n.numbering()
		for _, r := range slices.Concat(n.routers, n.routers) {
			h.a.lost, h.b.lost, h.inner.lost = 0, 0, 0
			writes := r.writes
			r.start()
			n.run(3 * time.Second)
			n.wantNumbering(before)
			if lost := h.a.lost + h.b.lost + h.inner.lost; lost > 0 || r.writes != writes {
				t.Fatalf("restarting %s lost %d prefixes, and wrote %d times", r.config.Name, lost, r.writes-writes)
			}
		}
	})
}

func TestRebootRenumbersNothing(t *testing.T) {
	seeds(t, func(t *testing.T, n *network) {
		h := n.house()
		// So few that picks collide, and some links go without.
		h.b.config.Delegations[0].Prefix = netip.MustParsePrefix("2001:db8:b00::/63")
		n.settle()
		before := n.numbering()
		for _, off := range [][]*router{{h.a}, {h.b}, {h.inner}, n.routers} {
			for _, r := range off {
				r.crash()
			}
			n.run(90 * time.Second)
			n.settle()
			n.wantNumbering(before)
		}
	})
}

func TestPicksSurviveWithoutStorage(t *testing.T) {
	seeds(t, func(t *testing.T, n *network) {
		h := n.house()
		h.b.config.Delegations = nil
		n.settle()
		before := n.numbering()
		for _, r := range n.routers {
			r.crash()
			n.run(90 * time.Second)
			r.stored = State{ID: r.stored.ID}
			n.settle()
			n.wantNumbering(before)
		}
	})
}

// Each neighbour of a dead router gives it up in its own time, and meanwhile the
// router is still reachable, but on none of that neighbour's links.
func TestRingKeepsItsPrefixesAsARouterDies(t *testing.T) {
	seeds(t, func(t *testing.T, n *network) {
		a, b, c := n.router("a", ispA), n.router("b"), n.router("c")
		n.connect(a, b)
		n.connect(b, c)
		n.connect(c, a)
		n.settle()
		before := n.numbering()
		a.lost, b.lost = 0, 0
		c.crash()
		n.run(5 * time.Minute)
		n.settle()
		n.wantNumbering(before)
		if a.lost+b.lost > 0 {
			t.Errorf("%d prefixes were lost", a.lost+b.lost)
		}
	})
}

func TestRouterLeaves(t *testing.T) {
	seeds(t, func(t *testing.T, n *network) {
		h := n.house()
		n.settle()
		shared, lan := h.backbone.ends[2].prefixes(), h.back.ends[0].prefixes()
		h.b.stop()
		n.run(2 * time.Second)
		if routers := h.inner.node.House().Routers; len(routers) != 2 {
			t.Errorf("routers: %v", routers)
		}
		n.run(10 * time.Minute)
		if got, want := h.backbone.ends[2].prefixes(), slices.DeleteFunc(shared, ispB.Overlaps); !slices.Equal(got, want) {
			t.Errorf("the shared link has %v, want %v", got, want)
		}
		if got, want := h.back.ends[0].prefixes(), slices.DeleteFunc(lan, ispB.Overlaps); !slices.Equal(got, want) {
			t.Errorf("the LAN has %v, want %v", got, want)
		}
	})
}

func TestLifetimesAndDNSReachEveryLink(t *testing.T) {
	n := newNetwork(t, 1)
	h := n.house()
	d := &h.a.config.Delegations[0]
	d.ValidUntil, d.PreferredUntil = n.now+time.Hour, n.now+time.Hour/2
	d.DNS = []netip.Addr{netip.MustParseAddr("fe80::1"), netip.MustParseAddr("2001:db8::53")}
	n.settle()
	before := n.numbering()
	far := func() Delegated { return h.inner.node.Assignments()[0].From }
	got := far()
	if (got.ValidUntil-d.ValidUntil).Abs() > time.Second || (got.PreferredUntil-d.PreferredUntil).Abs() > time.Second ||
		!slices.Equal(got.DNS, d.DNS[1:]) || got.Uplink != "wan" {
		t.Errorf("got %+v, want %+v", got, d)
	}

	hash := h.a.node.network.Hash()
	d.ValidUntil += time.Second // the same lease, read again
	h.a.configure()
	n.run(time.Second)
	if h.a.node.network.Hash() != hash {
		t.Error("the same lease was published again")
	}

	d.PreferredUntil = 0
	h.a.configure()
	n.run(time.Second)
	if far().PreferredUntil != 0 {
		t.Errorf("a dark ISP: %+v", far())
	}
	n.wantNumbering(before)

	n.run(d.ValidUntil - n.now)
	if prefix := h.back.from(ispA); prefix.IsValid() {
		t.Errorf("%v has outlived its lease", prefix)
	}
}

func TestNewPrefixFromTheISPKeepsTheSubnetNumbers(t *testing.T) {
	n := newNetwork(t, 1)
	h := n.house()
	n.settle()
	old, renumbered := h.back.from(ispA).Addr().AsSlice(), netip.MustParsePrefix("2001:db8:c::/48")
	h.a.config.Delegations[0].Prefix = renumbered
	h.a.configure()
	n.run(2 * time.Second)
	if got := h.back.from(renumbered); !got.IsValid() || !slices.Equal(got.Addr().AsSlice()[6:], old[6:]) {
		t.Errorf("got %v after %x", got, old)
	}
	n.run(lingerPresent)
	n.wantSound()
}

func TestLoneSubnetGoesToALAN(t *testing.T) {
	lone := netip.MustParsePrefix("2001:db8:a::/64")
	seeds(t, func(t *testing.T, n *network) {
		gateway, inner := n.router("gateway", lone), n.router("inner")
		transit := n.connect(gateway, inner)
		n.settle()
		if transit.from(lone) != lone {
			t.Fatal("with no LAN, the link between the routers went without")
		}
		lan := n.lan(inner)
		inner.configure()
		n.run(10 * time.Second)
		n.wantSound()
		for _, l := range gateway.node.House().Links {
			if lan.from(lone) != lone || l.LAN != (len(l.Without) == 0) {
				t.Errorf("the LAN has %v; the gateway sees %+v", lan.from(lone), l)
			}
		}
	})
}

func TestYieldsToBlocksAndCountsAFixedSubnet(t *testing.T) {
	pool, block := netip.MustParsePrefix("2001:db8:a::/59"), netip.MustParsePrefix("2001:db8:a:10::/60")
	fixed := netip.MustParseAddr("2001:db8:a:10::1")
	seeds(t, func(t *testing.T, n *network) {
		h := n.house()
		h.a.config.Delegations[0].Prefix = pool
		n.settle()
		h.a.config.Reserved, h.lanA.ends[0].link().Fixed = []netip.Prefix{block}, []netip.Addr{fixed}
		h.a.configure()
		n.run(10 * time.Second)
		n.wantSound()
		for _, r := range n.routers {
			for _, a := range r.node.Assignments() {
				isLAN := r == h.a && a.Index == h.lanA.ends[0].index && a.From.Prefix == pool
				if block.Overlaps(a.Prefix) != isLAN || a.Fixed != isLAN || (a.Address == fixed) != isLAN {
					t.Errorf("%s: %+v", r.config.Name, a)
				}
			}
		}
	})
}

func TestFixedSubnetOfASharedLinkIsEveryones(t *testing.T) {
	seeds(t, func(t *testing.T, n *network) {
		h := n.house()
		h.backbone.ends[0].link().Fixed = []netip.Addr{netip.MustParseAddr("2001:db8:a::1")}
		n.settle()
		if got := h.backbone.from(ispA); got != netip.MustParsePrefix("2001:db8:a::/64") {
			t.Errorf("got %v", got)
		}
	})
}

func TestOneULA(t *testing.T) {
	prefix := netip.MustParsePrefix
	ulas := []netip.Prefix{prefix("fd00:1::/48"), prefix("fd00:2::/48"), prefix("fd00:3::/48")}
	seeds(t, func(t *testing.T, n *network) {
		want := func(prefix netip.Prefix) {
			t.Helper()
			n.settle()
			if got := n.routers[0].stored.ULA.Prefix; got != prefix {
				t.Fatalf("the ULA is %v, want %v", got, prefix)
			}
		}
		plain, first := n.router("plain"), n.router("first")
		first.config.ULA = ulas[0]
		n.connect(plain, first)
		want(ulas[0])

		// A router that was set up on a desk is plugged in.
		second := n.router("second")
		second.config.ULA = ulas[1]
		cable := n.connect(plain, second)
		cable.cut = true
		plain.configure()
		n.start()
		n.run(time.Minute)
		cable.cut = false
		want(ulas[0])

		plain.lost = 0
		first.crash()
		n.run(10 * time.Minute)
		want(ulas[0])
		if plain.lost > 0 {
			t.Error("the ULA went with its router")
		}

		first.config.ULA = ulas[2]
		first.configure()
		want(ulas[2])
	})
}

func TestTwoGatewaysWithOnePrefix(t *testing.T) {
	seeds(t, func(t *testing.T, n *network) {
		h := n.house()
		h.b.config.Delegations[0].Prefix = ispA
		n.settle()
		before := n.numbering()
		for _, pair := range [][2]*router{{h.a, h.b}, {h.b, h.a}} {
			dark, working := pair[0], pair[1]
			dark.config.Delegations[0].PreferredUntil, working.config.Delegations[0].PreferredUntil = 0, never
			dark.configure()
			working.configure()
			n.run(3 * time.Second)
			offers := slices.DeleteFunc(offersOf(n.now, h.inner.node.others()), func(o offer) bool { return o.ULA })
			if len(offers) != 1 || offers[0].Router != working.stored.ID {
				t.Errorf("published: %+v", offers)
			}
			n.wantNumbering(before)
		}
	})
}

func TestTwoInterfacesOnOneLinkTakeOnePrefix(t *testing.T) {
	seeds(t, func(t *testing.T, n *network) {
		r := n.router("r", ispA)
		n.connect(r, r)
		n.start()
		n.run(10 * time.Minute)
		if got := r.node.Assignments(); len(got) != 2 || got[0].Index != got[1].Index {
			t.Errorf("got %+v", got)
		}
	})
}

func TestHouseIsDrawnAlikeEverywhere(t *testing.T) {
	n := newNetwork(t, 1)
	h := n.house()
	n.settle()
	for _, r := range n.routers {
		house, names, links := r.node.House(), make(map[NodeID]string), make(map[string]bool)
		for _, router := range house.Routers {
			names[router.ID] = router.Name
		}
		for _, l := range house.Links {
			var ends []string
			for _, e := range l.Ends {
				ends = append(ends, names[e.Router]+":"+e.Interface)
			}
			slices.Sort(ends)
			links[fmt.Sprint(ends, l.LAN, len(l.Prefixes))] = true
		}
		const want = "[[a:eth1 b:eth1 inner:eth1] false 3 [a:eth2] true 3 [b:eth2] true 3 [inner:eth2] true 3]"
		if got := fmt.Sprint(slices.Sorted(maps.Keys(links))); got != want {
			t.Errorf("%s draws %s", r.config.Name, got)
		}
	}
	got := h.inner.node.Neighbours()
	if len(got) != 2 || got[0].Address != h.backbone.ends[0].link().LinkLocal || got[0].Router.Name != "a" {
		t.Errorf("neighbours: %+v", got)
	}
}
