package kernel

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
)

// Status describes how the kernel forwards, and what needs attention.
type Status struct {
	IPv4, IPv6 FamilyStatus
	// Clashes lists the first few of our rule priorities and table numbers that
	// something else uses, as "rule priority 5017" or "table 5000". Such a table is
	// passed over.
	Clashes []string
	// Obstacles lists other owners' rules that defeat our routes.
	Obstacles []Obstacle
	// Sysctls lists the kernel variables that are wrong and cannot be set.
	Sysctls []Sysctl
	// Writes counts the changes of routes and rules asked of the kernel, and Repairs
	// those of them that undid a change by someone else.
	Writes, Repairs uint64
}

// A Sysctl is a kernel variable, named as by sysctl(8), and the value that it needs.
type Sysctl struct{ Name, Want string }

// FamilyStatus describes one address family.
type FamilyStatus struct {
	// Subtrees means that source prefixes are in routes, rather than in rules.
	Subtrees bool
	// CopiesZones means that conflict zones copy the next hop: the kernel's throw routes are unsafe.
	CopiesZones bool
	// NoSources means that the kernel has no way to route by source.
	NoSources bool

	Routes  int // ours
	Stale   int // of those, adopted and not installed since
	Entries int // for disambiguation
	Foreign int // other owners' routes, in any table
	Tables  []SourceTable
	// How many times each limit has refused a route.
	OverSourceLimit, OverEntryLimit int
	// Err is a failure to write that no Refusal tells of. The write is being retried.
	Err error
}

// A SourceTable is the table and the rule of one source prefix.
type SourceTable struct {
	Source   netip.Prefix
	Table    uint32
	Priority uint32
}

// Status returns the present status.
func (k *Kernel) Status() Status {
	s := Status{IPv4: k.ipv4.status(), IPv6: k.ipv6.status(), Clashes: k.findClashes()}
	stuck := k.wrongSysctls()
	for _, name := range slices.Sorted(maps.Keys(stuck)) {
		s.Sysctls = append(s.Sysctls, Sysctl{name, stuck[name]})
	}
	for _, f := range k.families() {
		s.Obstacles = append(s.Obstacles, f.obstacles()...)
		c := f.table.Counts()
		s.Writes, s.Repairs = s.Writes+c.Writes, s.Repairs+c.Repairs
	}
	return s
}

func (f *family) status() FamilyStatus {
	c := f.table.Counts()
	s := FamilyStatus{
		Subtrees: f.subtrees(), Routes: c.Routes, Stale: c.Stale, Entries: c.Derived, Foreign: c.Foreign,
		CopiesZones: f.table.CopiesZones(), NoSources: f.noSources(),
		OverSourceLimit: c.OverSourceLimit, OverEntryLimit: c.OverEntryLimit, Err: f.table.Trouble(),
	}
	for _, r := range f.table.SourceRules() {
		s.Tables = append(s.Tables, SourceTable{r.Src, r.Target, r.Priority})
	}
	return s
}

// maxClashes is how many priorities, and how many tables, are worth naming.
const maxClashes = 5

func (k *Kernel) findClashes() (clashes []string) {
	var priorities, tables []uint32
	for _, f := range k.families() {
		if f.subtrees() {
			continue
		}
		priorities = append(priorities, f.table.TakenPriorities()...)
		tables = append(tables, f.table.TakenTables()...)
	}
	name := func(kind string, numbers []uint32) {
		slices.Sort(numbers)
		numbers = slices.Compact(numbers)
		for _, n := range numbers[:min(len(numbers), maxClashes)] {
			clashes = append(clashes, fmt.Sprint(kind, " ", n))
		}
	}
	name("rule priority", priorities)
	name("table", tables)
	return clashes
}

// logClashes logs the clashes that are new.
func (k *Kernel) logClashes() {
	clashes := k.findClashes()
	for _, clash := range clashes {
		if !slices.Contains(k.clashes, clash) {
			k.log.Warn("another program uses a number in our range", "clash", clash)
		}
	}
	k.clashes = clashes
}
