package protocol_test

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"shinar/protocol"
	"shinar/protocol/wire"
)

var (
	oldKey = protocol.MACKey{Algorithm: protocol.HMACSHA256, Secret: []byte("old")}
	newKey = protocol.MACKey{Algorithm: protocol.BLAKE2s128, Secret: []byte("new")}
)

func withKeys(lenient bool, keys ...protocol.MACKey) func(*node, *protocol.Interface) {
	return func(_ *node, c *protocol.Interface) { c.Keys, c.AcceptBadSignatures = keys, lenient }
}

func TestKeyRolloverLosesNoPacket(t *testing.T) {
	nw, r, _ := ring(t, 1, fastProbing)
	for _, step := range []func(*node, *protocol.Interface){
		withKeys(true, oldKey), withKeys(false, oldKey), withKeys(false, oldKey, newKey), withKeys(false, newKey),
	} {
		nw.settings = step
		for _, n := range r {
			n.reload()
			nw.throughout(20*time.Second, "the short way", takes(lan, r[0], r[1], r[2]))
		}
	}
}

func TestKeysOverASlowLink(t *testing.T) {
	nw := newNetwork(t, 1)
	nw.settings = withKeys(false, oldKey)
	r := nw.add(2)
	nw.join(link{cost: 96, delay: 700 * time.Millisecond, jitter: 200 * time.Millisecond}, r...)
	r[1].originate(lan)
	nw.within(10*time.Second, "the route", takes(lan, r...))
}

func TestForgedAndReplayedPacketsLeaveNoState(t *testing.T) {
	for _, c := range []struct {
		keys []protocol.MACKey
		want error
	}{
		{nil, protocol.ErrUnsigned},
		{[]protocol.MACKey{newKey}, protocol.ErrWrongKey},
		{[]protocol.MACKey{oldKey}, protocol.ErrChallenged},
	} {
		nw := newNetwork(t, 1)
		nw.settings = withKeys(false, c.keys...)
		r := nw.add(2)
		nw.wire(r...)
		r[1].originate(lan)
		var recorded []protocol.Packet
		nw.tap = func(n *node, p protocol.Packet) bool {
			p.Data = bytes.Clone(p.Data)
			if n == r[1] {
				recorded = append(recorded, p)
			}
			return true
		}
		nw.run(20 * time.Second)
		r[1].kill()
		if last := recorded[len(recorded)-1]; c.keys != nil {
			if err := r[0].router.Receive(nw.now, last); !errors.Is(err, protocol.ErrReplayed) {
				t.Errorf("a packet heard twice gave %v", err)
			}
		}

		nw.settings = withKeys(false, oldKey)
		r[0].start()
		for _, p := range recorded {
			if err := r[0].router.Receive(nw.now, p); !errors.Is(err, c.want) {
				t.Errorf("got %v, want %v", err, c.want)
			}
		}
		if n, stats := r[0].router.Neighbours(), r[0].router.Stats(); len(n) > 0 || stats.Learnt > 0 {
			t.Errorf("with %v there are neighbours %v and %d routes", c.want, n, stats.Learnt)
		}
	}
}

func TestProbeMTU(t *testing.T) {
	nw, r, far := ring(t, 1, func(n *node, c *protocol.Interface) { c.ProbeMTU, c.Keys = true, []protocol.MACKey{oldKey} })
	nw.tap = func(_ *node, p protocol.Packet) bool {
		if carries(p, wire.TypeHello) && len(p.Data) != 1500-48 {
			t.Errorf("a Hello of %d octets", len(p.Data))
		}
		return p.Interface != far.index || len(p.Data) < 1400
	}
	nw.within(11*time.Second, "the long way", takes(lan, r[0], r[4], r[3], r[2]))
}

func TestReplayedChallengeDrawsNoTable(t *testing.T) {
	nw := newNetwork(t, 1)
	nw.settings = withKeys(false, oldKey)
	var recorded []protocol.Packet
	r := nw.add(2)
	nw.tap = func(n *node, p protocol.Packet) bool {
		if n == r[1] {
			p.Data = bytes.Clone(p.Data)
			recorded = append(recorded, p)
		}
		return true
	}
	nw.wire(r...)
	r[0].originate(lan)
	nw.run(time.Second)
	nw.tap = nil
	nw.restart(r[1], time.Second) // which makes its index stale
	nw.run(5 * time.Second)

	nw.tap = func(n *node, p protocol.Packet) bool {
		if n == r[0] && carries(p, wire.TypeUpdate) {
			t.Errorf("a table was sent at %v", nw.now)
		}
		return n != r[0] || p.To.IsMulticast() // whoever replays cannot answer a challenge
	}
	for _, p := range recorded {
		if err := r[0].router.Receive(nw.now, p); !errors.Is(err, protocol.ErrChallenged) {
			t.Errorf("a replay gave %v", err)
		}
		r[0].wake(0)
		nw.run(400 * time.Millisecond)
	}
}
