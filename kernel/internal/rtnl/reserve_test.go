package rtnl

import (
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"shinar/kernel/internal/fib"
)

// Linux 4.9 refuses IPv6 routes until it has refilled its reserve.
func TestAKernelThatRunsShortIsGivenTime(t *testing.T) {
	for _, tt := range []struct {
		name           string
		refusals, want int // of the second route; failures in the end
		written        []int
	}{
		{"it recovers", 3, 0, []int{0, 1, 2}},
		{"it never does", maxPauses + 1, 1, []int{0, 2}},
	} {
		var written []int
		write := func(_ *Batch, first, end int) (failures []fib.Failure, lost error) {
			for index := first; index < end; index++ {
				if index == 1 && tt.refusals > 0 {
					tt.refusals--
					failures = append(failures, fib.Failure{Index: index, Err: unix.ENOMEM})
				} else {
					written = append(written, index)
				}
			}
			return failures, nil
		}
		b := Batch{changes: make([]change, 3), ipv6: true}
		if failures, _ := b.drain(release{4, 9, 229}, write); len(failures) != tt.want || !slices.Equal(written, tt.written) {
			t.Errorf("%s: wrote %v, and failed with %v", tt.name, written, failures)
		}
	}
}
