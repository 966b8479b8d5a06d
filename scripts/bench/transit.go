package main

import (
	"fmt"
	"net/netip"
	"time"

	"shinar/internal/testbed"
	"shinar/protocol/wire"
)

// A transit is the router under test between two scripted neighbours, so that
// every daemon is fed the very same packets.
type transit struct {
	*trial
	router       *testbed.Node
	daemon       *testbed.Daemon
	feeder, sink *testbed.Neighbour
	announced    int
}

func (tr *trial) transit(s testbed.Settings) *transit {
	r := tr.Routers("feeder", "router", "sink")
	tr.Chain(r...)
	t := &transit{trial: tr, router: r[1], daemon: tr.prepare(r[1:2], s)[0].Start()}
	t.feeder, t.sink = r[0].To(t.router).Neighbour(), r[2].To(t.router).Neighbour()
	t.feeder.WaitHeard()
	t.sink.WaitHeard()
	return t
}

// pass announces more routes, and waits until the router has passed them on.
func (t *transit) pass(keys []wire.Key) {
	t.feeder.Announce(keys...)
	t.announced += len(keys)
	testbed.Eventually(t.t, patience, func() error {
		if learnt := t.sink.Learnt(); learnt < t.announced {
			return fmt.Errorf("%d routes of %d were passed on", learnt, t.announced)
		}
		return nil
	})
}

// load is pass, and then waits until the kernel has the routes too. It returns
// what the daemon holds, and the CPU time that it spent on them.
func (t *transit) load(keys []wire.Key) (usage testbed.Usage, elapsed time.Duration) {
	before, start := t.daemon.Usage(), time.Now()
	t.pass(keys)
	elapsed = time.Since(start)
	testbed.Eventually(t.t, patience, func() error {
		// Listing the kernel's routes is slow, and must not run up the daemon's bill.
		usage = t.daemon.Usage()
		if installed := t.router.Forwarded(); installed < t.announced {
			return fmt.Errorf("%d routes of %d were installed", installed, t.announced)
		}
		return nil
	})
	usage.CPU -= before.CPU
	usage.KernelCPU -= before.KernelCPU
	return usage, elapsed
}

const sourcePrefixes = 4

func source(i int) netip.Prefix {
	return netip.MustParsePrefix(fmt.Sprintf("3fff:0:%x::/48", i%sourcePrefixes+1))
}

// plainTable returns so many /64 routes, in order.
func plainTable(size int) []wire.Key {
	keys := make([]wire.Key, size)
	for i := range keys {
		addr := [16]byte{0x20, 0x01, 0x0d, 0xb8, 0, byte(i >> 16), byte(i >> 8), byte(i)}
		keys[i] = wire.Plain(netip.PrefixFrom(netip.AddrFrom16(addr), 64))
	}
	return keys
}

// mixedTable makes every fifth route source-specific.
func mixedTable(size int) []wire.Key {
	keys := plainTable(size)
	for i := 0; i < size; i += 5 {
		keys[i].Src = source(i)
	}
	return keys
}
