package main

import (
	"encoding/xml"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"shinar/internal/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m.Run) }

func TestTableComparesMediansWithTargets(t *testing.T) {
	res, _ := loadResults("")
	res.Samples["Outage, carrier lost"] = map[testbed.Kind]samples{
		testbed.Shinar: {0.3, 0.002, 0.004}, testbed.Babeld: {3, failed, failed}, testbed.Bird: {1, 3},
	}
	res.Samples["Cold start, chain of 6"] = map[testbed.Kind]samples{testbed.Shinar: {0.95}, testbed.Bird: {2}}
	res.Samples["Sent a second, 200 routes"] = map[testbed.Kind]samples{testbed.Shinar: {1234}}
	var out strings.Builder
	res.print(&out)
	got := strings.Join(strings.Fields(out.String()), " ")
	for _, want := range []string{
		"Outage, carrier lost 4 ms (2 ms to 300 ms) failed 2 s - 0.002 0.1 x bird: met",
		"Cold start, chain of 6 950 ms - - 2 s - 0.475 0.45 x bird: MISSED; 1 s: met",
		"Sent a second, 200 routes 1.23 kB - - - - - 1.15 x babeld",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("want %q in:\n%s", want, &out)
		}
	}
}

func TestRateCountsWholePeriods(t *testing.T) {
	frame := func(second, size int) testbed.Frame {
		data := make([]byte, size)
		copy(data[12:], []byte{0x86, 0xdd, 8: 17, 44: 6696 >> 8, 6696 & 0xff})
		return testbed.Frame{Time: time.Unix(int64(second), 0), Data: data}
	}
	frames := []testbed.Frame{frame(1, 80), frame(4, 1000), frame(5, 520), frame(9, 80), frame(20, 1000), frame(21, 520)}
	if got := babelRate(frames, 25*time.Second); math.Abs(got-100) > 1e-9 {
		t.Errorf("rate = %v, want 1600 octets in 16 s", got)
	}
}

// The figures are not judged here: only that a run yields, keeps and draws them.
func TestSmallRunIsSavedAndDrawn(t *testing.T) {
	testbed.New(t)
	for _, kind := range allKinds {
		testbed.Binary(t, kind)
	}
	saved, chart := filepath.Join(t.TempDir(), "results.json"), filepath.Join(t.TempDir(), "chart.svg")
	for _, args := range [][]string{
		{"-runs", "1", "-routes", "100", "-daemons", "shinar,bird", "-save", saved, "table", "rules"},
		{"-load", saved, "-chart", chart},
	} {
		o, err := parseOptions(args, t.Output())
		if err == nil {
			err = o.run(t.Output(), t.Output())
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	svg, err := os.ReadFile(chart)
	if err == nil {
		err = xml.Unmarshal(svg, new(struct{}))
	}
	if err != nil || !strings.Contains(string(svg), "Large table, CPU") || strings.Contains(string(svg), "failed") {
		t.Errorf("error %v, chart:\n%s", err, svg)
	}
}

func TestBadArgumentsAreNamed(t *testing.T) {
	for args, want := range map[string]string{"tabel": `"tabel"`, "-daemons frr": `"frr"`, "-runs 0": "-runs"} {
		if _, err := parseOptions(strings.Fields(args), io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", args, err)
		}
	}
}

func TestPublishingChangesOnlyWhatWasMeasured(t *testing.T) {
	before := page{"# Figures", ""}
	for _, m := range allMetrics() {
		before = append(before, "| "+m.name+" |")
	}
	older := newResults()
	older.Samples["Outage, carrier lost"] = map[testbed.Kind]samples{testbed.Shinar: {1}}
	older.Samples["Memory, idle"] = map[testbed.Kind]samples{testbed.Shinar: {5e6}, testbed.Bird: {3e3}}
	before.show(older)
	path := filepath.Join(t.TempDir(), "page.md")
	if err := os.WriteFile(path, []byte(strings.Join(before, "\n")), 0o644); err != nil {
		t.Fatal(err)
	}
	res := newResults()
	res.Samples["Outage, carrier lost"] = map[testbed.Kind]samples{
		testbed.Shinar: {0.25, 0.1, 7}, testbed.Babeld: {failed}, testbed.Bird: {2},
	}
	if err := res.publish(path); err != nil {
		t.Fatal(err)
	}
	after, _ := readPage(path)
	changed := slices.DeleteFunc(after, func(line string) bool { return slices.Contains(before, line) })
	if want := "| Outage, carrier lost | 250 ms | failed | 2 s | 0.1 × BIRD (missed) |"; !slices.Equal(changed, page{want}) {
		t.Errorf("changed %q, want %q", changed, want)
	}
}

func TestPerformancePageHasEveryMetric(t *testing.T) {
	p, err := readPage("../../docs/performance.md")
	if err == nil {
		_, err = p.figures()
	}
	if err != nil {
		t.Error(err)
	}
}
