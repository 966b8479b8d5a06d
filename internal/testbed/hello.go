package testbed

import (
	"sync"
	"time"

	"shinar/protocol/wire"
)

// Hellos times the scheduled multicast Hellos that leave by an interface.
type Hellos struct {
	mu       sync.Mutex
	last     time.Time
	interval time.Duration // that the last one announced
	longest  float64
}

// Hellos starts timing the Hellos that this end of a link sends. It returns once
// it has seen the first.
func (i *Iface) Hellos() *Hellos {
	i.Node.t.Helper()
	h, first := &Hellos{}, make(chan struct{})
	seen := sync.OnceFunc(func() { close(first) })
	var p wire.Parser
	i.Watch(func(f Frame) {
		d, _ := f.UDP()
		for ok := p.Reset(f.Babel(), d.Src.Addr()) == nil; ok && p.Next(); {
			if p.Type == wire.TypeHello && !p.Hello.Unicast && p.Hello.Interval > 0 {
				h.note(f.Time, p.Hello.Interval.Duration())
				seen()
			}
		}
	})
	select {
	case <-first:
	case <-time.After(Patience):
		i.Node.t.Fatalf("%s sends no Hello on %s", i.Node, i)
	}
	return h
}

func (h *Hellos) note(at time.Time, interval time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.interval > 0 {
		h.longest = h.longestUntil(at)
	}
	h.last, h.interval = at, interval
}

func (h *Hellos) longestUntil(t time.Time) float64 {
	return max(h.longest, float64(t.Sub(h.last))/float64(h.interval))
}

// LongestGap returns the longest wait for a Hello so far, as a multiple of the
// interval that its predecessor announced. Past 1.5, a neighbour counts a miss.
func (h *Hellos) LongestGap() float64 {
	// Hellos bear the kernel's time, but are read late on a busy machine. Only the
	// next one shows that none is waiting to be read.
	for asked := time.Now(); ; time.Sleep(10 * time.Millisecond) {
		h.mu.Lock()
		gap, settled := h.longestUntil(asked), h.last.After(asked) || time.Since(asked) > 3*h.interval
		h.mu.Unlock()
		if settled {
			return gap
		}
	}
}
