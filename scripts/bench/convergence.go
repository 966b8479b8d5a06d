package main

import (
	"fmt"
	"time"

	"shinar/internal/testbed"
)

func crowd(tr *trial) []float64 {
	const window, megabit = 20 * time.Second, 1e6 / 8
	r := tr.routers(30)
	link := tr.Switch("lan", r...)
	link.Limit(megabit)
	sent := func() (total float64) {
		for _, end := range link.Ends() {
			_, octets := end.Sent()
			total += float64(octets)
		}
		return total
	}
	daemons := tr.prepare(r, testbed.Settings{})
	before, after := sent(), make(chan float64, 1)
	defer time.AfterFunc(window, func() { after <- sent() }).Stop()
	return []float64{tr.converge(r, daemons), <-after - before}
}

func grid(tr *trial) []float64 {
	const side = 10
	r := tr.routers(side * side)
	var links []*testbed.Link
	for i := range r {
		if i%side > 0 {
			links = append(links, tr.Link(r[i-1], r[i]))
		}
		if i >= side {
			links = append(links, tr.Link(r[i-side], r[i]))
		}
	}
	daemons := tr.prepare(r, testbed.Settings{})
	elapsed := tr.converge(r, daemons)
	var cpu time.Duration
	var wakeups int
	for _, d := range daemons {
		usage := d.Usage()
		cpu, wakeups = cpu+usage.CPU, wakeups+usage.Wakeups
	}
	var frames uint64
	for _, link := range links {
		for _, end := range link.Ends() {
			sent, _ := end.Sent()
			frames += sent
		}
	}
	tr.t.Logf("  %s sent %d frames, and woke %d times", tr.kind, frames, wakeups)
	r[0].WaitPath(address(0), address(len(r)-1), "")
	return []float64{elapsed, cpu.Seconds()}
}

// converge launches the daemons, and returns the seconds until each router has
// been seen with a route to every other.
func (tr *trial) converge(routers []*testbed.Node, daemons fleet) float64 {
	start := time.Now()
	daemons.launch()
	for _, r := range routers {
		testbed.Eventually(tr.t, patience, func() error {
			if have, want := r.Forwarded(), len(routers)-1; have < want {
				return fmt.Errorf("%s has %d routes of %d", r, have, want)
			}
			return nil
		})
	}
	return time.Since(start).Seconds()
}
