package kernel

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"shinar/kernel/internal/fib"
)

// Subtrees chooses how IPv6 routes get their source prefix.
type Subtrees uint8

const (
	// SubtreesAuto uses the kernel's subtrees if they work, and rule tables if not.
	SubtreesAuto Subtrees = iota
	// SubtreesOn is SubtreesAuto with a warning if they do not work.
	SubtreesOn
	// SubtreesOff always uses rule tables.
	SubtreesOff
)

// A Config says where routes and rules go. The zero value of a field is its default.
type Config struct {
	IPv6Subtrees Subtrees
	// FirstRulePriority is the first of 128 priorities for rules: 5000.
	FirstRulePriority uint32
	// FirstTable is the first of the tables for source prefixes: 5000.
	FirstTable uint32
	// ExportTable receives our routes: the main table.
	ExportTable uint32
	// Tables are the others that may hold routes of ours, from this process or an earlier
	// one. Elsewhere a route with our protocol is some program's copy, and is left alone.
	Tables []uint32
	// ImportTables are those of which Foreign tells: the main table.
	ImportTables []uint32
	// Metric is the kernel's metric for our routes. IPv6 reads 0 as 1024.
	Metric uint32
	// SkipSetup leaves the kernel's variables alone.
	SkipSetup bool
	// MaxSources limits the source tables of a family or, with subtrees, the source
	// prefixes of one destination: 256.
	MaxSources int
	// MaxEntries limits the disambiguation entries of a family: a million.
	MaxEntries int
	// Logger receives warnings, which are otherwise dropped. Only Open reads it.
	Logger Logger
}

// A Logger takes a message, and pairs of a key and a value, as *slog.Logger does.
type Logger interface {
	Debug(message string, pairs ...any)
	Warn(message string, pairs ...any)
}

type discard struct{}

func (discard) Debug(string, ...any) {}
func (discard) Warn(string, ...any)  {}

// complete fills in the defaults, and checks the result.
func (c *Config) complete() error {
	c.FirstRulePriority = cmp.Or(c.FirstRulePriority, 5000)
	c.FirstTable = cmp.Or(c.FirstTable, 5000)
	c.ExportTable = cmp.Or(c.ExportTable, fib.MainTable)
	c.MaxSources = cmp.Or(c.MaxSources, 256)
	c.MaxEntries = cmp.Or(c.MaxEntries, 1_000_000)
	c.Tables, c.ImportTables = slices.Clone(c.Tables), slices.Clone(c.ImportTables)
	if len(c.ImportTables) == 0 {
		c.ImportTables = []uint32{fib.MainTable}
	}
	if c.Logger == nil {
		c.Logger = discard{}
	}
	switch last := fib.MainPriority - fib.PrioritySpan(false); {
	case c.FirstRulePriority > last:
		return fmt.Errorf("the first rule priority is %d, but must be at most %d for the rules to come before the main table",
			c.FirstRulePriority, last)
	case c.ExportTable == fib.LocalTable:
		return errLocalTable
	case c.MaxSources < 0 || c.MaxEntries < 0:
		return errors.New("a limit is negative")
	case uint64(c.FirstTable)+uint64(c.MaxSources) > math.MaxUint32:
		return fmt.Errorf("the first table number, %d, leaves no room for %d tables", c.FirstTable, c.MaxSources)
	}
	return nil
}
