package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"text/tabwriter"

	"golang.org/x/sys/unix"

	"shinar/internal/testbed"
)

// results holds every run's figures.
type results struct {
	Machine  string                              `json:"machine"`
	Versions map[testbed.Kind]string             `json:"versions"`
	Samples  map[string]map[testbed.Kind]samples `json:"samples"` // by metric
}

// samples has a value for each run. A run that failed counts as the worst.
type samples []float64

const failed = math.MaxFloat64

func (s samples) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	low, high := sorted[(len(s)-1)/2], sorted[len(s)/2]
	if high == failed {
		return failed
	}
	return (low + high) / 2
}

func newResults() *results {
	return &results{Versions: map[testbed.Kind]string{}, Samples: map[string]map[testbed.Kind]samples{}}
}

func loadResults(path string) (*results, error) {
	res := newResults()
	if path == "" {
		return res, nil
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(text, res); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return res, nil
}

func (res *results) save(path string) error {
	if path == "" {
		return nil
	}
	text, err := json.MarshalIndent(res, "", "\t")
	if err != nil {
		return err
	}
	return os.WriteFile(path, append(text, '\n'), 0o644)
}

func (res *results) add(m metric, kind testbed.Kind, value float64) {
	if res.Samples[m.name] == nil {
		res.Samples[m.name] = map[testbed.Kind]samples{}
	}
	res.Samples[m.name][kind] = append(res.Samples[m.name][kind], value)
}

func (res *results) forget(b benchmark, kind testbed.Kind) {
	for _, m := range b.metrics {
		delete(res.Samples[m.name], kind)
	}
}

func (res *results) median(m metric, kind testbed.Kind) (value float64, ok bool) {
	if s := res.Samples[m.name][kind]; len(s) > 0 {
		return s.median(), true
	}
	return 0, false
}

// metrics returns those that have figures, in the benchmarks' order.
func (res *results) metrics() []metric {
	return slices.DeleteFunc(allMetrics(), func(m metric) bool { return len(res.Samples[m.name]) == 0 })
}

// findDaemons notes what is being measured, and returns the kinds installed.
func (res *results) findDaemons(kinds []testbed.Kind, log io.Writer) (found []testbed.Kind, err error) {
	var system unix.Utsname
	if err := unix.Uname(&system); err != nil {
		return nil, err
	}
	release := unix.ByteSliceToString(system.Release[:])
	res.Machine = fmt.Sprintf("Linux %s, %s, %d processors", release, runtime.GOARCH, runtime.NumCPU())
	versionFlags := map[testbed.Kind]string{testbed.Shinar: "version", testbed.Babeld: "-V", testbed.Bird: "--version"}
	for _, kind := range kinds {
		err := testbed.Run(log, func(t testbed.T) {
			out, _ := exec.Command(testbed.Binary(t, kind), versionFlags[kind]).CombinedOutput()
			res.Versions[kind], _, _ = strings.Cut(string(out), "\n")
			found = append(found, kind)
		})
		if errors.Is(err, testbed.ErrSkipped) {
			fmt.Fprintln(log, err)
		} else if err != nil {
			return nil, err
		}
	}
	return found, nil
}

func (res *results) print(out io.Writer) {
	fmt.Fprintf(out, "\n%s\n", res.Machine)
	for _, kind := range allKinds {
		if version := res.Versions[kind]; version != "" {
			fmt.Fprintln(out, version)
		}
	}
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	defer w.Flush()
	fmt.Fprintln(w, "\nMEDIAN\tSHINAR\t(RANGE)\tBABELD\tBIRD\t/BABELD\t/BIRD\tTARGET")
	for _, m := range res.metrics() {
		spread := "-"
		if s := res.Samples[m.name][testbed.Shinar]; len(s) > 1 {
			spread = fmt.Sprintf("(%s to %s)", m.unit.format(slices.Min(s)), m.unit.format(slices.Max(s)))
		}
		fmt.Fprintln(w, strings.Join([]string{
			m.name, res.cell(m, testbed.Shinar), spread, res.cell(m, testbed.Babeld), res.cell(m, testbed.Bird),
			res.ratio(m, testbed.Babeld), res.ratio(m, testbed.Bird), res.verdict(m),
		}, "\t"))
	}
}

func (res *results) cell(m metric, kind testbed.Kind) string {
	if value, ok := res.median(m, kind); ok {
		return m.unit.format(value)
	}
	return "-"
}

func (res *results) ratio(m metric, peer testbed.Kind) string {
	ours, ok := res.median(m, testbed.Shinar)
	theirs, _ := res.median(m, peer)
	if !ok || theirs == 0 || max(ours, theirs) == failed {
		return "-"
	}
	return significant(ours / theirs)
}

// verdict sets shinar's median against each of the metric's targets.
func (res *results) verdict(m metric) string {
	var verdicts []string
	for _, t := range m.targets {
		ours, known := res.median(m, testbed.Shinar)
		text, bound := m.unit.format(t.most), t.most
		if t.peer != "" {
			theirs, ok := res.median(m, t.peer)
			text, bound, known = fmt.Sprintf("%g x %s", t.most, t.peer), t.most*theirs, known && ok && theirs != failed
		}
		switch {
		case known && ours <= bound:
			text += ": met"
		case known:
			text += ": MISSED"
		}
		verdicts = append(verdicts, text)
	}
	return strings.Join(verdicts, "; ")
}
