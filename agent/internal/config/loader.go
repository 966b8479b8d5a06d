package config

import (
	"cmp"
	"slices"
	"strings"

	"shinar/uci"
)

// loader fills a Config from its sources, and goes on after errors to find them all.
type loader struct {
	*Config
	general   []option // the general section's table, bound to Config
	inputs    inputs
	including bool // conf_file or conf_dir is being read

	errors, warnings, differences Diagnostics

	// What the checks across sections need.
	keyLines      map[string]int // by id
	keyUses       []uci.Value
	monitorLines  []int
	filters       []filterDraft
	homenetChosen bool // it is turned on, or off on purpose
}

func newLoader(asBabeld bool) *loader {
	l := &loader{Config: Default(), keyLines: make(map[string]int)}
	l.ImportTables = nil // a list adds to what it holds, so its default must make way
	l.general = append(l.options(), l.oldOptions()...)
	if asBabeld {
		l.StateFile, l.Process.PidFile = babeldState, babeldPid
		l.general = append(l.Process.options(), l.general...)
	}
	return l
}

// finish checks what needs every source to have been read.
func (l *loader) finish() (*Config, Diagnostics) {
	if l.ImportTables == nil {
		l.ImportTables = Default().ImportTables
	}
	l.checkKeys()
	l.warnOfTraps()
	l.compareWithBabeld()
	diagnostics := l.placed(slices.Concat(l.errors, l.warnings))
	if len(l.errors) > 0 {
		return nil, diagnostics
	}
	l.Differences = l.placed(l.differences)
	return l.Config, diagnostics
}

func (l *loader) addSections(file *uci.File) {
	l.reportSyntax(file)
	for _, s := range file.Sections {
		l.addSection(s)
	}
}

// reportSyntax sorts out what the UCI reader skipped. A problem is an error if
// going on would mean guessing at the writer's intent.
func (l *loader) reportSyntax(file *uci.File) {
	lastError := 0
	for _, p := range file.Problems {
		switch p.Kind {
		case uci.EmptyValue, uci.Overridden:
			l.warnf(p.Line, "option %s: %v", quote(p.Name), p.Kind)
			continue
		case uci.TrailingSemicolon, uci.LostAfterSemicolon:
			l.warnf(p.Line, "%v", p.Kind)
			continue
		case uci.BadOptionName:
			if strings.Contains(p.Name, "-") {
				l.warnf(p.Line, "option %s has no effect, since OpenWrt drops a line with a hyphen in the name; write %s",
					quote(p.Name), quote(strings.ReplaceAll(p.Name, "-", "_")))
				continue
			}
		}
		if p.Line != lastError && len(l.errors) <= maxDiagnostics {
			l.errorf(p.Line, "%v%s", p.Kind, syntaxHint(p))
		}
		lastError = p.Line
	}
}

func syntaxHint(p uci.Problem) string {
	switch {
	case hasColourCode(p.Name):
		return "; " + colourCodes
	case strings.ContainsFunc(p.Name, func(r rune) bool { return r > '~' }):
		return "; the line has a character that is not ASCII, perhaps a curly quote or a no-break space"
	case p.Kind == uci.UnknownStatement && slices.Contains(statementKeywords(), hyphenated(p.Name)):
		return "; this looks like babeld.conf syntax, which needs a file of its own: see conf_file in docs/migration.md"
	case p.Kind == uci.UnknownStatement:
		return suggest(p.Name, []string{"config", "option", "list", "package"})
	}
	return ""
}

func isIgnored(s *uci.Section) bool {
	o := lookup(s, "ignore")
	if o == nil || s.Type == "general" {
		return false
	}
	ignored, _ := parseBool(strings.TrimSpace(o.Values[0].Text)) // a bad value is reported with the section's others
	return ignored
}

func (l *loader) addSection(s *uci.Section) {
	if isIgnored(s) {
		return
	}
	switch s.Type {
	case "general":
		l.addGeneral(s)
	case "interface":
		l.addInterface(s)
	case "key":
		l.addKey(s)
	case "uplink":
		l.addUplink(s)
	case "homenet":
		l.fill(s, l.Homenet.options())
		l.homenetChosen = lookup(s, "enabled") != nil
	case "filter":
		l.addFilter(s)
	default:
		if hint := suggest(s.Type, sectionTypes()); hint != "" {
			l.errorf(s.Line, "unknown section type %s%s", quote(s.Type), hint)
		} else {
			l.warnf(s.Line, "a section of type %s has no effect; the types are %s", quote(s.Type),
				strings.Join(sectionTypes(), ", "))
		}
	}
}

func (l *loader) addGeneral(s *uci.Section) {
	statements := statementOptions()
	for _, o := range s.Options {
		if find(statements, o.Name) == nil {
			l.setOption(s, l.general, o)
			continue
		}
		for _, v := range o.Values {
			l.addLine(o.Name+" "+v.Text, v.Line)
		}
	}
}

