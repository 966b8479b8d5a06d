package squeeze

import (
	"math"
	"slices"
)

const (
	minMatch, maxMatch = 3, 258
	window             = 32 << 10
	maxCandidates      = 512 // looked at for each position
)

// A token stands for length octets: a copy of those that came distance before, or,
// with no distance, one literal.
type token struct {
	length, distance uint16
	literal          byte
}

// A finder chains each position to the one before it that begins with the same octets.
type finder struct {
	data     []byte
	previous []int32 // -1 at the end of a chain
}

func newFinder(data []byte) finder {
	f := finder{data, slices.Repeat([]int32{-1}, len(data))}
	latest := map[[minMatch]byte]int32{}
	for at := 0; at+minMatch <= len(data); at++ {
		key := [minMatch]byte(data[at:])
		if before, ok := latest[key]; ok {
			f.previous[at] = before
		}
		latest[key] = int32(at)
	}
	return f
}

// matches returns the copies that can begin at each position of a block: the nearest,
// then the nearest that is longer, and so on.
func (f finder) matches(start, end int) [][]token {
	all := make([][]token, end-start)
	for at := start; at < end; at++ {
		ahead, longest := f.data[at:min(at+maxMatch, end)], minMatch-1
		from := int(f.previous[at])
		for tries := 0; tries < maxCandidates && from >= max(0, at-window) && longest < len(ahead); tries++ {
			if f.data[from+longest] == ahead[longest] {
				if n := commonLength(ahead, f.data[from:]); n > longest {
					longest = n
					all[at-start] = append(all[at-start], token{length: uint16(n), distance: uint16(at - from)})
				}
			}
			from = int(f.previous[from])
		}
	}
	return all
}

func commonLength(short, long []byte) (n int) {
	for n < len(short) && short[n] == long[n] {
		n++
	}
	return n
}

// cheapest returns the tokens that spell a block in the fewest bits: a shortest path
// through its positions.
func cheapest(block []byte, matches [][]token, c codes) (tokens []token) {
	var lengthCost [maxMatch + 1]int
	for n := minMatch; n <= maxMatch; n++ {
		lengthCost[n] = c.literals.cost(lengthSymbol(n))
	}
	cost := slices.Repeat([]int{math.MaxInt}, len(block)+1) // of reaching each position
	lastStep := make([]token, len(block)+1)
	cost[0] = 0
	for at, octet := range block {
		try := func(t token, bits int) {
			if to := at + int(t.length); cost[at]+bits < cost[to] {
				cost[to], lastStep[to] = cost[at]+bits, t
			}
		}
		try(token{length: 1, literal: octet}, c.literals.cost(symbol{number: int(octet)}))
		n := uint16(minMatch)
		for _, m := range matches[at] {
			distanceCost := c.distances.cost(distanceSymbol(int(m.distance)))
			if m.length == maxMatch { // in a long run, trying each length takes an age and gains nothing
				n = maxMatch
			}
			for ; n <= m.length; n++ {
				try(token{length: n, distance: m.distance}, lengthCost[n]+distanceCost)
			}
		}
	}
	for at := len(block); at > 0; at -= int(lastStep[at].length) {
		tokens = append(tokens, lastStep[at])
	}
	slices.Reverse(tokens)
	return tokens
}
