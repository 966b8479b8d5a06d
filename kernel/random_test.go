package kernel_test

import (
	"errors"
	"flag"
	"maps"
	"slices"
	"testing"

	"shinar/internal/oracle"
	"shinar/internal/testbed"
	"shinar/kernel"
)

var rounds = flag.Int("rounds", 250, "rounds of the random tests in each mode")

// The real kernel's lookups are destination-first while our routes and other owners'
// churn, and through restarts and changes of configuration.
func TestRandomTables(t *testing.T) {
	inModes(t, func(r *rig) {
		table := oracle.New(r.node, r.ipv4, 1, "e1", "e2", "e3")
		ours := map[kernel.Key]testbed.Route{}
		forget := func(refusals []kernel.Refusal) {
			for _, refusal := range refusals {
				if !errors.Is(refusal.Err, kernel.ErrOccupied) { // by a connected IPv4 route
					r.Fatalf("refused: %v", refusal)
				}
				delete(ours, refusal.Key)
			}
		}
		for round := range *rounds {
			for range table.Rand.IntN(3) {
				table.ChurnForeign()
			}
			forget(r.settle().Refused)
			for range table.Rand.IntN(4) {
				r.churn(table, ours)
			}
			forget(r.k.Commit(r.now))
			switch round % 50 {
			case 20:
				r.restart()
				for key, route := range ours { // one that another owner's outranks has left no trace
					r.k.Install(r.asInstalled(key, route))
				}
				r.commit()
			case 40:
				r.config.FirstTable, r.config.FirstRulePriority = 1000+uint32(round), 100+uint32(round%1000)
				r.reconfigure()
			}
			if err := table.Check(slices.Collect(maps.Values(ours))); err != nil {
				r.Fatalf("round %d: %v", round, err)
			}
		}
		r.Logf("%d lookups", table.Lookups)
		r.close()
		if left := r.node.BabelRoutes(); len(left) > 0 {
			r.Errorf("left behind: %v", left)
		}
	})
}

// churn installs or removes a random route.
func (r *rig) churn(table *oracle.Table, ours map[kernel.Key]testbed.Route) {
	var key kernel.Key
	key.Dst, key.Src = table.Key()
	if i := table.Rand.IntN(50); i < len(ours) {
		byKey := func(a, b kernel.Key) int { return 2*a.Dst.Compare(b.Dst) + a.Src.Compare(b.Src) }
		key = slices.SortedFunc(maps.Keys(ours), byKey)[i]
		if table.Rand.IntN(4) > 0 {
			r.k.Remove(key)
			delete(ours, key)
			return
		}
	}
	dev := []string{"e1", "e2", "e3"}[table.Rand.IntN(3)]
	route := testbed.Route{Dst: key.Dst, Src: key.Src, Via: r.gateway(dev, table.Rand.IntN(20)), Dev: dev}
	if table.Rand.IntN(8) == 0 {
		route = testbed.Route{Type: "unreachable", Dst: key.Dst, Src: key.Src, Metric: -1}
	} else if !r.ipv4 {
		route.Metric = 1024
	}
	r.k.Install(r.asInstalled(key, route))
	ours[key] = route
}

func (r *rig) asInstalled(key kernel.Key, route testbed.Route) kernel.Route {
	if route.Dev == "" {
		return kernel.Route{Key: key, Kind: kernel.Hold}
	}
	return kernel.Route{Key: key, Gateway: route.Via, Ifindex: r.node.Iface(route.Dev).Index}
}
