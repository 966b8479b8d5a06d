package report_test

import (
	"context"
	"errors"
	"testing"

	"shinar/agent/internal/clients/report"
)

func numbered(n int) *report.Event {
	return &report.Event{Route: &report.Route{Metric: uint32(n)}}
}

func TestFeedKnowsWhatIsWanted(t *testing.T) {
	var feed report.Feed
	sources, all := feed.Subscribe(report.TopicSources), feed.Subscribe(report.AllTopics)
	if !feed.Wants(report.TopicRoutes) {
		t.Error("routes are not wanted")
	}
	all.Close()
	all.Close()
	if feed.Wants(report.TopicRoutes) || !feed.Wants(report.TopicSources) {
		t.Error("only sources should be wanted")
	}

	want := &report.Event{Source: &report.Source{}}
	feed.Publish(numbered(1))
	feed.Publish(want)
	if got, err := sources.Next(t.Context()); err != nil || len(got) != 1 || got[0] != want {
		t.Errorf("got %v, %v; want the one source event", got, err)
	}
	go sources.Close()
	if _, err := sources.Next(t.Context()); !errors.Is(err, context.Canceled) {
		t.Errorf("after Close: %v", err)
	}
	if feed.Wants(report.AllTopics) {
		t.Error("something is wanted without subscribers")
	}
}

func TestFeedDropsOnlyTheStalled(t *testing.T) {
	var feed report.Feed
	stalled, live := feed.Subscribe(report.TopicRoutes), feed.Subscribe(report.TopicRoutes)
	for next, sent := 0, 0; sent < 2*report.MaxBacklog; {
		for range report.MaxBacklog {
			feed.Publish(numbered(sent))
			sent++
		}
		for next < sent {
			events, err := live.Next(t.Context())
			if err != nil {
				t.Fatal(err)
			}
			for _, e := range events {
				if int(e.Route.Metric) != next {
					t.Fatalf("got event %d, want %d", e.Route.Metric, next)
				}
				next++
			}
		}
	}
	if events, err := stalled.Next(t.Context()); len(events) > 0 || !errors.Is(err, report.ErrOverflow) {
		t.Errorf("the stalled subscriber got %d events and %v", len(events), err)
	}
}
