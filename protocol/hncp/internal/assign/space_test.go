package assign

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
)

func TestSpaceAgainstAList(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pool := netip.MustParsePrefix("2001:db8:0:40::/58")
	for range 2000 {
		var taken []netip.Prefix
		for range random.IntN(12) {
			taken = append(taken, prefixAt(spanOf(pool).first-8+random.Uint64N(80), 60+random.IntN(7)).Masked())
		}
		s, free := newSpace(pool, taken[:len(taken)/2]).less(taken[len(taken)/2:]), uint64(0)
		for number := spanOf(pool).first; number <= spanOf(pool).last; number++ {
			p := prefixAt(number, 64)
			want := !slices.ContainsFunc(taken, p.Overlaps)
			if s.isFree(p) != want {
				t.Fatalf("less %v, %v is free: %t", taken, p, !want)
			}
			if want {
				free++
			}
		}
		if s.free() != free || free > 0 && !s.isFree(s.pick(random.Uint64())) {
			t.Fatalf("less %v: %d free, want %d; or a bad pick", taken, s.free(), free)
		}
	}
}

// A router that has lost its stored state is renumbered if this ever changes.
func TestPicksNeverChange(t *testing.T) {
	var got []netip.Prefix
	for _, pool := range []string{"2001:db8:a::/48", "2001:db8:b::/56", "2001:db8:c::/64"} {
		got = append(got, newSpace(netip.MustParsePrefix(pool), nil).pick(1))
	}
	if want := "[2001:db8:a:a903::/64 2001:db8:b:83::/64 2001:db8:c::/64]"; fmt.Sprint(got) != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestCarve(t *testing.T) {
	hole := []netip.Prefix{netip.MustParsePrefix("2001:db8::/64")}
	for _, c := range []struct {
		block  string
		holes  []netip.Prefix
		pieces int
	}{
		{"2001:db8::/64", hole, 0}, {"2001:db8::/60", nil, 16}, {"2001:db8::/60", hole, 15},
		{"2001:db8::/56", nil, 1}, {"2001:db8::/56", hole, 34},
	} {
		block := netip.MustParsePrefix(c.block)
		pieces := carve(nil, block, c.holes)
		left := newSpace(block, pieces)
		if len(pieces) != c.pieces || left.free() != uint64(len(c.holes)) || left.less(c.holes).free() != 0 {
			t.Errorf("%v less %v: %v", block, c.holes, pieces)
		}
	}
}

func TestMemoryKeepsWhatIsInUseAndLittleElse(t *testing.T) {
	applied := func(link string, n uint64) Assignment {
		return Assignment{Link: link, Pool: prefixAt(n<<16, 48), Prefix: prefixAt(n<<16|5, 64), Applied: true}
	}
	var m Memory
	for n := range uint64(100) {
		m = m.with([]Assignment{applied("lan", 1000), applied("lan", n)})
	}
	if len(m) != 2+maxFormer || !m.find("lan", prefixAt(1000<<16, 48)).IsValid() || !m.find("lan", prefixAt(98<<16, 48)).IsValid() {
		t.Errorf("got %v", m)
	}
}
