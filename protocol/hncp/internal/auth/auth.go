// Package auth authenticates HNCP datagrams as RFC 8967 does Babel packets,
// with the same keys, counters and challenges.
//
// The last TLV of a datagram is a Signature. Its value is a whole packet in
// Babel's format, signed as any other, whose first TLV is a digest of all that
// precedes the Signature. The MAC covers the addresses and the ports, so
// neither protocol's packets pass for the other's.
package auth

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/crypto/blake2s"

	"shinar/protocol/hncp/internal/tlv"
	"shinar/protocol/internal/mac"
	"shinar/protocol/wire"
)

const typeDigest wire.Type = 224 // for experimental use

// A Link is the authentication state of one interface.
type Link struct{ mac *mac.Link }

// NewLink returns a Link with no keys. Random must be unpredictable.
func NewLink(random rand.Source) Link { return Link{mac.NewLink(random)} }

// SetKeys replaces the keys. Counters and verified senders outlive them.
func (l Link) SetKeys(keys []mac.Key) { l.mac.Keys = keys }

// HasKeys reports whether datagrams are signed.
func (l Link) HasKeys() bool { return len(l.mac.Keys) > 0 }

// Sign appends a Signature to payload, which carries the nonces of r.
func (l Link) Sign(payload []byte, r mac.Response, from, to netip.AddrPort) []byte {
	if !l.HasKeys() {
		return payload
	}
	digest := blake2s.Sum256(payload)
	packet := wire.AppendTLV([]byte{42, 2, 0, 0}, typeDigest, digest[:]) // magic, version and length
	if r.Challenge != nil {
		packet = wire.AppendTLV(packet, wire.TypeChallengeRequest, r.Challenge)
	}
	if r.Reply != nil {
		packet = wire.AppendTLV(packet, wire.TypeChallengeReply, r.Reply)
	}
	return tlv.Append(slices.Clip(payload), tlv.TypeSignature, l.mac.Sign(packet, from, to))
}

// Verify returns nil if datagram is authentic and new. The Response is due to
// its sender whatever the error.
func (l Link) Verify(now time.Duration, datagram []byte, from, to netip.AddrPort) (mac.Response, error) {
	payload, packet := split(datagram)
	body, _, err := wire.Split(packet)
	if err != nil {
		return mac.Response{}, mac.ErrUnsigned
	}
	digest := blake2s.Sum256(payload)
	if t, signed, _, _ := wire.Cut(body); t != typeDigest || !bytes.Equal(signed, digest[:]) {
		return mac.Response{}, mac.ErrWrongKey
	}
	return l.mac.Verify(now, packet, from, to)
}

// split returns the value of the Signature that ends datagram, and all before it.
func split(datagram []byte) (payload, signature []byte) {
	for b := datagram; ; {
		t, value, rest, ok := tlv.Cut(b)
		switch {
		case !ok:
			return nil, nil
		case t == tlv.TypeSignature && len(rest) == 0:
			return datagram[:len(datagram)-len(b)], value
		}
		b = rest
	}
}
