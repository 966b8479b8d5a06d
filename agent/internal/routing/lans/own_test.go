package lans

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"shinar/agent/internal/routing/homenet"
	"shinar/agent/internal/system/openwrt"
)

var (
	assignedB = netip.MustParsePrefix("2001:db8:b:1::a/64")
	serverB   = netip.MustParseAddr("2001:db8:b::53")
)

// assignedRig has a /64 of B's prefix from Homenet.
func assignedRig(t *testing.T) *rig {
	r := newRig(t, worksA, worksB)
	r.in.Config.Homenet.Enabled, r.settings().Assign = true, true
	r.in.Assignments = []homenet.Assignment{{
		Index: lanIndex, Prefix: subnetB, Delegated: sourceB, Address: assignedB.Addr(),
		ValidUntil: forever, PreferredUntil: forever, DNS: []netip.Addr{serverB},
	}}
	r.setWays(worksA, worksB)
	return r
}

func TestAnAssignedAddressIsRefreshedSeldom(t *testing.T) {
	r := assignedRig(t)
	r.wantLifetimes(assignedB, ownValid, ownPreferred)
	for range 24 * 60 {
		r.table.Touch()
		r.run(time.Minute)
		if l := r.addresses[assignedB]; l.preferredUntil-r.now < 2700*time.Second || l.validUntil-r.now < 5400*time.Second {
			t.Fatalf("at %v, the address is too old to advertise in full: %+v", r.now, l)
		}
	}
	if r.writes > 24*6 {
		t.Errorf("%d writes in a day", r.writes)
	}
}

func TestAnAssignedAddressFollowsItsLeaseAndItsWay(t *testing.T) {
	r := assignedRig(t)
	r.in.Assignments[0].ValidUntil, r.in.Assignments[0].PreferredUntil = r.now+20*time.Minute, r.now+10*time.Minute
	r.setWays(worksA, worksB)
	r.wantLifetimes(assignedB, 20*time.Minute, 10*time.Minute)
	if link := r.table.Advertised()[0]; !link.Router || !slices.Equal(link.Servers, []netip.Addr{serverB}) {
		t.Errorf("advertised: %+v", link)
	}

	r.setWays(worksA, lostB)
	r.wantLifetimes(assignedB, 20*time.Minute, 0)
	r.wantDeprecations("2001:db8:b:1::/64 no_default_route")
	if link := r.table.Advertised()[0]; link.Prefixes[0].PreferredUntil != 0 || link.Servers != nil {
		t.Errorf("advertised while the ISP is dark: %+v", link)
	}

	r.setWays(worksA, worksB)
	r.wantLifetimes(assignedB, 20*time.Minute, 10*time.Minute)

	r.in.Assignments[0].PreferredUntil = 0
	r.setWays(worksA, worksB)
	r.wantDeprecations("2001:db8:b:1::/64 gateway_says")
}

func TestAnAssignedAddressOutlastsARestartButNotItsAssignment(t *testing.T) {
	r := assignedRig(t)
	r.crash()
	r.in.Assignments = nil
	r.run(settleTime - time.Second)
	if !r.preferred(assignedB) {
		t.Fatal("the address went before HNCP could bring its assignment back")
	}
	r.run(time.Second)
	if _, present := r.addresses[assignedB]; present || len(r.table.Memory().Own) > 0 {
		t.Errorf("the address stays: %v", r.table.Memory().Own)
	}
}

func TestAStopDeletesOnlyOurAddresses(t *testing.T) {
	r := assignedRig(t)
	r.stop()
	if _, present := r.addresses[assignedB]; present || !r.preferred(addressA) {
		t.Errorf("left: %v", r.addresses)
	}
}

func TestAnAdministratorsAddressIsNotTakenOver(t *testing.T) {
	r := assignedRig(t)
	r.stop()
	r.table = New(noMemory, 0)
	r.lease(assignedB, forever, forever)
	r.run(time.Hour)
	r.stop()
	r.wantLifetimes(assignedB, forever, forever)
}

func TestALANThatNobodyAdvertisesNeedsAttention(t *testing.T) {
	withOdhcpd := func(advertised bool) openwrt.Netifd {
		return openwrt.Netifd{Present: true, Interfaces: []openwrt.Interface{{Name: "guest", Device: "lan", Advertised: advertised}}}
	}
	for _, tt := range []struct {
		name    string
		netifd  openwrt.Netifd
		passive bool
		want    int
	}{
		{"we advertise", openwrt.Netifd{}, true, 0},
		{"odhcpd does", withOdhcpd(true), true, 0},
		{"odhcpd does not", withOdhcpd(false), true, 1},
		{"netifd does not know the link", openwrt.Netifd{Present: true}, true, 1},
		{"a link between routers", withOdhcpd(false), false, 0},
	} {
		r := assignedRig(t)
		r.in.Netifd, r.settings().Passive = tt.netifd, tt.passive
		r.setWays(worksA, worksB)
		if got := r.table.Attention(r.now); len(got) != tt.want {
			t.Errorf("%s: %v", tt.name, got)
		}
	}
}
