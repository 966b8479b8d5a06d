package store

// A Pool stores each distinct value once, for as long as it is held.
type Pool[R ~uint32, T comparable] struct {
	refs  map[T]R
	items Slab[R, pooled[T]]
}

type pooled[T any] struct {
	value   T
	holders int
}

// Find returns the ref of a value, or zero.
func (p *Pool[R, T]) Find(value T) R { return p.refs[value] }

// Hold returns the ref of a value, which lasts until the matching Release.
func (p *Pool[R, T]) Hold(value T) R {
	ref := p.refs[value]
	if ref == 0 {
		if p.refs == nil {
			p.refs = make(map[T]R)
		}
		ref, _ = p.items.New()
		p.refs[value], p.items.At(ref).value = ref, value
	}
	p.items.At(ref).holders++
	return ref
}

// Release undoes one Hold, and reports whether it was the last.
func (p *Pool[R, T]) Release(ref R) bool {
	item := p.items.At(ref)
	item.holders--
	if item.holders > 0 {
		return false
	}
	delete(p.refs, item.value)
	p.items.Free(ref)
	return true
}

// At returns a value.
func (p *Pool[R, T]) At(ref R) T { return p.items.At(ref).value }

// Len returns the number of distinct values.
func (p *Pool[R, T]) Len() int { return len(p.refs) }
