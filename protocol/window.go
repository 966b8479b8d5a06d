package protocol

import "time"

// Sizes are in octets.
const (
	fullPacket     = 1500
	packetOverhead = 64
	updateSize     = 20 // roughly

	leastWindow = 2 * fullPacket
	firstWindow = 4 * fullPacket
	mostWindow  = 40 << 10
	mostUrgent  = 64 << 10 // a default socket buffer holds twice that

	// shortRun is what may be sent in one go without asking for Acks.
	shortRun = 3 * fullPacket

	leastFloor = 5000 // a second: within what 64 kbit/s carries

	// queueTarget is the most delay that our Updates should add to a link.
	queueTarget = 250 * time.Millisecond
)

// haste says how far a TLV may go beyond the window.
type haste bool

const (
	inBulk   haste = false
	urgently haste = true // twice as far, so that a dump never holds it up
)

// A window paces Updates to the slowest neighbour on a link, and to the link's
// queue (RFC 8966 section 3.1). Only so much is sent beyond the last checkpoint
// that all have answered. That much grows while the answers come quickly, and
// shrinks at a delay or a loss.
//
// With or without answers, what was sent is taken to leave at a floor rate, at
// which the table still goes out once in each Update interval.
type window struct {
	size   int64
	lostAt int64 // the count when the size last shrank for a loss; zero if it never has

	// Counts of octets since the link came up.
	sent, cleared int64
	clearedAt     time.Duration
	floor         int64 // octets a second

	leastRTT, lastRTT time.Duration
}

func newWindow() window { return window{size: firstWindow, floor: leastFloor, leastRTT: Never} }

func (w *window) setFloor(now time.Duration, entries int, updateInterval time.Duration) {
	w.clear(now, 0)
	w.floor = max(leastFloor, int64(entries)*updateSize*1000/max(updateInterval.Milliseconds(), 1))
}

func (w *window) limit(h haste) int64 {
	if h == urgently {
		return min(2*w.size, mostUrgent)
	}
	return w.size
}

// inFlight returns what may still be in a queue.
func (w *window) inFlight(now time.Duration) int64 {
	elapsed := min(now-w.clearedAt, time.Minute)
	return max(w.sent-w.cleared-w.floor*elapsed.Microseconds()/1e6, 0)
}

func (w *window) room(now time.Duration, h haste) int64 {
	return max(w.limit(h)-w.inFlight(now), fullPacket)
}

// opensAt returns when a full packet fits.
func (w *window) opensAt(h haste) time.Duration {
	excess := w.sent - w.cleared + fullPacket - w.limit(h)
	if excess <= 0 {
		return 0
	}
	return w.clearedAt + time.Duration(excess)*time.Second/time.Duration(w.floor)
}

func (w *window) isOpen(now time.Duration, h haste) bool { return now >= w.opensAt(h) }

// spend counts a packet.
func (w *window) spend(now time.Duration, size int) {
	w.clear(now, 0)
	w.sent += int64(size + packetOverhead)
}

// clear notes that the first count octets have left the queue.
func (w *window) clear(now time.Duration, count int64) {
	w.cleared = max(w.sent-w.inFlight(now), count)
	w.clearedAt = now
}

// stride is how much to send between checkpoints. While the size is in doubt,
// each packet is one.
func (w *window) stride() int64 {
	if w.size < mostWindow {
		return 1
	}
	return mostWindow / 3
}

// adapt follows the last answer to a checkpoint that closed so many octets.
func (w *window) adapt(octets int64, rtt time.Duration) {
	w.leastRTT, w.lastRTT = min(w.leastRTT, rtt), rtt
	switch {
	case rtt > w.leastRTT+queueTarget:
		w.size -= octets / 2
	case w.lostAt == 0:
		w.size += octets // doubles in each round trip
	default:
		w.size += octets * fullPacket / w.size / 4
	}
	w.size = min(max(w.size, leastWindow), mostWindow)
}

// shrink follows the loss of the packet that brought the count to sent. Those
// that were already under way when the size last shrank say nothing new.
func (w *window) shrink(sent int64) {
	if sent > w.lostAt {
		w.size, w.lostAt = max(w.size/2, leastWindow), w.sent
	}
}
