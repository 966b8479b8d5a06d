// Package mac authenticates Babel packets: RFC 8967, with the separate
// counters and the windows of RFC 9467.
package mac

import (
	"errors"

	"golang.org/x/crypto/blake2s"
)

// A Key computes one MAC.
type Key struct {
	size int
	sum  func(digest, pseudoHeader, packet []byte) []byte // overwrites digest
}

// HMACSHA256 returns a key for the mandatory algorithm (RFC 8967 section 4.1).
func HMACSHA256(secret []byte) (Key, error) {
	if len(secret) == 0 {
		return Key{}, errors.New("empty key")
	}
	return Key{sha256Size, newHMAC(secret).sum}, nil
}

// BLAKE2s128 returns a key for keyed BLAKE2s with a 16-octet digest.
func BLAKE2s128(secret []byte) (Key, error) {
	h, err := blake2s.New128(secret)
	return Key{blake2s.Size128, func(digest, pseudoHeader, packet []byte) []byte {
		h.Reset()
		h.Write(pseudoHeader)
		h.Write(packet)
		return h.Sum(digest[:0])
	}}, err
}
