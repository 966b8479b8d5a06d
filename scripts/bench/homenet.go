package main

import (
	"strings"
	"sync/atomic"
	"time"

	"shinar/internal/testbed"
	"shinar/scripts/internal/house"
)

// house starts the routers, and returns the seconds until the inner one's host
// can connect through both ISPs.
func (tr *trial) house() (*house.House, float64) {
	h := house.New(tr.t, tr.Network)
	start := time.Now()
	h.Start()
	testbed.Eventually(tr.t, patience, func() error { return h.Inner.Reaches(h.A, h.B) })
	return h, time.Since(start).Seconds()
}

// homenetOutage has the fault befall the gateway whose prefix the inner host uses.
func homenetOutage(fault func(*house.Router)) func(*trial) []float64 {
	return func(tr *trial) []float64 {
		h, _ := tr.house()
		time.Sleep(tr.rest)
		used, spare := h.InUse()
		fault(used)
		return []float64{h.Inner.Host.Await(testbed.Server6, spare.Prefix).Seconds()}
	}
}

// homenetAtRest compares the house with one that runs Babel alone, router by router.
func homenetAtRest(tr *trial) []float64 {
	const trickleSettles, window, period = time.Minute, 100 * time.Second, 10 * time.Second
	h, coldStart := tr.house()
	plain := house.New(tr.t, testbed.New(tr.t))
	withoutHomenet := strings.NewReplacer("enabled '1'", "enabled '0'", "option assign '1'", "").Replace(house.Config)
	plain.A.Daemon.Configure(withoutHomenet + house.Uplink)
	plain.B.Daemon.Configure(withoutHomenet + house.Uplink)
	plain.Inner.Daemon.Configure(withoutHomenet)
	plain.Start()
	time.Sleep(trickleSettles)

	var sent []*atomic.Int64
	for _, r := range h.Routers() {
		sent = append(sent, countHNCP(r.Iface("mesh")))
	}
	time.Sleep(window)
	var packets, memory, anonymous float64
	for i, r := range h.Routers() {
		packets = max(packets, float64(sent[i].Load())*period.Seconds()/window.Seconds())
		with, without := r.Daemon.Usage(), plain.Routers()[i].Daemon.Usage()
		tr.t.Logf("  %s with Homenet: %+v, and without: %+v", r, with, without)
		memory = max(memory, float64(with.RSS-without.RSS))
		anonymous = max(anonymous, float64(with.Anonymous-without.Anonymous))
	}
	return []float64{coldStart, packets, memory, anonymous}
}

func countHNCP(i *testbed.Iface) *atomic.Int64 {
	const port = 8231 // RFC 7788 section 3
	var packets atomic.Int64
	i.Watch(func(f testbed.Frame) {
		if d, ok := f.UDP(); ok && d.Src.Port() == port {
			packets.Add(1)
		}
	})
	return &packets
}
