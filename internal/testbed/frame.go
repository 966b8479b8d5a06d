package testbed

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"shinar/protocol/wire"
)

// A Frame is an Ethernet frame on its way across a link.
type Frame struct {
	From *Iface
	Time time.Time
	Data []byte
}

// Multicast reports whether the frame is sent to a group, or to all.
func (f Frame) Multicast() bool { return f.Data[0]&1 != 0 }

// A Datagram is a UDP packet.
type Datagram struct {
	Src, Dst netip.AddrPort
	Payload  []byte
}

// UDP returns the datagram in the frame, if it holds one.
func (f Frame) UDP() (d Datagram, ok bool) {
	const ethernetHeader, udpHeader = 14, 8
	if len(f.Data) < ethernetHeader {
		return d, false
	}
	var src, dst netip.Addr
	var udp []byte
	switch ip, kind := f.Data[ethernetHeader:], binary.BigEndian.Uint16(f.Data[12:]); {
	case kind == unix.ETH_P_IP && len(ip) >= 20 && ip[0] == 0x45 && ip[9] == unix.IPPROTO_UDP:
		src, dst, udp = netip.AddrFrom4([4]byte(ip[12:])), netip.AddrFrom4([4]byte(ip[16:])), ip[20:]
	case kind == unix.ETH_P_IPV6 && len(ip) >= 40 && ip[6] == unix.IPPROTO_UDP:
		src, dst, udp = netip.AddrFrom16([16]byte(ip[8:])), netip.AddrFrom16([16]byte(ip[24:])), ip[40:]
	}
	if len(udp) < udpHeader {
		return d, false
	}
	return Datagram{
		Src:     netip.AddrPortFrom(src, binary.BigEndian.Uint16(udp)),
		Dst:     netip.AddrPortFrom(dst, binary.BigEndian.Uint16(udp[2:])),
		Payload: udp[udpHeader:],
	}, true
}

// Babel returns the Babel packet in the frame, or nil.
func (f Frame) Babel() []byte {
	if d, ok := f.UDP(); ok && d.Dst.Port() == wire.Port {
		return d.Payload
	}
	return nil
}

// A tap is a packet socket that reads the frames entering the wire.
type tap struct {
	file    *os.File
	raw     syscall.RawConn
	buf     [1<<16 + 256]byte
	control [64]byte
}

// offloadHeader is the size of the struct virtio_net_hdr that precedes each
// frame on a tap. A veth leaves checksums and segmentation undone, and the
// header says so; it must go along with a frame that is passed on.
const offloadHeader = 10

// openTap listens to one port of the wire, or to all for index 0.
func (nw *Network) openTap(index int) *tap {
	nw.t.Helper()
	fd := nw.wire.socket(unix.AF_PACKET, unix.SOCK_RAW, 0)
	everyProtocol := native.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	nw.must(errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1),
		ignoreOutgoing(fd),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everyProtocol, Ifindex: index}),
	), "packet socket")
	t := &tap{file: os.NewFile(uintptr(fd), "tap")}
	var err error
	t.raw, err = t.file.SyscallConn()
	nw.must(err, "packet socket")
	return t
}

// ignoreOutgoing has a packet socket hear only what arrives. Before Linux 4.20, that takes a filter.
func ignoreOutgoing(fd int) error {
	err := unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1)
	if !errors.Is(err, unix.ENOPROTOOPT) {
		return err
	}
	const packetType = 0xfffff004 // SKF_AD_OFF + SKF_AD_PKTTYPE
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: packetType},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: unix.PACKET_OUTGOING, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: 0},
		{Code: unix.BPF_RET | unix.BPF_K, K: 1 << 30},
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &program)
}

// A frameFunc is lent a frame, offload header included, with the index of its
// port and the kernel's time of its arrival.
type frameFunc func(port int, at time.Time, b []byte)

// each calls f for each frame until the tap is closed.
func (t *tap) each(f frameFunc) {
	for t.raw.Read(func(fd uintptr) bool { return t.read(fd, f) }) == nil {
	}
}

// drain calls f for each frame that has already come.
func (t *tap) drain(f frameFunc) {
	_ = t.raw.Control(func(fd uintptr) {
		for t.read(fd, f) {
		}
	})
}

// read takes one frame, and returns false if none is waiting.
func (t *tap) read(fd uintptr, f frameFunc) bool {
	size, controlSize, _, from, err := unix.Recvmsg(int(fd), t.buf[:], t.control[:], 0)
	// A port that goes down gives one error, and works again when it comes up.
	if port, ok := from.(*unix.SockaddrLinklayer); ok && err == nil {
		f(port.Ifindex, arrival(t.control[:controlSize]), t.buf[:size])
	}
	return !errors.Is(err, unix.EAGAIN)
}

func arrival(control []byte) time.Time {
	var stamp unix.Timespec
	if _, data, _, err := unix.ParseOneSocketControlMessage(control); err == nil {
		if _, err := binary.Decode(data, native, &stamp); err == nil {
			return time.Unix(stamp.Unix())
		}
	}
	return time.Now()
}

// close does not wait for the kernel, which takes milliseconds over it.
func (t *tap) close() {
	_ = t.file.SetDeadline(time.Unix(1, 0))
	go t.file.Close()
}
