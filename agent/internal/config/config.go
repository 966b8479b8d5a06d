// Package config turns a UCI file into a checked, typed configuration.
//
// Each kind of section has one table of options, which drives parsing,
// defaults, suggestions for misspelt names, and [Schema]. Names, meanings and
// defaults are babeld's wherever babeld has the option.
//
// A Config is never changed once made, so it can be shared between goroutines.
package config

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"strings"

	"shinar/agent/internal/policy"
	"shinar/uci"
)

// DefaultPath is the file that is read when none is named.
const DefaultPath = "/etc/config/shinar"

// Config is a usable configuration.
type Config struct {
	General
	Homenet Homenet
	Uplinks []Uplink
	Filters policy.Policy

	keys       map[string]Key
	defaults   settings           // for every interface
	interfaces []InterfaceSection // the file's in its order, then those added
	flushed    []policy.Link      // removed at run time
}

// Default returns the configuration that an empty file gives.
func Default() *Config {
	c := &Config{keys: make(map[string]Key)}
	setDefaults(c.options())
	return c
}

// Load reads the file at path. The Config is nil if any diagnostic is an error.
func Load(path string) (*Config, Diagnostics) {
	f, err := os.Open(path)
	if err != nil {
		return nil, unreadable(path, err)
	}
	defer f.Close()
	return read(path, f)
}

// Parse is like Load for a file's text. The name appears in diagnostics.
func Parse(name, text string) (*Config, Diagnostics) {
	return read(name, strings.NewReader(text))
}

func unreadable(name string, err error) Diagnostics {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return Diagnostics{{File: name, Message: err.Error()}}
}

func read(name string, r io.Reader) (*Config, Diagnostics) {
	file, err := uci.Read(r)
	if err != nil {
		return nil, unreadable(name, err)
	}
	l := loader{Config: Default(), file: name}
	l.load(file)
	diagnostics := l.sorted()
	if l.failed {
		return nil, diagnostics
	}
	return l.Config, diagnostics
}
