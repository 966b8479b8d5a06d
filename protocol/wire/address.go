package wire

import "net/netip"

// An encoding is an address encoding, or AE (RFC 8966 section 4.1.4).
type encoding uint8

const (
	aeWildcard encoding = iota
	aeIPv4
	aeIPv6
	aeLinkLocal
	aeV4ViaV6 // RFC 9229
	encodings
)

// linkLocalLen is the length of the fe80::/64 that aeLinkLocal leaves out.
const linkLocalLen = 8

// raw holds an address of either family, starting at its first octet.
type raw [16]byte

func rawOf(a netip.Addr) (r raw) {
	if !a.Is4() {
		return a.As16()
	}
	four := a.As4()
	copy(r[:], four[:])
	return r
}

func octets(bits int) int { return (bits + 7) / 8 }

func (ae encoding) is4() bool { return ae == aeIPv4 || ae == aeV4ViaV6 }

func (ae encoding) bits() int {
	switch {
	case ae == aeWildcard:
		return 0
	case ae.is4():
		return 32
	}
	return 128
}

func (ae encoding) addr(r raw) netip.Addr {
	if ae.is4() {
		return netip.AddrFrom4([4]byte(r[:4]))
	}
	return netip.AddrFrom16(r)
}

// readPrefix reads a prefix of the given length from b, taking its first
// omitted octets from def, and returns the rest of b.
func (ae encoding) readPrefix(b []byte, bits, omitted int, def raw) (netip.Prefix, []byte, error) {
	if bits > ae.bits() || omitted > ae.bits()/8 {
		return netip.Prefix{}, nil, errPrefixLength
	}
	if ae == aeWildcard {
		return netip.Prefix{}, b, nil
	}
	if ae == aeLinkLocal {
		def, omitted = raw{0xfe, 0x80}, linkLocalLen
	}
	n := max(octets(bits)-omitted, 0)
	if len(b) < n {
		return netip.Prefix{}, nil, errTruncated
	}
	copy(def[omitted:], b[:n])
	return netip.PrefixFrom(ae.addr(def), bits).Masked(), b[n:], nil
}

// readAddr reads the uncompressed address of an IHU or Next Hop TLV.
func (ae encoding) readAddr(b []byte) (netip.Addr, []byte, error) {
	if ae >= aeV4ViaV6 { // RFC 9229 section 4.2
		return netip.Addr{}, nil, errUnknown
	}
	prefix, rest, err := ae.readPrefix(b, ae.bits(), 0, raw{})
	return prefix.Addr(), rest, err
}

// encodingOf returns the shortest encoding of a, and how many leading octets
// that leaves out.
func encodingOf(a netip.Addr) (ae encoding, implied int) {
	r := rawOf(a)
	switch {
	case !a.IsValid():
		return aeWildcard, 0
	case a.Is4():
		return aeIPv4, 0
	case [linkLocalLen]byte(r[:]) == [linkLocalLen]byte{0xfe, 0x80}:
		return aeLinkLocal, linkLocalLen
	}
	return aeIPv6, 0
}

// prefixEncoding is the encoding of k in a request.
func prefixEncoding(k Key) encoding {
	switch {
	case k.IsWildcard():
		return aeWildcard
	case k.Dst.Addr().Is4():
		return aeIPv4
	}
	return aeIPv6
}

// appendPrefix appends the significant octets of p, less the first omitted.
func appendPrefix(b []byte, p netip.Prefix, omitted int) []byte {
	r := rawOf(p.Addr())
	return append(b, r[omitted:octets(p.Bits())]...)
}

func prefixLen(p netip.Prefix) byte { return byte(max(p.Bits(), 0)) }
