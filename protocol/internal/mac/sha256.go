package mac

import (
	"encoding/binary"
	"math/bits"
)

// SHA-256 (FIPS 180-4) and HMAC (RFC 2104) are written out here because
// importing crypto/sha256 or crypto/hmac links in Go's FIPS module. That holds a
// 32 MB array, for which Linux refuses to start the program on a 32 MB router.
// The tests hold this code to the standard library's.

const sha256Block, sha256Size = 64, 32

// A sha256 is a hash in progress. It may be copied.
type sha256 struct {
	state   [8]uint32
	pending [sha256Block]byte
	length  uint64
}

func newSHA256() sha256 {
	return sha256{state: [8]uint32{
		0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
	}}
}

func (h *sha256) write(p []byte) {
	for len(p) > 0 {
		n := copy(h.pending[h.length%sha256Block:], p)
		p, h.length = p[n:], h.length+uint64(n)
		if h.length%sha256Block == 0 {
			h.compress()
		}
	}
}

// sum appends the digest to b (section 5.1.1).
func (h sha256) sum(b []byte) []byte {
	padding := [sha256Block + 8]byte{0x80}
	n := sha256Block - (h.length+8)%sha256Block
	h.write(binary.BigEndian.AppendUint64(padding[:n], 8*h.length))
	for _, word := range h.state {
		b = binary.BigEndian.AppendUint32(b, word)
	}
	return b
}

// compress takes in the pending block (section 6.2.2).
func (h *sha256) compress() {
	var w [len(roundConstants)]uint32
	for t := range 16 {
		w[t] = binary.BigEndian.Uint32(h.pending[4*t:])
	}
	for t := 16; t < len(w); t++ {
		x, y := w[t-15], w[t-2]
		w[t] = w[t-16] + w[t-7] +
			(bits.RotateLeft32(x, -7) ^ bits.RotateLeft32(x, -18) ^ x>>3) +
			(bits.RotateLeft32(y, -17) ^ bits.RotateLeft32(y, -19) ^ y>>10)
	}
	s := &h.state
	a, b, c, d, e, f, g, last := s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7]
	for t := range w {
		t1 := last + (bits.RotateLeft32(e, -6) ^ bits.RotateLeft32(e, -11) ^ bits.RotateLeft32(e, -25)) +
			(e&f ^ ^e&g) + roundConstants[t] + w[t]
		t2 := (bits.RotateLeft32(a, -2) ^ bits.RotateLeft32(a, -13) ^ bits.RotateLeft32(a, -22)) + (a&b ^ a&c ^ b&c)
		a, b, c, d, e, f, g, last = t1+t2, a, b, c, d+t1, e, f, g
	}
	for i, word := range [...]uint32{a, b, c, d, e, f, g, last} {
		s[i] += word
	}
}

var roundConstants = [64]uint32{
	0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5,
	0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174,
	0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da,
	0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967,
	0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85,
	0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070,
	0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
	0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2,
}

// An hmacSHA256 holds the two hashes that have taken in the padded key.
type hmacSHA256 struct{ inner, outer sha256 }

func newHMAC(secret []byte) *hmacSHA256 {
	if len(secret) > sha256Block {
		h := newSHA256()
		h.write(secret)
		secret = h.sum(nil)
	}
	keyed := func(pad byte) sha256 {
		var block [sha256Block]byte
		copy(block[:], secret)
		for i := range block {
			block[i] ^= pad
		}
		h := newSHA256()
		h.write(block[:])
		return h
	}
	return &hmacSHA256{inner: keyed(0x36), outer: keyed(0x5c)}
}

func (m *hmacSHA256) sum(digest, pseudoHeader, packet []byte) []byte {
	inner, outer := m.inner, m.outer
	inner.write(pseudoHeader)
	inner.write(packet)
	outer.write(inner.sum(digest[:0]))
	return outer.sum(digest[:0])
}
