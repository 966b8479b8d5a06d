package main

import (
	"net/netip"
	"time"

	"shinar/internal/testbed"
	"shinar/protocol/wire"
)

func largeTable(tr *trial) []float64 {
	usage, elapsed := tr.transit(testbed.Settings{}).load(mixedTable(tr.routes))
	return []float64{
		usage.CPU.Seconds(), usage.KernelCPU.Seconds(), ownCPU(usage),
		float64(usage.PeakRSS), float64(usage.Anonymous), elapsed.Seconds(),
	}
}

func ownCPU(u testbed.Usage) float64 { return (u.CPU - u.KernelCPU).Seconds() }

// besidePrevious loads the large table into each release in turn.
func besidePrevious(tr *trial) []float64 {
	load := func(program string) testbed.Usage {
		apart := *tr
		apart.Network, apart.program = testbed.New(tr.t), program
		t := apart.transit(testbed.Settings{})
		defer t.daemon.Kill()
		usage, _ := t.load(mixedTable(tr.routes))
		return usage
	}
	then := load(testbed.PreviousRelease(tr.t, tr.Host("builder").Dir))
	now := load(testbed.Binary(tr.t, testbed.Shinar))
	tr.t.Logf("  previous: %+v\n  present:  %+v", then, now)
	return []float64{
		now.CPU.Seconds() / then.CPU.Seconds(), ownCPU(now) / ownCPU(then),
		float64(now.PeakRSS) / float64(then.PeakRSS), float64(now.Anonymous) / float64(then.Anonymous),
	}
}

// ruleTables is the worst case for disambiguation: every plain route conflicts
// with every default.
func ruleTables(tr *trial) (cpu []float64) {
	t := tr.transit(testbed.Settings{General: "option ipv6_subtrees 'false'"})
	var defaults []wire.Key
	for i := range sourcePrefixes {
		defaults = append(defaults, wire.Key{Dst: netip.MustParsePrefix("::/0"), Src: source(i)})
	}
	t.load(defaults)

	// Each size is the one before and more, so its cost is the sum so far.
	keys, loaded, total := plainTable(tr.routes), 0, time.Duration(0)
	for _, size := range []int{tr.routes / 50, tr.routes / 5, tr.routes} {
		usage, _ := t.load(keys[loaded:size])
		loaded, total = size, total+usage.CPU
		cpu = append(cpu, total.Seconds())
	}
	return append(cpu, cpu[1]/cpu[0])
}

func idle(tr *trial) []float64 {
	const window = 20 * time.Second
	t := tr.transit(testbed.Settings{})
	time.Sleep(tr.rest)
	before := t.daemon.Usage()
	time.Sleep(window)
	empty := t.daemon.Usage()

	t.load(mixedTable(1000))
	time.Sleep(window) // It takes in a periodic dump.
	loaded := t.daemon.Usage()
	for range 20 {
		t.daemon.Table()
	}
	return []float64{
		float64(empty.RSS), float64(empty.Anonymous),
		float64(loaded.RSS), float64(loaded.Anonymous), float64(t.daemon.Usage().RSS),
		float64(empty.Wakeups-before.Wakeups) / window.Seconds(),
	}
}

func settledTraffic(tr *trial) []float64 {
	const window = 100 * time.Second
	t := tr.transit(testbed.Settings{})
	t.load(mixedTable(200))
	time.Sleep(2 * tr.rest) // It outlasts the repeats of triggered updates.
	var captures []*testbed.Capture
	for _, i := range t.router.Ifaces() {
		captures = append(captures, i.Capture())
	}
	time.Sleep(window)
	rate := 0.0
	for _, c := range captures {
		rate += babelRate(c.Frames(), window)
	}
	return []float64{rate}
}

// babelRate returns the octets of Babel frames a second. Where the window holds
// periodic dumps, it is cut to whole periods: one dump more or less would
// outweigh any difference between daemons.
func babelRate(frames []testbed.Frame, window time.Duration) float64 {
	const dumpFrame, dumpSpan = 500, 5 * time.Second
	var first, last time.Time // when dumps began
	var total, inPeriods, beforeFirst int
	for _, f := range frames {
		if f.Babel() == nil {
			continue
		}
		if len(f.Data) >= dumpFrame && f.Time.Sub(last) > dumpSpan {
			if first.IsZero() {
				first, beforeFirst = f.Time, total
			}
			last, inPeriods = f.Time, total-beforeFirst
		}
		total += len(f.Data)
	}
	if inPeriods == 0 {
		return float64(total) / window.Seconds()
	}
	return float64(inPeriods) / last.Sub(first).Seconds()
}
