package testbed

import (
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

// An Impairment afflicts each direction of a link.
type Impairment struct {
	Loss   float64 // the share of frames lost, from 0 to 1
	Delay  time.Duration
	Jitter time.Duration // the most that is added to Delay, at random
}

// Impair makes the link lossy or slow, in place of any earlier fault but a cut.
func (l *Link) Impair(im Impairment) {
	l.nw.t.Helper()
	random := rand.New(rand.NewPCG(1, uint64(l.bridge.Index)))
	l.Filter(func(Frame) (time.Duration, bool) {
		return im.Delay + time.Duration(random.Float64()*float64(im.Jitter)), random.Float64() >= im.Loss
	})
}

// Filter has f decide whether each frame passes, and how late. The calls come
// one at a time, and f may alter the frame's bytes.
func (l *Link) Filter(f func(Frame) (delay time.Duration, pass bool)) {
	l.nw.t.Helper()
	if l.relay == nil {
		l.startRelay(f)
		l.setBridged(false)
		return
	}
	l.relay.mu.Lock()
	defer l.relay.mu.Unlock()
	l.relay.filter = f
}

// A relay carries a link's frames in place of its bridge, since not every kernel
// has netem. Like a hub, it repeats each frame to all the other ends.
type relay struct {
	taps []*tap

	mu     sync.Mutex
	filter func(Frame) (time.Duration, bool)
	held   []heldFrame // by due time, then arrival
}

type heldFrame struct {
	due  time.Time
	from *tap
	data []byte
}

func (l *Link) startRelay(filter func(Frame) (time.Duration, bool)) {
	l.nw.t.Helper()
	r := &relay{filter: filter}
	ends := l.Ends()
	for _, end := range ends {
		r.taps = append(r.taps, l.nw.openTap(end.port.Index))
	}
	for i, t := range r.taps {
		go t.each(func(_ int, at time.Time, b []byte) { r.receive(ends[i], t, at, slices.Clone(b)) })
	}
	l.relay = r
	l.nw.t.Cleanup(l.stopRelay)
}

func (l *Link) stopRelay() {
	if l.relay != nil {
		for _, t := range l.relay.taps {
			t.close()
		}
		l.relay = nil
	}
}

func (r *relay) receive(end *Iface, from *tap, at time.Time, b []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delay, pass := r.filter(Frame{From: end, Time: at, Data: b[offloadHeader:]})
	if !pass {
		return
	}
	frame := heldFrame{time.Now().Add(delay), from, b}
	place := len(r.held)
	for place > 0 && r.held[place-1].due.After(frame.due) {
		place--
	}
	r.held = slices.Insert(r.held, place, frame)
	time.AfterFunc(delay, r.release)
}

// release sends the frames that are due. Timers fire in no fixed order, so the
// queue is what keeps frames in theirs.
func (r *relay) release() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for ; len(r.held) > 0 && time.Until(r.held[0].due) <= 0; r.held = r.held[1:] {
		for _, t := range r.taps {
			if t != r.held[0].from {
				_, _ = t.file.Write(r.held[0].data) // An end without carrier loses the frame.
			}
		}
	}
}
