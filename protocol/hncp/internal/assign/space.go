package assign

import (
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"

	"shinar/internal/order"
)

// A span is a run of /64s, numbered by their 64 bits.
type span struct{ first, last uint64 }

// spanOf returns the /64s that p touches.
func spanOf(p netip.Prefix) span {
	addr := p.Addr().As16()
	first := binary.BigEndian.Uint64(addr[:])
	return span{first, first | ^uint64(0)>>p.Bits()}
}

func prefixAt(number uint64, bits int) netip.Prefix {
	var addr [16]byte
	binary.BigEndian.PutUint64(addr[:], number)
	return netip.PrefixFrom(netip.AddrFrom16(addr), bits)
}

func within(inner, outer netip.Prefix) bool {
	return inner.Bits() >= outer.Bits() && outer.Overlaps(inner)
}

// A space is the free /64s of a pool.
type space struct {
	pool netip.Prefix
	gaps []span // in ascending order
}

func newSpace(pool netip.Prefix, taken []netip.Prefix) space {
	return space{pool, []span{spanOf(pool)}}.less(taken)
}

// less returns s without the /64s that the given prefixes touch.
func (s space) less(taken []netip.Prefix) space {
	var holes []span
	for _, p := range taken {
		if p.Overlaps(s.pool) {
			holes = append(holes, spanOf(p))
		}
	}
	order.Sort(holes, func(a, b span) int { return cmp.Compare(a.first, b.first) })
	rest := space{pool: s.pool}
gaps:
	for _, gap := range s.gaps {
		for ; len(holes) > 0 && holes[0].first <= gap.last; holes = holes[1:] {
			if holes[0].first > gap.first {
				rest.gaps = append(rest.gaps, span{gap.first, holes[0].first - 1})
			}
			if holes[0].last >= gap.last {
				continue gaps // the hole may reach into the next one
			}
			gap.first = max(gap.first, holes[0].last+1)
		}
		rest.gaps = append(rest.gaps, gap)
	}
	return rest
}

func (s space) free() (count uint64) {
	for _, gap := range s.gaps {
		count += gap.last - gap.first + 1
	}
	return count
}

func (s space) isFree(p netip.Prefix) bool {
	number := spanOf(p).first
	return slices.ContainsFunc(s.gaps, func(gap span) bool { return gap.first <= number && number <= gap.last })
}

// pick returns a free /64, of which there must be one. The same seed gives the
// same subnet number in every pool where it is free. It keeps to the upper half
// while it can, since netifd carves its blocks from the bottom.
func (s space) pick(seed uint64) netip.Prefix {
	const tries = 64 // RANDOM_SET_SIZE, RFC 7788 section 6.3.1
	pool, sequence := spanOf(s.pool), rand.NewPCG(seed, 0)
	half := (pool.last - pool.first) >> 1
	for range tries {
		if p := prefixAt(pool.last&^half|sequence.Uint64()&half, 64); s.isFree(p) {
			return p
		}
	}
	return prefixAt(s.gaps[len(s.gaps)-1].last, 64)
}

// carve appends prefixes that cover block but for the holes, which are /64s.
// shncpd compares prefixes by whole octets, so a piece is cut down to such a
// length if that makes no more than 16 of it.
func carve(pieces []netip.Prefix, block netip.Prefix, holes []netip.Prefix) []netip.Prefix {
	holed := slices.ContainsFunc(holes, block.Overlaps)
	switch {
	case holed && block.Bits() >= 64:
		return pieces
	case !holed && (block.Bits() >= 64 || block.Bits()%8 < 4):
		return append(pieces, block)
	}
	first, bits := spanOf(block).first, block.Bits()+1
	pieces = carve(pieces, prefixAt(first, bits), holes)
	return carve(pieces, prefixAt(first|1<<(64-bits), bits), holes)
}
