package main

import (
	"fmt"
	"slices"
	"time"

	"shinar/internal/testbed"
)

// Short Hellos give many samples, and leave a daemon little slack; dumps keep
// their default period.
func quickHellos(kind testbed.Kind) testbed.Settings {
	return testbed.Settings{Hello: time.Second, Interface: map[testbed.Kind]string{
		testbed.Shinar: "option update_interval '16'",
		testbed.Babeld: "update-interval 16",
		testbed.Bird:   "update interval 16 s;",
	}[kind]}
}

const stressTime = 20 * time.Second

// hellosDuring loads a large table, and then calls work again and again.
func (tr *trial) hellosDuring(work func(*transit)) []float64 {
	t := tr.transit(quickHellos(tr.kind))
	t.load(mixedTable(tr.routes))
	hellos := t.router.Iface("to-sink").Hellos()
	for start := time.Now(); time.Since(start) < stressTime; {
		work(t)
	}
	return []float64{hellos.LongestGap()}
}

func hellosUnderChurn(tr *trial) []float64 {
	// A step at a time, so that a daemon that cannot keep up still ends on time.
	steps, step := slices.Collect(slices.Chunk(mixedTable(tr.routes), 1500)), 0
	return tr.hellosDuring(func(t *transit) {
		if keys := steps[step%len(steps)]; step/len(steps)%2 == 0 {
			t.feeder.Retract(keys...)
		} else {
			t.feeder.Announce(keys...)
		}
		t.feeder.AwaitReaders()
		step++
	})
}

func hellosUnderDump(tr *trial) []float64 {
	return tr.hellosDuring(func(t *transit) { t.daemon.Table() })
}

func hub(tr *trial) []float64 {
	const spokes, routesEach, changesEach = 100, 100, 10
	router, rim := tr.Router("hub"), tr.Router("rim")
	for i := range spokes {
		tr.LinkAs(router, fmt.Sprint("spoke", i), rim, fmt.Sprint("spoke", i))
	}
	daemon := router.Speak(tr.kind, quickHellos(tr.kind))
	var neighbours []*testbed.Neighbour
	for _, i := range rim.Ifaces() {
		neighbours = append(neighbours, i.Neighbour())
	}
	tables := slices.Collect(slices.Chunk(mixedTable(spokes*routesEach), routesEach))
	for i, nb := range neighbours {
		nb.WaitHeard()
		nb.Announce(tables[i]...)
		nb.AwaitReaders()
	}
	time.Sleep(tr.rest)
	if installed := router.Forwarded(); installed < spokes*routesEach {
		tr.t.Fatalf("%d routes of %d were installed", installed, spokes*routesEach)
	}
	ends := router.Ifaces()
	watched := []*testbed.Hellos{ends[0].Hellos(), ends[spokes/2].Hellos(), ends[spokes-1].Hellos()}

	// In turn, each neighbour retracts some routes, and a second later restores them.
	before, start := daemon.Usage(), time.Now()
	for turn := range int(stressTime/time.Second) * spokes {
		time.Sleep(time.Until(start.Add(time.Duration(turn) * time.Second / spokes)))
		second, i := turn/spokes, turn%spokes
		keys := tables[i][second/2*changesEach%routesEach:][:changesEach]
		if second%2 == 0 {
			neighbours[i].Retract(keys...)
		} else {
			neighbours[i].Announce(keys...)
		}
	}
	cpu, gap, dropped := (daemon.Usage().CPU-before.CPU).Seconds()/time.Since(start).Seconds(), 0.0, 0
	for _, hellos := range watched {
		gap = max(gap, hellos.LongestGap())
	}
	for _, nb := range neighbours {
		dropped += nb.Dropped()
	}
	return []float64{cpu, gap, float64(dropped)}
}
