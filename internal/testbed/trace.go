package testbed

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"
)

// ListenUDP opens a socket in the node, such as "[2001:db8::1]:0", until the test
// ends.
func (n *Node) ListenUDP(addrPort string) *net.UDPConn {
	n.t.Helper()
	local, err := netip.ParseAddrPort(addrPort)
	n.must(err, "listen")
	conn := n.listenUDP(local)
	n.t.Cleanup(func() { conn.Close() })
	return conn
}

func (n *Node) listenUDP(local netip.AddrPort) (conn *net.UDPConn) {
	n.t.Helper()
	var err error
	n.Do(func() { conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(local)) })
	n.must(err, "listen")
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { growReceiveBuffer(int(fd)) })
	}
	return conn
}

// A flow is a socket that sends to dst, and one in each node that has dst.
type flow struct {
	sender    *net.UDPConn
	receivers []*net.UDPConn
	dst       netip.AddrPort
}

// openFlow lets the kernel choose the source if src is empty.
func (n *Node) openFlow(src, dst string) *flow {
	n.t.Helper()
	f := &flow{dst: netip.AddrPortFrom(n.parseAddr(dst), 0)}
	for _, other := range n.nw.Nodes() {
		if other.checkLocal(f.dst.Addr()) == nil {
			conn := other.listenUDP(f.dst)
			f.dst = conn.LocalAddr().(*net.UDPAddr).AddrPort()
			f.receivers = append(f.receivers, conn)
		}
	}
	var from netip.AddrPort
	if src != "" {
		from = netip.AddrPortFrom(n.parseAddr(src), 0)
	}
	f.sender = n.listenUDP(from)
	if f.dst.Port() == 0 {
		const discard = 9
		f.dst = netip.AddrPortFrom(f.dst.Addr(), discard)
	}
	return f
}

func (f *flow) send(payload []byte) error {
	_, err := f.sender.WriteToUDPAddrPort(payload, f.dst)
	return err
}

// receive lends each payload to got, until the flow is closed.
func (f *flow) receive(got func(payload []byte)) {
	for _, conn := range f.receivers {
		go func() {
			buf := make([]byte, 64)
			for size, err := conn.Read(buf); err == nil; size, err = conn.Read(buf) {
				got(buf[:size])
			}
		}()
	}
}

func (f *flow) close() {
	f.sender.Close()
	for _, conn := range f.receivers {
		conn.Close()
	}
}

// A Path is the way that one packet went.
type Path struct {
	Nodes     []string // from the sender to the last node that the packet reached
	Delivered bool
}

// String gives the names, such as "h a b", and then " (lost)" if need be.
func (p Path) String() string {
	if !p.Delivered {
		return strings.Join(p.Nodes, " ") + " (lost)"
	}
	return strings.Join(p.Nodes, " ")
}

// Trace sends one UDP packet from the node, and watches it cross each link. It
// needs no way back. Inside a tunnel, the packet is followed link by link.
func (n *Node) Trace(src, dst string) Path {
	const poll, idlePolls = 10 * time.Millisecond, 25
	n.t.Helper()
	f := n.openFlow(src, dst)
	defer f.close()
	t := n.nw.openTap(0)
	defer t.close()

	delivered := make(chan struct{})
	deliver := sync.OnceFunc(func() { close(delivered) })
	f.receive(func([]byte) { deliver() })
	path, token, ends := Path{Nodes: []string{n.Name}}, fmt.Appendf(nil, "trace %x", rand.Uint64()), n.nw.ends()
	if f.send(token) != nil {
		return path
	}
	// Counting polls rather than time lets the whole machine stall unharmed.
	for idle := 0; !path.Delivered && idle < idlePolls; idle++ {
		select {
		case <-delivered:
			path.Delivered = true
		case <-time.After(poll):
		}
		t.drain(func(port int, _ time.Time, b []byte) {
			if frame := (Frame{Data: b[offloadHeader:]}); frame.carries(token) {
				if to := addressee(ends, port, frame); to != nil {
					path.Nodes, idle = append(path.Nodes, to.Node.Name), 0
				}
			}
		})
	}
	return path
}

// carries reports whether payload is in the frame, perhaps inside tunnels.
func (f Frame) carries(payload []byte) bool {
	const vxlanHeader = 8
	d, ok := f.UDP()
	if ok && d.Dst.Port() == vxlanPort && len(d.Payload) > vxlanHeader {
		return Frame{Data: d.Payload[vxlanHeader:]}.carries(payload)
	}
	return ok && bytes.Equal(d.Payload, payload)
}

// addressee returns the interface that a frame, entering by port, is meant for.
func addressee(ends []*Iface, port int, f Frame) *Iface {
	at := slices.IndexFunc(ends, func(i *Iface) bool { return i.port.Index == port })
	if at < 0 {
		return nil
	}
	others := slices.DeleteFunc(slices.Clone(ends), func(i *Iface) bool { return i.link != ends[at].link || i == ends[at] })
	for _, other := range others {
		if len(others) == 1 || bytes.HasPrefix(f.Data, other.mac) {
			return other
		}
	}
	return nil
}

// CheckPath traces a packet, and returns an error unless its [Path] reads as
// want. An empty want is content with any path that delivers.
func (n *Node) CheckPath(src, dst, want string) error {
	n.t.Helper()
	got := n.Trace(src, dst)
	if got.String() == want || want == "" && got.Delivered {
		return nil
	}
	return fmt.Errorf("packet to %s%s went %q%s", dst, field("from", src), got, field("instead of", want))
}

// WaitPath waits until [Node.CheckPath] is content.
func (n *Node) WaitPath(src, dst, want string) {
	n.t.Helper()
	Eventually(n.t, Patience, func() error { return n.CheckPath(src, dst, want) })
}
