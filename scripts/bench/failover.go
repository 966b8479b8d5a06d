package main

import (
	"runtime"
	"time"

	"shinar/internal/testbed"
)

const fastProbe = "option fast_probe '1'"

func carrierLoss(tr *trial) []float64 {
	return tr.outage(testbed.Settings{}, (*testbed.Link).Cut, time.Millisecond)
}

func silentLoss(tr *trial) []float64 {
	return tr.outage(testbed.Settings{}, (*testbed.Link).Silence, 10*time.Millisecond)
}

func probedLoss(tr *trial) []float64 {
	return tr.outage(testbed.Settings{Interface: fastProbe}, (*testbed.Link).Silence, 2*time.Millisecond)
}

// outage breaks the link between r1 and r2 in a ring of five, and returns the
// longer of the gaps in traffic from r0 to r2 and back. r4 is as far from r2 as
// r0 was, so its route is unfeasible (RFC 8966, section 3.5.1).
func (tr *trial) outage(s testbed.Settings, fault func(*testbed.Link), pace time.Duration) []float64 {
	r := tr.routers(5)
	links := tr.Chain(append(r, r[0])...)
	tr.prepare(r, s).launch()
	converged := func() {
		testbed.Eventually(tr.t, patience, func() error { return r[0].CheckPath(address(0), address(2), "r0 r1 r2") })
		testbed.Eventually(tr.t, patience, func() error { return r[2].CheckPath(address(2), address(0), "r2 r1 r0") })
	}
	converged()
	time.Sleep(tr.rest)
	converged()

	traffic := bothWays(r, 2, pace)
	time.Sleep(100 * time.Millisecond)
	fault(links[1])
	return []float64{traffic.longestGap(time.Second)}
}

// respawn restarts a babeld at the end of a chain of three. It ignores requests
// for a seqno so far above its own.
func respawn(tr *trial) []float64 {
	r := tr.routers(3)
	tr.Chain(r...)
	tr.prepare(r[:2], testbed.Settings{}).launch()
	fixedID := testbed.Settings{General: "router-id 02:00:00:00:00:00:00:01"}
	origin := r[2].Prepare(testbed.Babeld, r[2].Config(testbed.Babeld, fixedID))
	origin.StateFile = r[2].WriteFile("seqno", "20000\n")
	origin.Start()
	testbed.Eventually(tr.t, patience, func() error { return r[0].CheckPath(address(0), address(2), "") })
	time.Sleep(tr.rest)

	probe := r[0].ProbeEvery(20*time.Millisecond, address(0), address(2))
	origin.Kill()
	r[2].WriteFile("seqno", "10000\n")
	origin.Start()
	time.Sleep(time.Minute) // A route that is no longer refreshed lasts nearly as long.
	probe.WaitFlowing(2 * patience)
	return []float64{probe.Stop().LongestGap.Seconds()}
}

func coldStart(tr *trial) []float64 {
	r := tr.routers(6)
	tr.Chain(r...)
	daemons := tr.prepare(r, testbed.Settings{})
	traffic := bothWays(r, 5, 2*time.Millisecond)
	daemons.launch()
	return []float64{traffic.longestGap(0)}
}

type traffic [2]*testbed.Probe

// bothWays probes between the first router and another.
func bothWays(r []*testbed.Node, other int, pace time.Duration) traffic {
	return traffic{
		r[0].ProbeEvery(pace, address(0), address(other)),
		r[other].ProbeEvery(pace, address(other), address(0)),
	}
}

// longestGap waits until traffic flows, and again after a pause in which it may
// relapse.
func (t traffic) longestGap(pause time.Duration) (gapSeconds float64) {
	for _, wait := range []time.Duration{0, pause} {
		time.Sleep(wait)
		t[0].WaitFlowing(patience)
		t[1].WaitFlowing(patience)
	}
	return max(t[0].Stop().LongestGap, t[1].Stop().LongestGap).Seconds()
}

func probingUnderLoss(tr *trial) []float64 {
	// Two out of three would itself give up on such a link, so it is costed by ETX.
	return tr.flaps("option link_quality 'true'", func(_ *testbed.Node, link *testbed.Link) {
		link.Impair(testbed.Impairment{Loss: 0.1})
	})
}

func probingUnderLoad(tr *trial) []float64 {
	return tr.flaps("", func(n *testbed.Node, _ *testbed.Link) {
		for range 2 * runtime.NumCPU() {
			n.Start("sh", "-c", "while :; do :; done")
		}
	})
}

// flaps counts how often, in a minute of hardship, either of two routers loses
// its route to the other.
func (tr *trial) flaps(option string, hardship func(*testbed.Node, *testbed.Link)) []float64 {
	c := tr.couple(testbed.Settings{Interface: fastProbe + "\n" + option})
	hardship(c.routers[0], c.link)
	time.Sleep(time.Minute)
	return []float64{float64(c.losses())}
}
