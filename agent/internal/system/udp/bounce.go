package udp

import (
	"encoding/binary"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"
)

// RFC 4443 section 3.1.
const (
	destinationUnreachable = 1
	portUnreachable        = 4

	quotedNextHeader = 8 + 6
	quotedPort       = 8 + 40 + 2
)

// Bounces hears of the packets that reached a neighbour's kernel and found no
// daemon there. It has a socket of its own because IPV6_RECVERR would let any
// ICMP error fail a Hello.
type Bounces struct{ fd int }

// A Bounce names the closed port. Its address has no zone.
type Bounce struct {
	Interface int
	To        netip.AddrPort
}

// ListenBounces needs CAP_NET_RAW.
func ListenBounces() (Bounces, error) {
	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.IPPROTO_ICMPV6)
	if err != nil {
		return Bounces{}, os.NewSyscallError("ICMPv6 socket", err)
	}
	var blocked unix.ICMPv6Filter
	for i := range blocked.Data {
		blocked.Data[i] = ^uint32(0)
	}
	blocked.Data[0] &^= 1 << destinationUnreachable
	if err := unix.SetsockoptICMPv6Filter(fd, unix.SOL_ICMPV6, unix.ICMPV6_FILTER, &blocked); err != nil {
		unix.Close(fd)
		return Bounces{}, os.NewSyscallError("setsockopt", err)
	}
	return Bounces{fd}, nil
}

// Fd returns a descriptor that is readable while a message waits.
func (b Bounces) Fd() int { return b.fd }

// Close closes the socket.
func (b Bounces) Close() { unix.Close(b.fd) }

// Read takes one message, and reports whether it is a neighbour's Bounce.
func (b Bounces) Read() (Bounce, bool) {
	var message [quotedPort + 2]byte
	n, from, _ := unix.Recvfrom(b.fd, message[:], 0) // on error there is no sender
	sender, ok := from.(*unix.SockaddrInet6)
	fromNeighbour := ok && sender.ZoneId != 0
	closedPort := message[0] == destinationUnreachable && message[1] == portUnreachable
	quotesUDP := n == len(message) && message[quotedNextHeader] == unix.IPPROTO_UDP
	if !fromNeighbour || !closedPort || !quotesUDP {
		return Bounce{}, false
	}
	port := binary.BigEndian.Uint16(message[quotedPort:])
	return Bounce{int(sender.ZoneId), netip.AddrPortFrom(netip.AddrFrom16(sender.Addr), port)}, true
}
