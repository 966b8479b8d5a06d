package report_test

import (
	"encoding/json"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/clients/report/reporttest"
)

var documents = []any{
	report.Status{}, report.Interfaces{}, report.Neighbours{}, report.Routes{},
	report.Explanation{}, report.Reloaded{}, report.Event{}, report.Homenet{},
}

func TestFieldsAreSnakeCaseAndNeverNull(t *testing.T) {
	snake := regexp.MustCompile(`^[a-z][a-z0-9]*(_[a-z0-9]+)*$`)
	var check func(reflect.Type)
	check = func(typ reflect.Type) {
		if kind := typ.Kind(); kind == reflect.Pointer || kind == reflect.Slice {
			typ = typ.Elem()
		}
		if typ.Kind() != reflect.Struct || !strings.HasSuffix(typ.PkgPath(), "/report") {
			return
		}
		text, err := json.Marshal(reflect.Zero(typ).Interface())
		if err != nil || text[0] != '{' || strings.Contains(string(text), "null") {
			t.Errorf("an empty %v is %s, %v", typ, text, err)
		}
		for field := range typ.Fields() {
			if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); !field.Anonymous && !snake.MatchString(name) {
				t.Errorf("%v.%s is named %q", typ, field.Name, name)
			}
			check(field.Type)
		}
	}
	for _, doc := range documents {
		check(reflect.TypeOf(doc))
	}
}

func TestNeighbourSurvivesJSON(t *testing.T) {
	want := reporttest.New().Peers[1]
	text, err := json.Marshal(want)
	if err != nil || !strings.Contains(string(text), `"rtt":0.012045,`) {
		t.Fatalf("%s, %v", text, err)
	}
	var got report.Neighbour
	if err := json.Unmarshal(text, &got); err != nil || got != want {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func TestRouteFilter(t *testing.T) {
	for _, c := range []struct {
		destination, source string
		want                bool
	}{
		{"", "", true},
		{"2001:db8::/32", "", true},
		{"2001:db8:1::5/48", "", true},
		{"2001:db8:1::/64", "", false},
		{"2001:db8:1::7", "", true},
		{"2001:db8:2::7", "", false},
		{"0.0.0.0/0", "", false},
		{"", "2001:db8:a::/48", true},
		{"", "2001:db8:a::1", true},
		{"2001:db8::/32", "2001:db8:b::/48", false},
	} {
		f, err := report.ParseRouteFilter(c.destination, c.source)
		if got := f.Match(prefix("2001:db8:1::/48"), prefix("2001:db8:a::/48"), report.OriginLearnt); err != nil || got != c.want {
			t.Errorf("%q from %q: %t, %v", c.destination, c.source, got, err)
		}
	}
}

func TestWalkRoutesPassesEmptyPages(t *testing.T) {
	d := &reporttest.Daemon{}
	d.Grow(3 * report.PageSize)
	last := d.Table[len(d.Table)-1]
	var got []report.Route
	err := report.WalkRoutes(d, report.RouteFilter{Destination: last.Destination}, func(r *report.Route) error {
		got = append(got, *r)
		return nil
	})
	if err != nil || len(got) != 1 || got[0] != last {
		t.Errorf("got %v, %v; want the last route alone", got, err)
	}
}