// fill sets a section's defaults, and then its options.
func (l *loader) fill(s *uci.Section, options []option) {
	setDefaults(options)
	for _, o := range s.Options {
		l.setOption(s, options, o)
	}
}

// setOption stores an option through its table, and returns the good values.
func (l *loader) setOption(s *uci.Section, options []option, given *uci.Option) (good []uci.Value) {
	line := given.Values[0].Line
	o := find(options, given.Name)
	switch {
	case o == nil:
		l.unknownOption(s, options, given.Name, line)
		return nil
	case o.Kind == KindUnused:
		l.warnf(line, "%s has no effect: %s", o.Name, o.Why)
		return nil
	}
	for _, v := range l.valuesFor(o, given) {
		if l.setValue(o, v) {
			good = append(good, v)
		}
	}
	return good
}

// setValue stores one value of an option, and reports whether it is good.
func (l *loader) setValue(o *option, v uci.Value) bool {
	if !l.accept(o.set(v.Text), o.Name, v.Line) {
		return false
	}
	l.compareOption(o.Name, v)
	return true
}

// accept notes the outcome of storing a value, and reports whether it was stored.
func (l *loader) accept(outcome error, name string, line int) bool {
	switch {
	case outcome == nil:
	case isRemark(outcome):
		l.warnf(line, "%s: %v", name, outcome)
	default:
		l.errorf(line, "%s: %v", name, outcome)
		return false
	}
	return true
}

// maxValues bounds the length of a list.
const maxValues = 1024

// valuesFor trims an option's values, and accepts both spellings of a list:
// list statements, and words in one value.
func (l *loader) valuesFor(o *option, given *uci.Option) (values []uci.Value) {
	line := given.Values[0].Line
	var texts []string
	for _, v := range given.Values {
		texts = append(texts, v.Text)
		for word := range strings.FieldsSeq(v.Text) {
			values = append(values, uci.Value{Text: word, Line: v.Line})
		}
	}
	switch {
	case len(values) == 0:
		l.errorf(line, "%s: the value is blank; give one, or remove the line", o.Name)
	case len(values) > maxValues:
		l.errorf(line, "%s: it has more than %d values", o.Name, maxValues)
	case o.List:
		return values
	case len(given.Values) > 1 && o.Name != "action":
		l.errorf(given.Values[1].Line, "%s: it takes one value, not a list", o.Name)
	default:
		return []uci.Value{{Text: strings.TrimSpace(strings.Join(texts, " ")), Line: line}}
	}
	return nil
}

// unknownOption tells a private marker, which is harmless, from a mistake. In
// a filter babeld lets any name pass; elsewhere it refuses to start.
func (l *loader) unknownOption(s *uci.Section, options []option, name string, line int) {
	hint := suggest(name, names(options))
	actions := append(names(new(filterDraft).actions()), "allow", "deny")
	switch {
	case s.Type == "filter" && slices.Contains(actions, name):
		l.warnf(line, "option %s has no effect, here or in babeld; put %s in option action", quote(name),
			strings.ReplaceAll(name, "_", "-"))
	case s.Type == "filter" && hint == "" && filterSynonym(name) != "":
		l.errorf(line, "unknown option %s; did you mean %s?", quote(name), quote(filterSynonym(name)))
	case l.isBabeldSyntax(line):
		if hint == "" && find(l.general, name) != nil {
			hint = "; it is a statement, and needs a line of its own"
		}
		l.errorf(line, "unknown option %s%s", quote(hyphenated(name)), hint)
	case isPrivateMarker(name) || s.Type == "filter" && hint == "":
		l.warnf(line, "option %s is not one of shinar's, and has no effect", quote(name))
	default:
		for _, other := range sectionTypes() {
			if hint == "" && find(optionsOf(other), name) != nil {
				hint = "; it belongs in a section of type " + other
			}
		}
		hint = cmp.Or(forkHint(name), hint, "; docs/configuration.md lists the options")
		l.errorf(line, "unknown option %s in a section of type %s%s", quote(name), s.Type, hint)
	}
}

func isPrivateMarker(name string) bool {
	return name[0] == '_' || name == "comment" || name == "description"
}

// filterSynonym returns the selector that a plausible but wrong name stands
// for. Without its selector a filter would match far more than was meant.
func filterSynonym(name string) string {
	switch name {
	case "ifname", "iface", "interface":
		return "if"
	case "prefix", "dst", "dest", "destination":
		return "ip"
	case "src", "source", "from":
		return "src_ip"
	case "neighbour", "neighbor":
		return "neigh"
	case "protocol":
		return "proto"
	case "router_id":
		return "id"
	}
	for _, selector := range []string{"ip", "if", "id", "eq", "le", "ge"} { // too short for [Closest]
		if len(name) == len(selector) && distance(strings.ToLower(name), selector) == 1 {
			return selector
		}
	}
	return ""
}

func lookup(s *uci.Section, name string) *uci.Option {
	for _, o := range s.Options {
		if o.Name == name {
			return o
		}
	}
	return nil
}
