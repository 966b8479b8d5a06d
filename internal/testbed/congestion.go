package testbed

import (
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Shape puts a token bucket before each end, written as for tc-tbf(8):
// "rate 1mbit burst 4k limit 375k".
func (l *Link) Shape(tbf string) {
	l.nw.t.Helper()
	for _, end := range l.Ends() {
		l.nw.wire.Run("tc", slices.Concat([]string{"qdisc", "replace", "dev", end.port.Name, "root", "tbf"}, strings.Fields(tbf))...)
	}
}

// Stall holds every frame on the link for the duration, and then returns. It
// begins at the worst moment: with the next Babel multicast from this end, which
// on a settled link has a Hello.
func (i *Iface) Stall(duration time.Duration) {
	i.Node.t.Helper()
	var end time.Time
	begun := make(chan struct{})
	i.link.Filter(func(f Frame) (time.Duration, bool) {
		if end.IsZero() && f.From == i && f.Multicast() && f.Babel() != nil {
			end = time.Now().Add(duration)
			close(begun)
		}
		return max(0, time.Until(end)), true
	})
	select {
	case <-begun:
		time.Sleep(time.Until(end))
	case <-time.After(Patience):
		i.Node.t.Fatalf("%s sends no Babel multicast on %s", i.Node, i)
	}
}

// Upload runs so many TCP flows at full speed to dst, an address of the server,
// and returns the octets that arrived in the time. To fill a queue they must
// pass a router first: a kernel holds back its own sockets when its queues grow.
func (n *Node) Upload(server *Node, dst string, flows int, duration time.Duration) int64 {
	n.t.Helper()
	var listener net.Listener
	var err error
	server.Do(func() { listener, err = net.Listen("tcp", net.JoinHostPort(dst, "0")) })
	server.must(err, "listen")
	defer listener.Close()

	var senders, receivers []net.Conn
	for range flows {
		sender := n.dialGreedy(listener.Addr().String())
		defer sender.Close()
		receiver, err := listener.Accept()
		server.must(err, "accept")
		defer receiver.Close()
		senders, receivers = append(senders, sender), append(receivers, receiver)
	}

	var arrived atomic.Int64
	var running sync.WaitGroup
	end := time.Now().Add(duration)
	for i := range flows {
		_ = senders[i].SetDeadline(end)
		_ = receivers[i].SetDeadline(end)
		running.Go(func() {
			for chunk := make([]byte, 1<<16); ; {
				if _, err := senders[i].Write(chunk); err != nil {
					return
				}
			}
		})
		running.Go(func() {
			octets, _ := io.Copy(io.Discard, receivers[i]) // It ends at the deadline.
			arrived.Add(octets)
		})
	}
	running.Wait()
	return arrived.Load()
}

// dialGreedy opens a connection that slows down only for loss, whatever the
// machine's default, and that drops what is unsent when it is closed.
func (n *Node) dialGreedy(address string) (conn net.Conn) {
	n.t.Helper()
	dialer := net.Dialer{Timeout: Patience, Control: func(_, _ string, raw syscall.RawConn) (err error) {
		_ = raw.Control(func(fd uintptr) { err = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, "reno") })
		return err
	}}
	var err error
	n.Do(func() { conn, err = dialer.Dial("tcp", address) })
	n.must(err, "connect")
	n.must(conn.(*net.TCPConn).SetLinger(0), "connect")
	return conn
}

// Behind adds a host with one IPv6 address, whose only way out is this router.
func (n *Node) Behind(name, addr string) *Node {
	n.t.Helper()
	host := n.nw.Host(name)
	n.nw.Link(n, host)
	up, down := host.To(n).AddAddr(addr), n.To(host)
	host.AddRoute("::/0 via %v dev %s", down.LinkLocal(), up)
	// As the kernel's own, the route is not announced.
	n.AddRoute("%s dev %s proto %d", addr, down, unix.RTPROT_KERNEL)
	return host
}
