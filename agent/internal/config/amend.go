package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
)

// An amendment is a client's change to something other than one interface.
type amendment struct {
	subject string // a later amendment of the same subject replaces this one
	apply   func(*Config)
}

// maxAmendments bounds the keys that clients can add to a running daemon.
const maxAmendments = 4096

// WithStatement returns a copy of c changed by one of the statements that babeld
// takes while it runs: default, key, link-detect or smoothing-half-life.
func (c *Config) WithStatement(keyword string, args []string) (*Config, error) {
	l := newLoader(false)
	var changes []amendment
	switch keyword {
	case "default":
		for _, s := range l.readInterface(l.linkSectionOf(args, 0)).settings {
			changes = append(changes, amendment{"default " + s.name, func(c *Config) { c.defaults = c.defaults.with(s) }})
		}
	case "key":
		l.addStatement(keyword, args, 0)
		for id, key := range l.keys {
			changes = append(changes, amendment{"key " + id, func(c *Config) { c.keys[id] = key }})
		}
	case "link-detect":
		l.setGeneral(keyword, args, 0)
		on := l.LinkDetect
		changes = []amendment{{keyword, func(c *Config) { c.LinkDetect = on }}}
	case "smoothing-half-life":
		l.setGeneral(keyword, args, 0)
		halfLife := l.SmoothingHalfLife
		changes = []amendment{{keyword, func(c *Config) { c.SmoothingHalfLife = halfLife }}}
	default:
		return nil, fmt.Errorf("%s cannot be changed while the daemon runs", quote(keyword))
	}
	if len(l.errors) > 0 {
		return nil, errors.New(l.errors[0].Message)
	}
	return c.amended(changes)
}

func (c *Config) amended(changes []amendment) (*Config, error) {
	next := *c
	next.keys, next.amendments = maps.Clone(c.keys), slices.Clone(c.amendments)
	for _, change := range changes {
		change.apply(&next)
		next.amendments = slices.DeleteFunc(next.amendments, func(old amendment) bool { return old.subject == change.subject })
		next.amendments = append(next.amendments, change)
	}
	if len(next.amendments) > maxAmendments {
		return nil, errors.New("too many keys")
	}
	if err := next.checkKeysOf(next.defaults); err != nil {
		return nil, err
	}
	return &next, nil
}
