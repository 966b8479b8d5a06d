package e2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"shinar/internal/testbed"
)

var (
	soakTime = flag.Duration("soak", 20*time.Second, "how long TestSoak injects faults")
	soakSeed = flag.Uint64("soak-seed", 1, "the seed of TestSoak's faults")
)

// The soak's shinar routers are connected among themselves, as IPv4
// source-specific routes need. Each peer is a short cut between two of them, so
// it carries traffic, and every link tests shinar.
var (
	soakKinds = []testbed.Kind{
		testbed.Shinar, testbed.Shinar, testbed.Shinar, testbed.Shinar, testbed.Shinar,
		testbed.Babeld, testbed.Bird, testbed.Babeld, testbed.Bird,
	}
	soakLinks = [][2]int{
		{0, 1}, {1, 2}, {2, 3}, {3, 4}, {0, 2},
		{0, 5}, {5, 4}, {1, 6}, {6, 4}, {1, 7}, {7, 3}, {0, 8}, {8, 3},
	}
	// Each gateway announces default routes for a source prefix of each family.
	soakGateways = []int{0, 4}
)

const (
	// The first routers are never killed, so that a leak would show in them.
	soakSurvivors = 2
	soakPatience  = 2 * time.Minute
)

type soak struct {
	t       *testing.T
	random  *rand.Rand
	routers []*soakRouter
	links   []*testbed.Link
	// A router or link suffers one fault at a time.
	afflicted map[any]bool
	faults    map[string]int
}

type soakRouter struct {
	*testbed.Node
	number   int
	daemon   *testbed.Daemon
	pristine string // the kernel's state before the daemon's first start
}

// addresses returns the router's address in each family.
func (r *soakRouter) addresses() [2]string {
	return [2]string{fmt.Sprintf("2001:db8:%d::1", r.number+1), fmt.Sprintf("10.%d.0.1", r.number+1)}
}

func (r *soakRouter) config(kind testbed.Kind, rxcost int) string {
	s := testbed.Quick
	switch kind {
	case testbed.Shinar:
		s.General = fmt.Sprintf("option ipv6_subtrees '%t'", r.number%2 == 0)
		s.Interface = fmt.Sprintf("option rxcost '%d'", rxcost)
		if slices.Contains(soakGateways, r.number) {
			s.Extra = sourceFilter("0.0.0.0/0", fmt.Sprintf("172.16.%d.0/24", r.number))
		}
	case testbed.Babeld:
		s.General = "random-id true" // Killed, it forgets its seqno.
	}
	return r.Config(kind, s)
}

func newSoak(t *testing.T) *soak {
	s := &soak{t: t, random: rand.New(rand.NewPCG(*soakSeed, 0)), afflicted: map[any]bool{}, faults: map[string]int{}}
	nw := testbed.New(t)
	for i := range soakKinds {
		r := &soakRouter{Node: nw.Router(fmt.Sprint("r", i)), number: i}
		r.Own(r.addresses()[0]+"/48", r.addresses()[1]+"/16")
		s.routers = append(s.routers, r)
	}
	for i, pair := range soakLinks {
		s.links = append(s.links, nw.Link(s.routers[pair[0]].Node, s.routers[pair[1]].Node))
		numberLink(s.links[i], i)
	}
	for _, i := range soakGateways {
		s.routers[i].AddRoute("unreachable ::/0 from 2001:db8:a%d::/48", i)
		s.routers[i].AddRoute("unreachable 0.0.0.0/0")
	}
	for i, r := range s.routers {
		r.pristine = r.Snapshot()
		r.daemon = r.Prepare(soakKinds[i], r.config(soakKinds[i], 96)).Start()
	}
	return s
}

func TestSoak(t *testing.T) {
	t.Parallel()
	s := newSoak(t)
	s.converge()
	shinars := slices.DeleteFunc(slices.Clone(s.routers), func(r *soakRouter) bool { return r.daemon.Kind != testbed.Shinar })
	var settled [][]string
	for _, r := range shinars {
		settled = append(settled, r.installed())
	}

	rounds := max(2, int(*soakTime/time.Minute))
	var usage [soakSurvivors][]testbed.Usage
	for round := range rounds {
		s.afflict(*soakTime / time.Duration(rounds))
		start := time.Now()
		s.converge()
		line := fmt.Sprintf("round %d of %d: converged in %.1f s", round+1, rounds, time.Since(start).Seconds())
		for i := range usage {
			u := s.routers[i].daemon.Usage()
			usage[i] = append(usage[i], u)
			line += fmt.Sprintf("; r%d: %d kB, %d descriptors", i, u.RSS/1000, u.Descriptors)
		}
		t.Log(line)
	}
	t.Logf("seed %d, faults %v", *soakSeed, s.faults)

	for i, r := range shinars {
		testbed.Eventually(t, soakPatience, func() error {
			if diff := cmp.Diff(settled[i], r.installed()); diff != "" {
				return fmt.Errorf("%s has stray or missing routes and rules (-before +after):\n%s", r, diff)
			}
			return nil
		})
	}
	for i, series := range usage {
		s.wantFlat(s.routers[i], series)
	}
	for _, r := range shinars {
		r.daemon.Stop()
		if diff := cmp.Diff(r.pristine, r.Snapshot()); diff != "" {
			t.Errorf("%s is not as it was found (-before +after):\n%s", r, diff)
		}
	}
}

