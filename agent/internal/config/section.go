package config

import (
	"errors"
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
	if lookup(s, "ifname") == nil && !anonymous(s.Name) && s.Name != "defaults" {
		section.names = []policy.Pattern{policy.Pattern(s.Name)}
	}
	return section
}

// anonymous recognises the lack of a name, and the names that uci makes up.
func anonymous(name string) bool {
	digits, found := strings.CutPrefix(name, "cfg")
	return name == "" || found && len(digits) >= 6 && strings.Trim(digits, "0123456789abcdef") == ""
}

func (l *loader) addInterface(s *uci.Section) {
	section := l.readInterface(s)
	l.keyUses = append(l.keyUses, section.settings.values("key")...)
	if len(section.names) == 0 || len(section.names) == 1 && section.names[0] == "default" {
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
			if !slices.Contains(all, p) && !slices.Contains(c.flushed, string(p)) {
				all = append(all, p)
			}
		}
	}
	return all
}

// ParseInterface reads a statement in babeld's own syntax, such as
// "interface eth0 type wired rxcost 128".
func ParseInterface(statement string) (InterfaceSection, error) {
	statement, _, _ = strings.Cut(statement, "#")
	words := strings.Fields(statement)
	if len(words) < 2 || words[0] != "interface" {
		return InterfaceSection{}, errors.New("expected the word interface, a name, and options with their values")
	}
	return parseInterface(append([]string{"ifname"}, words[1:]...))
}

func parseInterface(words []string) (InterfaceSection, error) {
	var l loader
	section := l.readInterface(l.sectionOf("interface", words, 0))
	if l.failed {
		return InterfaceSection{}, errors.New(l.errors[0].Message)
	}
	return section, nil
}

// WithNames returns a copy of c that also covers the named interfaces, as the
// command line and ubus name them.
func (c *Config) WithNames(names ...string) (*Config, error) {
	for _, name := range names {
		section, err := parseInterface([]string{"ifname", name})
		if err != nil {
			return nil, err
		}
		if c, err = c.WithInterface(section); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// maxInterfaceSections bounds what clients can add to a running daemon.
const maxInterfaceSections = 4096

// WithInterface returns a copy of c in which a section from [ParseInterface]
// overrides the others. It fails if the section names an unknown key.
func (c *Config) WithInterface(s InterfaceSection) (*Config, error) {
	if len(s.names) != 1 {
		return nil, errors.New("expected the name of one interface")
	}
	for _, id := range s.settings.values("key") {
		if err := c.checkKey(id.Text); err != nil {
			return nil, err
		}
	}
	name := string(s.names[0])
	next := c.without(name)
	if len(next.interfaces) >= maxInterfaceSections {
		return nil, errors.New("too many interfaces; use a pattern such as wg*")
	}
	var earlier settings
	for _, old := range c.interfaces {
		if slices.Contains(old.names, s.names[0]) {
			earlier = earlier.with(old.settings...)
		}
	}
	s.settings = earlier.with(s.settings...)
	next.interfaces = append(next.interfaces, s)
	return next, nil
}

// WithoutInterface returns a copy of c that leaves out the link of that name,
// even if a pattern fits it. It reports false if c did not cover the name.
func (c *Config) WithoutInterface(link policy.Link) (*Config, bool) {
	if _, covered := c.settingsFor(link); !covered {
		return c, false
	}
	next := c.without(link.Device)
	if _, covered := next.settingsFor(link); covered {
		next.flushed = append(next.flushed, link.Device)
	}
	return next, true
}

// without returns a copy of c that makes no mention of name.
func (c *Config) without(name string) *Config {
	next := *c
	next.flushed, next.interfaces = nil, nil
	for _, other := range c.flushed {
		if other != name {
			next.flushed = append(next.flushed, other)
		}
	}
	for _, s := range c.interfaces {
		s.names = slices.DeleteFunc(slices.Clone(s.names), func(p policy.Pattern) bool { return string(p) == name })
		if len(s.names) > 0 {
			next.interfaces = append(next.interfaces, s)
		}
	}
	return &next
}
