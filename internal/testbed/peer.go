package testbed

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const babelPort = 6696

var babelGroup = netip.MustParseAddr("ff02::1:6")

// A Peer is a Babel socket on one interface, for a test to play a router.
type Peer struct {
	iface *Iface
	conn  *net.UDPConn
}

// Peer opens the Babel port on this interface, and joins the Babel group.
func (i *Iface) Peer() *Peer {
	n := i.Node
	n.t.Helper()
	fd := n.socket(unix.AF_INET6, unix.SOCK_DGRAM, 0)
	file := os.NewFile(uintptr(fd), "babel")
	defer file.Close()
	n.must(errors.Join(
		unix.BindToDevice(fd, i.Name),
		unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_LOOP, 0),
		unix.SetsockoptIPv6Mreq(fd, unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP,
			&unix.IPv6Mreq{Multiaddr: babelGroup.As16(), Interface: uint32(i.Index)}),
		unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_FREEBIND, 1),
		unix.Bind(fd, &unix.SockaddrInet6{Port: babelPort}),
	), "Babel socket")
	conn, err := net.FilePacketConn(file)
	n.must(err, "Babel socket")
	n.t.Cleanup(func() { conn.Close() })
	return &Peer{iface: i, conn: conn.(*net.UDPConn)}
}

// Send multicasts a packet as it is.
func (p *Peer) Send(packet []byte) { p.SendFrom(netip.Addr{}, babelGroup, packet) }

// SendTo sends a packet to one neighbour.
func (p *Peer) SendTo(dst netip.Addr, packet []byte) { p.SendFrom(netip.Addr{}, dst, packet) }

// SendFrom sends a packet from any address, the peer's or not. An invalid src
// stands for the link-local address, and an invalid dst for the Babel group.
func (p *Peer) SendFrom(src, dst netip.Addr, packet []byte) {
	n := p.iface.Node
	n.t.Helper()
	if !dst.IsValid() {
		dst = babelGroup
	}
	from := unix.PktInfo6(&unix.Inet6Pktinfo{Addr: src.As16(), Ifindex: uint32(p.iface.Index)})
	_, _, err := p.conn.WriteMsgUDPAddrPort(packet, from, netip.AddrPortFrom(dst.WithZone(strconv.Itoa(p.iface.Index)), babelPort))
	// A packet is lost on a link that is down or full, as any router's would be.
	if _, lost := errors.AsType[syscall.Errno](err); !lost && !errors.Is(err, net.ErrClosed) {
		n.must(err, "send")
	}
}

// Receive returns the next packet and its sender, or nil after the timeout.
func (p *Peer) Receive(timeout time.Duration) (packet []byte, from netip.Addr) {
	buf := make([]byte, 9000)
	_ = p.conn.SetReadDeadline(time.Now().Add(timeout))
	size, sender, err := p.conn.ReadFromUDPAddrPort(buf)
	if err != nil {
		return nil, netip.Addr{}
	}
	return buf[:size], sender.Addr().WithZone("")
}
