package testbed

import (
	"encoding/binary"
	"fmt"
	"sync"
	"time"
)

// A Probe is a one-way stream of numbered UDP packets.
type Probe struct {
	t    T
	flow *flow
	stop func()

	mu      sync.Mutex
	packets []probePacket // by number
	newest  int           // the highest number received, or -1
}

type probePacket struct {
	sent     time.Time
	received bool
}

// Loss is what a probe saw.
type Loss struct {
	Sent, Lost int
	// LongestGap runs from the sending of a lost packet to that of the next one
	// received. A stall of the probe itself is thus no gap.
	LongestGap time.Duration
}

func (l Loss) String() string {
	return fmt.Sprintf("%d of %d packets lost, longest gap %v", l.Lost, l.Sent, l.LongestGap.Round(time.Millisecond))
}

// Probe starts sending a packet every 5 ms to the node that has dst.
func (n *Node) Probe(src, dst string) *Probe {
	n.t.Helper()
	return n.ProbeEvery(5*time.Millisecond, src, dst)
}

// ProbeEvery is Probe at a chosen pace.
func (n *Node) ProbeEvery(interval time.Duration, src, dst string) *Probe {
	n.t.Helper()
	p := &Probe{t: n.t, flow: n.openFlow(src, dst), newest: -1}
	n.t.Cleanup(p.flow.close)
	if len(p.flow.receivers) == 0 {
		n.t.Fatalf("probe: no node has the address %s", dst)
	}
	p.flow.receive(p.receive)

	quit := make(chan struct{})
	var sender sync.WaitGroup
	p.send()
	sender.Go(func() {
		for tick := time.Tick(interval); ; {
			select {
			case <-tick:
				p.send()
			case <-quit:
				return
			}
		}
	})
	p.stop = sync.OnceFunc(func() { close(quit); sender.Wait() })
	n.t.Cleanup(p.stop)
	return p
}

func (p *Probe) send() {
	p.mu.Lock()
	number := len(p.packets)
	p.packets = append(p.packets, probePacket{sent: time.Now()})
	p.mu.Unlock()
	_ = p.flow.send(binary.BigEndian.AppendUint32(nil, uint32(number))) // With no route, the packet is lost.
}

func (p *Probe) receive(payload []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	number := int(binary.BigEndian.Uint32(payload))
	p.packets[number].received = true
	p.newest = max(p.newest, number)
}

func (p *Probe) progress() (sent, newest int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.packets), p.newest
}

// WaitFlowing waits until a packet sent from now on arrives.
func (p *Probe) WaitFlowing(timeout time.Duration) {
	p.t.Helper()
	next, _ := p.progress()
	Eventually(p.t, timeout, func() error {
		if _, newest := p.progress(); newest < next {
			return fmt.Errorf("no packet reaches %v", p.flow.dst.Addr())
		}
		return nil
	})
}

// Stop ends the stream, gives the last packet a second to arrive, and counts.
func (p *Probe) Stop() Loss {
	p.stop()
	for start := time.Now(); time.Since(start) < time.Second; time.Sleep(time.Millisecond) {
		if sent, newest := p.progress(); newest == sent-1 {
			break
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	loss := Loss{Sent: len(p.packets)}
	gapStart := 0 // the packet after the last one received
	for i, packet := range p.packets {
		loss.LongestGap = max(loss.LongestGap, packet.sent.Sub(p.packets[gapStart].sent))
		if packet.received {
			gapStart = i + 1
		} else {
			loss.Lost++
		}
	}
	return loss
}

// WantNoLoss stops the stream, and fails the test if any packet was lost.
func (p *Probe) WantNoLoss() {
	p.t.Helper()
	if loss := p.Stop(); loss.Lost > 0 {
		p.t.Errorf("probe to %v: %v", p.flow.dst.Addr(), loss)
	}
}
