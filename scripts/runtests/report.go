package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"
)

// An event is one line of `go test -json`.
type event struct {
	Action string
	test
	Output string
}

// A test with no name stands for its whole package.
type test struct {
	Package string
	Name    string `json:"Test"`
}

// A report turns events back into text, and counts the outcomes.
type report struct {
	out            io.Writer
	verbose        bool
	running        map[test]string     // output so far
	skipped        map[string][]string // test names, by reason
	failures       []string            // each failed test, with the first line that it logged
	passed, failed int
}

func newReport(out io.Writer, verbose bool) *report {
	return &report{out: out, verbose: verbose, running: map[test]string{}, skipped: map[string][]string{}}
}

func (r *report) read(events io.Reader) error {
	lines := bufio.NewReader(events)
	for {
		line, err := lines.ReadBytes('\n')
		var e event
		if json.Unmarshal(line, &e) != nil {
			e = event{Output: string(line)}
		}
		r.add(e)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func (r *report) add(e event) {
	if e.Name == "" {
		r.addPackage(e)
		return
	}
	output := r.running[e.test]
	switch e.Action {
	case "pass":
		r.passed++
	case "fail":
		r.failed++
		if first := logLine.FindString(output); first != "" {
			failure := fmt.Sprintf("%s.%s:\n    %.300s", path.Base(e.Package), e.Name, strings.TrimSpace(first))
			r.failures = append(r.failures, failure)
		}
	case "skip":
		reason := skipReason(output)
		r.skipped[reason] = append(r.skipped[reason], path.Base(e.Package)+"."+e.Name)
	default:
		if !strings.HasPrefix(e.Output, "=== ") {
			r.running[e.test] += e.Output
		}
		return
	}
	if r.verbose || e.Action == "fail" {
		fmt.Fprint(r.out, output)
	}
	delete(r.running, e.test)
}

func (r *report) addPackage(e event) {
	if e.Action == "fail" {
		// A test that timed out or crashed has no event to end it.
		for t, output := range r.running {
			if t.Package == e.Package {
				r.failed++
				fmt.Fprintf(r.out, "--- UNFINISHED: %s\n%s", t.Name, output)
				delete(r.running, t)
			}
		}
	}
	if e.Output != "PASS\n" && !strings.HasSuffix(e.Output, "[no test files]\n") {
		fmt.Fprint(r.out, e.Output)
	}
}

var logLine = regexp.MustCompile(`(?m)^\s+\S+\.go:\d+: (.+)$`)

// skipReason finds the message given to t.Skip, which is the last one logged.
func skipReason(output string) string {
	logged := logLine.FindAllStringSubmatch(output, -1)
	if logged == nil {
		return "no reason given"
	}
	return logged[len(logged)-1][1]
}

func (r *report) summarise() {
	const namesShown = 3
	skipped := 0
	for _, reason := range slices.Sorted(maps.Keys(r.skipped)) {
		names := r.skipped[reason]
		skipped += len(names)
		list := strings.Join(names[:min(len(names), namesShown)], ", ")
		if more := len(names) - namesShown; more > 0 {
			list += fmt.Sprintf(" and %d more", more)
		}
		fmt.Fprintf(r.out, "\nSkipped %s:\n    %s\n", list, reason)
	}
	for _, failure := range r.failures {
		fmt.Fprintf(r.out, "\nFailed %s\n", failure)
	}
	fmt.Fprintf(r.out, "\n%d passed, %d failed, %d skipped\n", r.passed, r.failed, skipped)
}
