package store

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSetAgreesWithAMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var set, except Set[uint32]
	for ref := uint32(3); ref < 200; ref += 3 {
		except.Add(ref)
	}
	model := map[uint32]bool{}
	for range 20_000 {
		switch ref := 1 + random.Uint32N(256); random.IntN(4) {
		case 0:
			set.Add(ref)
			model[ref] = true
		case 1:
			if set.Remove(ref) != model[ref] {
				t.Fatalf("Remove(%d) is wrong", ref)
			}
			delete(model, ref)
		default:
			takeable := slices.DeleteFunc(slices.Collect(maps.Keys(model)), except.Has)
			ref = set.Take(&except)
			if !slices.Contains(takeable, ref) && (ref != 0 || len(takeable) > 0) {
				t.Fatalf("took %d, want one of %v", ref, takeable)
			}
			delete(model, ref)
		}
		got, want := slices.Collect(set.All), slices.Sorted(maps.Keys(model))
		if !slices.Equal(got, want) || set.Len() != len(want) {
			t.Fatalf("set is %v, want %v", got, want)
		}
	}
}
