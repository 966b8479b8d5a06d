package fib

import (
	"cmp"
	"iter"
	"slices"
)

type (
	sourceID uint32 // an interned source prefix; 0 is any source
	hopID    uint32 // an interned Hop
)

// A spot tells the records of one destination apart.
type spot struct {
	table  uint32
	source sourceID
	hop    hopID
}

// compareSlot orders spots by the key that the kernel sees.
func (a spot) compareSlot(b spot) int {
	if a.table != b.table {
		return cmp.Compare(a.table, b.table)
	}
	return cmp.Compare(a.source, b.source)
}

func (a spot) compare(b spot) int {
	if c := a.compareSlot(b); c != 0 {
		return c
	}
	return cmp.Compare(a.hop, b.hop)
}

type flags uint16

// A record exists while it has a flag. Most routes are both own and written, and
// take one record.
const (
	own     flags = 1 << iota // the caller wants this route
	written                   // the kernel holds this entry of ours
	foreign                   // the kernel holds this route of another owner
	anchor                    // in Table.anchors

	stale      // own: adopted, and not installed since
	inExport   // own: follows Layout.Export
	baseMetric // own: has Layout.Metric, with nothing added
	outranks   // own: beats other owners' routes of its key
	unseen     // written or foreign: not found yet by the scan under way

	anyFlag  = ^flags(0)
	ownFlags = own | stale | inExport | baseMetric | outranks
)

// A record takes 32 bytes, and gives the garbage collector nothing to follow.
type record struct {
	hi, lo uint64
	spot
	flags flags
	bits  uint8
	// For an entry of ours, turn is the batch that last wrote it, modulo 255. For
	// another owner's route it is its place among those of the same metric.
	turn uint8
}

func (r *record) dst() prefix     { return prefix{r.hi, r.lo, r.bits} }
func (r *record) is(f flags) bool { return r.flags&f != 0 }

const leafSize = 128

// An index is a sorted list of records, cut into leaves so that it is cheap to
// change. No leaf is empty, and the records of one destination share a leaf.
type index struct {
	leaves [][]record
	recent place // of the last seek: calls come in runs for one destination
}

// A place is where the records of a destination begin, or would.
type place struct {
	dst       prefix
	leaf, pos int
	valid     bool // until leaves are split or joined
}

// seek returns the leaf in which dst belongs, and the position of its first
// record there. The index must not be empty.
func (x *index) seek(dst prefix) (leaf, pos int) {
	if !x.recent.valid || x.recent.dst != dst {
		x.search(dst)
	}
	return x.recent.leaf, x.recent.pos
}

// search makes dst the recent destination. It first tries the leaf of the one before, and
// the end of that leaf: routes often come in order.
func (x *index) search(dst prefix) {
	startsAfter := func(leaf int) bool { return leaf >= len(x.leaves) || dst.less(x.leaves[leaf][0].dst()) }
	leaf := x.recent.leaf
	if startsAfter(leaf) || !startsAfter(leaf+1) {
		leaf = 0
		for end := len(x.leaves); end-leaf > 1; {
			if mid := (leaf + end) / 2; startsAfter(mid) {
				end = mid
			} else {
				leaf = mid
			}
		}
	}
	records := x.leaves[leaf]
	pos, end := 0, len(records)
	if records[end-1].dst().less(dst) {
		pos = end
	}
	for pos < end {
		if mid := (pos + end) / 2; records[mid].dst().less(dst) {
			pos = mid + 1
		} else {
			end = mid
		}
	}
	x.recent = place{dst, leaf, pos, true}
}

// at returns the records of dst, which stay valid until the next change.
func (x *index) at(dst prefix) []record {
	if len(x.leaves) == 0 {
		return nil
	}
	leaf, pos := x.seek(dst)
	return run(x.leaves[leaf][pos:], dst)
}

// run returns the leading records that belong to dst.
func run(records []record, dst prefix) []record {
	n := 0
	for n < len(records) && records[n].dst() == dst {
		n++
	}
	return records[:n]
}

