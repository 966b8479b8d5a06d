package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"shinar/internal/testbed"
)

// patience bounds each step of a trial.
const patience = 3 * time.Minute

// A trial is one run of one benchmark with one kind of daemon.
type trial struct {
	*testbed.Network
	t       testbed.T
	kind    testbed.Kind
	program string // unless empty, what runs in place of the kind's own
	routes  int
	seed    uint64 // the same for each daemon's run
	// phase is a share of the default Hello interval. Those of a benchmark's runs are
	// spread evenly, so that a fault meets each phase of the timers.
	phase time.Duration
	rest  time.Duration // the settling time, plus the phase

	values []float64
	err    error
}

// measure makes all the runs of a benchmark, in place of any earlier results.
// The daemons take turns, so that a change in the machine's load befalls them all.
func (o options) measure(b benchmark, res *results, log io.Writer) (shinarFailures error) {
	const defaultHello = 4 * time.Second
	var trials []*trial
	for run := range o.runs {
		for _, kind := range o.kinds {
			if kind == testbed.Shinar || !b.shinarOnly {
				phase := defaultHello * time.Duration(2*run+1) / time.Duration(2*o.runs)
				trials = append(trials, &trial{
					kind: kind, routes: o.routes, seed: o.seed + uint64(run), phase: phase, rest: o.settle + phase,
				})
				res.forget(b, kind)
			}
		}
	}
	details, together := io.Discard, 1
	if o.verbose {
		details = log
	}
	if b.waits {
		together = max(1, len(trials))
	}
	for batch := range slices.Chunk(trials, together) {
		runTogether(b, batch, details)
		for _, tr := range batch {
			if tr.err != nil {
				fmt.Fprintf(log, "  %s failed: %v\n", tr.kind, tr.err)
				tr.values = slices.Repeat([]float64{failed}, len(b.metrics))
				if tr.kind == testbed.Shinar {
					shinarFailures = errors.Join(shinarFailures, fmt.Errorf("%s: %w", b.name, tr.err))
				}
			}
			for i, m := range b.metrics {
				fmt.Fprintf(details, "  %-7s %s: %s\n", tr.kind, m.name, m.unit.format(tr.values[i]))
				res.add(m, tr.kind, tr.values[i])
			}
		}
	}
	return shinarFailures
}

// runTogether tears no network down until every trial has its figures: that
// takes kernel locks which the daemons need too.
func runTogether(b benchmark, trials []*trial, log io.Writer) {
	var measured, finished sync.WaitGroup
	measured.Add(len(trials))
	for _, tr := range trials {
		finished.Go(func() {
			tr.err = testbed.Run(log, func(t testbed.T) {
				defer measured.Wait()
				defer measured.Done()
				tr.t, tr.Network = t, testbed.New(t)
				tr.values = b.run(tr)
			})
		})
	}
	finished.Wait()
	time.Sleep(time.Second) // The kernel frees namespaces in the background.
}

// routers adds so many routers, each with an address and a prefix to announce.
func (tr *trial) routers(count int) []*testbed.Node {
	routers := make([]*testbed.Node, count)
	for i := range routers {
		routers[i] = tr.Router(fmt.Sprint("r", i))
		routers[i].Own(address(i) + "/64")
	}
	return routers
}

// address is that of the router with this number.
func address(router int) string { return fmt.Sprintf("2001:db8:%x::1", router+1) }

// prepare writes each router's configuration.
func (tr *trial) prepare(routers []*testbed.Node, s testbed.Settings) (daemons fleet) {
	for _, r := range routers {
		d := r.Prepare(tr.kind, r.Config(tr.kind, s))
		d.Program = cmp.Or(tr.program, d.Program)
		daemons = append(daemons, d)
	}
	return daemons
}

type fleet []*testbed.Daemon

// launch starts all the daemons as nearly at once as may be.
func (f fleet) launch() {
	for _, d := range f {
		d.Launch()
	}
}
