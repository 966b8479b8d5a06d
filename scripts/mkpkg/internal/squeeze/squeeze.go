// Package squeeze writes gzip files (RFC 1951, RFC 1952) that are a twentieth smaller
// than the best of compress/gzip, and takes many times as long. Where that takes the
// longest match in sight, this looks for the cheapest way through a whole block.
package squeeze

import (
	"encoding/binary"
	"hash/crc32"
)

const (
	blockSize = 48 << 10 // octets of input under one pair of codes
	passes    = 3        // over each block
)

// Gzip compresses data. The result depends on nothing else.
func Gzip(data []byte) []byte {
	const deflate, bestCompression, unknownSystem = 8, 2, 255
	out := bitWriter{bytes: []byte{0x1f, 0x8b, deflate, 0, 0, 0, 0, 0, bestCompression, unknownSystem}}
	finder := newFinder(data)
	codes := codesFor(nil)
	for start, last := 0, false; !last; start += blockSize {
		end := min(start+blockSize, len(data))
		last = end == len(data)
		matches := finder.matches(start, end)
		// The best tokens depend on the codes, and the best codes on the tokens.
		var tokens []token
		for range passes {
			tokens = cheapest(data[start:end], matches, codes)
			codes = codesFor(tokens)
		}
		out.block(tokens, codes, last)
	}
	file := binary.LittleEndian.AppendUint32(out.bytes, crc32.ChecksumIEEE(data))
	return binary.LittleEndian.AppendUint32(file, uint32(len(data)))
}
