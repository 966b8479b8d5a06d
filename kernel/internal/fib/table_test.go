package fib

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"testing"
)

// A sink is a Writer that accepts everything, and counts.
type sink struct{ writes, flushes int }

func (s *sink) Queue(Op, Entry)          { s.writes++ }
func (s *sink) Flush() []Failure         { s.flushes++; return nil }
func (s *sink) WriteRule(Op, Rule) error { return nil }

func newTable(layout Layout) (*Table, *sink) {
	s := new(sink)
	table := New(false, layout, s)
	table.Adopt()
	return table, s
}

// numbered returns the n'th /64 of a /32.
func numbered(site, n int) netip.Prefix {
	return prefix{hi: 0x2001<<48 | uint64(site)<<32 | uint64(n), bits: 64}.unpack(false)
}

var anywhere = netip.MustParsePrefix("::/0")

func TestLimitsRefuseOnlyTheNewcomer(t *testing.T) {
	defaultFrom := func(n int) Route { return Route{Dst: anywhere, Src: numbered(2, n)} }
	specific := func(n int) Route { return Route{Dst: numbered(3, n), Src: numbered(2, n)} }
	for _, c := range []struct {
		name              string
		subtrees          bool
		route             func(n int) Route
		entries, admitted int
		err               error
	}{
		{"source tables", false, specific, 99, 3, ErrSourceLimit},
		{"sources of a destination", true, defaultFrom, 99, 3, ErrSourceLimit},
		{"throws of a plain route", false, func(n int) Route { return Route{Dst: numbered(3, n)} }, 15, 4, ErrEntryLimit},
		{"throws of a default", false, defaultFrom, 30, 1, ErrEntryLimit},
		{"mends", true, func(n int) Route { return Route{Dst: numbered(1, n/2), Src: numbered(2, n%2)} }, 5, 4, ErrEntryLimit},
	} {
		t.Run(c.name, func(t *testing.T) {
			layout := mode{subtrees: c.subtrees}.layout()
			layout.MaxSources, layout.MaxEntries = 4, c.entries
			table, _ := newTable(layout)
			table.Install(Route{Dst: anywhere, Src: numbered(9, 0), Ifindex: 2})
			for n := range 11 {
				table.Install(Route{Dst: numbered(1, n), Ifindex: 2})
			}
			for n := range c.admitted + 1 {
				r := c.route(n)
				r.Ifindex = 2
				table.Install(r)
			}
			table.Commit()
			refusals, last := table.TakeRefusals(), c.route(c.admitted)
			if len(refusals) != 1 || refusals[0].Dst != last.Dst || !errors.Is(refusals[0].Err, c.err) {
				t.Fatalf("refused %v, want %v for %v", refusals, last.Dst, c.err)
			}
			changed := c.route(0)
			changed.Ifindex = 3
			table.Install(changed)
			table.Commit()
			counts := table.Counts()
			overLimits := counts.OverEntryLimit + counts.OverSourceLimit
			if len(table.TakeRefusals()) > 0 || counts.Routes != 12+c.admitted || overLimits != 1 {
				t.Fatalf("at the limit, a change of next hop gives %+v", counts)
			}
		})
	}
}

func TestChangesOfNextHopAreOneWriteAndAllocateNothing(t *testing.T) {
	for _, m := range modes[:2] {
		table, s := newTable(m.layout())
		table.Install(Route{Dst: anywhere, Src: numbered(9, 0), Ifindex: 2})
		const routes = 1000
		link := 2
		switchAll := func() {
			link ^= 1
			for n := range routes {
				table.Install(Route{Dst: numbered(1, n), Ifindex: link})
			}
			table.Commit()
		}
		switchAll()
		switchAll()
		*s = sink{}
		if allocs := testing.AllocsPerRun(4, switchAll); allocs > 0 || s.writes != 5*routes || s.flushes > 5*routes/50 {
			t.Errorf("%s: %v allocations, %+v", m.name, allocs, *s)
		}
	}
}

func TestChurnLeavesNothingBehind(t *testing.T) {
	table, _ := newTable(modes[1].layout())
	for n := range 5000 {
		table.Install(Route{Dst: anywhere, Src: numbered(2, n), Ifindex: n + 2})
		table.Remove(anywhere, numbered(2, n))
		table.Commit()
	}
	interned := len(table.hops.values) + len(table.sources.values)
	if n := interned + len(table.tables) + len(table.census.others) + len(table.records.leaves); n > 100 {
		t.Errorf("an empty table holds %d things", n)
	}
}

// BenchmarkInstallInOrder fills a table with plain routes in the order of a neighbour's dump.
func BenchmarkInstallInOrder(b *testing.B) {
	const routes = 100_000
	for b.Loop() {
		table, _ := newTable(modes[0].layout())
		for n := range routes {
			table.Install(Route{Dst: numbered(1, n), Ifindex: 2})
		}
		table.Commit()
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*routes), "ns/route")
}

// BenchmarkInstall fills a table in random order. With subtrees a fifth of the routes
// are source-specific; with rules there are four source-specific defaults.
func BenchmarkInstall(b *testing.B) {
	heap := func() uint64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return stats.HeapAlloc
	}
	for _, m := range modes[:3] {
		for _, routes := range []int{1000, 10_000, 100_000} {
			b.Run(fmt.Sprint(m.name, "/", routes), func(b *testing.B) {
				order := rand.New(rand.NewPCG(1, 0)).Perm(routes)
				var table *Table
				before := heap()
				for b.Loop() {
					table, _ = newTable(m.layout())
					for n := range 4 {
						table.Install(Route{Dst: anywhere, Src: numbered(2, n), Ifindex: 2})
					}
					for _, n := range order {
						r := Route{Dst: numbered(1, n), Ifindex: 2}
						if m.subtrees && n%5 == 0 {
							r.Src = numbered(2, n%4)
						}
						table.Install(r)
					}
					table.Commit()
				}
				b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*routes), "ns/route")
				b.ReportMetric(float64(heap()-before)/float64(routes), "B/route")
				runtime.KeepAlive(table)
				runtime.KeepAlive(order)
			})
		}
	}
}
