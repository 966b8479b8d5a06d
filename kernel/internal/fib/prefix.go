package fib

import (
	"cmp"
	"encoding/binary"
	"math"
	"net/netip"
)

// A prefix is a netip.Prefix without a pointer or a family. IPv4 addresses take
// the top bits. The zero value contains everything.
type prefix struct {
	hi, lo uint64
	bits   uint8
}

func pack(p netip.Prefix) prefix {
	if p.Bits() <= 0 {
		return prefix{}
	}
	b := p.Addr().As16()
	hi, lo := binary.BigEndian.Uint64(b[:8]), binary.BigEndian.Uint64(b[8:])
	if p.Addr().Is4() {
		hi, lo = lo<<32, 0
	}
	return prefix{hi, lo, 128}.truncate(uint8(p.Bits()))
}

// host returns the prefix that holds one address.
func host(a netip.Addr) prefix { return pack(netip.PrefixFrom(a, a.BitLen())) }

func (p prefix) unpack(ipv4 bool) netip.Prefix {
	var b [16]byte
	binary.BigEndian.PutUint64(b[:8], p.hi)
	binary.BigEndian.PutUint64(b[8:], p.lo)
	if ipv4 {
		return netip.PrefixFrom(netip.AddrFrom4([4]byte(b[:4])), int(p.bits))
	}
	return netip.PrefixFrom(netip.AddrFrom16(b), int(p.bits))
}

// hostMask has the bits set that a prefix of the given length leaves free.
func hostMask(bits uint8) (hi, lo uint64) {
	return math.MaxUint64 >> bits, math.MaxUint64 >> (max(bits, 64) - 64)
}

func (p prefix) truncate(bits uint8) prefix {
	hi, lo := hostMask(bits)
	return prefix{p.hi &^ hi, p.lo &^ lo, bits}
}

// parent returns the prefix of which p is a half.
func (p prefix) parent() prefix { return p.truncate(p.bits - 1) }

// halves returns the two prefixes that p is the parent of.
func (p prefix) halves() [2]prefix {
	lower := prefix{p.hi, p.lo, p.bits + 1}
	return [2]prefix{lower, p.end().truncate(lower.bits)}
}

// contains reports whether q is p, or lies within it.
func (p prefix) contains(q prefix) bool {
	return p.bits <= q.bits && q.truncate(p.bits) == p
}

// end sorts after all that p contains, and before all that follows.
func (p prefix) end() prefix {
	hi, lo := hostMask(p.bits)
	return prefix{p.hi | hi, p.lo | lo, math.MaxUint8}
}

// less reports whether p sorts before q.
func (p prefix) less(q prefix) bool {
	if p.hi != q.hi {
		return p.hi < q.hi
	}
	return p.lo < q.lo || p.lo == q.lo && p.bits < q.bits
}

// compare orders prefixes so that each is followed by those within it.
func (p prefix) compare(q prefix) int {
	switch {
	case p.hi != q.hi:
		return cmp.Compare(p.hi, q.hi)
	case p.lo != q.lo:
		return cmp.Compare(p.lo, q.lo)
	}
	return int(p.bits) - int(q.bits)
}
