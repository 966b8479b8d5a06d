package wire

import (
	"encoding/binary"
	"errors"
)

var be = binary.BigEndian

var (
	errHeader       = errors.New("not a Babel version 2 packet")
	errBodyLength   = errors.New("packet shorter than its body length")
	errTruncated    = errors.New("truncated TLV")
	errPrefixLength = errors.New("prefix too long for its address family")
	errNoDefault    = errors.New("compressed prefix with no default prefix")
	errSource       = errors.New("bad source prefix")
	errWildcard     = errors.New("wildcard where a prefix is needed")
	errRouterID     = errors.New("missing or reserved router-id")
	errNextHop      = errors.New("update with no next hop")
	errInterval     = errors.New("interval of zero")
	errHopCount     = errors.New("hop count of zero")

	// errUnknown marks what an extension may define, so it is no fault.
	errUnknown = errors.New("unknown TLV, encoding or mandatory sub-TLV")
)

// Split checks a packet's header and returns its body and its trailer
// (RFC 8966 section 4.2).
func Split(packet []byte) (body, trailer []byte, err error) {
	if len(packet) < headerLen || packet[0] != magic || packet[1] != version {
		return nil, nil, errHeader
	}
	end := headerLen + int(be.Uint16(packet[2:]))
	if end > len(packet) {
		return nil, nil, errBodyLength
	}
	return packet[headerLen:end], packet[end:], nil
}

// Cut splits the first TLV, or sub-TLV, off b (RFC 8966 sections 4.3 and 4.4).
// It fails if b is empty or ends within that TLV.
func Cut(b []byte) (t Type, payload, rest []byte, ok bool) {
	switch {
	case len(b) > 0 && Type(b[0]) == TypePad1:
		return TypePad1, nil, b[1:], true
	case len(b) < 2 || len(b) < 2+int(b[1]):
		return 0, nil, nil, false
	}
	end := 2 + int(b[1])
	return Type(b[0]), b[2:end], b[end:], true
}

// AppendTLV appends a TLV to b. The payload has at most 255 octets.
func AppendTLV(b []byte, t Type, payload []byte) []byte {
	return append(append(b, byte(t), byte(len(payload))), payload...)
}

// CloseBody makes all that follows the header of packet its body. What is
// appended afterwards is the trailer.
func CloseBody(packet []byte) {
	be.PutUint16(packet[2:], uint16(len(packet)-headerLen))
}

// Pad appends padding TLVs until packet has size octets.
func Pad(packet []byte, size int) []byte {
	var zeros [255]byte
	for size-len(packet) >= 2 {
		packet = AppendTLV(packet, TypePadN, zeros[:min(size-len(packet)-2, len(zeros))])
	}
	if len(packet) < size {
		packet = append(packet, byte(TypePad1))
	}
	return packet
}
