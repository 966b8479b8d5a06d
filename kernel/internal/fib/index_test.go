package fib

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
)

func TestPrefixAgreesWithNetip(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	for _, size := range []int{4, 16} {
		random := func() netip.Prefix {
			b := make([]byte, size)
			b[r.IntN(size)] = byte(r.Uint32())
			a, _ := netip.AddrFromSlice(b)
			return netip.PrefixFrom(a, r.IntN(8*size+1))
		}
		for range 20_000 {
			p, q := random(), random()
			if got := pack(p).unpack(size == 4); got != p.Masked() {
				t.Fatalf("%v comes back as %v", p, got)
			}
			if want := p.Bits() <= q.Bits() && p.Contains(q.Addr()); pack(p).contains(pack(q)) != want {
				t.Fatalf("%v contains %v: want %v", p, q, want)
			}
		}
	}
}

func TestIndexAgreesWithAMap(t *testing.T) {
	type entry struct {
		dst prefix
		spot
	}
	r := rand.New(rand.NewPCG(1, 0))
	var x index
	model := map[entry]bool{}
	for round := range 12 {
		// It grows and shrinks by turns, and the shortest destinations outgrow a leaf.
		for range 6000 {
			e := entry{dst: prefix{hi: r.Uint64()}.truncate(uint8(r.IntN(12)))}
			e.source = sourceID(r.IntN(1 + 400>>e.dst.bits))
			if r.IntN(10) < []int{9, 1, 0}[round%3] {
				x.change(e.dst, e.spot, own, 0)
				model[e] = true
			} else {
				x.change(e.dst, e.spot, 0, own)
				delete(model, e)
			}
		}
		want := slices.SortedFunc(maps.Keys(model), func(a, b entry) int {
			return cmp.Or(a.dst.compare(b.dst), a.compare(b.spot))
		})
		var got []entry
		for dst, ok := (prefix{}), true; ok; dst, ok = x.after(dst) {
			for _, r := range x.at(dst) {
				got = append(got, entry{r.dst(), r.spot})
			}
		}
		if !slices.Equal(got, want) {
			t.Fatalf("round %d: the index has %d records, the map %d", round, len(got), len(want))
		}
		outer := prefix{hi: r.Uint64()}.truncate(3)
		var inner []prefix
		for _, e := range slices.Backward(want) {
			if outer.contains(e.dst) {
				inner = append(inner, e.dst)
			}
		}
		if got := slices.Collect(x.within(outer)); !slices.Equal(got, slices.Compact(inner)) {
			t.Fatalf("round %d: within %v are %v", round, outer, got)
		}
	}
}
