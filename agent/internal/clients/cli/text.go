package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"strconv"
	"strings"
	"time"
	"unicode/utf16"
	"unicode/utf8"

	"shinar/agent/internal/clients/report"
)

// printable escapes whatever a terminal might act on. Names come from the
// kernel, netifd and files, so all text from outside passes through here.
func printable(text string) string {
	var b strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if strconv.IsPrint(r) && r != utf8.RuneError {
			b.WriteString(text[:size])
		} else {
			b.WriteString(strings.Trim(strconv.Quote(text[:size]), `"`))
		}
		text = text[size:]
	}
	return b.String()
}

// printableJSON does the same for JSON text, in which encoding/json leaves DEL,
// the C1 controls and the bidirectional marks as they are.
func printableJSON(text []byte) []byte {
	safe := make([]byte, 0, len(text))
	for _, r := range string(text) {
		if r == '\n' || strconv.IsPrint(r) {
			safe = utf8.AppendRune(safe, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			safe = fmt.Appendf(safe, `\u%04x`, unit)
		}
	}
	return safe
}

func (inv *invocation) writeJSON(doc any) error {
	text, err := json.MarshalIndent(doc, "", "  ")
	if err == nil {
		_, err = inv.out.Write(printableJSON(append(text, '\n')))
	}
	return err
}

// writeJSONLine writes a document on one line, and does not end the line.
func (inv *invocation) writeJSONLine(doc any) error {
	text, err := json.Marshal(doc)
	if err == nil {
		_, err = inv.out.Write(printableJSON(text))
	}
	return err
}

// table lines up columns. An empty cell shows as a dash, so that awk can count
// columns too.
type table struct {
	rows   [][]string
	widths []int // kept from one flush to the next
}

func (t *table) add(cells ...string) {
	for i, cell := range cells {
		cells[i] = printable(cell)
		if cell == "" {
			cells[i] = "-"
		}
		if i == len(t.widths) {
			t.widths = append(t.widths, 0)
		}
		t.widths[i] = max(t.widths[i], utf8.RuneCountInString(cells[i]))
	}
	t.rows = append(t.rows, cells)
}

func (t *table) flush(w io.Writer) {
	for _, row := range t.rows {
		last := len(row) - 1
		for i, cell := range row[:last] {
			fmt.Fprintf(w, "%-*s  ", t.widths[i], cell)
		}
		fmt.Fprintln(w, row[last])
	}
	t.rows = nil
}

func address(a netip.Addr) string {
	if !a.IsValid() {
		return ""
	}
	return a.String()
}

func routerID(id report.RouterID) string {
	if id == (report.RouterID{}) {
		return ""
	}
	return id.String()
}

func sourcePrefix(p netip.Prefix) string {
	if p.Bits() <= 0 {
		return "any"
	}
	return p.String()
}

func cost(c uint16) string {
	if c == report.Infinity {
		return "inf"
	}
	return strconv.Itoa(int(c))
}

func metric(r *report.Route) string {
	if r.Origin == report.OriginKernel {
		return fmt.Sprint(r.Metric)
	}
	return cost(uint16(min(r.Metric, report.Infinity)))
}

// spaced turns a snake_case name into words.
func spaced(name string) string {
	return strings.ReplaceAll(name, "_", " ")
}

// age gives the two largest units of a duration.
func age(s report.Seconds) string {
	const minute, hour, day = 60, 60 * 60, 24 * 60 * 60
	switch n := int64(time.Duration(s) / time.Second); {
	case n < minute:
		return fmt.Sprintf("%ds", n)
	case n < hour:
		return fmt.Sprintf("%dm%02ds", n/minute, n%minute)
	case n < day:
		return fmt.Sprintf("%dh%02dm", n/hour, n%hour/minute)
	default:
		return fmt.Sprintf("%dd%02dh", n/day, n%day/hour)
	}
}

func roundTrip(s report.Seconds) string {
	if s == 0 {
		return ""
	}
	return fmt.Sprintf("%.2fms", time.Duration(s).Seconds()*1000)
}

// commas lists a slice of addresses or prefixes in one cell.
func commas(list any) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(list), "[]"), " ", ",")
}
