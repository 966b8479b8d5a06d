package uplink

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net/netip"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// A probe is one way to ask whether the ISP works.
type probe struct{ from, to netip.Addr }

// A way is a link, and the router on it that leads to the ISP, if it has one.
type way struct {
	ifindex int
	device  string
	gateway netip.Addr
}

// An echoSocket sends ICMP echo requests one way, and never blocks.
//
// The routing table is no guide to that way: it may prefer another uplink, and
// while this one is dark it says "unreachable". So the socket writes the IP
// header itself and hands the packet to the gateway, whose address is then all
// that the kernel looks up.
type echoSocket struct {
	fd int
	way
	is4      bool
	token    [8]byte // marks the replies that are ours
	sequence uint16
}

// An echo's layout: RFC 792, and RFC 4443 section 4. Our data is the token and
// the probe's number.
const (
	request4, reply4 = 8, 0
	request6, reply6 = 128, 129

	tokenOffset  = 8
	numberOffset = 16
	echoLength   = 18

	hopLimit = 64
)

func openEcho(w way, is4 bool) (pinger, error) {
	family, protocol, level, ownHeader := unix.AF_INET6, unix.IPPROTO_ICMPV6, unix.SOL_IPV6, unix.IPV6_HDRINCL
	if is4 {
		family, protocol, level, ownHeader = unix.AF_INET, unix.IPPROTO_ICMP, unix.SOL_IP, unix.IP_HDRINCL
	}
	fd, err := unix.Socket(family, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
	if errors.Is(err, os.ErrPermission) {
		return nil, errors.New("sending echo requests needs CAP_NET_RAW")
	} else if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	s := &echoSocket{fd: fd, way: w, is4: is4}
	binary.BigEndian.PutUint64(s.token[:], rand.Uint64())
	if err := errors.Join(unix.SetsockoptInt(fd, level, ownHeader, 1), unix.BindToDevice(fd, w.device), s.attachFilter()); err != nil {
		s.close()
		return nil, os.NewSyscallError("setsockopt", err)
	}
	return s, nil
}

// attachFilter keeps other ICMP traffic from filling the socket between reads.
func (s *echoSocket) attachFilter() error {
	findICMP := unix.SockFilter{Code: unix.BPF_LDX | unix.BPF_IMM}
	if s.is4 {
		findICMP.Code = unix.BPF_LDX | unix.BPF_B | unix.BPF_MSH // the IP header comes first
	}
	program := []unix.SockFilter{
		findICMP,
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_IND, K: tokenOffset},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: binary.BigEndian.Uint32(s.token[:]), Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: 0xffff},
		{Code: unix.BPF_RET | unix.BPF_K},
	}
	return unix.SetsockoptSockFprog(s.fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER,
		&unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
}

func (s *echoSocket) close() { unix.Close(s.fd) }

func (s *echoSocket) send(p probe, number uint16) {
	s.sequence++
	packet := s.request(p, number)
	next := p.to
	if s.gateway.IsValid() {
		next = s.gateway
	}
	// A probe that cannot leave is as good as lost, so errors need no handling.
	if s.is4 {
		_ = unix.Sendto(s.fd, packet, 0, &unix.SockaddrInet4{Addr: next.As4()})
		return
	}
	// A link with no gateway may have only source-specific routes to look up.
	source := unix.PktInfo6(&unix.Inet6Pktinfo{Addr: p.from.As16(), Ifindex: uint32(s.ifindex)})
	_ = unix.Sendmsg(s.fd, packet, source, &unix.SockaddrInet6{Addr: next.As16(), ZoneId: uint32(s.ifindex)}, 0)
}

// request returns a whole IP packet. The kernel completes an IPv4 header's
// length and checksum.
func (s *echoSocket) request(p probe, number uint16) []byte {
	addresses := append(p.from.AsSlice(), p.to.AsSlice()...)
	echo := make([]byte, echoLength)
	copy(echo[4:6], s.token[:]) // the identifier
	binary.BigEndian.PutUint16(echo[6:], s.sequence)
	copy(echo[tokenOffset:], s.token[:])
	binary.BigEndian.PutUint16(echo[numberOffset:], number)

	var header, pseudoHeader []byte
	if s.is4 {
		echo[0] = request4
		header = []byte{0: 0x45, 8: hopLimit, 9: unix.IPPROTO_ICMP, 11: 0}
	} else {
		echo[0] = request6
		header = []byte{0: 0x60, 5: echoLength, 6: unix.IPPROTO_ICMPV6, 7: hopLimit}
		pseudoHeader = slices.Concat(addresses, []byte{0, echoLength, 0, unix.IPPROTO_ICMPV6})
	}
	binary.BigEndian.PutUint16(echo[2:], checksum(append(pseudoHeader, echo...)))
	return slices.Concat(header, addresses, echo)
}

// checksum is that of RFC 1071, for an even number of octets.
func checksum(b []byte) uint16 {
	var sum uint32
	for i := 0; i < len(b); i += 2 {
		sum += uint32(binary.BigEndian.Uint16(b[i:]))
		sum = sum&0xffff + sum>>16
	}
	return ^uint16(sum)
}

func (s *echoSocket) receive() (number uint16, answered bool) {
	const most = 256 // replies read at once, lest a flood hold up the daemon
	var buf [128]byte
	for range most {
		n, err := unix.Read(s.fd, buf[:])
		if err != nil {
			break
		}
		if got, ok := s.parseReply(buf[:n]); ok && !answered {
			number, answered = got, true
		}
	}
	return number, answered
}

func (s *echoSocket) parseReply(packet []byte) (number uint16, ok bool) {
	reply := byte(reply6)
	if s.is4 && len(packet) > 0 {
		reply, packet = reply4, packet[min(4*int(packet[0]&0xf), len(packet)):]
	}
	if len(packet) < echoLength || packet[0] != reply || !bytes.HasPrefix(packet[tokenOffset:], s.token[:]) {
		return 0, false
	}
	return binary.BigEndian.Uint16(packet[numberOffset:]), true
}
