package mac

// A window remembers which of the last 128 packet counters have been seen, so
// that reordering is not taken for replay (RFC 9467 section 3.2).
type window struct {
	highest uint32
	seen    [2]uint64 // bit n stands for highest - n
}

// windowAt starts a window at the counter of a challenge reply. Earlier packets
// count as seen: we may have accepted them before we forgot their sender.
func windowAt(pc uint32) window { return window{pc, [2]uint64{^uint64(0), ^uint64(0)}} }

// admit reports whether pc is new, and records it.
func (w *window) admit(pc uint32) bool {
	if pc > w.highest {
		// A shift by a count that has wrapped below zero gives zero.
		n := pc - w.highest
		w.seen[1] = w.seen[1]<<n | w.seen[0]>>(64-n) | w.seen[0]<<(n-64)
		w.seen[0] <<= n
		w.highest = pc
	}
	age := w.highest - pc
	if age >= 128 || w.seen[age/64]&(1<<(age%64)) != 0 {
		return false
	}
	w.seen[age/64] |= 1 << (age % 64)
	return true
}
