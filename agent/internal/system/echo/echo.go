// Package echo sends ICMP echo requests by one uplink, and never blocks.
//
// The routing table is no guide to that uplink: it may prefer another, and while
// this one is dark it says "unreachable". So a request is handed to the uplink's
// gateway, by one of two paths:
//
//   - The ordinary one passes the firewall, and is translated as real traffic is.
//     But a firewall that marks it has it routed afresh, and a rule may reject it.
//   - The direct one is a packet socket, which no mark or rule can divert. It gets
//     no NAT, and while it is open the kernel filters each packet of the link for it.
package echo

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"
)

// A Way is a link, and the router on it that leads to the ISP, if it has one.
type Way struct {
	Ifindex int
	Device  string
	Gateway netip.Addr
}

func (w Way) nextHop(target netip.Addr) netip.Addr {
	if w.Gateway.IsValid() {
		return w.Gateway
	}
	return target
}

// A Probe is one way to ask whether the ISP works.
type Probe struct {
	From, To netip.Addr
	Direct   bool
}

// A Socket sends the probes of one address family one Way.
type Socket struct {
	way Way
	codec
	// On old kernels, an ICMPv6 socket cannot be given the IP header. So the
	// ordinary path has a socket for each direction.
	out, in int
	direct  *directPath // nil while it is not needed
}

// Open returns a Socket for IPv4 or for IPv6.
func Open(w Way, is4 bool) (*Socket, error) {
	s := &Socket{way: w, codec: codec{is4: is4}}
	binary.BigEndian.PutUint64(s.token[:], rand.Uint64())
	family, icmp := unix.AF_INET6, unix.IPPROTO_ICMPV6
	if is4 {
		family, icmp = unix.AF_INET, unix.IPPROTO_ICMP
	}
	var err error
	s.out, err = openSocket(family, unix.SOCK_RAW, unix.IPPROTO_RAW)
	if err != nil {
		return nil, err
	}
	s.in, err = openSocket(family, unix.SOCK_RAW, icmp)
	if err != nil {
		unix.Close(s.out)
		return nil, err
	}
	err = errors.Join(unix.BindToDevice(s.out, w.Device), unix.BindToDevice(s.in, w.Device), s.attachFilter(s.in, is4))
	if err != nil {
		s.Close()
		return nil, os.NewSyscallError("setsockopt", err)
	}
	return s, nil
}

func openSocket(family, kind, protocol int) (int, error) {
	fd, err := unix.Socket(family, kind|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
	if errors.Is(err, os.ErrPermission) {
		return fd, errors.New("sending echo requests needs CAP_NET_RAW")
	}
	return fd, os.NewSyscallError("socket", err)
}

// Close releases the Socket.
func (s *Socket) Close() {
	unix.Close(s.out)
	unix.Close(s.in)
	s.CloseDirect()
}

// CloseDirect gives up the direct path, until a probe asks for it again.
func (s *Socket) CloseDirect() {
	if s.direct != nil {
		s.direct.close()
		s.direct = nil
	}
}

// Send sends a request, whose reply will carry the number. A request that waits in
// vain for the gateway's link-layer address counts as sent.
func (s *Socket) Send(p Probe, number uint16) error {
	packet, next := s.request(p, number), s.way.nextHop(p.To)
	if p.Direct {
		return s.sendDirect(packet, next)
	}
	if s.is4 {
		return os.NewSyscallError("sendto", unix.Sendto(s.out, packet, 0, &unix.SockaddrInet4{Addr: next.As4()}))
	}
	// A link with no gateway may have only source-specific routes to look up.
	source := unix.PktInfo6(&unix.Inet6Pktinfo{Addr: p.From.As16(), Ifindex: uint32(s.way.Ifindex)})
	to := &unix.SockaddrInet6{Addr: next.As16(), ZoneId: uint32(s.way.Ifindex)}
	return os.NewSyscallError("sendmsg", unix.Sendmsg(s.out, packet, source, to, 0))
}

func (s *Socket) sendDirect(packet []byte, next netip.Addr) error {
	if s.direct == nil {
		path, err := openDirect(s.way, &s.codec)
		if err != nil {
			return err
		}
		s.direct = path
	}
	return s.direct.send(packet, next)
}

// Receive returns the numbers of the requests answered since the last call.
func (s *Socket) Receive() []uint16 {
	numbers := s.readReplies(s.in, s.is4)
	if s.direct != nil {
		numbers = append(numbers, s.readReplies(s.direct.fd, true)...)
		if len(numbers) == 0 {
			s.direct.forgetNeighbours()
		}
	}
	return numbers
}

func (s *Socket) readReplies(fd int, withHeader bool) (numbers []uint16) {
	const most = 256 // replies read at once, lest a flood hold up the daemon
	var buf [128]byte
	for range most {
		n, err := unix.Read(fd, buf[:])
		if err != nil {
			break
		}
		if number, ok := s.parseReply(buf[:n], withHeader); ok {
			numbers = append(numbers, number)
		}
	}
	return numbers
}
