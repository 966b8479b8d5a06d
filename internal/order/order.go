// Package order gives the standard library's sort.SliceStable the signature of
// slices.SortStableFunc. That one adds a copy of its algorithm to the binary for each
// type of element, 11 kB on MIPS; here all types share one. Sorting this way allocates,
// so what runs for every route of a large table uses package slices.
package order

import (
	"iter"
	"slices"
	"sort"
)

// Sort sorts s by compare, and keeps equal elements in their order.
func Sort[E any](s []E, compare func(a, b E) int) {
	if len(s) > 1 {
		sort.SliceStable(s, func(i, j int) bool { return compare(s[i], s[j]) < 0 })
	}
}

// Sorted collects the values of seq, and sorts them by compare.
func Sorted[E any](seq iter.Seq[E], compare func(a, b E) int) []E {
	s := slices.Collect(seq)
	Sort(s, compare)
	return s
}

// TrueFirst compares two booleans.
func TrueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}
