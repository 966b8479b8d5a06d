// Package limits works out how much state the daemon may hold, and remembers
// which limits have lately turned a newcomer away.
package limits

import (
	"cmp"
	"errors"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
	"shinar/kernel"
	"shinar/protocol"
)

// A Kind is one kind of state that is bounded.
type Kind int

const (
	Routes Kind = iota
	Sources
	Entries
	Neighbours
	Requests
	kinds
)

// Amounts holds a number of each Kind.
type Amounts [kinds]int

var names = [kinds]struct{ name, option string }{
	Routes:     {"routes", "max_routes"},
	Sources:    {"source_prefixes", "max_source_prefixes"},
	Entries:    {"disambiguation_entries", "max_disambiguation_entries"},
	Neighbours: {"neighbours", "max_neighbours"},
	Requests:   {"pending_requests", ""},
}

func (k Kind) String() string { return names[k].name }

// lately is how long a limit needs attention after it last refused something.
// What is refused comes again with every Update interval.
const lately = time.Minute

// Bounds returns the limits on a machine with so many octets of memory. A route
// takes about 1 kB at worst, here and in the kernel together, and a disambiguation
// entry half that. By default, each of the two may fill a third of the memory.
func Bounds(c *config.Config, memory uint64) Amounts {
	return Amounts{
		Routes:     cmp.Or(c.MaxRoutes, int(min(memory/3/1024, 1_000_000))),
		Sources:    c.MaxSourcePrefixes,
		Entries:    cmp.Or(c.MaxDisambiguationEntries, int(min(memory/3/512, 2_000_000))),
		Neighbours: c.MaxNeighbours,
		Requests:   protocol.MaxPendingRequests,
	}
}

// A Tracker follows the limits. Its zero value is ready for SetBounds.
type Tracker struct {
	bounds               Amounts
	byProtocol, byKernel [kinds]uint64 // how many each has refused
	reachedTill          [kinds]time.Duration
}

// SetBounds forgets that a limit was reached once it is raised.
func (t *Tracker) SetBounds(bounds Amounts) {
	for kind, bound := range bounds {
		if bound > t.bounds[kind] {
			t.reachedTill[kind] = 0
		}
	}
	t.bounds = bounds
}

// NoteKernel takes the cause of one of the kernel's refusals.
func (t *Tracker) NoteKernel(now time.Duration, err error) {
	for kind, cause := range [kinds]error{Sources: kernel.ErrSourceLimit, Entries: kernel.ErrEntryLimit} {
		if cause != nil && errors.Is(err, cause) {
			t.byKernel[kind]++
			t.reachedTill[kind] = now + lately
		}
	}
}

// NoteProtocol takes the protocol's counts, and returns the limits that are newly reached.
func (t *Tracker) NoteProtocol(now time.Duration, stats protocol.Stats) []Kind {
	r := stats.Refused
	refused := [kinds]uint64{Routes: r.Routes, Sources: r.SourcePrefixes, Neighbours: r.Neighbours, Requests: r.Requests}
	var reached []Kind
	for kind := range kinds {
		if refused[kind] == t.byProtocol[kind] {
			continue
		}
		if now >= t.reachedTill[kind] {
			reached = append(reached, kind)
		}
		t.reachedTill[kind] = now + lately
	}
	t.byProtocol = refused
	return reached
}

// Report describes each limit, and those that need attention.
func (t *Tracker) Report(now time.Duration, used Amounts) (all []report.Limit, reached []report.Attention) {
	for kind := range kinds {
		refused := t.byProtocol[kind] + t.byKernel[kind]
		limit := report.Limit{Name: kind.String(), Used: used[kind], Max: t.bounds[kind], Refused: refused}
		all = append(all, limit)
		if now < t.reachedTill[kind] {
			reached = append(reached, report.LimitReached(limit, names[kind].option))
		}
	}
	return all, reached
}
