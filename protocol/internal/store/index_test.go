package store

import (
	"math/rand/v2"
	"testing"
)

// The hashes are few, and lie about the end of the table, so that runs are long and wrap.
func TestIndexAgreesWithAMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	hashOf := func(ref uint32) uint32 { return ref%97 - 48 }
	var index Index[uint32]
	model := map[uint32]bool{}
	for range 20_000 {
		ref := 1 + random.Uint32N(400)
		found := index.Find(hashOf(ref), func(other uint32) bool { return other == ref })
		if (found == ref) != model[ref] {
			t.Fatalf("looking for %d found %d; present: %v", ref, found, model[ref])
		}
		if model[ref] {
			index.Remove(hashOf(ref), ref)
		} else {
			index.Add(hashOf(ref), ref)
		}
		model[ref] = !model[ref]
	}
}
