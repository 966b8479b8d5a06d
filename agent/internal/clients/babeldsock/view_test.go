package babeldsock

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/clients/report/reporttest"
)

// churning is a daemon whose routes change between the pages of a walk.
type churning struct {
	*reporttest.Daemon
	random *rand.Rand
	slots  [12]*report.Route
}

func (d *churning) churn() {
	at := d.random.IntN(len(d.slots))
	old := d.slots[at]
	next := reporttest.Learnt(fmt.Sprintf("2001:db8:%x::/48", at), "::/0", "mesh0", uint16(96+d.random.IntN(1000)))
	event := &report.Event{Action: report.Change, Route: &next}
	d.slots[at] = &next
	switch {
	case old == nil:
		event.Action = report.Add
	case d.random.IntN(2) == 0:
		event.Action, event.Route, d.slots[at] = report.Remove, old, nil
	}
	d.Publish(event)
}

func (d *churning) Routes(f report.RouteFilter, cursor report.Cursor) (page report.Routes, err error) {
	d.churn()
	if r := d.slots[cursor]; r != nil && f.Origin == report.OriginLearnt {
		page.Routes = append(page.Routes, *r)
	}
	d.churn()
	page.Next = (cursor + 1) % report.Cursor(len(d.slots))
	return page, nil
}

// strictClient keeps its table as BabelWeb does.
type strictClient map[string]string

func (c strictClient) read(t *testing.T, line string) {
	t.Helper()
	verb, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
	if !strings.HasPrefix(rest, "route ") {
		return
	}
	id := strings.Fields(rest)[1]
	old, known := c[id]
	if known == (verb == "add") || verb == "change" && old == rest {
		t.Fatalf("%q, when the client has %q", line, old)
	}
	c[id] = rest
	if verb == "flush" {
		delete(c, id)
	}
}

func TestMonitorNeitherRepeatsNorMissesAChange(t *testing.T) {
	for seed := range uint64(100) {
		d := &churning{Daemon: reporttest.New(), random: rand.New(rand.NewPCG(seed, 0))}
		_, path := start(t, d)
		c, table := connect(t, "unix", path), make(strictClient)
		for line := range strings.Lines(c.ask("monitor")) {
			table.read(t, line)
		}
		d.Publish(&report.Event{Action: report.Change, Interface: &d.Links[0]})
		for line := c.line(); !strings.HasPrefix(line, "change interface"); line = c.line() {
			table.read(t, line)
		}
		want := make(strictClient)
		for _, r := range d.slots {
			if r != nil {
				e, _ := routeEntry(r)
				want.read(t, "add "+e.line)
			}
		}
		if !maps.Equal(table, want) {
			t.Fatalf("seed %d (-daemon +client):\n%s", seed, cmp.Diff(want, table))
		}
	}
}

func TestMissedChangesNameOnlyWhatTheClientHas(t *testing.T) {
	d := reporttest.New()
	gone, _ := routeEntry(&d.Table[0])
	v := make(view)
	v.note(gone)
	v.note(neighbourEntry(&d.Peers[1]))
	var got []string
	for _, c := range v.missed(changesOf([]*report.Event{
		{Action: report.Add, Neighbour: &d.Peers[0]},
		{Action: report.Remove, Neighbour: &d.Peers[1]},
		{Action: report.Add, Route: &d.Table[1]},
		{Action: report.Remove, Route: &d.Table[0]},
		{Action: report.Change, Neighbour: &d.Peers[0]},
	})) {
		got = append(got, v.follow(c)+" "+strings.Fields(c.line)[0])
	}
	if diff := cmp.Diff([]string{"add neighbour", "add route", "flush route", "flush neighbour"}, got); diff != "" {
		t.Error(diff)
	}
}
