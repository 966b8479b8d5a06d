// Package order sorts slices with little code. Each element type given to
// slices.SortFunc adds a copy of the whole algorithm to the binary, 20 kB on
// MIPS; here all types share one. The price is speed, and an allocation for a
// long slice.
package order

import (
	"cmp"
	"iter"
	"slices"
	"sort"
)

// Sort sorts s by compare, and keeps equal elements in their order.
func Sort[E any](s []E, compare func(a, b E) int) {
	const short = 12
	if len(s) > short {
		sort.SliceStable(s, func(i, j int) bool { return compare(s[i], s[j]) < 0 })
		return
	}
	for i := range s {
		for ; i > 0 && compare(s[i], s[i-1]) < 0; i-- {
			s[i], s[i-1] = s[i-1], s[i]
		}
	}
}

// Ascending sorts numbers or strings.
func Ascending[E cmp.Ordered](s []E) { Sort(s, cmp.Compare) }

// Sorted collects numbers or strings, in ascending order.
func Sorted[E cmp.Ordered](seq iter.Seq[E]) []E {
	s := slices.Collect(seq)
	Ascending(s)
	return s
}
