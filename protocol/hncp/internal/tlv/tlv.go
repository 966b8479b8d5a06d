// Package tlv is the wire format of DNCP (RFC 7787 section 7) with HNCP's
// profile and TLVs (RFC 7788 sections 3 and 10).
package tlv

import (
	"crypto/md5"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"strconv"
)

var be = binary.BigEndian

// A Type says what a TLV holds.
type Type uint16

const (
	typeRequestNetwork Type = 1
	typeRequestNode    Type = 2
	typeEndpoint       Type = 3
	typeNetworkState   Type = 4
	typeNodeState      Type = 5
	typePeer           Type = 8
	typeKeepAlive      Type = 9

	typeVersion    Type = 32
	typeConnection Type = 33
	typeDelegated  Type = 34
	typeAssigned   Type = 35
	typeAddress    Type = 36
	// RFC 7788 has these two one way round in section 10.2, and the other way
	// in its registry. We go by the registry, as hnetd does.
	typeDHCPv4 Type = 37
	typeDHCPv6 Type = 38
	typeName   Type = 41
	typePolicy Type = 43

	// Our own, from the range for private use.
	typeLink       Type = 768
	typeULARank    Type = 769
	typeUplinkName Type = 770
	TypeSignature  Type = 771
)

const headerLen = 4

var errTruncated = errors.New("truncated TLV")

// A NodeID names a router.
type NodeID uint32

func (id NodeID) String() string { return fmt.Sprintf("%08x", uint32(id)) }

func (id NodeID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

func (id *NodeID) UnmarshalText(text []byte) error {
	n, err := strconv.ParseUint(string(text), 16, 32)
	*id = NodeID(n)
	return err
}

// An EndpointID names one of a router's interfaces. Zero is none.
type EndpointID uint32

// An Endpoint is one router's end of a link.
type Endpoint struct {
	Node NodeID
	ID   EndpointID
}

// A Seqno counts the editions of a node's data.
type Seqno uint32

// Before compares modulo 2^32 (RFC 7787 section 4.4).
func (s Seqno) Before(t Seqno) bool { return int32(s-t) < 0 }

// A Hash is the first 64 bits of an MD5 sum.
type Hash uint64

// Sum returns the Hash of b.
func Sum(b []byte) Hash {
	sum := md5.Sum(b)
	return Hash(be.Uint64(sum[:]))
}

// Append appends a TLV and its padding to b.
func Append(b []byte, t Type, value []byte) []byte {
	b = be.AppendUint16(be.AppendUint16(b, uint16(t)), uint16(len(value)))
	return pad(append(b, value...))
}

func pad(b []byte) []byte { return append(b, make([]byte, padded(len(b))-len(b))...) }

func padded(n int) int { return (n + 3) &^ 3 }

// after returns what follows the first n octets of b and their padding, which
// may be missing at the end.
func after(b []byte, n int) []byte { return b[min(padded(n), len(b)):] }

// Cut splits the first TLV off b. It fails if b is empty or ends within it.
func Cut(b []byte) (t Type, value, rest []byte, ok bool) {
	if len(b) < headerLen {
		return 0, nil, nil, false
	}
	end := headerLen + int(be.Uint16(b[2:]))
	if end > len(b) {
		return 0, nil, nil, false
	}
	return Type(be.Uint16(b)), b[headerLen:end], after(b, end), true
}

// all yields the TLVs of b, up to the first that is truncated.
func all(b []byte) iter.Seq2[Type, []byte] {
	return func(yield func(Type, []byte) bool) {
		for t, value, rest, ok := Cut(b); ok && yield(t, value); {
			t, value, rest, ok = Cut(rest)
		}
	}
}

func words(values ...uint32) (b []byte) {
	for _, v := range values {
		b = be.AppendUint32(b, v)
	}
	return b
}
