package limits

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"shinar/agent/internal/config"
	"shinar/kernel"
	"shinar/protocol"
)

func TestBoundsFollowTheMemoryUnlessTheyAreSet(t *testing.T) {
	const megabyte = 1 << 20
	for _, tt := range []struct {
		memory                      uint64
		configured, routes, entries int
	}{
		{30 * megabyte, 0, 10_240, 20_480},
		{64_000 * megabyte, 0, 1_000_000, 2_000_000},
		{30 * megabyte, 50_000, 50_000, 20_480},
	} {
		c := config.Default()
		c.MaxRoutes = tt.configured
		if got := Bounds(c, tt.memory); got[Routes] != tt.routes || got[Entries] != tt.entries {
			t.Errorf("%+v: the bounds are %v", tt, got)
		}
	}
}

func refusedRoutes(count uint64) protocol.Stats {
	var stats protocol.Stats
	stats.Refused.Routes = count
	return stats
}

func TestALimitNeedsAttentionWhileItRefuses(t *testing.T) {
	var tracker Tracker
	tracker.SetBounds(Amounts{Routes: 10})
	for _, step := range []struct {
		at              time.Duration
		refused         uint64
		news, attention bool
	}{
		{0, 0, false, false},
		{time.Second, 1, true, true},
		{50 * time.Second, 2, false, true},
		{100 * time.Second, 2, false, true},
		{110 * time.Second, 2, false, false},
		{120 * time.Second, 3, true, true},
	} {
		news := tracker.NoteProtocol(step.at, refusedRoutes(step.refused))
		all, reached := tracker.Report(step.at, Amounts{})
		if slices.Contains(news, Routes) != step.news || (len(reached) == 1) != step.attention || all[Routes].Refused != step.refused {
			t.Errorf("%+v: news %v, attention %v, limits %v", step, news, reached, all)
		}
	}

	tracker.SetBounds(Amounts{Routes: 11})
	if _, reached := tracker.Report(120*time.Second, Amounts{}); len(reached) > 0 {
		t.Errorf("once it is raised: %v", reached)
	}
}

func TestOnlyTheKernelsLimitsCountAsLimits(t *testing.T) {
	var tracker Tracker
	tracker.NoteKernel(0, errors.New("no such device"))
	tracker.NoteKernel(0, fmt.Errorf("adding a route: %w", kernel.ErrEntryLimit))
	all, reached := tracker.Report(0, Amounts{})
	if len(reached) != 1 || all[Entries].Refused != 1 || all[Sources].Refused != 0 {
		t.Errorf("attention %v, limits %v", reached, all)
	}
}
