package ndisc

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// The groups of RFC 4291 section 2.7.1.
var (
	AllNodes   = netip.IPv6LinkLocalAllNodes()
	AllRouters = netip.IPv6LinkLocalAllRouters()
)

// onLink is the hop limit that shows that no router has forwarded a packet.
const onLink = 255

// A Packet is an ICMPv6 message on one link. Its addresses have no zone.
type Packet struct {
	Ifindex int
	// From may be another router's address, to speak in its name.
	From, To netip.Addr
	Data     []byte
}

// A Socket serves all links, and never blocks. It hears solicitations only while
// the kernel forwards, and so listens to AllRouters.
type Socket struct {
	fd              int
	buffer, control []byte
}

// Open needs CAP_NET_RAW.
func Open() (*Socket, error) {
	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.IPPROTO_ICMPV6)
	if errors.Is(err, os.ErrPermission) {
		return nil, errors.New("it needs CAP_NET_RAW")
	} else if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	var blocked unix.ICMPv6Filter
	for i := range blocked.Data {
		blocked.Data[i] = ^uint32(0)
	}
	for _, kind := range []int{typeSolicitation, typeAdvert} {
		blocked.Data[kind/32] &^= 1 << (kind % 32)
	}
	err = errors.Join(
		unix.SetsockoptICMPv6Filter(fd, unix.SOL_ICMPV6, unix.ICMPV6_FILTER, &blocked),
		unix.SetsockoptInt(fd, unix.SOL_IPV6, unix.IPV6_UNICAST_HOPS, onLink),
		unix.SetsockoptInt(fd, unix.SOL_IPV6, unix.IPV6_MULTICAST_HOPS, onLink),
		unix.SetsockoptInt(fd, unix.SOL_IPV6, unix.IPV6_MULTICAST_LOOP, 0),
		unix.SetsockoptInt(fd, unix.SOL_IPV6, unix.IPV6_RECVPKTINFO, 1),
		unix.SetsockoptInt(fd, unix.SOL_IPV6, unix.IPV6_RECVHOPLIMIT, 1),
		unix.SetsockoptInt(fd, unix.SOL_IPV6, unix.IPV6_TRANSPARENT, 1), // lets From be any address
	)
	if err != nil {
		unix.Close(fd)
		return nil, os.NewSyscallError("setsockopt", err)
	}
	return &Socket{fd: fd, buffer: make([]byte, 1500), control: make([]byte, 128)}, nil
}

// Fd returns a descriptor that is readable while a packet waits.
func (s *Socket) Fd() int { return s.fd }

// Close closes the socket.
func (s *Socket) Close() { unix.Close(s.fd) }

// Receive takes one packet, and reports whether it is whole and from the link itself.
func (s *Socket) Receive() (Packet, bool) {
	n, controlLength, flags, from, err := unix.Recvmsg(s.fd, s.buffer, s.control, 0)
	sender, ok := from.(*unix.SockaddrInet6)
	if err != nil || !ok || flags&unix.MSG_TRUNC != 0 {
		return Packet{}, false
	}
	messages, err := unix.ParseSocketControlMessage(s.control[:controlLength])
	if err != nil {
		return Packet{}, false
	}
	p := Packet{From: netip.AddrFrom16(sender.Addr), Data: slices.Clone(s.buffer[:n])}
	hopLimit := 0
	for _, m := range messages {
		switch {
		case m.Header.Type == unix.IPV6_PKTINFO && len(m.Data) >= unix.SizeofInet6Pktinfo:
			p.To, p.Ifindex = netip.AddrFrom16([16]byte(m.Data)), int(binary.NativeEndian.Uint32(m.Data[16:]))
		case m.Header.Type == unix.IPV6_HOPLIMIT && len(m.Data) >= 4:
			hopLimit = int(binary.NativeEndian.Uint32(m.Data))
		}
	}
	return p, hopLimit == onLink
}

// Send sends one packet.
func (s *Socket) Send(p Packet) error {
	source := unix.PktInfo6(&unix.Inet6Pktinfo{Addr: p.From.As16(), Ifindex: uint32(p.Ifindex)})
	err := unix.Sendmsg(s.fd, p.Data, source, &unix.SockaddrInet6{Addr: p.To.As16(), ZoneId: uint32(p.Ifindex)}, 0)
	if err != nil {
		return fmt.Errorf("sending to %s: %w", p.To, err)
	}
	return nil
}
