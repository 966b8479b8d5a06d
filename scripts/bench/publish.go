package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"shinar/internal/testbed"
)

// A page is the lines of a Markdown file that shows figures. A metric's row has
// its name, a median for each kind of daemon, and its targets.
type page []string

func readPage(path string) (page, error) {
	text, err := os.ReadFile(path)
	return strings.Split(string(text), "\n"), err
}

// row returns the number of a metric's line, or -1.
func (p page) row(m metric) int {
	return slices.IndexFunc(p, func(line string) bool { return strings.HasPrefix(line, "| "+m.name+" |") })
}

// figures reads the medians back.
func (p page) figures() (*results, error) {
	res := newResults()
	for _, m := range allMetrics() {
		at := p.row(m)
		if at < 0 {
			return nil, fmt.Errorf("no row is named %q", m.name)
		}
		cells := strings.Split(p[at], "|")[2:]
		for i, kind := range allKinds {
			if i >= len(cells) || strings.TrimSpace(cells[i]) == "" {
				continue
			}
			value, err := m.unit.parse(strings.TrimSpace(cells[i]))
			if err != nil {
				return nil, fmt.Errorf("line %d: %w", at+1, err)
			}
			res.add(m, kind, value)
		}
	}
	return res, nil
}

// show rewrites every metric's row.
func (p page) show(res *results) {
	for _, m := range allMetrics() {
		cells := []string{m.name}
		for _, kind := range allKinds {
			cell := ""
			if value, ok := res.median(m, kind); ok {
				cell = m.unit.format(value)
			}
			cells = append(cells, cell)
		}
		p[p.row(m)] = "| " + strings.Join(append(cells, res.targets(m)), " | ") + " |"
	}
}

// targets is the verdict, as a page words it.
func (res *results) targets(m metric) string {
	wording := strings.NewReplacer(": met", "", ": MISSED", " (missed)", " x", " ×", string(testbed.Bird), "BIRD")
	return wording.Replace(res.verdict(m))
}

// publish puts the results on a page in place of the same metrics' older ones,
// and draws the chart beside it again.
func (res *results) publish(path string) error {
	p, err := readPage(path)
	if err != nil {
		return err
	}
	all, err := p.figures()
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	for _, m := range res.metrics() {
		for kind, s := range res.Samples[m.name] {
			delete(all.Samples[m.name], kind)
			// A verdict must follow from the figures as they are shown.
			rounded, err := m.unit.parse(m.unit.format(s.median()))
			if err != nil {
				return err
			}
			all.add(m, kind, rounded)
		}
	}
	p.show(all)
	return errors.Join(
		os.WriteFile(path, []byte(strings.Join(p, "\n")), 0o644),
		os.WriteFile(strings.TrimSuffix(path, ".md")+".svg", all.chart(), 0o644),
	)
}
