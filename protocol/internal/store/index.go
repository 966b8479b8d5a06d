package store

// An Index finds refs by a hash of their items' keys. It is an open-addressed
// table that keeps each hash beside its ref, so that neither a miss nor growth
// touches an item: in a large table, each would be a cache miss.
type Index[R ~uint32] struct {
	slots []slot[R] // a power of two long, or empty
	count int
}

type slot[R ~uint32] struct {
	hash uint32
	ref  R // zero if the slot is free
}

func (x *Index[R]) mask() uint32 { return uint32(len(x.slots) - 1) }

// Find returns the ref with that hash for which matches holds, or zero.
func (x *Index[R]) Find(hash uint32, matches func(R) bool) R {
	if x.count == 0 {
		return 0
	}
	for at := hash & x.mask(); x.slots[at].ref != 0; at = (at + 1) & x.mask() {
		if s := x.slots[at]; s.hash == hash && matches(s.ref) {
			return s.ref
		}
	}
	return 0
}

// Add enters a ref that is not in the index.
func (x *Index[R]) Add(hash uint32, ref R) {
	if x.count >= len(x.slots)/5*4 {
		old := x.slots
		x.slots = make([]slot[R], max(2*len(old), 64))
		for _, s := range old {
			if s.ref != 0 {
				x.place(s)
			}
		}
	}
	x.place(slot[R]{hash, ref})
	x.count++
}

func (x *Index[R]) place(s slot[R]) {
	at := s.hash & x.mask()
	for x.slots[at].ref != 0 {
		at = (at + 1) & x.mask()
	}
	x.slots[at] = s
}

// Remove undoes Add. It moves back the refs that had to pass the freed slot.
func (x *Index[R]) Remove(hash uint32, ref R) {
	free := hash & x.mask()
	for x.slots[free].ref != ref {
		free = (free + 1) & x.mask()
	}
	for at := (free + 1) & x.mask(); x.slots[at].ref != 0; at = (at + 1) & x.mask() {
		fromHome, fromFree := (at-x.slots[at].hash)&x.mask(), (at-free)&x.mask()
		if fromHome >= fromFree {
			x.slots[free] = x.slots[at]
			free = at
		}
	}
	x.slots[free] = slot[R]{}
	x.count--
}
