package main

import (
	"time"

	"shinar/internal/testbed"
)

// slowTable is the number of routes that cross a slow link.
const slowTable = 2000

// A couple is two routers that each have a route to the other.
type couple struct {
	routers []*testbed.Node
	link    *testbed.Link
	losses  func() int
}

func (tr *trial) couple(s testbed.Settings) couple {
	r := tr.routers(2)
	link := tr.Link(r[0], r[1])
	tr.prepare(r, s).launch()
	r[0].WaitPath(address(0), address(1), "")
	r[1].WaitPath(address(1), address(0), "")
	time.Sleep(tr.rest)
	return couple{r, link, testbed.Losses(r...)}
}

func fullQueue(tr *trial) []float64 {
	const uploads, flows, busy, quiet = 4, 8, 15 * time.Second, 12 * time.Second
	c := tr.couple(testbed.Settings{})
	c.link.Shape("rate 1mbit burst 4k limit 375k")
	host := c.routers[0].Behind("host", "2001:db8:1::2")
	for range uploads {
		c.routers[1].WaitPath(address(1), "2001:db8:1::2", "")
		host.WaitPath("2001:db8:1::2", address(1), "")
		host.Upload(c.routers[1], address(1), flows, busy)
		time.Sleep(quiet)
	}
	return []float64{float64(c.losses())}
}

func stalls(tr *trial) []float64 {
	const stall, pause = 3 * time.Second, 9 * time.Second
	c := tr.couple(testbed.Settings{})
	for i := range 8 {
		c.link.Ends()[i%2].Stall(stall)
		time.Sleep(pause)
	}
	return []float64{float64(c.losses())}
}

// shapedTable starts two routers on a shaped link. The first has a table for the second.
func (tr *trial) shapedTable(tbf string) []*testbed.Node {
	r := tr.routers(2)
	tr.Link(r[0], r[1]).Shape(tbf)
	r[0].OwnScattered(slowTable - 1)
	tr.prepare(r, testbed.Settings{}).launch()
	return r
}

func slowLink(tr *trial) []float64 {
	r := tr.shapedTable("rate 64kbit burst 4k limit 160k")
	// A router that gives its neighbour up says so, and so both lose their routes.
	losses := testbed.Losses(r[0])
	time.Sleep(2 * time.Minute)
	return []float64{float64(losses()), float64(slowTable - r[1].Forwarded())}
}

func shallowQueue(tr *trial) []float64 {
	r := tr.shapedTable("rate 256kbit burst 4k limit 8k")
	time.Sleep(time.Minute)
	return []float64{float64(slowTable - r[1].Forwarded())}
}
