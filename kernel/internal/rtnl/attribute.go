package rtnl

import (
	"encoding/binary"
	"iter"
	"net/netip"

	"golang.org/x/sys/unix"
)

var native = binary.NativeEndian

// Routes and tracked flows come by the hundred thousand, and the library's attribute codec
// copies each attribute. These functions work in place.

func align(n int) int { return (n + 3) &^ 3 }

// A value is the payload of an attribute. One of the wrong size reads as zero.
type value []byte

// Attributes yields the type and the value of each attribute in b.
func Attributes(b []byte) iter.Seq2[uint16, value] {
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

// find returns the value of an attribute in b, or nil.
func find(b []byte, wanted uint16) value {
	for kind, v := range Attributes(b) {
		if kind == wanted {
			return v
		}
	}
	return nil
}

func (v value) uint32() uint32 {
	if len(v) != 4 {
		return 0
	}
	return native.Uint32(v)
}

func (v value) index() int { return int(int32(v.uint32())) }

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

// AppendAttribute appends one, with its padding.
func AppendAttribute(b []byte, kind uint16, v []byte) []byte {
	b = native.AppendUint16(b, uint16(unix.SizeofRtAttr+len(v)))
	b = append(native.AppendUint16(b, kind), v...)
	return append(b, "\x00\x00\x00"[:align(len(v))-len(v)]...)
}

func appendUint32(b []byte, kind uint16, n uint32) []byte {
	var v [4]byte
	native.PutUint32(v[:], n)
	return AppendAttribute(b, kind, v[:])
}

// appendString appends a string, unless it is empty.
func appendString(b []byte, kind uint16, s string) []byte {
	if s == "" {
		return b
	}
	return AppendAttribute(b, kind, []byte(s+"\x00"))
}

// appendAddr appends an address, if it is valid.
func appendAddr(b []byte, kind uint16, a netip.Addr) []byte {
	v := a.As16()
	switch {
	case a.Is4():
		return AppendAttribute(b, kind, v[12:])
	case a.Is6():
		return AppendAttribute(b, kind, v[:])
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
