package order

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSortAgreesWithTheStandardLibrary(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	byTens := func(a, b int) int { return a/10 - b/10 }
	for n := range 100 {
		got := random.Perm(n)
		want := slices.SortedStableFunc(slices.Values(got), byTens)
		if Sort(got, byTens); !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}
