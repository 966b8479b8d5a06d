// Package store holds the containers behind the route table. They name their
// items by small integers instead of pointers, which halves a table's size and
// hides it from the garbage collector.
package store

// PageSize is the number of items that a Slab allocates at once.
const PageSize = 128

// A Slab holds items at fixed addresses. Ref zero is never handed out.
type Slab[R ~uint32, T any] struct {
	pages []*[PageSize]T
	free  []R
	last  R
}

// New returns a zeroed item.
func (s *Slab[R, T]) New() (ref R, item *T) {
	if n := len(s.free); n > 0 {
		ref, s.free = s.free[n-1], s.free[:n-1]
		return ref, s.At(ref)
	}
	s.last++
	if int(s.last/PageSize) == len(s.pages) {
		s.pages = append(s.pages, new([PageSize]T))
	}
	return s.last, s.At(s.last)
}

// At returns an item. A freed one reads as zero.
func (s *Slab[R, T]) At(ref R) *T { return &s.pages[ref/PageSize][ref%PageSize] }

// Free gives an item back.
func (s *Slab[R, T]) Free(ref R) {
	var zero T
	*s.At(ref) = zero
	s.free = append(s.free, ref)
}

// Len returns the number of items in use.
func (s *Slab[R, T]) Len() int { return int(s.last) - len(s.free) }

// Last returns the highest ref ever handed out.
func (s *Slab[R, T]) Last() R { return s.last }
