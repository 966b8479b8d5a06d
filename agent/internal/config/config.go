// Package config turns UCI files, babeld.conf files and babeld's flags into one
// checked, typed configuration.
//
// Each kind of section has one table of options, which drives parsing,
// defaults, suggestions for misspelt names, and [Schema]. Names, meanings and
// defaults are babeld's wherever babeld has the option.
//
// A Config is never changed once made, so it can be shared between goroutines.
package config

import (
	"time"

	"shinar/agent/internal/policy"
)

// Config is a usable configuration.
type Config struct {
	General
	Homenet Homenet
	Uplinks []Uplink
	Filters policy.Policy
	Process Process // zero unless called as babeld

	IncludeDirs []string    // that hold what conf_file and conf_dir name
	Pipe        string      // a file that was one, and so cannot be read again
	Differences Diagnostics // warnings of what babeld would read otherwise

	keys       map[string]Key
	defaults   settings           // for every interface
	interfaces []InterfaceSection // the file's in its order, then those added
	flushed    []policy.Link      // removed at run time
	amendments []amendment        // clients' other changes, which are in force already

	wiredHello, wirelessHello time.Duration // babeld's -H and -h, or 0
}

// Default returns the configuration that an empty file gives.
func Default() *Config {
	c := &Config{keys: make(map[string]Key)}
	setDefaults(c.options())
	return c
}

// WithRouterID returns a copy of c that has another router-id.
func (c *Config) WithRouterID(id [8]byte) *Config {
	next := *c
	next.RouterID = id
	return &next
}

// WithStateFile returns a copy of c that has another state file.
func (c *Config) WithStateFile(path string) *Config {
	next := *c
	next.StateFile = path
	return &next
}
