package protocol

import "time"

// Sizes are in octets. A default socket buffer holds twice urgentWindow.
const (
	bulkWindow    = 40 << 10
	urgentWindow  = 64 << 10 // so that a dump never holds up an urgent TLV
	checkpointGap = 16 << 10
	leastCharge   = 1 << 10 // what a small packet costs the receiver's buffer

	// windowTimeout sets the pace when Acks do not come.
	windowTimeout = 500 * time.Millisecond
)

// A window paces Updates to the slowest neighbour on a link (RFC 8966 section
// 3.1). A long run of packets carries Acknowledgment Requests, and only so much
// is sent beyond the last that all have answered. A short run carries none.
type window struct {
	sent, checked, cleared int64
	progressAt             time.Duration
}

func (w *window) opensAt(size int64) time.Duration {
	if w.sent-w.cleared < size {
		return 0
	}
	return w.progressAt + windowTimeout
}

func (w *window) isOpen(now time.Duration, size int64) bool { return now >= w.opensAt(size) }

// spend counts a packet, and reports whether it should ask for Acks.
func (w *window) spend(now time.Duration, size int) (checkpoint bool) {
	if now >= w.progressAt+windowTimeout {
		w.checked, w.cleared, w.progressAt = w.sent, w.sent, now
	}
	w.sent += int64(max(size, leastCharge))
	checkpoint = w.sent-w.checked >= checkpointGap
	if checkpoint {
		w.checked = w.sent
	}
	return checkpoint
}

// clear notes that the neighbours have read the first sent octets.
func (w *window) clear(now time.Duration, sent int64) {
	if sent > w.cleared {
		w.cleared, w.progressAt = sent, now
	}
}
