package ubus

import (
	"bytes"
	"encoding/binary"
	"errors"
)

// A blob is a 32-bit word, then a payload, then zeros up to a multiple of four
// octets. The word holds a flag, a 7-bit id, and a 24-bit length that counts the
// word but not the padding. Integers are big-endian on every machine.
type blob struct {
	id      uint8
	payload []byte
}

const (
	blobHeader = 4
	blobLength = 1<<24 - 1 // mask
	blobNamed  = 0x80      // the flag, as a bit of the id: the blob is a blobmsg
)

var errMalformed = errors.New("malformed ubus message")

func padded(n int) int { return (n + 3) &^ 3 }

func pad(b []byte) []byte {
	return append(b, make([]byte, padded(len(b))-len(b))...)
}

// nextBlob cuts the first blob off b.
func nextBlob(b []byte) (first blob, rest []byte, err error) {
	if len(b) < blobHeader {
		return blob{}, nil, errMalformed
	}
	length := int(binary.BigEndian.Uint32(b) & blobLength)
	if length < blobHeader || length > len(b) {
		return blob{}, nil, errMalformed
	}
	return blob{b[0], b[blobHeader:length]}, b[min(padded(length), len(b)):], nil
}

// openBlob starts a blob at the end of b, whose length is a multiple of four.
// The caller appends the payload and then calls closeBlob.
func openBlob(b []byte) (_ []byte, start int) {
	return append(b, make([]byte, blobHeader)...), len(b)
}

func closeBlob(b []byte, start int, id uint8) []byte {
	binary.BigEndian.PutUint32(b[start:], uint32(len(b)-start))
	b[start] = id
	return pad(b)
}

func appendBlob(b []byte, id uint8, payload []byte) []byte {
	b, start := openBlob(b)
	return closeBlob(append(b, payload...), start, id)
}

// cString returns what precedes the first NUL.
func cString(b []byte) string {
	b, _, _ = bytes.Cut(b, []byte{0})
	return string(b)
}
