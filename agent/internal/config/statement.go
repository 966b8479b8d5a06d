package config

import (
	"cmp"
	"slices"
	"strings"

	"shinar/agent/internal/policy"
	"shinar/uci"
)

// This file reads the statements of babeld.conf, through the tables of options
// that UCI uses. An option's name has - here where it has _ there.

func hyphenated(name string) string  { return strings.ReplaceAll(name, "_", "-") }
func underscored(name string) string { return strings.ReplaceAll(name, "-", "_") }

// statementOptions are the statements that stand for sections. They can also be
// written as options of the general section, because babeld's init script copies
// that section out word for word. It is the only way to give babeld a key in UCI.
func statementOptions() []option {
	var options []option
	for _, name := range append([]string{"key", "interface", "default"}, chainNames()...) {
		options = append(options, define(name, KindText, nil).legacy())
	}
	return options
}

// statementKeywords lists the words with which a statement can start.
func statementKeywords() []string {
	var keywords []string
	for _, name := range names(optionsOf("general")) {
		keywords = append(keywords, hyphenated(name))
	}
	return keywords
}

func (l *loader) addStatements(text string, first int) {
	line := first
	for statement := range strings.Lines(text) {
		if len(l.errors) > maxDiagnostics {
			return
		}
		l.addLine(statement, line)
		line++
	}
}

