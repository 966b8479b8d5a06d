package kernel

import (
	"fmt"
	"net/netip"
	"slices"

	"shinar/kernel/internal/fib"
)

// Status describes how the kernel forwards, and what needs attention.
type Status struct {
	IPv4, IPv6 FamilyStatus
	// Clashes describes other owners' use of our rule priorities and table numbers.
	Clashes []string
	// Sysctls describes the kernel variables that are wrong and cannot be set.
	Sysctls []string
}

// FamilyStatus describes one address family.
type FamilyStatus struct {
	// Subtrees means that source prefixes are in routes, rather than in rules.
	Subtrees bool
	Routes   int // ours
	Stale    int // of those, adopted and not installed since
	Entries  int // for disambiguation
	Foreign  int // other owners' routes, in any table
	Tables   []SourceTable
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
	return Status{k.ipv4.status(), k.ipv6.status(), k.findClashes(), k.sysctls.Stuck()}
}

func (f *family) status() FamilyStatus {
	c := f.table.Counts()
	s := FamilyStatus{
		Subtrees: f.subtrees(), Routes: c.Routes, Stale: c.Stale, Entries: c.Derived, Foreign: c.Foreign,
		OverSourceLimit: c.OverSourceLimit, OverEntryLimit: c.OverEntryLimit, Err: f.table.Trouble(),
	}
	for _, r := range f.table.SourceRules() {
		s.Tables = append(s.Tables, SourceTable{r.Src, r.Target, r.Priority})
	}
	return s
}

// findClashes returns at most one line of each kind for a family.
func (k *Kernel) findClashes() (clashes []string) {
	for _, f := range k.families() {
		if f.subtrees() {
			continue
		}
		first := k.config.FirstRulePriority
		last := first + fib.PrioritySpan(f.ipv4) - 1
		var priorities []uint32
		for _, r := range f.otherRules {
			if r.Priority >= first && r.Priority <= last {
				priorities = append(priorities, r.Priority)
			}
		}
		if len(priorities) > 0 {
			clashes = append(clashes, fmt.Sprintf("another program has %v rules at priority %s, within our range %d-%d",
				f, list(slices.Compact(priorities)), first, last))
		}
		if tables := f.table.TakenTables(); len(tables) > 0 {
			clashes = append(clashes, fmt.Sprintf("%v table %s is in other use, within our range %d-%d, and is passed over",
				f, list(tables), k.config.FirstTable, k.config.FirstTable+uint32(k.config.MaxSources)))
		}
	}
	return clashes
}

// list writes the first few numbers.
func list(numbers []uint32) string {
	const most = 5
	s := fmt.Sprint(numbers[0])
	for _, n := range numbers[1:min(most, len(numbers))] {
		s += fmt.Sprint(", ", n)
	}
	if len(numbers) > most {
		s += " and more"
	}
	return s
}

// logClashes logs the clashes that are new.
func (k *Kernel) logClashes() {
	clashes := k.findClashes()
	for _, clash := range clashes {
		if !slices.Contains(k.clashes, clash) {
			k.log.Warn("clash with other policy routing", "clash", clash)
		}
	}
	k.clashes = clashes
}