// wantFlat compares a survivor with itself early in the soak, and with a fresh
// start. It restarts the daemon.
func (s *soak) wantFlat(r *soakRouter, series []testbed.Usage) {
	early, last := series[len(series)/4], series[len(series)-1]
	// The heap swings by some megabytes between collections.
	if last.RSS > early.RSS+early.RSS/10+4<<20 || last.Descriptors > early.Descriptors {
		s.t.Errorf("%s grew from %+v to %+v", r, early, last)
	}
	soaked := r.countGoroutines()
	s.converge()
	fresh := r.countGoroutines()
	s.converge()
	s.t.Logf("%s: %d goroutines, and %d after a fresh start", r, soaked, fresh)
	// One or two may be passing through a system call.
	if fresh == 0 || soaked > fresh+2 {
		s.t.Errorf("%s leaks goroutines", r)
	}
}

// countGoroutines ends the daemon with SIGQUIT, on which Go lists them, and
// starts it again.
func (r *soakRouter) countGoroutines() (count int) {
	r.daemon.Signal(unix.SIGQUIT)
	r.daemon.Wait()
	for _, creator := range regexp.MustCompile(`(?m)^created by (\w+)`).FindAllStringSubmatch(r.daemon.Log(), -1) {
		if creator[1] != "runtime" {
			count++
		}
	}
	r.daemon.Start()
	return count
}

// installed lists the daemon's routes and rules, less what may rightly differ from
// one convergence to the next: next hops, and the numbers of tables.
func (r *soakRouter) installed() (lines []string) {
	type table struct {
		ipv4   bool
		number int
	}
	sources := map[table]netip.Prefix{}
	for _, rule := range r.Rules() {
		if rule.Proto == testbed.ProtoBabel {
			sources[table{rule.Src.Addr().Is4(), rule.Table}] = rule.Src
			lines = append(lines, fmt.Sprintf("rule %d from %v", rule.Priority, rule.Src))
		}
	}
	for _, route := range r.BabelRoutes() {
		line := testbed.Route{Type: route.Type, Dst: route.Dst, Src: route.Src}.String()
		if route.Table != 0 {
			line += fmt.Sprint(" in the table of ", sources[table{route.Dst.Addr().Is4(), route.Table}])
		}
		lines = append(lines, line)
	}
	slices.Sort(lines)
	return lines
}

// converge waits until, in one sweep, a packet passes between each pair of
// routers in each family, and each source prefix leads to its gateway.
func (s *soak) converge() {
	s.t.Helper()
	defer func() {
		for _, r := range s.routers {
			if s.t.Failed() && r.daemon.Running() {
				s.t.Logf("%s holds:\n%s", r.daemon, r.daemon.Table())
			}
		}
	}()
	testbed.Eventually(s.t, soakPatience, func() error {
		for _, from := range s.routers {
			if !from.daemon.Running() {
				s.t.Fatalf("%s has died", from.daemon)
			}
			for _, to := range s.routers {
				for family, dst := range to.addresses() {
					if err := from.CheckPath(from.addresses()[family], dst, ""); err != nil {
						return err
					}
				}
			}
			for _, i := range soakGateways {
				err := s.follow(from, testbed.Server6, fmt.Sprintf("2001:db8:a%d::1", i), s.routers[i])
				if err == nil && from.daemon.Kind == testbed.Shinar {
					err = s.follow(from, testbed.Server4, fmt.Sprintf("172.16.%d.1", i), s.routers[i])
				}
				if err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// follow asks each kernel on the way where it would send a packet, and returns an
// error unless that leads to the gateway.
func (s *soak) follow(at *soakRouter, dst, src string, gateway *soakRouter) error {
	for range s.routers {
		if at == gateway {
			return nil
		}
		route, err := at.Lookup(dst, src)
		if err != nil {
			return err
		}
		at = s.routers[slices.IndexFunc(s.routers, func(r *soakRouter) bool { return route.Dev == "to-"+r.Name })]
	}
	return fmt.Errorf("packets from %s to %s loop through %s", src, dst, at)
}
