package squeeze

import (
	"cmp"
	"math/bits"
	"slices"
)

// The alphabets of RFC 1951 sections 3.2.5 and 3.2.7.
const (
	endOfBlock      = 256
	literalSymbols  = 286 // lengths included
	distanceSymbols = 30
	maxCodeBits     = 15

	headerSymbols = 19
	maxHeaderBits = 7
)

// A symbol is a letter of an alphabet, and the plain bits that follow it.
type symbol struct{ number, extraBits, extra int }

// ranged finds a value among symbols whose ranges double after every 1<<group of them.
func ranged(value, group int) symbol {
	extraBits := max(0, bits.Len(uint(value))-1-group)
	return symbol{extraBits<<group + value>>extraBits, extraBits, value & (1<<extraBits - 1)}
}

func lengthSymbol(length int) symbol {
	if length == maxMatch {
		return symbol{number: literalSymbols - 1}
	}
	s := ranged(length-minMatch, 2)
	s.number += endOfBlock + 1
	return s
}

func distanceSymbol(distance int) symbol { return ranged(distance-1, 1) }

// A code is a Huffman code, given by the length of each symbol's word: 0 if it has none.
type code []int

func (c code) cost(s symbol) int {
	const unused = 12 // a guess, by which a symbol can come into use
	return cmp.Or(c[s.number], unused) + s.extraBits
}

// codes are those of one block.
type codes struct{ literals, distances code }

func codesFor(tokens []token) codes {
	literals, distances := make([]int, literalSymbols), make([]int, distanceSymbols)
	literals[endOfBlock]++
	for _, t := range tokens {
		if t.distance == 0 {
			literals[t.literal]++
		} else {
			literals[lengthSymbol(int(t.length)).number]++
			distances[distanceSymbol(int(t.distance)).number]++
		}
	}
	return codes{newCode(literals, maxCodeBits), newCode(distances, maxCodeBits)}
}

// newCode returns the best code with no word past a length, by package-merge (Larmore and Hirschberg).
func newCode(counts []int, maxBits int) code {
	type bundle struct {
		weight  int
		symbols []int
	}
	var singles, bundles []bundle
	for number, count := range counts {
		if count > 0 || number < 2 { // some decoders refuse a code with fewer than two words
			singles = append(singles, bundle{count, []int{number}})
		}
	}
	for range maxBits {
		next := slices.Clone(singles)
		for i := 1; i < len(bundles); i += 2 {
			a, b := bundles[i-1], bundles[i]
			next = append(next, bundle{a.weight + b.weight, slices.Concat(a.symbols, b.symbols)})
		}
		slices.SortStableFunc(next, func(a, b bundle) int { return a.weight - b.weight })
		bundles = next
	}
	c := make(code, len(counts))
	for _, b := range bundles[:2*len(singles)-2] {
		for _, number := range b.symbols {
			c[number]++
		}
	}
	return c
}

// A bitWriter fills each octet from its lowest bit.
type bitWriter struct {
	bytes []byte
	free  int // bits of the last octet
}

func (w *bitWriter) write(value, n int) {
	for i := range n {
		if w.free == 0 {
			w.bytes, w.free = append(w.bytes, 0), 8
		}
		w.bytes[len(w.bytes)-1] |= byte(value>>i&1) << (8 - w.free)
		w.free--
	}
}

// encoder returns a function that writes symbols in a code (RFC 1951 section 3.2.2).
func (w *bitWriter) encoder(c code) func(symbol) {
	words := make([]int, len(c))
	var next uint16
	for length := 1; length <= maxCodeBits; length++ {
		next <<= 1
		for number := range c {
			if c[number] == length {
				words[number] = int(bits.Reverse16(next) >> (16 - length))
				next++
			}
		}
	}
	return func(s symbol) {
		w.write(words[s.number], c[s.number])
		w.write(s.extra, s.extraBits)
	}
}

func (w *bitWriter) block(tokens []token, c codes, last bool) {
	const final, dynamicCodes = 1, 2 << 1
	kind := dynamicCodes
	if last {
		kind |= final
	}
	w.write(kind, 3)
	w.header(c)
	literal, distance := w.encoder(c.literals), w.encoder(c.distances)
	for _, t := range tokens {
		if t.distance == 0 {
			literal(symbol{number: int(t.literal)})
		} else {
			literal(lengthSymbol(int(t.length)))
			distance(distanceSymbol(int(t.distance)))
		}
	}
	literal(symbol{number: endOfBlock})
}

// header describes a block's codes (RFC 1951 section 3.2.7). It does without run lengths.
func (w *bitWriter) header(c codes) {
	lengths, counts := slices.Concat(c.literals, c.distances), make([]int, headerSymbols)
	for _, length := range lengths {
		counts[length]++
	}
	lengthCode := newCode(counts, maxHeaderBits)
	w.write(literalSymbols-257, 5)
	w.write(distanceSymbols-1, 5)
	w.write(headerSymbols-4, 4)
	for _, number := range [headerSymbols]int{16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15} {
		w.write(lengthCode[number], 3)
	}
	encode := w.encoder(lengthCode)
	for _, length := range lengths {
		encode(symbol{number: length})
	}
}
