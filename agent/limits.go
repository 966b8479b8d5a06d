package agent

import (
	"cmp"
	"errors"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
	"shinar/kernel"
	"shinar/protocol"
)

// A route takes about 1 kB at worst, here and in the kernel together, and a
// disambiguation entry half that. By default, each kind may fill a third of the
// machine's memory.
func (a *agent) maxRoutes(c *config.Config) int {
	return cmp.Or(c.MaxRoutes, int(min(a.memory/3/1024, 1_000_000)))
}

func (a *agent) maxEntries(c *config.Config) int {
	return cmp.Or(c.MaxDisambiguationEntries, int(min(a.memory/3/512, 2_000_000)))
}

// A limit is one kind of state that is bounded.
type limit int

const (
	routeLimit limit = iota
	sourceLimit
	entryLimit
	neighbourLimit
	requestLimit
	limits
)

// lately is how long a limit needs attention after it last refused something.
// What is refused comes again with every Update interval.
const lately = time.Minute

// troubles remembers what has gone wrong and left no other trace.
type troubles struct {
	reloadError error
	bounds      [limits]int
	refused     [limits]uint64
	reachedTill [limits]time.Duration
	counted     [limits]uint64 // the protocol's share of refused
}

func (t *troubles) note(now time.Duration, l limit, count uint64) {
	t.refused[l] += count
	t.reachedTill[l] = now + lately
}

func (t *troubles) noteRefusal(now time.Duration, err error) {
	switch {
	case errors.Is(err, kernel.ErrSourceLimit):
		t.note(now, sourceLimit, 1)
	case errors.Is(err, kernel.ErrEntryLimit):
		t.note(now, entryLimit, 1)
	}
}

var limitNames = [limits]struct{ name, option string }{
	routeLimit:     {"routes", "max_routes"},
	sourceLimit:    {"source_prefixes", "max_source_prefixes"},
	entryLimit:     {"disambiguation_entries", "max_disambiguation_entries"},
	neighbourLimit: {"neighbours", "max_neighbours"},
	requestLimit:   {"pending_requests", ""},
}

func (a *agent) bounds() [limits]int {
	return [limits]int{
		routeLimit:     a.maxRoutes(a.config),
		sourceLimit:    a.config.MaxSourcePrefixes,
		entryLimit:     a.maxEntries(a.config),
		neighbourLimit: a.config.MaxNeighbours,
		requestLimit:   protocol.MaxPendingRequests,
	}
}

// noteLimits picks up what the protocol has refused in this turn, and forgets
// that a limit was reached once it is raised.
func (a *agent) noteLimits() {
	t, r := &a.troubles, a.router.Stats().Refused
	for l, bound := range a.bounds() {
		if t.bounds[l] != 0 && bound > t.bounds[l] {
			t.reachedTill[l] = 0
		}
		t.bounds[l] = bound
	}
	for l, count := range [limits]uint64{routeLimit: r.Routes, sourceLimit: r.SourcePrefixes, neighbourLimit: r.Neighbours, requestLimit: r.Requests} {
		if count == t.counted[l] {
			continue
		}
		if !t.reached(a.now(), limit(l)) {
			a.log.Warn("limit reached: newcomers are refused", "limit", limitNames[l].name)
		}
		t.note(a.now(), limit(l), count-t.counted[l])
		t.counted[l] = count
	}
}

func (t *troubles) reached(now time.Duration, l limit) bool {
	return now < t.reachedTill[l]
}

func (a *agent) limits(k kernel.Status, interfaces []report.Interface) (all []report.Limit, reached []report.Attention) {
	stats, busiest := a.router.Stats(), 0
	for _, i := range interfaces {
		busiest = max(busiest, i.Neighbours)
	}
	used := [limits]int{
		routeLimit:     stats.Learnt,
		sourceLimit:    stats.SourcePrefixes,
		entryLimit:     max(k.IPv4.Entries, k.IPv6.Entries),
		neighbourLimit: busiest,
		requestLimit:   0, // none waits between turns
	}
	for l, bound := range a.bounds() {
		doc := report.Limit{Name: limitNames[l].name, Used: used[l], Max: bound, Refused: a.troubles.refused[l]}
		if all = append(all, doc); a.troubles.reached(a.now(), limit(l)) {
			reached = append(reached, report.LimitReached(doc, limitNames[l].option))
		}
	}
	monitors := a.monitors.Limit()
	if monitors.Used >= monitors.Max && monitors.Refused > 0 {
		reached = append(reached, report.TooManyClients(monitors))
	}
	return append(all, a.control.Limit(), monitors), reached
}
