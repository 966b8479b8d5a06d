package testbed

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"
)

func TestRadioLosesFramesByListener(t *testing.T) {
	t.Parallel()
	const packets = 200
	nw := New(t)
	r := nw.Routers("sender", "near", "edge", "far")
	radio := nw.Radio("wlan", r, 1, func(_, to int) float64 { return []float64{0, 0, 0.5, 1}[to] })
	var peers []*Peer
	for _, n := range r {
		peers = append(peers, n.Iface("wlan").Peer())
	}
	var sent atomic.Int64
	radio.Watch(func(f Frame) {
		if f.Babel() != nil {
			sent.Add(1)
		}
	})
	// hear sends a burst, and returns how much of it each node receives.
	hear := func(send func([]byte)) (heard [4]int) {
		sent.Store(0)
		for range packets {
			send([]byte{0})
		}
		Eventually(t, Patience, func() error {
			if seen := sent.Load(); seen != packets {
				return fmt.Errorf("%d packets of %d were seen", seen, packets)
			}
			return nil
		})
		for i, p := range peers {
			for packet, _ := p.Receive(time.Second / 4); packet != nil; packet, _ = p.Receive(time.Second / 4) {
				heard[i]++
			}
		}
		return heard
	}

	if heard := hear(peers[0].Send); heard[1] != packets || heard[2] < 70 || heard[2] > 130 || heard[3] != 0 {
		t.Errorf("of %d multicasts, the nodes heard %v", packets, heard)
	}
	edge := r[2].Iface("wlan").LinkLocal()
	if heard := hear(func(b []byte) { peers[0].SendTo(edge, b) }); heard[1] != 0 || heard[2] < 170 || heard[2] == packets {
		t.Errorf("of %d unicasts, which fail one time in 16, the nodes heard %v", packets, heard)
	}
	radio.SwitchOff(r[1])
	if heard := hear(peers[0].Send); heard[1] != 0 || heard[2] == 0 {
		t.Errorf("with %s off the air, the nodes heard %v", r[1], heard)
	}
}
