package config

// Kind is the syntax of an option's value.
type Kind string

// The kinds of value.
const (
	KindBool         Kind = "bool"
	KindChoice       Kind = "choice"
	KindInteger      Kind = "integer"
	KindSeconds      Kind = "seconds"      // may have a fraction
	KindMilliseconds Kind = "milliseconds" // may have a fraction
	KindAddress      Kind = "address"
	KindPrefix       Kind = "prefix"
	KindInterface    Kind = "interface" // a device, netifd name or pattern
	KindRouterID     Kind = "router-id"
	KindPath         Kind = "path"
	KindHex          Kind = "hex"
	KindText         Kind = "text"
	KindUnused       Kind = "unused" // babeld's; accepted with a warning
)

// Option describes one option of one kind of section.
type Option struct {
	Section  string
	Name     string
	Kind     Kind
	List     bool     // it takes several values
	Default  string   // as written in a file; empty if none, or if it depends on other options
	Choices  []string // of a KindChoice
	Min, Max float64  // of a number, in the option's own unit
	Legacy   bool     // it works, but only for the sake of old files
	Why      string   // a KindUnused option has no effect
}

// Schema lists every option that a file may hold.
func Schema() []Option {
	var all []Option
	for _, section := range sectionTypes() {
		for _, o := range optionsOf(section) {
			o.Section = section
			all = append(all, o.Option)
		}
	}
	return all
}

func sectionTypes() []string {
	return []string{"general", "interface", "key", "uplink", "homenet", "filter"}
}

// optionsOf returns a section's table, bound to values that nobody reads.
func optionsOf(section string) []option {
	switch section {
	case "general":
		return append(newLoader(false).general, statementOptions()...)
	case "interface":
		return append(new(InterfaceSection).options(), new(Interface).options()...)
	case "key":
		return new(keyDraft).options()
	case "uplink":
		return new(Uplink).options()
	case "homenet":
		return new(Homenet).options()
	default:
		return new(filterDraft).options()
	}
}

// option is a row of a section's table: a description, and a function that
// checks one value and stores it. Tables are built on demand, bound to the
// struct that they fill, so they take no memory in a running daemon.
type option struct {
	Option
	set func(text string) error
}

func define(name string, kind Kind, set func(string) error) option {
	return option{Option{Name: name, Kind: kind}, set}
}

func unused(name, why string) option {
	return option{Option: Option{Name: name, Kind: KindUnused, Why: why}}
}

func (o option) byDefault(text string) option {
	o.Default = text
	return o
}

func (o option) list() option {
	o.List = true
	return o
}

func (o option) legacy() option {
	o.Legacy = true
	return o
}

// ignoreOption is shared by every section that can be switched off. The loader
// looks for it first, and skips such a section unread.
func ignoreOption() option {
	return flag("ignore", new(bool))
}

func find(options []option, name string) *option {
	for i := range options {
		if options[i].Name == name {
			return &options[i]
		}
	}
	return nil
}

func names(options []option) []string {
	all := make([]string, len(options))
	for i := range options {
		all[i] = options[i].Name
	}
	return all
}

func setDefaults(options []option) {
	for i := range options {
		if o := &options[i]; o.Default != "" {
			_ = o.set(o.Default) // a test checks every default
		}
	}
}
