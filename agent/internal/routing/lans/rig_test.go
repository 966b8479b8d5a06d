package lans

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"shinar/agent/internal/config"
	"shinar/agent/internal/routing/exits"
	"shinar/agent/internal/routing/links"
	"shinar/agent/internal/system/ndisc"
	"shinar/kernel"
)

var (
	sourceA, sourceB = netip.MustParsePrefix("2001:db8:a::/48"), netip.MustParsePrefix("2001:db8:b::/48")
	addressA         = netip.MustParsePrefix("2001:db8:a:1::1/64")
	subnetB          = netip.MustParsePrefix("2001:db8:b:1::/64")
	ourLinkLocal     = netip.MustParseAddr("fe80::a")

	worksA, darkA = exits.Way{Source: sourceA, Works: true, Uplink: "wan"}, exits.Way{Source: sourceA, Uplink: "wan"}
	worksB, lostB = exits.Way{Source: sourceB, Works: true}, exits.Way{Source: sourceB}
)

const lanIndex = 2

// A rig is router A, with one LAN and a model of the kernel's addresses. Its clock
// counts from the boot.
type rig struct {
	t            *testing.T
	table        *Table
	in           Inputs
	now, started time.Duration
	addresses    map[netip.Prefix]lease
	writes       int
	sent         []ndisc.Packet
}

type lease struct {
	validUntil, preferredUntil time.Duration
	stamp                      uint32
}

// newRig returns a router that has settled, with these ways and the ISP's address on its LAN.
func newRig(t *testing.T, ways ...exits.Way) *rig {
	r := &rig{t: t, table: New(noMemory, 0), addresses: make(map[netip.Prefix]lease)}
	r.in = Inputs{
		Config: &config.Config{Uplinks: []config.Uplink{{Name: "wan"}}},
		Interfaces: []links.Interface{{
			Link:      links.Link{Link: kernel.Link{Index: lanIndex, Name: "lan", Up: true}, Running: true},
			Settings:  config.Interface{Announce: true, Deprecate: true},
			LinkLocal: ourLinkLocal,
		}},
	}
	r.lease(addressA, time.Hour, 30*time.Minute)
	r.setWays(ways...)
	r.run(time.Minute)
	r.sent = nil
	return r
}

func (r *rig) settings() *config.Interface { return &r.in.Interfaces[0].Settings }

// uptime is the process's own clock.
func (r *rig) uptime() time.Duration { return r.now - r.started }

// lease sets an address, as its owner or we may.
func (r *rig) lease(address netip.Prefix, valid, preferred time.Duration) {
	r.addresses[address] = lease{after(r.now, valid), after(r.now, preferred), r.addresses[address].stamp + 1}
	r.table.Touch()
}

func (r *rig) setWays(ways ...exits.Way) {
	r.in.Ways = ways
	r.table.Touch()
	r.run(0)
}

func (r *rig) links() []kernel.Link {
	link := kernel.Link{Index: lanIndex}
	for prefix, l := range r.addresses {
		link.Addresses = append(link.Addresses, kernel.Address{
			Prefix: prefix, Stamp: l.stamp, Deprecated: l.preferredUntil <= r.now, Permanent: l.validUntil == forever,
			Lifetimes: kernel.Lifetimes{Valid: left(r.now, l.validUntil), Preferred: left(r.now, l.preferredUntil)},
		})
	}
	return []kernel.Link{link}
}

func (r *rig) apply(writes []Write) {
	for _, w := range writes {
		r.writes++
		if w.Op == Delete {
			delete(r.addresses, w.Prefix)
			r.table.Touch()
		} else {
			r.lease(w.Prefix, w.Valid, w.Preferred)
		}
	}
}

func (r *rig) update() Effects {
	r.in.Links = r.links()
	return r.table.Update(r.uptime(), r.in)
}

// run lets time pass, as the loop would.
func (r *rig) run(duration time.Duration) {
	r.t.Helper()
	end := r.now + duration
	for turns := 0; r.table.Deadline() <= end-r.started; turns++ {
		if turns > 1000 {
			r.t.Fatal("the table never comes to rest")
		}
		r.now = max(r.now, r.started+r.table.Deadline())
		effects := r.update()
		r.apply(effects.Writes)
		r.sent = append(r.sent, effects.Packets...)
	}
	r.now = end
}

// crash starts another process, from what this one has stored.
func (r *rig) crash() {
	r.started = r.now
	r.table = New(r.table.Memory(), r.started)
}

func (r *rig) stop() { r.apply(r.table.Undo(r.uptime(), r.links())) }

func (r *rig) wantLifetimes(address netip.Prefix, valid, preferred time.Duration) {
	r.t.Helper()
	l, present := r.addresses[address]
	if gotValid, gotPreferred := left(r.now, l.validUntil), left(r.now, l.preferredUntil); !present {
		r.t.Fatalf("%v is missing", address)
	} else if gotValid != valid || gotPreferred != preferred {
		r.t.Fatalf("%v is valid for %v and preferred for %v, want %v and %v", address, gotValid, gotPreferred, valid, preferred)
	}
}

func (r *rig) preferred(address netip.Prefix) bool {
	return r.addresses[address].preferredUntil > r.now
}

func (r *rig) wantDeprecations(want ...string) {
	r.t.Helper()
	var got []string
	for _, d := range r.table.Deprecations() {
		got = append(got, fmt.Sprint(d.Prefix, " ", d.Reason))
	}
	if !slices.Equal(got, want) {
		r.t.Fatalf("deprecated: %q, want %q", got, want)
	}
}
