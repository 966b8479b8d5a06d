package testbed

import (
	"errors"
	"net/netip"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"shinar/protocol/wire"
)

// A Peer is a Babel socket on one interface, for a test to play a router.
type Peer struct {
	iface *Iface
	// A net.UDPConn would look each packet's zone up among the machine's own
	// interfaces, which is slow, and takes a lock that the daemons need.
	file *os.File
	raw  syscall.RawConn
}

// Peer opens the Babel port on this interface, and joins the Babel group.
func (i *Iface) Peer() *Peer {
	n := i.Node
	n.t.Helper()
	fd := n.socket(unix.AF_INET6, unix.SOCK_DGRAM, 0)
	file := os.NewFile(uintptr(fd), "babel")
	n.t.Cleanup(func() { file.Close() })
	n.must(errors.Join(
		unix.BindToDevice(fd, i.Name),
		unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_LOOP, 0),
		unix.SetsockoptIPv6Mreq(fd, unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP,
			&unix.IPv6Mreq{Multiaddr: wire.Group().As16(), Interface: uint32(i.Index)}),
		unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_FREEBIND, 1),
		unix.Bind(fd, &unix.SockaddrInet6{Port: wire.Port}),
	), "Babel socket")
	raw, err := file.SyscallConn()
	n.must(err, "Babel socket")
	return &Peer{iface: i, file: file, raw: raw}
}

// Send multicasts a packet as it is.
func (p *Peer) Send(packet []byte) { p.SendFrom(netip.Addr{}, wire.Group(), packet) }

// SendTo sends a packet to one neighbour.
func (p *Peer) SendTo(dst netip.Addr, packet []byte) { p.SendFrom(netip.Addr{}, dst, packet) }

// SendFrom sends a packet from any address, the peer's or not. An invalid src
// stands for the link-local address, and an invalid dst for the Babel group.
func (p *Peer) SendFrom(src, dst netip.Addr, packet []byte) {
	if !dst.IsValid() {
		dst = wire.Group()
	}
	from := unix.PktInfo6(&unix.Inet6Pktinfo{Addr: src.As16(), Ifindex: uint32(p.iface.Index)})
	_ = p.raw.Write(func(fd uintptr) bool {
		// A packet is lost on a link that is down, as any router's would be.
		err := unix.Sendmsg(int(fd), packet, from, &unix.SockaddrInet6{Addr: dst.As16(), Port: wire.Port}, 0)
		return !errors.Is(err, unix.EAGAIN)
	})
}

// Receive returns the next packet and its sender, or nil after the timeout.
func (p *Peer) Receive(timeout time.Duration) (packet []byte, from netip.Addr) {
	_ = p.file.SetReadDeadline(time.Now().Add(timeout))
	return p.read(make([]byte, jumboMTU))
}

// read returns nil once the deadline has passed or the socket is closed.
func (p *Peer) read(buf []byte) (packet []byte, from netip.Addr) {
	_ = p.raw.Read(func(fd uintptr) bool {
		size, sender, err := unix.Recvfrom(int(fd), buf, 0)
		if err == nil {
			packet, from = buf[:size], netip.AddrFrom16(sender.(*unix.SockaddrInet6).Addr)
		}
		return err == nil
	})
	return packet, from
}
