package config

import (
	"slices"
	"strings"

	"shinar/agent/internal/policy"
	"shinar/uci"
)

// InterfaceSection names some links, and sets some of their options.
type InterfaceSection struct {
	names    []policy.Pattern
	settings settings
	line     int
	added    bool // on the command line or by a client, and so of one name
}

func (s *InterfaceSection) options() []option {
	return []option{
		ignoreOption(),
		pattern("ifname", func(p policy.Pattern) error {
			s.names = append(s.names, p)
			return nil
		}).list(),
	}
}

// setting is an interface option whose values have been checked. They are kept
// as text because what they override is known only once the link is.
type setting struct {
	name   string
	values []uci.Value
}

// settings has at most one setting of each name, and is never changed in place.
type settings []setting

func (s settings) with(overrides ...setting) settings {
	s = slices.Clone(s)
	for _, o := range overrides {
		s = append(slices.DeleteFunc(s, func(old setting) bool { return old.name == o.name }), o)
	}
	return s
}

func (s settings) values(name string) []uci.Value {
	for _, one := range s {
		if one.name == name {
			return one.values
		}
	}
	return nil
}

func (s settings) apply(options []option) {
	for _, one := range s {
		for _, v := range one.values {
			_ = find(options, one.name).set(v.Text) // checked when it was read
		}
	}
}

// readInterface checks an interface section. The result has no names if the
// section sets defaults.
func (l *loader) readInterface(s *uci.Section) InterfaceSection {
	section := InterfaceSection{line: s.Line}
	own := section.options()
	options := append(own, new(Interface).options()...)
	for _, o := range s.Options {
		values := l.setOption(s, options, o)
		if len(values) == 0 || find(own, o.Name) != nil {
			continue
		}
		// As in babeld, "auto" leaves in force what other sections say.
		if o.Name == "key" || !isAuto(values[0].Text) {
			section.settings = append(section.settings, setting{o.Name, values})
		}
	}
	if namesItsLink(s) {
		section.names = []policy.Pattern{policy.Pattern(s.Name)}
	}
	return section
}

// namesItsLink reports whether an interface section's own name stands in for ifname.
func namesItsLink(s *uci.Section) bool {
	return lookup(s, "ifname") == nil && !anonymous(s.Name) && s.Name != "defaults"
}

// anonymous recognises the lack of a name, and the names that uci makes up.
func anonymous(name string) bool {
	digits, found := strings.CutPrefix(name, "cfg")
	return name == "" || found && len(digits) >= 6 && strings.Trim(digits, "0123456789abcdef") == ""
}

func (l *loader) addInterface(s *uci.Section) {
	section := l.readInterface(s)
	if slices.Equal(section.names, []policy.Pattern{"default"}) {
		section.names = nil
	}
	l.keepInterface(section)
}

// keepInterface takes a section without names for one that sets defaults.
func (l *loader) keepInterface(section InterfaceSection) {
	l.keyUses = append(l.keyUses, section.settings.values("key")...)
	if len(section.names) == 0 {
		l.defaults = l.defaults.with(section.settings...)
	} else {
		l.interfaces = append(l.interfaces, section)
	}
}

// Names returns the names and patterns of all interface sections, each once.
func (c *Config) Names() []policy.Pattern {
	var all []policy.Pattern
	for _, s := range c.interfaces {
		for _, p := range s.names {
			if !slices.Contains(all, p) && !slices.ContainsFunc(c.flushed, namedBy(p)) {
				all = append(all, p)
			}
		}
	}
	return all
}
