package config

import (
	"errors"
	"fmt"
	"slices"

	"shinar/agent/internal/policy"
)

// This file has the interfaces that are added and flushed from outside the file. The
// file's own sections are never changed, so a link that comes back has its keys again.

// ParseInterface reads the words of an interface statement, such as "eth0", "type",
// "wired".
func ParseInterface(name string, options ...string) (InterfaceSection, error) {
	l := newLoader(false)
	section, _ := l.readInterfaceStatement(append([]string{name}, options...), 0)
	if len(l.errors) > 0 {
		return InterfaceSection{}, errors.New(l.errors[0].Message)
	}
	return section, nil
}

// WithNames returns a copy of c that also covers the named interfaces, as the
// command line and ubus name them.
func (c *Config) WithNames(names ...string) (*Config, error) {
	for _, name := range names {
		section, err := ParseInterface(name)
		if err != nil {
			return nil, err
		}
		c, err = c.WithInterface(section)
		if err != nil {
			return nil, err
		}
	}
	return c, nil
}

// TakesInterfaces reports whether clients are allowed to add interfaces.
func (c *Config) TakesInterfaces() bool {
	return c.UbusBindings || slices.ContainsFunc(c.Monitors, func(m Monitor) bool { return m.Writable })
}

// maxInterfaceSections bounds what clients can add to a running daemon.
const maxInterfaceSections = 4096

// WithInterface returns a copy of c in which a section from [ParseInterface]
// overrides the others. It fails if the section names an unknown key.
func (c *Config) WithInterface(s InterfaceSection) (*Config, error) {
	if len(s.names) != 1 {
		return nil, errors.New("expected the name of one interface")
	}
	if err := c.checkKeysOf(s.settings); err != nil {
		return nil, err
	}
	next := *c
	next.flushed = slices.DeleteFunc(slices.Clone(c.flushed), namedBy(s.names[0]))
	next.interfaces = slices.Clone(c.interfaces)
	at := slices.IndexFunc(c.interfaces, func(old InterfaceSection) bool { return old.added && old.names[0] == s.names[0] })
	if at >= 0 {
		s.settings = c.interfaces[at].settings.with(s.settings...)
		next.interfaces = slices.Delete(next.interfaces, at, at+1)
	} else if len(c.interfaces) >= maxInterfaceSections {
		return nil, errors.New("too many interfaces; use a pattern such as wg*")
	}
	s.added = true
	next.interfaces = append(next.interfaces, s)
	return &next, nil
}

// WithAddedTo returns a copy of c that also has what was added to old.
func (c *Config) WithAddedTo(old *Config) (*Config, error) {
	c, err := c.amended(old.amendments)
	if err != nil {
		return nil, fmt.Errorf("default, set while running: %w", err)
	}
	for _, s := range old.interfaces {
		if !s.added {
			continue
		}
		c, err = c.WithInterface(s)
		if err != nil {
			return nil, fmt.Errorf("interface %s, added while running: %w", s.names[0], err)
		}
	}
	return c, nil
}

// WithoutInterface returns a copy of c that leaves out a link, even if a pattern
// fits it. It reports false if c did not cover the link.
func (c *Config) WithoutInterface(link policy.Link) (*Config, bool) {
	if _, covered := c.settingsFor(link); !covered {
		return c, false
	}
	next := *c
	addsLink := func(s InterfaceSection) bool { return s.added && namedBy(s.names[0])(link) }
	next.interfaces = slices.DeleteFunc(slices.Clone(c.interfaces), addsLink)
	if _, covered := next.settingsFor(link); covered {
		next.flushed = append(slices.Clip(c.flushed), link)
	}
	return &next, true
}

// namedBy tests whether p, taken letter for letter, is one of a link's names.
func namedBy(p policy.Pattern) func(policy.Link) bool {
	return func(l policy.Link) bool { return l.Device == string(p) || slices.Contains(l.Names, string(p)) }
}
