// Package rtnl speaks rtnetlink: it encodes and decodes links, addresses, routes
// and rules, and carries them in batches.
//
// Writing a route allocates nothing. Unknown attributes are skipped, and a malformed
// message is ignored.
package rtnl

import (
	"encoding/binary"
	"iter"
	"net/netip"
	"strings"

	"golang.org/x/sys/unix"
)

var native = binary.NativeEndian

// A Message is a netlink message. Its Body is borrowed from the socket's buffer.
type Message struct {
	Type, Flags uint16
	Seq         uint32
	Body        []byte
}

func align(n int) int { return (n + 3) &^ 3 }

// messages yields the messages of a datagram.
func messages(b []byte) iter.Seq[Message] {
	return func(yield func(Message) bool) {
		for len(b) >= unix.SizeofNlMsghdr {
			n := native.Uint32(b)
			if n < unix.SizeofNlMsghdr || uint64(n) > uint64(len(b)) {
				return
			}
			if !yield(Message{native.Uint16(b[4:]), native.Uint16(b[6:]), native.Uint32(b[8:]), b[unix.SizeofNlMsghdr:n]}) {
				return
			}
			b = b[min(align(int(n)), len(b)):]
		}
	}
}

// A value is the payload of an attribute. One of the wrong size reads as zero.
type value []byte

// attributes yields the type and the value of each attribute in b.
func attributes(b []byte) iter.Seq2[uint16, value] {
	return func(yield func(uint16, value) bool) {
		for len(b) >= unix.SizeofRtAttr {
			n := int(native.Uint16(b))
			if n < unix.SizeofRtAttr || n > len(b) {
				return
			}
			if !yield(native.Uint16(b[2:])&^(unix.NLA_F_NESTED|unix.NLA_F_NET_BYTEORDER), b[unix.SizeofRtAttr:n]) {
				return
			}
			b = b[min(align(n), len(b)):]
		}
	}
}

func (v value) uint32() uint32 {
	if len(v) != 4 {
		return 0
	}
	return native.Uint32(v)
}

func (v value) index() int { return int(int32(v.uint32())) }

func (v value) string() string {
	s, _, _ := strings.Cut(string(v), "\x00")
	return s
}

func (v value) addr() netip.Addr {
	a, _ := netip.AddrFromSlice(v)
	return a
}

// prefixOf returns the prefix that a header and an attribute describe. It is
// invalid if they do not fit the family.
func prefixOf(family uint8, a netip.Addr, bits uint8) netip.Prefix {
	switch {
	case family == unix.AF_INET && bits == 0:
		a = netip.IPv4Unspecified()
	case family == unix.AF_INET6 && bits == 0:
		a = netip.IPv6Unspecified()
	case family != familyOf(a):
		return netip.Prefix{}
	}
	return netip.PrefixFrom(a, int(bits))
}

func familyOf(a netip.Addr) uint8 { return family(a.Is4()) }

func family(ipv4 bool) uint8 {
	if ipv4 {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

// appendHeader starts a request. Its length is set by finish, and its sequence
// number when it is sent.
func appendHeader(b []byte, kind, flags uint16) []byte {
	b = native.AppendUint32(b, 0)
	b = native.AppendUint16(b, kind)
	b = native.AppendUint16(b, unix.NLM_F_REQUEST|flags)
	return native.AppendUint64(b, 0)
}

// finish ends the request that starts at b[start].
func finish(b []byte, start int) []byte {
	native.PutUint32(b[start:], uint32(len(b)-start))
	return b
}

func appendAttribute(b []byte, kind uint16, v []byte) []byte {
	b = native.AppendUint16(b, uint16(unix.SizeofRtAttr+len(v)))
	b = append(native.AppendUint16(b, kind), v...)
	return append(b, "\x00\x00\x00"[:align(len(v))-len(v)]...)
}

func appendUint32(b []byte, kind uint16, n uint32) []byte {
	var v [4]byte
	native.PutUint32(v[:], n)
	return appendAttribute(b, kind, v[:])
}

func appendString(b []byte, kind uint16, s string) []byte {
	return appendAttribute(b, kind, []byte(s+"\x00"))
}

// appendAddr appends an address, if it is valid.
func appendAddr(b []byte, kind uint16, a netip.Addr) []byte {
	switch v := a.As16(); {
	case a.Is4():
		return appendAttribute(b, kind, v[12:])
	case a.Is6():
		return appendAttribute(b, kind, v[:])
	}
	return b
}

// appendPrefix appends the address of a prefix, unless its length is zero.
func appendPrefix(b []byte, kind uint16, p netip.Prefix) []byte {
	if p.Bits() <= 0 {
		return b
	}
	return appendAddr(b, kind, p.Addr())
}

func prefixLength(p netip.Prefix) uint8 { return uint8(max(p.Bits(), 0)) }
