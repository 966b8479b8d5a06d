package uplink

import (
	"net/netip"
	"slices"

	"shinar/internal/order"
)

// A Memory is what one run of the daemon tells the next of an uplink.
type Memory struct {
	Uplink string `json:"uplink"`
	// Answered are the targets that have answered by it.
	Answered []netip.Addr `json:"answered,omitempty"`
	// Dark are the sources whose every path is dark, or was when its route went.
	Dark []netip.Prefix `json:"dark,omitempty"`
	// Vacated are the sources in which the router has had an address, and has none.
	Vacated []netip.Prefix `json:"vacated,omitempty"`
}

// Equal reports whether the memories are alike.
func (m Memory) Equal(other Memory) bool {
	return m.Uplink == other.Uplink && slices.Equal(m.Answered, other.Answered) &&
		slices.Equal(m.Dark, other.Dark) && slices.Equal(m.Vacated, other.Vacated)
}

// Memories returns what a later Monitor is to Restore.
func (m *Monitor) Memories() []Memory {
	memories := slices.Clone(m.restored)
	for _, u := range m.uplinks {
		memory := Memory{Uplink: u.Name, Answered: slices.Clone(u.answered)}
		for _, c := range slices.Concat(u.checks, u.dormant) {
			lit := slices.ContainsFunc(u.checks, func(other *check) bool { return other.src == c.src && !other.dark })
			if c.dark && !lit && !slices.Contains(memory.Dark, c.src) {
				memory.Dark = append(memory.Dark, c.src)
			}
			if c.hadAddress && !c.hasAddress && !slices.Contains(memory.Vacated, c.src) {
				memory.Vacated = append(memory.Vacated, c.src)
			}
		}
		order.Sort(memory.Dark, netip.Prefix.Compare)
		if !memory.Equal(Memory{Uplink: u.Name}) {
			memories = append(memories, memory)
		}
	}
	return memories
}

// Restore takes an earlier Monitor's Memories, before the first Update.
func (m *Monitor) Restore(memories []Memory) { m.restored = slices.Clone(memories) }

// recall returns an uplink that knows what the Memory holds. Nobody knows how long
// ago that was, so one answer ends a remembered darkness.
func (m Memory) recall() *uplink {
	u := &uplink{answered: m.Answered}
	sources := slices.Concat(m.Dark, m.Vacated)
	order.Sort(sources, netip.Prefix.Compare)
	for _, src := range slices.Compact(sources) {
		c := &check{path: path{src: src}, hadAddress: slices.Contains(m.Vacated, src)}
		c.dark = slices.Contains(m.Dark, src)
		u.dormant = append(u.dormant, c)
	}
	return u
}
