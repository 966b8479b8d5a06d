package links

import (
	"fmt"
	"slices"

	"shinar/agent/internal/config"
	"shinar/agent/internal/policy"
)

// Unmatched is a name in the configuration that stands for no link.
type Unmatched struct {
	Name    policy.Pattern
	Nearest string // empty if no name is like it
}

func (u Unmatched) String() string {
	text := fmt.Sprintf("no link is called %s, so it is taken up when one appears", u.Name)
	if u.Nearest != "" {
		text += "; did you mean " + u.Nearest + "?"
	}
	return text
}

func wantedNames(c *config.Config) []policy.Pattern {
	names := c.Names()
	for _, u := range c.Uplinks {
		if name := policy.Pattern(u.Name); !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

// unmatched leaves out the names that were wanted before, so that each is told of
// once. It leaves out patterns too, which are written for links that come and go.
func (t *Table) unmatched(before []policy.Pattern) (all []Unmatched) {
	for _, name := range t.wanted {
		if !name.Wild() && !slices.Contains(before, name) && !t.Resolves(name) {
			all = append(all, Unmatched{name, config.Closest(string(name), t.names())})
		}
	}
	return all
}

// names returns all by which a configuration can name a link.
func (t *Table) names() (all []string) {
	for _, l := range t.Links() {
		if !l.Names.Shadowed {
			all = append(all, l.Name)
		}
		all = append(all, l.Names.Names...)
	}
	return all
}
