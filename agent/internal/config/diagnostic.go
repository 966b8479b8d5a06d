package config

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"shinar/internal/order"
)

// Diagnostic is an error or a warning about a file.
type Diagnostic struct {
	File    string
	Line    int // 0 if it concerns the whole file
	Warning bool
	Message string // the cause and, where one is known, the fix
}

// String gives the form FILE:LINE: cause, or FILE:LINE: warning: cause.
func (d Diagnostic) String() string {
	prefix := d.File
	if d.Line > 0 {
		prefix += ":" + strconv.Itoa(d.Line)
	}
	if d.Warning {
		prefix += ": warning"
	}
	return prefix + ": " + d.Message
}

// Diagnostics lists what is wrong with a configuration, in the order read.
type Diagnostics []Diagnostic

// Err joins the errors, one to a line. It is nil if there are only warnings.
func (ds Diagnostics) Err() error {
	var errs []error
	for _, d := range ds {
		if !d.Warning {
			errs = append(errs, errors.New(d.String()))
		}
	}
	return errors.Join(errs...)
}

// maxDiagnostics bounds the errors, and the warnings, that one file can draw.
const maxDiagnostics = 200

func (l *loader) errorf(line int, format string, args ...any) {
	l.errors = l.note(l.errors, Diagnostic{Line: line}, format, args...)
}

func (l *loader) warnf(line int, format string, args ...any) {
	l.warnings = l.note(l.warnings, Diagnostic{Line: line, Warning: true}, format, args...)
}

func (l *loader) note(ds Diagnostics, d Diagnostic, format string, args ...any) Diagnostics {
	if len(ds) > maxDiagnostics {
		return ds
	}
	d.Message = fmt.Sprintf(format, args...)
	if len(ds) == maxDiagnostics {
		d.Message = "there are more, too many to list"
	}
	if slices.Contains(ds, d) {
		return ds
	}
	return append(ds, d)
}

// placed sorts diagnostics, and gives each its file, and that file's numbering
// and spelling.
func (l *loader) placed(ds Diagnostics) Diagnostics {
	order.Sort(ds, func(a, b Diagnostic) int { return a.Line - b.Line })
	for i := range ds {
		d := &ds[i]
		if l.isBabeldSyntax(d.Line) {
			d.Message = respell(d.Message)
		}
		d.File, d.Line = l.inputs.place(d.Line)
	}
	return ds
}

func (l *loader) isBabeldSyntax(line int) bool { return l.inputs.at(line).syntax == babeldSyntax }

// fix picks the advice that suits the syntax of a line.
func (l *loader) fix(line int, inUCI, inBabeldConf string) string {
	if l.isBabeldSyntax(line) {
		return inBabeldConf
	}
	return inUCI
}

// mention names a line, in a message about the one at from.
func (l *loader) mention(line, from int) string {
	file, number := l.inputs.place(line)
	switch {
	case number == 0:
		return "the command line"
	case l.inputs.at(line) == l.inputs.at(from):
		return fmt.Sprint("line ", number)
	}
	return fmt.Sprintf("line %d of %s", number, file)
}

// respell writes the options in a message as babeld.conf does.
func respell(message string) string {
	if !strings.Contains(message, "_") {
		return message
	}
	known := append(Schema(), Option{Name: "src_prefix"}, Option{Name: "pref_src"})
	words := strings.Split(message, " ")
	for i, word := range words {
		name := strings.Trim(word, ":;,'?")
		if slices.ContainsFunc(known, func(o Option) bool { return o.Name == name }) {
			words[i] = hyphenated(word)
		}
	}
	return strings.Join(words, " ")
}

// quote renders text from the file for a message. It hides anything that may
// be a key written in the wrong place.
func quote(text string) string {
	const (
		secretDigits = 12
		longest      = 60
	)
	run := 0
	for i := range len(text) {
		run++
		if strings.IndexByte("0123456789abcdefABCDEF", text[i]) < 0 {
			run = 0
		}
		if run == secretDigits {
			return "(text that may be a key)"
		}
	}
	if len(text) > longest {
		text = text[:longest] + "..."
	}
	quoted := strconv.QuoteToASCII(text)
	return "'" + quoted[1:len(quoted)-1] + "'"
}

// Closest returns the known word of which word is a likely misspelling, or "".
func Closest(word string, known []string) string {
	word = underscored(strings.ToLower(word))
	best, least := "", 3
	for _, k := range known {
		if len(word) > len(k)+2 {
			continue
		}
		// Short words are all near one another, so they get less slack.
		slack := min(2, (max(len(k), len(word))-1)/2)
		if d := distance(word, underscored(strings.ToLower(k))); d <= slack && d < least {
			best, least = k, d
		}
	}
	return best
}

// suggest returns the tail of a message that offers the closest word, if any.
func suggest(word string, known []string) string {
	if k := Closest(word, known); k != "" {
		return "; did you mean " + quote(k) + "?"
	}
	return ""
}

// distance counts the insertions, deletions, substitutions and swaps of
// adjacent letters that turn a into b.
func distance(a, b string) int {
	width := len(b) + 1
	d := make([]int, (len(a)+1)*width)
	for at := range d {
		i, j := at/width, at%width
		switch {
		case i == 0 || j == 0:
			d[at] = i + j
		case a[i-1] == b[j-1]:
			d[at] = d[at-width-1]
		default:
			d[at] = 1 + min(d[at-1], d[at-width], d[at-width-1])
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				d[at] = min(d[at], 1+d[at-2*width-2])
			}
		}
	}
	return d[len(d)-1]
}
