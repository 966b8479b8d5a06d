package protocol_test

import (
	"testing"
	"time"

	"shinar/protocol"
)

func TestKilledRouterLosesNoPacket(t *testing.T) {
	for seed := range uint64(scaled(40)) {
		nw, r, _ := ring(t, seed, nil)
		for _, l := range nw.links {
			l.splitHorizon = seed%2 == 0
			l.setCarrier(true)
		}
		nw.run(time.Second)
		nw.restart(r[seed%3], time.Second)
		nw.throughout(2*time.Minute, "the short way", takes(lan, r[0], r[1], r[2]))
	}
}

func TestKilledRouterOutlastsQuickTimers(t *testing.T) {
	quickHellos := func(_ *node, c *protocol.Interface) { c.HelloInterval = 250 * time.Millisecond }
	for _, settings := range []func(*node, *protocol.Interface){quickHellos, fastProbing} {
		nw, r, _ := ring(t, 1, settings)
		nw.restart(r[1], 1500*time.Millisecond)
		nw.throughout(20*time.Second, "the short way", takes(lan, r[0], r[1], r[2]))
		r[1].kill()
		nw.within(4*time.Second, "the long way, as it stays dead", takes(lan, r[0], r[4], r[3], r[2]))
	}
}

func TestPlannedRestartMayBeSlow(t *testing.T) {
	nw, r, _ := ring(t, 1, fastProbing)
	helloSeqnos := r[1].router.Suspend(nw.now, r[1].send)
	r[1].kill()
	nw.at(nw.now+14*time.Second, func() { r[1].resume(helloSeqnos) })
	nw.throughout(2*time.Minute, "the short way", takes(lan, r[0], r[1], r[2]))
}

func TestRestartFindsTheNetworkChanged(t *testing.T) {
	nw, r, far := ring(t, 1, nil)
	r[1].originate(internet)
	nw.run(time.Second)
	nw.restart(r[1], time.Second)
	r[1].withdraw(internet)
	far.setCarrier(false)
	nw.within(5*time.Second, "no stale announcement", func() bool { return r[0].fib[internet].Action != protocol.Forward })
	nw.within(10*time.Second, "the long way", takes(lan, r[1], r[0], r[4], r[3], r[2]))
	nw.within(2*time.Second, "the end of the restart", func() bool { return !r[1].router.Restarting() })
}

func TestLostSeqnoIsRelearnt(t *testing.T) {
	for seed := range uint64(20) {
		nw, r, _ := ring(t, seed, nil)
		r[2].kill()
		clear(r[2].fib)
		nw.run(20 * time.Second)
		r[2].start() // with the same router-id, and a random seqno
		nw.within(time.Second, "a way", func() bool { return r[0].follow(packetFor(lan)) != nil })
	}
}

func TestLeavingNeighbourFreesAdoptedRoutes(t *testing.T) {
	nw, r, far := ring(t, 1, nil)
	r[1].kill()
	r[1].start()
	r[2].router.Leave(nw.now, far.index, r[2].send)
	r[2].router.RemoveInterface(nw.now, far.index)
	nw.within(time.Second, "no route to the one that left", func() bool { return r[1].fib[lan].NextHop != r[2].addr() })
}
