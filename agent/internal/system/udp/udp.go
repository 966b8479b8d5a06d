// Package udp carries Babel and HNCP packets on one link.
//
// Each link has a socket of its own, so that a flood on one fills only that
// link's buffer. The system calls are made by hand because those of package net
// allocate for every packet.
package udp

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// babeld and BIRD send their whole table in one burst.
	receiveBuffer = 4 << 20
	sendBuffer    = 256 << 10

	networkControl = 0xc0 // traffic class CS6
)

// ErrEmpty says that no packet is waiting.
var ErrEmpty = errors.New("no packet")

// A Socket never blocks.
type Socket struct {
	fd, index int
	port      uint16

	// The arguments of the call in progress.
	header  unix.Msghdr
	payload unix.Iovec
	peer    unix.RawSockaddrInet6
	control struct {
		unix.Cmsghdr
		info unix.Inet6Pktinfo
	}
}

// CheckFree fails if another program has the port on any link.
func CheckFree(port uint16) error {
	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("IPv6 socket", err)
	}
	defer unix.Close(fd)
	return bind(fd, port)
}

func bind(fd int, port uint16) error {
	if err := unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 1); err != nil {
		return os.NewSyscallError("setsockopt", err)
	}
	return os.NewSyscallError("bind", unix.Bind(fd, &unix.SockaddrInet6{Port: int(port)}))
}

// Open listens to the group's port on one link, and joins the group. The
// receive buffer takes at most budget octets.
func Open(index int, device string, group netip.AddrPort, budget int) (*Socket, error) {
	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	s := &Socket{fd: fd, index: index, port: group.Port()}
	s.setBuffer(unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, min(receiveBuffer, budget/2)) // the kernel doubles it
	s.setBuffer(unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, sendBuffer)
	if err := s.configure(device, group.Addr()); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// setBuffer gets as near to size as our privileges allow.
func (s *Socket) setBuffer(forced, capped, size int) {
	if unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, forced, size) != nil {
		_ = unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, capped, size)
	}
}

// configure allows fragments. Packets fit the link's MTU, but IPv6 can be given
// a smaller one without notice, and then Hellos would leave while Updates failed.
func (s *Socket) configure(device string, group netip.Addr) error {
	for _, o := range [...]struct{ name, value int }{
		{unix.IPV6_UNICAST_HOPS, 1}, {unix.IPV6_MULTICAST_HOPS, 1}, // RFC 8966 section 4
		{unix.IPV6_MULTICAST_LOOP, 0}, {unix.IPV6_RECVPKTINFO, 1}, {unix.IPV6_TCLASS, networkControl},
	} {
		if err := unix.SetsockoptInt(s.fd, unix.IPPROTO_IPV6, o.name, o.value); err != nil {
			return os.NewSyscallError("setsockopt", err)
		}
	}
	if err := unix.BindToDevice(s.fd, device); err != nil {
		return os.NewSyscallError("bind to device", err)
	}
	if err := bind(s.fd, s.port); err != nil {
		return err
	}
	membership := &unix.IPv6Mreq{Multiaddr: group.As16(), Interface: uint32(s.index)}
	return os.NewSyscallError("join group", unix.SetsockoptIPv6Mreq(s.fd, unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP, membership))
}

// Fd returns a descriptor that is readable while a packet waits.
func (s *Socket) Fd() int { return s.fd }

// Close closes the socket.
func (s *Socket) Close() { unix.Close(s.fd) }

// peerPort is the port of s.peer, which is in network byte order.
func (s *Socket) peerPort() []byte { return (*[2]byte)(unsafe.Pointer(&s.peer.Port))[:] }

func (s *Socket) call(which uintptr, data []byte) (int, error) {
	s.payload.Base = unsafe.SliceData(data)
	s.payload.SetLen(len(data))
	s.header = unix.Msghdr{
		Name: (*byte)(unsafe.Pointer(&s.peer)), Namelen: unix.SizeofSockaddrInet6,
		Iov: &s.payload, Iovlen: 1, Control: (*byte)(unsafe.Pointer(&s.control)),
	}
	s.header.SetControllen(int(unsafe.Sizeof(s.control)))
	n, errno := messageCall(which, s.fd, &s.header)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

// Send sends one packet from one of our addresses.
func (s *Socket) Send(data []byte, from, to netip.Addr) error {
	return s.SendTo(data, from, netip.AddrPortFrom(to, s.port))
}

// SendTo is Send to any port.
func (s *Socket) SendTo(data []byte, from netip.Addr, to netip.AddrPort) error {
	s.peer = unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: to.Addr().As16(), Scope_id: uint32(s.index)}
	binary.BigEndian.PutUint16(s.peerPort(), to.Port())
	s.control.Level, s.control.Type = unix.IPPROTO_IPV6, unix.IPV6_PKTINFO
	s.control.SetLen(unix.CmsgLen(unix.SizeofInet6Pktinfo))
	s.control.info = unix.Inet6Pktinfo{Addr: from.As16(), Ifindex: uint32(s.index)}
	_, err := s.call(sendmsg, data)
	return err
}

// Receive reads one packet into buffer. The addresses have no zone.
func (s *Socket) Receive(buffer []byte) (data []byte, from netip.AddrPort, to netip.Addr, err error) {
	n, err := s.call(recvmsg, buffer)
	if err == unix.EAGAIN { //nolint:errorlint // a bare errno
		err = ErrEmpty
	}
	from = netip.AddrPortFrom(netip.AddrFrom16(s.peer.Addr), binary.BigEndian.Uint16(s.peerPort()))
	return buffer[:n], from, netip.AddrFrom16(s.control.info.Addr), err
}
