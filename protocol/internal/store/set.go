package store

import "math/bits"

// A Set is a set of refs, at one bit each. It doubles as a queue that cannot
// overflow and holds nothing twice.
type Set[R ~uint32] struct {
	words []uint64
	count int
	next  R // where Take resumes, so that no member waits for ever
}

// Len returns the number of members.
func (s *Set[R]) Len() int { return s.count }

// Has reports whether ref is a member.
func (s *Set[R]) Has(ref R) bool { return s.word(int(ref/64))&(1<<(ref%64)) != 0 }

func (s *Set[R]) word(i int) uint64 {
	if s == nil || i >= len(s.words) {
		return 0
	}
	return s.words[i]
}

// Add makes ref a member.
func (s *Set[R]) Add(ref R) { s.merge(int(ref/64), 1<<(ref%64)) }

// AddAll adds the members of other.
func (s *Set[R]) AddAll(other *Set[R]) {
	for i, w := range other.words {
		s.merge(i, w)
	}
}

func (s *Set[R]) merge(i int, w uint64) {
	for len(s.words) <= i {
		s.words = append(s.words, 0)
	}
	s.count += bits.OnesCount64(w &^ s.words[i])
	s.words[i] |= w
}

// Remove takes ref out, and reports whether it was a member.
func (s *Set[R]) Remove(ref R) bool {
	if !s.Has(ref) {
		return false
	}
	s.words[ref/64] &^= 1 << (ref % 64)
	s.count--
	return true
}

// Take removes and returns a member that is not in except, which may be nil.
// It goes round in ascending order, and returns zero if there is none.
func (s *Set[R]) Take(except *Set[R]) R {
	if s.count == 0 {
		return 0
	}
	i, mask := int(s.next/64), ^uint64(0)<<(s.next%64)
	for range len(s.words) + 2 {
		if w := s.word(i) & mask &^ except.word(i); w != 0 {
			ref := R(i*64 + bits.TrailingZeros64(w))
			s.Remove(ref)
			s.next = ref + 1
			if s.count == 0 {
				s.next = 0
			}
			return ref
		}
		i, mask = i+1, ^uint64(0)
		if i >= len(s.words) {
			i = 0
		}
	}
	return 0
}

// All yields the members in ascending order. The caller may remove the one
// that it was given.
func (s *Set[R]) All(yield func(R) bool) {
	for i, w := range s.words {
		for ; w != 0; w &= w - 1 {
			if !yield(R(i*64 + bits.TrailingZeros64(w))) {
				return
			}
		}
	}
}
