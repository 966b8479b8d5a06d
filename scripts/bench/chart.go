package main

import (
	"bytes"
	"fmt"
	"html"
	"slices"

	"shinar/internal/testbed"
)

// The chart's layout, in pixels.
const (
	chartColumns            = 3
	chartMargin             = 20
	panelWidth, panelHeight = 290, 96
	labelWidth, barWidth    = 52, 160
	barHeight, barPitch     = 14, 19
)

var (
	displayNames = map[testbed.Kind]string{testbed.Shinar: "shinar", testbed.Babeld: "babeld", testbed.Bird: "BIRD"}
	colours      = map[testbed.Kind]string{testbed.Shinar: "#1f6feb", testbed.Babeld: "#8c959f", testbed.Bird: "#bcc3cb"}
)

// chart draws a panel of bars, each on its own linear scale, for every metric
// whose target is set by a peer.
func (res *results) chart() []byte {
	metrics := slices.DeleteFunc(res.metrics(), func(m metric) bool {
		return !slices.ContainsFunc(m.targets, func(t target) bool { return t.peer != "" })
	})
	rows := (len(metrics) + chartColumns - 1) / chartColumns
	width, height := 2*chartMargin+chartColumns*panelWidth, 3*chartMargin+rows*panelHeight

	var svg bytes.Buffer
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d"
 font-family="sans-serif" font-size="12" fill="#1f2328">
<title>shinar beside babeld and BIRD</title>
<rect width="100%%" height="100%%" fill="#fff"/>
`, width, height)
	for i, m := range metrics {
		left, top := chartMargin+i%chartColumns*panelWidth, chartMargin+i/chartColumns*panelHeight
		fmt.Fprintf(&svg, "<g transform=\"translate(%d %d)\">\n", left, top)
		res.panel(&svg, m)
		svg.WriteString("</g>\n")
	}
	fmt.Fprintf(&svg, "<text x=\"%d\" y=\"%d\" fill=\"#59636e\">Medians; shorter is better. %s</text>\n</svg>\n",
		chartMargin, height-chartMargin, html.EscapeString(res.Machine))
	return svg.Bytes()
}

func (res *results) panel(svg *bytes.Buffer, m metric) {
	longest := 0.0
	for _, kind := range allKinds {
		if value, _ := res.median(m, kind); value != failed {
			longest = max(longest, value)
		}
	}
	fmt.Fprintf(svg, "<text y=\"12\" font-weight=\"bold\">%s</text>\n", html.EscapeString(m.name))
	for i, kind := range allKinds {
		length := 0.0
		if value, _ := res.median(m, kind); value > 0 && value != failed {
			length = max(1, barWidth*value/longest)
		}
		top := 21 + i*barPitch
		baseline := top + barHeight - 3
		fmt.Fprintf(svg, `<text y="%d">%s</text>`, baseline, displayNames[kind])
		fmt.Fprintf(svg, `<rect x="%d" y="%d" width="%.1f" height="%d" fill="%s"/>`, labelWidth, top, length, barHeight, colours[kind])
		fmt.Fprintf(svg, `<text x="%.1f" y="%d">%s</text>`+"\n", labelWidth+length+5, baseline, res.cell(m, kind))
	}
}
