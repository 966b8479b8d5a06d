package order_test

import (
	"slices"
	"strings"
	"testing"

	"shinar/internal/order"
)

func TestEqualElementsKeepTheirOrder(t *testing.T) {
	byLength := func(a, b string) int { return len(a) - len(b) }
	for given, want := range map[string]string{"": "", "a": "a", "bb a": "a bb", "ccc b aa a bb c": "b a c aa bb ccc"} {
		if got := order.Sorted(strings.FieldsSeq(given), byLength); !slices.Equal(got, strings.Fields(want)) {
			t.Errorf("%q is sorted as %q, want %q", given, got, want)
		}
	}
}
