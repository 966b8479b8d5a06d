package lans

import (
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/routing/exits"
	"shinar/agent/internal/system/state"
)

var noMemory state.LANs

func TestWhenAPrefixIsDeprecated(t *testing.T) {
	learntA := exits.Way{Source: sourceA, Works: true}
	doubtfulA, doubtfulB := worksA, worksB
	doubtfulA.Doubtful, doubtfulB.Doubtful = true, true
	plain := exits.Way{Source: netip.MustParsePrefix("::/0"), Works: true}
	wanAddress := exits.Way{Source: netip.MustParsePrefix("2001:db8:ffb::2/128"), Works: true}
	wider := exits.Way{Source: netip.MustParsePrefix("2001:db8::/32"), Works: true}

	tests := []struct {
		name        string
		before, now []exits.Way
		want        report.Loss
	}{
		{"both work", []exits.Way{worksA, worksB}, []exits.Way{worksA, worksB}, ""},
		{"our uplink is dark", []exits.Way{worksA, worksB}, []exits.Way{darkA, worksB}, report.LossUplinkFailed},
		{"our uplink's route has gone", []exits.Way{worksA, worksB}, []exits.Way{worksB}, report.LossUplinkFailed},
		{"another router's route has gone", []exits.Way{learntA, worksB}, []exits.Way{worksB}, report.LossNoDefaultRoute},
		{"the other way is a plain default", []exits.Way{plain, worksA}, []exits.Way{plain, darkA}, report.LossUplinkFailed},
		{"its checks were never answered", []exits.Way{worksB}, []exits.Way{doubtfulA, worksB}, report.LossUplinkFailed},
		{"the other ISP is the one lost", []exits.Way{worksA, worksB}, []exits.Way{worksA, lostB}, ""},
		{"there is no other ISP", []exits.Way{worksA}, []exits.Way{darkA}, ""},
		{"both are lost", []exits.Way{worksA, worksB}, []exits.Way{darkA, lostB}, ""},
		{"the other is in doubt", []exits.Way{worksA, worksB}, []exits.Way{darkA, doubtfulB}, ""},
		{"the other way serves no LAN", []exits.Way{worksA}, []exits.Way{darkA, wanAddress}, ""},
		{"it never had a way of its own", []exits.Way{worksB}, []exits.Way{worksB}, ""},
		{"a wider source has taken over", []exits.Way{learntA, worksB}, []exits.Way{wider, worksB}, ""},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			r := newRig(t, tt.before...)
			r.setWays(tt.now...)
			if tt.want == "" {
				r.wantDeprecations()
				r.wantLifetimes(addressA, 59*time.Minute, 29*time.Minute)
			} else {
				r.wantDeprecations("2001:db8:a:1::/64 " + string(tt.want))
				r.wantLifetimes(addressA, 59*time.Minute, 0)
			}
		})
	}
}

func darkRig(t *testing.T) *rig {
	r := newRig(t, worksA, worksB)
	r.setWays(darkA, worksB)
	r.wantLifetimes(addressA, 59*time.Minute, 0)
	return r
}

func TestTheOwnersLifetimesComeBack(t *testing.T) {
	endings := map[string]func(*rig){
		"the ISP returns":        func(r *rig) { r.setWays(worksA, worksB) },
		"the other ISP fails":    func(r *rig) { r.setWays(darkA, lostB) },
		"a clean stop":           (*rig).stop,
		"deprecate is off":       func(r *rig) { r.settings().Deprecate = false; r.setWays(darkA, worksB) },
		"announce is off":        func(r *rig) { r.settings().Announce = false; r.setWays(darkA, worksB) },
		"the uplink is edited":   func(r *rig) { r.in.Config.Uplinks = nil; r.setWays(worksB) },
		"a crash, and a return":  func(r *rig) { r.crash(); r.setWays(worksA, worksB) },
		"a crash, and then stop": func(r *rig) { r.crash(); r.stop() },
	}
	for name, end := range endings {
		t.Run(name, func(t *testing.T) {
			r := darkRig(t)
			r.run(9 * time.Minute)
			end(r)
			r.wantLifetimes(addressA, 50*time.Minute, 20*time.Minute)
		})
		t.Run(name+" after a renewal", func(t *testing.T) {
			r := darkRig(t)
			r.lease(addressA, forever, forever)
			r.run(time.Hour)
			r.wantLifetimes(addressA, forever, 0)
			end(r)
			r.wantLifetimes(addressA, forever, forever)
		})
		t.Run(name+" after the owner has deprecated it", func(t *testing.T) {
			r := darkRig(t)
			r.lease(addressA, time.Hour, 0)
			end(r)
			r.wantLifetimes(addressA, time.Hour, 0)
		})
		t.Run(name+" after the lease has run down", func(t *testing.T) {
			r := darkRig(t)
			r.run(40 * time.Minute)
			end(r)
			r.wantLifetimes(addressA, 19*time.Minute, 0)
		})
	}
}

