package mac

import (
	"math/rand/v2"
	"testing"
)

func TestWindowAgreesWithASet(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	const first = 1000
	w, highest, seen := windowAt(first), uint32(first), map[uint32]bool{}
	for range 100_000 {
		pc := highest + uint32(random.IntN(150)*random.IntN(20)/19) - uint32(random.IntN(150))
		want := pc > first && pc+128 > highest && !seen[pc]
		if got := w.admit(pc); got != want {
			t.Fatalf("admit(%d) = %v with %d the highest", pc, got, highest)
		}
		seen[pc], highest = true, max(highest, pc)
	}
}
