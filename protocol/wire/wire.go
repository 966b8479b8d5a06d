// Package wire reads and writes Babel packets: RFC 8966 section 4, with the
// source prefixes of RFC 9079, the IPv4-via-IPv6 encoding of RFC 9229, the
// timestamps of RFC 9616, the TLVs of RFC 8967, and the source-specific TLVs
// of babeld 1.6 to 1.8.
//
// Compression, Router-Id and Next Hop TLVs stay inside the package: a Parser
// yields whole Updates, and a Builder takes them. Neither allocates.
package wire

import (
	"encoding/hex"
	"math"
	"net/netip"
	"time"
)

// Port is Babel's UDP port (RFC 8966 section 5).
const Port = 6696

// Group returns Babel's IPv6 multicast group (RFC 8966 section 5).
func Group() netip.Addr {
	return netip.AddrFrom16([16]byte{0: 0xff, 1: 0x02, 13: 1, 15: 6})
}

const (
	magic     = 42
	version   = 2
	headerLen = 4
)

// A Type is the type of a TLV.
type Type uint8

// TLV types.
const (
	TypePad1             Type = 0
	TypePadN             Type = 1
	TypeAckRequest       Type = 2
	TypeAck              Type = 3
	TypeHello            Type = 4
	TypeIHU              Type = 5
	TypeRouterID         Type = 6
	TypeNextHop          Type = 7
	TypeUpdate           Type = 8
	TypeRouteRequest     Type = 9
	TypeSeqnoRequest     Type = 10
	TypeMAC              Type = 16
	TypePC               Type = 17
	TypeChallengeRequest Type = 18
	TypeChallengeReply   Type = 19

	typeLegacyUpdate       Type = 13
	typeLegacyRouteRequest Type = 14
	typeLegacySeqnoRequest Type = 15
)

// Sub-TLV types and flags.
const (
	subTimestamp    = 3
	subSourcePrefix = 128
	subMandatory    = 0x80

	flagUnicast  = 0x8000 // in a Hello
	flagPrefix   = 0x80   // in an Update
	flagRouterID = 0x40   // in an Update
)

// A RouterID names the originator of a route.
type RouterID [8]byte

// IsValid reports whether id may be used (RFC 8966 section 4.1.3).
func (id RouterID) IsValid() bool {
	return id != RouterID{} && id != RouterID{0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
}

// String formats id as eight octets joined by colons.
func (id RouterID) String() string {
	text := make([]byte, 0, 3*len(id))
	for i := range id {
		text = append(hex.AppendEncode(text, id[i:i+1]), ':')
	}
	return string(text[:len(text)-1])
}

// A Seqno is a sequence number, modulo 2^16.
type Seqno uint16

// Before reports whether s is older than t (RFC 8966 section 3.2.1).
func (s Seqno) Before(t Seqno) bool { return int16(t-s) > 0 }

// A Metric is the cost of a link or of a route.
type Metric uint16

// Infinity is the metric of what cannot be reached.
const Infinity Metric = 0xffff

// Add returns m + n, saturating at Infinity.
func (m Metric) Add(n Metric) Metric {
	return Metric(min(uint32(m)+uint32(n), uint32(Infinity)))
}

// An Interval is a time in centiseconds.
type Interval uint16

const centisecond = 10 * time.Millisecond

// IntervalOf returns the shortest non-zero Interval that covers d, or the
// longest there is.
func IntervalOf(d time.Duration) Interval {
	return Interval(min(max((d+centisecond-1)/centisecond, 1), math.MaxUint16))
}

// Duration converts i.
func (i Interval) Duration() time.Duration { return time.Duration(i) * centisecond }

// A Timestamp is a time in microseconds, modulo 2^32 (RFC 9616 section 3.1).
type Timestamp uint32

// A Key is what a route leads to: a destination prefix and a source prefix of
// the same family. A plain route has a source of length zero. In a TLV, the
// zero Key is the wildcard.
type Key struct {
	Dst, Src netip.Prefix
}

// Plain returns the Key of dst for packets from any source.
func Plain(dst netip.Prefix) Key {
	return Key{dst, netip.PrefixFrom(dst.Addr(), 0).Masked()}
}

// IsWildcard reports whether k stands for every route.
func (k Key) IsWildcard() bool { return !k.Dst.IsValid() }

// IsSpecific reports whether k matches only some sources.
func (k Key) IsSpecific() bool { return k.Src.Bits() > 0 }

// String formats k as ip-route does.
func (k Key) String() string {
	switch {
	case k.IsWildcard():
		return "any"
	case k.IsSpecific():
		return k.Dst.String() + " from " + k.Src.String()
	}
	return k.Dst.String()
}

// An AckRequest asks for an Ack within Interval. An Ack has only Opaque.
type AckRequest struct {
	Opaque   uint16
	Interval Interval
}

// A Hello announces its sender to the link.
type Hello struct {
	Unicast  bool
	Seqno    Seqno
	Interval Interval // zero if unscheduled
	Stamped  bool     // Transmit is present
	Transmit Timestamp
}

// An IHU tells a neighbour how well it is heard.
type IHU struct {
	Address         netip.Addr // of that neighbour; zero for whoever receives it
	Rxcost          Metric
	Interval        Interval
	Stamped         bool // Origin and Receive are present
	Origin, Receive Timestamp
}

// An Update announces a route or, with an infinite Metric, retracts it.
// A retraction may lack RouterID and NextHop. An IPv4 Key with an IPv6 NextHop
// is a route in the sense of RFC 9229.
type Update struct {
	Key      Key
	RouterID RouterID
	Seqno    Seqno
	Metric   Metric
	Interval Interval
	NextHop  netip.Addr
}

// A SeqnoRequest asks for an Update with a seqno no older than Seqno.
type SeqnoRequest struct {
	Key      Key
	RouterID RouterID
	Seqno    Seqno
	HopCount uint8
}