func TestAnAddressThatWasDeprecatedAlreadyIsNotHeld(t *testing.T) {
	r := newRig(t, worksA, worksB)
	r.lease(addressA, time.Hour, 0)
	r.setWays(darkA, worksB)
	if r.table.Holds(addressA.Addr()) {
		t.Error("the owner's deprecation is taken for ours")
	}
	r.setWays(worksA, worksB)
	if r.writes != 0 {
		t.Errorf("%d writes, want none", r.writes)
	}
}

func TestARestartKeepsHostsAwayUntilItKnowsBetter(t *testing.T) {
	r := darkRig(t)
	r.crash()
	writes := r.writes
	r.setWays(darkA) // no neighbour is heard yet
	r.run(settleTime / 2)
	r.setWays(darkA, worksB)
	r.run(time.Minute)
	if r.writes != writes || !r.table.Holds(addressA.Addr()) {
		t.Fatalf("%d writes during the restart, want none", r.writes-writes)
	}

	r.crash()
	r.setWays(darkA)
	r.run(settleTime)
	if !r.preferred(addressA) {
		t.Error("the last prefix stays deprecated")
	}
}

func TestACrashBeforeTheWriteLosesNothing(t *testing.T) {
	r := darkRig(t)
	r.in.Ways = []exits.Way{worksA, worksB}
	if lost := r.update().Writes; len(lost) != 1 {
		t.Fatalf("writes: %v", lost)
	}
	r.crash()
	r.run(0)
	r.wantLifetimes(addressA, 59*time.Minute, 29*time.Minute)
}

func TestAFailureIsToldOnceAndRetried(t *testing.T) {
	r := newRig(t, worksA)
	refused := errors.New("permission denied")
	if !r.table.Failed(r.now, lanIndex, refused) || r.table.Failed(r.now, lanIndex, refused) {
		t.Error("only the first of two like failures is news")
	}
	if got := r.table.Deadline(); got != r.now+retryDelay {
		t.Errorf("the next update is at %v", got)
	}
	if got := r.table.Attention(r.now); len(got) != 1 || got[0].Kind != report.KindHostsUntold {
		t.Errorf("attention: %v", got)
	}
	if got := r.table.Attention(r.now + failureShown); len(got) != 0 {
		t.Errorf("attention, long after: %v", got)
	}
}

func TestLeasesAreShortOnlyWhereHostsMayHaveToMove(t *testing.T) {
	r := newRig(t, worksA)
	if got := r.table.ShortLeases(); got != nil {
		t.Errorf("with one ISP: %v", got)
	}
	r.setWays(worksA, worksB)
	if got := r.table.ShortLeases(); !slices.Equal(got, []string{"lan"}) {
		t.Errorf("with two: %v", got)
	}
	r.settings().Deprecate = false
	r.setWays(worksA, worksB)
	if got := r.table.ShortLeases(); got != nil || r.table.Listening() {
		t.Errorf("with deprecate off: %v, listening %v", got, r.table.Listening())
	}
}

func TestTheHouseIsToldOfALossUnlessDeprecationIsOff(t *testing.T) {
	r := darkRig(t)
	if !r.table.Lost(sourceA) || r.table.Lost(sourceB) {
		t.Error("just the dark ISP's prefix should be lost")
	}
	r.settings().Deprecate = false
	r.setWays(darkA, worksB)
	if r.table.Lost(sourceA) {
		t.Error("it is lost with deprecate off")
	}
}
