package flows

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"shinar/agent/internal/routing/exits"
	"shinar/kernel/conntrack"
)

var (
	all, lan    = netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("10.0.0.0/24")
	wan, wanb   = exits.Hop{Ifindex: 1, Border: true}, exits.Hop{Ifindex: 2, Border: true}
	mesh, meshb = exits.Hop{Ifindex: 3}, exits.Hop{Ifindex: 4}
	quiet       = slog.New(slog.DiscardHandler)
)

func TestWhichChangesMoveFlows(t *testing.T) {
	newGateway := wan
	newGateway.Gateway = netip.MustParseAddr("192.0.2.9")
	for _, tc := range []struct {
		name  string
		steps []ways
		want  string // the last step's moves
	}{
		{"the first route", []ways{{all: {wan}}}, ""},
		{"a failover", []ways{{all: {wan}}, {all: {mesh}}}, "0.0.0.0/0 [] to 3"},
		{"a failback", []ways{{all: {mesh}}, {all: {wan}}}, "0.0.0.0/0 [] to 1"},
		{"inside the network", []ways{{all: {mesh}}, {all: {meshb}}}, ""},
		{"another gateway on the link", []ways{{all: {wan}}, {all: {newGateway}}}, ""},
		{"a next hop fewer", []ways{{all: {wan, wanb}}, {all: {wanb}}}, "0.0.0.0/0 [] to 2"},
		{"a time with no route", []ways{{all: {wan}}, {}, {all: {wanb}}}, "0.0.0.0/0 [] to 2"},
		{"a time of rejection, and back", []ways{{all: {wan}}, {all: nil}, {all: {wan}}}, ""},
		{"a source gets its own way", []ways{{all: {wan}}, {all: {wan}, lan: {wanb}}}, "10.0.0.0/24 [] to 2"},
		{"and loses it", []ways{{all: {wan}, lan: {wanb}}, {all: {wan}}}, "10.0.0.0/24 [] to 1"},
		{"and keeps it", []ways{{all: {wan}, lan: {wanb}}, {all: {wanb}, lan: {wanb}}}, "0.0.0.0/0 [10.0.0.0/24] to 2"},
	} {
		var tracker Tracker
		var got []string
		for _, step := range tc.steps {
			got = nil
			for _, m := range tracker.Update(step, func(int) []netip.Addr { return nil }) {
				got = append(got, fmt.Sprint(m.Source, " ", m.Except, " to ", m.To[0].Ifindex))
			}
		}
		if strings.Join(got, "; ") != tc.want {
			t.Errorf("%s: the moves are %q, want %q", tc.name, got, tc.want)
		}
	}
}

func moveTo(ifindex int) []conntrack.Move {
	return []conntrack.Move{{Source: all, To: []conntrack.Hop{{Ifindex: ifindex}}}}
}

func TestOnlyTheLatestMoveWaitsForASlowSweep(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var swept []int
		s := Sweeper{forget: func(_ context.Context, moves []conntrack.Move) (int, error) {
			time.Sleep(time.Second)
			swept = append(swept, moves[0].To[0].Ifindex)
			return 1, nil
		}}
		start := time.Now()
		for ifindex := range 3 {
			s.Sweep(moveTo(ifindex), quiet)
			synctest.Wait()
		}
		if waited := time.Since(start); waited > 0 {
			t.Errorf("the caller waited for %v", waited)
		}
		s.Wait(time.Minute)
		if !slices.Equal(swept, []int{0, 2}) {
			t.Errorf("the sweeps were for %v, want the first move and the last", swept)
		}
	})
}

func TestAFailedSweepIsToldOfAndTriedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		outcomes := []error{conntrack.ErrNoNetlink, nil}
		s := Sweeper{forget: func(context.Context, []conntrack.Move) (int, error) {
			err := outcomes[0]
			outcomes = outcomes[1:]
			return 0, err
		}}
		s.Sweep(moveTo(1), quiet)
		synctest.Wait()
		if !errors.Is(s.Err(), conntrack.ErrNoNetlink) {
			t.Errorf("the error is %v", s.Err())
		}
		time.Sleep(3 * retryGap)
		if s.Err() != nil || len(outcomes) > 0 {
			t.Errorf("later the error is %v, with %d sweeps to go", s.Err(), len(outcomes))
		}
	})
}
