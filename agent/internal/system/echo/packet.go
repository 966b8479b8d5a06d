package echo

import (
	"bytes"
	"encoding/binary"
	"slices"

	"golang.org/x/sys/unix"
)

// An echo's layout: RFC 792, and RFC 4443 section 4. Our data is the token and
// the probe's number.
const (
	request4, reply4 = 8, 0
	request6, reply6 = 128, 129

	tokenOffset  = 8
	numberOffset = 16
	echoLength   = 18

	header4Length, header6Length = 20, 40
	hopLimit                     = 64
)

// requestsPerFlow is how many requests share an identifier. Connection tracking
// settles a flow's NAT and mark at its first packet, so one endless flow would
// never meet a firewall that has changed.
const requestsPerFlow = 8

// A codec writes requests, and knows the replies to them.
type codec struct {
	is4      bool
	token    [8]byte // marks the replies that are ours
	sequence uint16
}

// request returns a whole IP packet.
func (c *codec) request(p Probe, number uint16) []byte {
	c.sequence++
	echo := make([]byte, echoLength)
	binary.BigEndian.PutUint16(echo[4:], binary.BigEndian.Uint16(c.token[:])+c.sequence/requestsPerFlow)
	binary.BigEndian.PutUint16(echo[6:], c.sequence)
	copy(echo[tokenOffset:], c.token[:])
	binary.BigEndian.PutUint16(echo[numberOffset:], number)

	addresses := append(p.From.AsSlice(), p.To.AsSlice()...)
	if c.is4 {
		const dontFragment = 0x40 // so the identification may be zero (RFC 6864 section 4.1)
		header := []byte{0: 0x45, 3: header4Length + echoLength, 6: dontFragment, 8: hopLimit, 9: unix.IPPROTO_ICMP, 11: 0}
		binary.BigEndian.PutUint16(header[10:], checksum(header, addresses))
		echo[0] = request4
		binary.BigEndian.PutUint16(echo[2:], checksum(echo))
		return slices.Concat(header, addresses, echo)
	}
	header := []byte{0: 0x60, 5: echoLength, 6: unix.IPPROTO_ICMPV6, 7: hopLimit}
	echo[0] = request6
	binary.BigEndian.PutUint16(echo[2:], checksum(addresses, []byte{0, echoLength, 0, unix.IPPROTO_ICMPV6}, echo))
	return slices.Concat(header, addresses, echo)
}

// checksum is that of RFC 1071. Each part has an even number of octets.
func checksum(parts ...[]byte) uint16 {
	var sum uint32
	for word := range slices.Chunk(slices.Concat(parts...), 2) {
		sum += uint32(binary.BigEndian.Uint16(word))
		sum = sum&0xffff + sum>>16
	}
	return ^uint16(sum)
}

// parseReply reads a packet that starts with its IP header, or else with ICMP's.
func (c *codec) parseReply(packet []byte, withHeader bool) (number uint16, ok bool) {
	reply, headerLength := byte(reply6), header6Length
	if c.is4 && len(packet) > 0 {
		reply, headerLength = reply4, 4*int(packet[0]&0xf)
	}
	if withHeader {
		packet = packet[min(headerLength, len(packet)):]
	}
	if len(packet) < echoLength || packet[0] != reply || !bytes.HasPrefix(packet[tokenOffset:], c.token[:]) {
		return 0, false
	}
	return binary.BigEndian.Uint16(packet[numberOffset:]), true
}

// attachFilter keeps other traffic from filling a socket between reads.
func (c *codec) attachFilter(fd int, withHeader bool) error {
	findICMP := unix.SockFilter{Code: unix.BPF_LDX | unix.BPF_IMM}
	switch {
	case withHeader && c.is4:
		findICMP.Code = unix.BPF_LDX | unix.BPF_B | unix.BPF_MSH
	case withHeader:
		findICMP.K = header6Length
	}
	program := []unix.SockFilter{
		findICMP,
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_IND, K: tokenOffset},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: binary.BigEndian.Uint32(c.token[:]), Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: 0xffff},
		{Code: unix.BPF_RET | unix.BPF_K},
	}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER,
		&unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
}
