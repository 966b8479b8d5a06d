package main

import (
	"shinar/internal/testbed"
	"shinar/scripts/internal/house"
)

// A benchmark is one workload, and the figures that it yields.
type benchmark struct {
	name, summary string
	// run returns one value for each metric.
	run     func(*trial) []float64
	metrics []metric
	// A benchmark that mostly waits has all its runs made at once.
	waits      bool
	shinarOnly bool
}

// A metric is a figure of which less is better.
type metric struct {
	name    string
	unit    unit
	targets []target
}

// A target bounds shinar's median: as a multiple of a peer's or, with no peer,
// in the metric's unit.
type target struct {
	most float64
	peer testbed.Kind
}

func atMost(most float64) []target { return []target{{most: most}} }

func times(most float64, peer testbed.Kind) []target { return []target{{most, peer}} }

var halfOfBoth = []target{{0.5, testbed.Babeld}, {0.5, testbed.Bird}}

var benchmarks = []benchmark{
	{
		name: "dark", summary: "two gateways share a LAN, and the ISP that a host uses goes dark",
		run: hostOutage("", gateway.darken), waits: true, shinarOnly: true,
		metrics: []metric{{"One LAN, ISP dark", seconds, atMost(6)}},
	},
	{
		name: "dark-quick", summary: "the same, with four checks a second",
		run: hostOutage("option check_interval '0.25'", gateway.darken), waits: true, shinarOnly: true,
		metrics: []metric{{"One LAN, ISP dark, quick checks", seconds, atMost(3)}},
	},
	{
		name: "dead", summary: "the same LAN, and that gateway loses power",
		run: hostOutage("", gateway.powerOff), waits: true, shinarOnly: true,
		metrics: []metric{{"One LAN, gateway dead", seconds, atMost(8)}},
	},
	{
		name: "home", summary: "a Homenet house of two gateways and an inner router starts, and comes to rest",
		run: homenetAtRest, waits: true, shinarOnly: true,
		metrics: []metric{
			{"Homenet, cold start", seconds, atMost(10)},
			{"Homenet, HNCP packets in 10 s", count, atMost(1)},
			{"Homenet, memory added", octets, atMost(1e6)},
			{"Homenet, anonymous memory added", octets, nil},
		},
	},
	{
		name: "home-dark", summary: "in that house, the ISP that the inner router's host uses goes dark",
		run: homenetOutage((*house.Router).Darken), waits: true, shinarOnly: true,
		metrics: []metric{{"Homenet, ISP dark", seconds, atMost(6)}},
	},
	{
		name: "home-dead", summary: "the same house, and that gateway loses power",
		run: homenetOutage((*house.Router).PowerOff), waits: true, shinarOnly: true,
		metrics: []metric{{"Homenet, gateway dead", seconds, atMost(8)}},
	},
	{
		name: "carrier", summary: "a link two hops away loses carrier, and the other way round a ring of 5 is unfeasible",
		run: carrierLoss, waits: true,
		metrics: []metric{{"Outage, carrier lost", seconds, times(0.1, testbed.Bird)}},
	},
	{
		name: "silent", summary: "the same link goes silent, carrier up",
		run: silentLoss, waits: true,
		metrics: []metric{{"Outage, link silent", seconds, times(0.75, testbed.Bird)}},
	},
	{
		name: "fast", summary: "the same, with fast probing",
		run: probedLoss, waits: true, shinarOnly: true,
		metrics: []metric{{"Outage, link silent, fast probing", seconds, atMost(1)}},
	},
	{
		name: "respawn", summary: "a babeld two hops away is killed, and comes back with a seqno 10,000 lower",
		run: respawn, waits: true,
		metrics: []metric{{"Outage, origin lost its seqno", seconds, atMost(15)}},
	},
	{
		name: "cold", summary: "a chain of 6 starts, until traffic crosses it both ways",
		run:     coldStart,
		metrics: []metric{{"Cold start, chain of 6", seconds, append(times(0.45, testbed.Bird), atMost(1)...)}},
	},
	{
		name: "table", summary: "learn, install and pass on a large IPv6 table, a fifth of it source-specific",
		run: largeTable,
		metrics: []metric{
			{"Large table, CPU", seconds, times(0.7, testbed.Bird)},
			{"Large table, CPU in the kernel", seconds, nil},
			{"Large table, CPU in the daemon", seconds, nil},
			{"Large table, peak memory", octets, times(0.7, testbed.Bird)},
			{"Large table, anonymous memory", octets, nil},
			{"Large table, time to pass on", seconds, nil},
		},
	},
	{
		name: "previous", summary: "the same table, beside the previous release",
		run: besidePrevious, shinarOnly: true,
		metrics: []metric{
			{"Beside the previous release, CPU", factor, atMost(1.1)},
			{"Beside the previous release, CPU in the daemon", factor, atMost(0.5)},
			{"Beside the previous release, peak memory", factor, atMost(1.1)},
			{"Beside the previous release, anonymous memory", factor, atMost(1.1)},
		},
	},
	{
		name: "idle", summary: "a router with two neighbours, with no routes, with 1,000, and once a client has listed those 20 times",
		run: idle, waits: true,
		metrics: []metric{
			{"Memory, idle", octets, atMost(7e6)},
			{"Memory, idle, anonymous", octets, nil},
			{"Memory, 1,000 routes", octets, atMost(8e6)},
			{"Memory, 1,000 routes, anonymous", octets, nil},
			{"Memory, 1,000 routes, often listed", octets, nil},
			{"Wake-ups a second, idle", count, nil},
		},
	},
	{
		name: "rules", summary: "rule tables with four source-specific defaults, for 2%, 20% and all of a large table",
		run: ruleTables, shinarOnly: true,
		metrics: []metric{
			{"Rule tables, CPU for 2% of the table", seconds, nil},
			{"Rule tables, CPU for 20%", seconds, nil},
			{"Rule tables, CPU for all", seconds, nil},
			{"Rule tables, CPU for 10 times the routes", factor, atMost(15)},
		},
	},
	{
		name: "octets", summary: "what a settled router with 200 routes sends on its two links",
		run: settledTraffic, waits: true,
		metrics: []metric{{"Sent a second, 200 routes", octets, times(1.15, testbed.Babeld)}},
	},
	{
		name: "churn", summary: "Hellos while a large table is retracted and announced without pause",
		run:     hellosUnderChurn,
		metrics: []metric{{"Longest Hello gap, table churning", share, atMost(1)}},
	},
	{
		name: "dump", summary: "Hellos while a client lists a large table again and again",
		run:     hellosUnderDump,
		metrics: []metric{{"Longest Hello gap, table being listed", share, atMost(1)}},
	},
	{
		name: "hub", summary: "100 neighbours on 100 links, with 10,000 routes of which a tenth change each second",
		run: hub,
		metrics: []metric{
			{"Hub, CPU a second", seconds, nil},
			{"Hub, longest Hello gap", share, atMost(1)},
			{"Hub, neighbours dropped", count, atMost(0)},
		},
	},
	{
		name: "crowd", summary: "30 routers start together on one link of 1 Mbit/s",
		run: crowd,
		metrics: []metric{
			{"30 on one link, convergence", seconds, halfOfBoth},
			{"30 on one link, sent in the first 20 s", octets, times(2, testbed.Babeld)},
		},
	},
	{
		name: "grid", summary: "100 routers start together in a grid of 10 by 10",
		run: grid,
		metrics: []metric{
			{"Grid of 100, convergence", seconds, halfOfBoth},
			{"Grid of 100, CPU", seconds, times(1, testbed.Bird)},
		},
	},
	radioBenchmark("core", "16 radios in a grid lose 10 to 50% of multicast, up to two steps away", core),
	radioBenchmark("fringe", "the same, and they also hear a little from further away", fringe),
	radioBenchmark("dense", "16 radios all hear each other, and lose 30 to 50%", dense),
	{
		name: "busy", summary: "the first of those meshes, on a channel that holds every frame for 3 s in each 13",
		run: busyChannel, waits: true,
		metrics: []metric{
			{"Radio busy, packets a second", count, nil},
			{"Radio busy, sent a second", octets, nil},
			{"Radio busy, data lost", share, nil},
		},
	},
	{
		name: "queue", summary: "8 TCP flows fill a queue of 3 s at 1 Mbit/s, four times for 15 s",
		run: fullQueue, waits: true,
		metrics: []metric{{"Full queue, routes lost", count, atMost(0)}},
	},
	{
		name: "stall", summary: "a link holds every frame for 3 s, eight times",
		run: stalls, waits: true,
		metrics: []metric{{"Stalls, routes lost", count, atMost(0)}},
	},
	{
		name: "slow", summary: "2,000 routes cross 64 kbit/s with a queue of 160 kB, for two minutes",
		run: slowLink, waits: true,
		metrics: []metric{
			{"64 kbit/s, routes lost", count, atMost(0)},
			{"64 kbit/s, routes missing after 2 min", count, atMost(0)},
		},
	},
	{
		name: "shallow", summary: "2,000 routes cross 256 kbit/s with a queue of 8 kB",
		run: shallowQueue, waits: true,
		metrics: []metric{{"Short queue, routes missing after 1 min", count, atMost(0)}},
	},
	{
		name: "fast-lossy", summary: "a minute of fast probing on a link that loses 10% each way",
		run: probingUnderLoss, waits: true, shinarOnly: true,
		metrics: []metric{{"Flaps, fast probing, 10% loss", count, atMost(0)}},
	},
	{
		name: "fast-busy", summary: "a minute of fast probing beside two busy loops for each processor and run",
		run: probingUnderLoad, waits: true, shinarOnly: true,
		metrics: []metric{{"Flaps, fast probing, busy CPU", count, atMost(0)}},
	},
}

func radioBenchmark(name, summary string, lossOver terrain) benchmark {
	return benchmark{
		name: name, summary: summary, run: radioMesh(lossOver), waits: true,
		metrics: []metric{
			{"Radio " + name + ", packets a second", count, times(1.5, testbed.Babeld)},
			{"Radio " + name + ", sent a second", octets, times(1.25, testbed.Babeld)},
			{"Radio " + name + ", data lost", share, times(1, testbed.Babeld)},
			{"Radio " + name + ", outage, relay dead", seconds, times(0.5, testbed.Babeld)},
		},
	}
}

func allMetrics() (metrics []metric) {
	for _, b := range benchmarks {
		metrics = append(metrics, b.metrics...)
	}
	return metrics
}