// change clears and then sets flags of a record, creating or deleting it as
// needed. It returns the flags as they were, and the record if it still exists.
func (x *index) change(dst prefix, s spot, set, unset flags) (old flags, r *record) {
	fresh := record{hi: dst.hi, lo: dst.lo, bits: dst.bits, spot: s, flags: set}
	if len(x.leaves) == 0 {
		if set == 0 {
			return 0, nil
		}
		x.leaves = [][]record{{fresh}}
		return 0, &x.leaves[0][0]
	}
	leaf, pos := x.seek(dst)
	if set != 0 && len(x.leaves[leaf]) >= leafSize && x.split(leaf) {
		leaf, pos = x.seek(dst)
	}
	records := x.leaves[leaf]
	for ; pos < len(records) && records[pos].dst() == dst && records[pos].compare(s) <= 0; pos++ {
		r = &records[pos]
		if r.spot == s {
			old, r.flags = r.flags, r.flags&^unset|set
			if r.flags == 0 {
				x.delete(leaf, pos)
				return old, nil
			}
			return old, r
		}
	}
	if set == 0 {
		return 0, nil
	}
	x.leaves[leaf] = slices.Insert(records, pos, fresh)
	return 0, &x.leaves[leaf][pos]
}

// split cuts a leaf in two, unless it holds a single destination.
func (x *index) split(leaf int) bool {
	records := x.leaves[leaf]
	cut := len(records) / 2
	if leaf == len(x.leaves)-1 {
		cut = len(records) * 7 / 8 // routes often come in order
	}
	dst := records[cut].dst()
	for cut > 0 && records[cut-1].dst() == dst {
		cut--
	}
	if cut == 0 {
		cut = len(run(records, dst))
	}
	if cut == len(records) {
		return false
	}
	x.leaves[leaf], x.recent.valid = records[:cut], false
	x.leaves = slices.Insert(x.leaves, leaf+1, append(make([]record, 0, leafSize), records[cut:]...))
	return true
}

// delete removes a record, and joins leaves that have become small.
func (x *index) delete(leaf, pos int) {
	x.leaves[leaf] = slices.Delete(x.leaves[leaf], pos, pos+1)
	switch n := len(x.leaves[leaf]); {
	case n == 0:
	case leaf > 0 && len(x.leaves[leaf-1])+n <= leafSize/2:
		x.leaves[leaf-1] = append(x.leaves[leaf-1], x.leaves[leaf]...)
	case leaf+1 < len(x.leaves) && n+len(x.leaves[leaf+1]) <= leafSize/2:
		x.leaves[leaf] = append(x.leaves[leaf], x.leaves[leaf+1]...)
		leaf++
	default:
		return
	}
	x.leaves, x.recent.valid = slices.Delete(x.leaves, leaf, leaf+1), false
}

// before returns the last destination that sorts before p.
func (x *index) before(p prefix) (prefix, bool) {
	if len(x.leaves) == 0 {
		return prefix{}, false
	}
	switch leaf, pos := x.seek(p); {
	case pos > 0:
		return x.leaves[leaf][pos-1].dst(), true
	case leaf > 0:
		previous := x.leaves[leaf-1]
		return previous[len(previous)-1].dst(), true
	}
	return prefix{}, false
}

// after returns the first destination that sorts after p.
func (x *index) after(p prefix) (prefix, bool) {
	if len(x.leaves) == 0 {
		return prefix{}, false
	}
	p.bits++
	switch leaf, pos := x.seek(p); {
	case pos < len(x.leaves[leaf]):
		return x.leaves[leaf][pos].dst(), true
	case leaf+1 < len(x.leaves):
		return x.leaves[leaf+1][0].dst(), true
	}
	return prefix{}, false
}

// within yields the destinations that p contains, each before any that contains
// it. The index may be changed meanwhile.
func (x *index) within(p prefix) iter.Seq[prefix] {
	return func(yield func(prefix) bool) {
		dst, ok := x.before(p.end())
		for ok && p.contains(dst) && yield(dst) {
			dst, ok = x.before(dst)
		}
	}
}

// outermostFirst yields p and then the destinations within it, each before those that
// it contains. The index may be changed meanwhile.
func (x *index) outermostFirst(p prefix) iter.Seq[prefix] {
	return func(yield func(prefix) bool) {
		dst, ok := p, true
		for ok && p.contains(dst) && yield(dst) {
			dst, ok = x.after(dst)
		}
	}
}

// hasBeneath reports whether some destination lies strictly within p.
func (x *index) hasBeneath(p prefix) bool {
	next, ok := x.after(p)
	return ok && p.contains(next)
}

// all yields every record. No record may be created or deleted meanwhile.
func (x *index) all(yield func(*record) bool) {
	for _, records := range x.leaves {
		for i := range records {
			if !yield(&records[i]) {
				return
			}
		}
	}
}