func (l *loader) addLine(text string, line int) {
	words, err := Words(text)
	switch {
	case err != nil:
		l.errorf(line, "%v", err)
	case slices.ContainsFunc(words, hasColourCode):
		l.errorf(line, colourCodes)
	case slices.ContainsFunc(words, isLookalike):
		l.errorf(line, "the line has a curly quote, a dash or a no-break space; write it in ASCII")
	case len(words) > 0 && words[len(words)-1] == `\`:
		l.errorf(line, "a statement cannot go on to the next line; join the two")
	case len(words) > 0:
		l.addStatement(words[0], words[1:], line)
	}
}

const colourCodes = "the line has a terminal's colour codes; save the text without them"

func hasColourCode(word string) bool { return strings.Contains(word, "\x1b[") }

// isLookalike finds what word processors and web pages make of ASCII.
func isLookalike(word string) bool {
	const lookalikes = "\u00a0\u2010\u2011\u2013\u2014\u2018\u2019\u201c\u201d\u202f\u2212"
	return strings.ContainsAny(word, lookalikes) && !strings.HasPrefix(word, "/")
}

func (l *loader) addStatement(keyword string, args []string, line int) {
	switch keyword {
	case "interface":
		if section, ok := l.readInterfaceStatement(args, line); ok {
			l.keepInterface(section)
		}
	case "default":
		l.keepInterface(l.readInterface(l.linkSectionOf(args, line)))
	case "key":
		l.addKey(l.sectionOf("key", args, line))
	case "in", "out", "redistribute", "install":
		f := filterDraft{chain: keyword, line: line}
		if l.accept(f.setWords(args), keyword, line) {
			l.keepFilter(f)
		}
	case "flush":
		l.warnf(line, "flush has no effect before the daemon runs, here or in babeld; remove the interface's own statement")
	case "dump", "monitor", "unmonitor", "quit", "reopen-logfile":
		l.errorf(line, "%s is a command of the monitoring socket, and cannot be configured", keyword)
	default:
		l.setGeneral(keyword, args, line)
	}
}

// readInterfaceStatement reads what follows the word interface.
func (l *loader) readInterfaceStatement(args []string, line int) (section InterfaceSection, ok bool) {
	if len(args) == 0 {
		l.errorf(line, "interface: the name is missing; to set options for every interface, write default")
		return section, false
	}
	section = l.readInterface(l.linkSectionOf(args[1:], line))
	name := pattern("interface", func(p policy.Pattern) error {
		section.names = []policy.Pattern{p}
		return nil
	})
	return section, l.accept(name.set(args[0]), name.Name, line)
}

// linkSectionOf is sectionOf for the options of an interface or default statement.
func (l *loader) linkSectionOf(words []string, line int) *uci.Section {
	words = slices.Clone(words)
	for pair := range slices.Chunk(words, 2) {
		switch {
		case pair[0] == "ifname" || pair[0] == "ignore":
			if l.isBabeldSyntax(line) {
				l.errorf(line, "%s is an option of UCI alone; write one statement for each interface that is wanted", pair[0])
			}
		case pair[0] == "wired" && len(pair) == 2:
			pair[0], pair[1] = wiredAsType(pair[1])
		}
	}
	return l.sectionOf("interface", words, line)
}

// wiredAsType makes one option of wired and type, so that the last of the two decides
// even if it is "type auto". As in babeld, "wired auto" is wireless.
func wiredAsType(text string) (name, value string) {
	wired, err := parseBool(text)
	switch {
	case wired:
		return "type", string(Wired)
	case err == nil || isAuto(text):
		return "type", string(Wireless)
	}
	return "wired", text // for the error to name
}

// sectionOf makes a section from alternating names and values. The last mention
// of a name decides.
func (l *loader) sectionOf(typ string, words []string, line int) *uci.Section {
	s := &uci.Section{Type: typ, Line: line}
	if len(words) > 2*maxValues {
		l.errorf(line, "the statement has more than %d options", maxValues)
		return s
	}
	for pair := range slices.Chunk(words, 2) {
		if len(pair) == 1 || pair[0] == "" {
			l.errorf(line, "%s has no value after it; options and values go in pairs", quote(pair[0]))
			break
		}
		o := &uci.Option{Name: underscored(pair[0])}
		if old := lookup(s, o.Name); old != nil {
			s.Options = slices.DeleteFunc(s.Options, func(other *uci.Option) bool { return other == old })
			// Only in babeld.conf has an interface one key at most.
			if o.Name == "key" && !l.isBabeldSyntax(line) {
				o.Values = old.Values
			}
		}
		o.Values = append(o.Values, uci.Value{Text: pair[1], Line: line})
		s.Options = append(s.Options, o)
	}
	return s
}

// setGeneral reads a statement that sets one option of the general section.
func (l *loader) setGeneral(keyword string, args []string, line int) {
	o := find(l.general, underscored(keyword))
	switch {
	case o == nil:
		l.unknownStatement(keyword, line)
	case o.Name == "conf_file" || o.Name == "conf_dir":
		l.errorf(line, "%s is an option of UCI alone; name each file with a -c of its own", keyword)
	case o.Kind == KindUnused:
		l.warnf(line, "%s has no effect: %s", o.Name, o.Why)
	case len(args) == 0:
		l.errorf(line, "%s: the value is missing", o.Name)
	case len(args) > 1:
		l.errorf(line, "%s: it takes one value; put double quotes around one that has spaces", o.Name)
	case o.Kind == KindBool && isAuto(args[0]):
		l.setValue(o, uci.Value{Text: "false", Line: line}) // as babeld reads it
	default:
		if isMonitorOption(o.Name) {
			l.Monitors, l.monitorLines = nil, nil // babeld serves the last one alone
		}
		l.setValue(o, uci.Value{Text: args[0], Line: line})
	}
}

func (l *loader) unknownStatement(keyword string, line int) {
	hint := suggest(keyword, statementKeywords())
	switch {
	case keyword == "config" || keyword == "option" || keyword == "list":
		hint = "; it is UCI, and the lines above are babeld.conf: keep to one syntax in a file"
	case find(optionsOf("interface"), underscored(keyword)) != nil:
		hint = "; it is an option, and goes after 'default' or 'interface NAME', on the same line"
	}
	hint = cmp.Or(forkHint(underscored(keyword)), hint, "; docs/configuration.md lists the options")
	l.errorf(line, "unknown statement %s%s", quote(keyword), hint)
}

// forkHint explains an option that only a patched babeld has.
func forkHint(name string) string {
	switch name {
	case "fee", "metric_factor":
		return "; it belongs to Althea's own babeld, whose prices shinar does not have"
	case "v4_over_v6":
		return "; released babeld calls it v4-via-v6, an option of an interface, and on by default"
	}
	return ""
}
