package config

import (
	"slices"
	"strings"

	"shinar/uci"
)

// statementOptions are babeld.conf statements that can be written as options
// of the general section, because babeld's init script copies that section out
// word for word. It is the only way to give babeld a key in UCI.
func statementOptions() []option {
	var options []option
	for _, name := range append([]string{"key", "interface", "default"}, chainNames()...) {
		options = append(options, define(name, KindText, nil).legacy())
	}
	return options
}

// addStatement reads one of the statementOptions as the section it stands for.
func (l *loader) addStatement(keyword string, v uci.Value) {
	words := strings.Fields(v.Text)
	switch keyword {
	case "key":
		l.addKey(l.sectionOf("key", words, v.Line))
	case "interface":
		l.addInterface(l.sectionOf("interface", append([]string{"ifname"}, words...), v.Line))
	case "default":
		l.addInterface(l.sectionOf("interface", words, v.Line))
	default:
		l.addFilter(l.sectionOf("filter", []string{"type", keyword, "action", v.Text}, v.Line))
	}
}

// sectionOf makes a section from alternating names and values.
func (l *loader) sectionOf(typ string, words []string, line int) *uci.Section {
	s := &uci.Section{Type: typ, Line: line}
	for ; len(words) >= 2; words = words[2:] {
		name := strings.ReplaceAll(words[0], "-", "_")
		o := lookup(s, name)
		if o == nil {
			o = &uci.Option{Name: name}
			s.Options = append(s.Options, o)
		} else if name != "key" {
			o.Values = nil // the last mention decides
		}
		o.Values = append(o.Values, uci.Value{Text: words[1], Line: line})
	}
	if len(words) > 0 {
		l.errorf(line, "%s: the last option has no value", typ)
	}
	return s
}

// babeldConfLine returns the first line that shows a file to be in the syntax
// of babeld.conf, or 0.
func babeldConfLine(file *uci.File) int {
	if len(file.Sections) > 0 {
		return 0
	}
	for _, p := range file.Problems {
		if isBabeldStatement(p) {
			return p.Line
		}
	}
	return 0
}

func isBabeldStatement(p uci.Problem) bool {
	return p.Kind == uci.UnknownStatement &&
		slices.Contains(names(optionsOf("general")), strings.ReplaceAll(p.Name, "-", "_"))
}
