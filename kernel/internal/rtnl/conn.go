package rtnl

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

// bufferSize is that of the largest datagram in a dump.
const bufferSize = 32 << 10

var (
	// ErrLost means that the kernel has dropped messages for want of room.
	ErrLost = errors.New("netlink messages were lost")

	errInterrupted = errors.New("the kernel's list changed while it was read")
	errNoReply     = errors.New("no reply from the kernel")
)

// An Error is the kernel's refusal of a request.
type Error struct {
	Errno unix.Errno
	Text  string // the kernel's own explanation, if it gave one
}

func (e *Error) Error() string {
	if e.Text == "" {
		return e.Errno.Error()
	}
	return e.Text + " (" + e.Errno.Error() + ")"
}

func (e *Error) Unwrap() error { return e.Errno }

// A socket never blocks. It need not: the kernel answers a request before the call
// that sends it returns, and continues a dump within each call that reads it.
type socket struct {
	fd   int
	port uint32
	buf  []byte
}

// dial needs no library. The netlink ones import package net, which costs a
// router's flash more than all of this package does.
func dial(protocol int, groups uint32, readBuffer int) (socket, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
	if err != nil {
		return socket{}, fmt.Errorf("opening a netlink socket: %w", err)
	}
	var name unix.Sockaddr
	if err = unix.Bind(fd, &unix.SockaddrNetlink{Groups: groups}); err == nil {
		name, err = unix.Getsockname(fd)
	}
	if err != nil {
		unix.Close(fd)
		return socket{}, fmt.Errorf("binding a netlink socket: %w", err)
	}
	// Exceeding the system's limit takes privilege. A smaller buffer only means more scans.
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, readBuffer) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, readBuffer)
	}
	return socket{fd: fd, port: name.(*unix.SockaddrNetlink).Pid, buf: make([]byte, bufferSize)}, nil
}

// Close closes the socket. A second call touches no descriptor.
func (s *socket) Close() error {
	fd := s.fd
	s.fd = -1
	return unix.Close(fd)
}

// receive returns the next datagram, or nil if there is none.
func (s *socket) receive() ([]byte, error) {
	for {
		switch n, err := unix.Read(s.fd, s.buf); {
		case errors.Is(err, unix.EINTR):
		case errors.Is(err, unix.EAGAIN):
			return nil, nil
		case errors.Is(err, unix.ENOBUFS):
			return nil, ErrLost
		case err != nil:
			return nil, err
		default:
			return s.buf[:n], nil
		}
	}
}

// A Conn makes requests.
type Conn struct {
	socket
	seq uint32
}

// Dial opens a connection in the network namespace of the calling thread.
func Dial() (*Conn, error) { return dialConn(unix.NETLINK_ROUTE) }

func dialConn(protocol int) (*Conn, error) {
	s, err := dial(protocol, 0, 1<<20)
	if err != nil {
		return nil, err
	}
	// Old kernels lack the option, and all is well without it.
	_ = unix.SetsockoptInt(s.fd, unix.SOL_NETLINK, unix.NETLINK_EXT_ACK, 1)
	return &Conn{socket: s}, nil
}

// send numbers the requests in b, and sends them.
func (c *Conn) send(b []byte) error {
	for rest := b; len(rest) > 0; rest = rest[native.Uint32(rest):] {
		c.seq++
		native.PutUint32(rest[8:], c.seq)
	}
	for {
		if _, err := unix.Write(c.fd, b); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// execute sends one request, which must ask for an acknowledgment or a dump, and
// passes the replies to each. The connection is busy meanwhile.
func (c *Conn) execute(request []byte, each func(Message)) error {
	if err := c.send(finish(request, 0)); err != nil {
		return err
	}
	var interrupted error
	for {
		b, err := c.receive()
		if err != nil {
			c.discard()
			return err
		}
		if b == nil {
			return errNoReply
		}
		for m := range messages(b) {
			if m.Seq != c.seq {
				continue
			}
			if m.Flags&unix.NLM_F_DUMP_INTR != 0 {
				interrupted = errInterrupted
			}
			if m.Type == unix.NLMSG_DONE || m.Type == unix.NLMSG_ERROR {
				if err := parseError(m); err != nil {
					return err
				}
				return interrupted
			}
			if each != nil {
				each(m)
			}
		}
	}
}

// discard reads whatever is waiting.
func (s *socket) discard() {
	for {
		if b, err := s.receive(); b == nil && !errors.Is(err, ErrLost) {
			return
		}
	}
}

// dump lists the kernel's objects of a kind. If the list changes meanwhile, it
// calls reset and starts again.
func (c *Conn) dump(kind uint16, family uint8, headerSize int, reset func(), each func(Message)) (err error) {
	for range 10 {
		request := append(appendHeader(nil, kind, unix.NLM_F_DUMP), make([]byte, headerSize)...)
		request[unix.SizeofNlMsghdr] = family
		reset()
		if err = c.execute(request, each); !errors.Is(err, errInterrupted) {
			break
		}
	}
	return err
}

// parseError returns the error, if any, in an acknowledgment or the end of a dump.
func parseError(m Message) error {
	if len(m.Body) < 4 || native.Uint32(m.Body) == 0 {
		return nil
	}
	e := &Error{Errno: unix.Errno(-int32(native.Uint32(m.Body)))}
	if rest := m.Body[4:]; m.Type == unix.NLMSG_ERROR && len(rest) >= unix.SizeofNlMsghdr {
		// The explanation follows a copy of the request.
		if n := native.Uint32(rest); uint64(n)+3 <= uint64(len(rest)) {
			for kind, v := range attributes(rest[align(int(n)):]) {
				if kind == unix.NLMSGERR_ATTR_MSG {
					e.Text = v.string()
				}
			}
		}
	}
	return e
}
