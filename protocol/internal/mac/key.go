// Package mac authenticates Babel packets: RFC 8967, with the separate
// counters and the windows of RFC 9467.
package mac

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"hash"

	"golang.org/x/crypto/blake2s"
)

// A Key computes one MAC. It is not safe for concurrent use.
type Key struct {
	hash hash.Hash
}

// HMACSHA256 returns a key for the mandatory algorithm (RFC 8967 section 4.1).
func HMACSHA256(secret []byte) (Key, error) {
	if len(secret) == 0 {
		return Key{}, errors.New("empty key")
	}
	return Key{hmac.New(sha256.New, secret)}, nil
}

// BLAKE2s128 returns a key for keyed BLAKE2s with a 16-octet digest.
func BLAKE2s128(secret []byte) (Key, error) {
	h, err := blake2s.New128(secret)
	return Key{h}, err
}

// sum returns the MAC of a packet, in the space of digest.
func (k Key) sum(digest, pseudoHeader, packet []byte) []byte {
	k.hash.Reset()
	k.hash.Write(pseudoHeader)
	k.hash.Write(packet)
	return k.hash.Sum(digest[:0])
}
