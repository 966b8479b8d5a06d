package rtnl

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"
	"unsafe"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// bufferSize is that of the largest datagram in a dump.
const bufferSize = 32 << 10

// ErrLost means that the kernel has dropped messages for want of room.
var ErrLost = errors.New("netlink messages were lost")

// An Error is the kernel's refusal of a request.
type Error struct {
	Errno unix.Errno
	Text  string // the kernel's own explanation, if it gave one

	seq uint32 // of the request
}

func (e *Error) Error() string {
	if e.Text == "" {
		return e.Errno.Error()
	}
	return e.Text + " (" + e.Errno.Error() + ")"
}

func (e *Error) Unwrap() error { return e.Errno }

// A Message is a netlink message.
type Message struct {
	Type, Flags uint16
	Seq         uint32
	Body        []byte
}

// A socket is read only when something waits, so it never blocks. It need not: the
// kernel answers a request before the call that sends it returns, and continues a
// dump within each call that reads it.
type socket struct {
	conn *netlink.Conn
	raw  syscall.RawConn
	fd   int // only for polling
}

func dial(protocol int, groups uint32, readBuffer int) (socket, error) {
	conn, err := netlink.Dial(protocol, &netlink.Config{Groups: groups, MessageBufferSize: bufferSize})
	if err != nil {
		return socket{}, fmt.Errorf("opening a netlink socket: %w", err)
	}
	s := socket{conn: conn}
	s.raw, err = conn.SyscallConn()
	if err == nil {
		err = s.raw.Control(func(fd uintptr) { s.fd = int(fd) })
	}
	if err != nil {
		return socket{}, errors.Join(fmt.Errorf("opening a netlink socket: %w", err), conn.Close())
	}
	_ = conn.SetReadBuffer(readBuffer) // a smaller one only means more scans
	return s, nil
}

// Close closes the socket. A second call touches no descriptor.
func (s *socket) Close() error {
	s.fd = -1
	return s.conn.Close()
}

// Waiting reports whether there is something to read.
func (s *socket) Waiting() bool {
	fd, noWait := unix.PollFd{Fd: int32(s.fd), Events: unix.POLLIN}, unix.Timespec{}
	for { // an ordinary call would rouse the runtime's monitor thread after each write
		n, _, errno := unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&fd)), 1, uintptr(unsafe.Pointer(&noWait)), 0, 0, 0)
		if errno != unix.EINTR {
			return errno == 0 && n > 0
		}
	}
}

// writeDatagram sends messages that are encoded already. The kernel works through them
// within the call, and a raw one spares the runtime from starting a thread meanwhile.
func (s *socket) writeDatagram(messages []byte) error {
	var errno unix.Errno
	err := s.raw.Control(func(fd uintptr) {
		_, _, errno = unix.RawSyscall(unix.SYS_WRITE, fd, uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)))
	})
	if errno != 0 {
		return os.NewSyscallError("write", errno)
	}
	return err
}

// receiveDump passes on the messages of a dump that has begun, up to its end.
func (s *socket) receiveDump(each func(Message)) error {
	for m, err := range s.conn.ReceiveIter() {
		if err != nil {
			return translate(err)
		}
		each(Message{uint16(m.Header.Type), uint16(m.Header.Flags), m.Header.Sequence, m.Data})
	}
	return nil
}

// receive passes on the messages of one datagram, which must be waiting.
func (s *socket) receive(each func(Message)) error {
	// Some kernels mark a lone message as part of a dump, for whose end the library
	// would wait for ever. A deadline in the past stops it after this datagram.
	var stopped bool
	err := s.receiveDump(func(m Message) {
		if m.Flags&unix.NLM_F_MULTI != 0 {
			stopped = s.conn.SetReadDeadline(time.Unix(0, 1)) == nil
		}
		each(m)
	})
	if !stopped {
		return err
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = nil
	}
	return errors.Join(err, s.conn.SetReadDeadline(time.Time{}))
}

// discard reads whatever is waiting.
func (s *socket) discard() {
	for s.Waiting() {
		_ = s.receive(func(Message) {}) // the caller has an error to report already
	}
}

// translate turns the library's error into an Error or ErrLost, if it is either.
func translate(err error) error {
	op, ok := errors.AsType[*netlink.OpError](err)
	if !ok {
		return err
	}
	// The library wraps the errno of a system call, and leaves that of a reply bare.
	if errno, refused := op.Err.(unix.Errno); refused { //nolint:errorlint // see above
		return &Error{Errno: errno, Text: op.Message, seq: op.Sequence}
	}
	if errors.Is(err, unix.ENOBUFS) {
		return ErrLost
	}
	return err
}
