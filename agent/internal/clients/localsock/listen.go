// Package localsock serves stream sockets that only this machine can reach, to
// a bounded number of clients, none of whom can hold up the rest.
//
// Sockets are plain files here, which keeps package net out of the binary.
package localsock

import (
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const backlog = 64

// ErrInUse means that a live process listens at the path.
var ErrInUse = errors.New("another daemon is listening there")

// Listener is a listening socket.
type Listener struct {
	sock *os.File
	path string
	file fs.FileInfo // tells our socket file from a successor's
}

// ListenUnix listens at a path that only the owner and root may connect to. It
// takes the place of a socket that a dead process left, and of nothing else.
func ListenUnix(path string) (*Listener, error) {
	addr, err := unixAddr(path)
	if err != nil {
		return nil, err
	}
	defer lockDir(filepath.Dir(path))()
	if err := removeStale(path); err != nil {
		return nil, err
	}
	// Linux gives the file the socket's mode, so it is private from the start.
	l, err := listen(unix.AF_UNIX, addr, func(fd int) error { return unix.Fchmod(fd, 0o600) })
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("there is no directory %s", filepath.Dir(path))
	} else if err != nil {
		return nil, err
	}
	l.path = path
	l.file, _ = os.Lstat(path) // if it is gone already, Close has nothing to remove
	return l, nil
}

// ListenLoopback listens on a TCP port of ::1, which lo need not have yet.
func ListenLoopback(port uint16) (*Listener, error) {
	addr := &unix.SockaddrInet6{Addr: netip.IPv6Loopback().As16(), Port: int(port)}
	return listen(unix.AF_INET6, addr, func(fd int) error {
		return errors.Join(
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
			unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_FREEBIND, 1),
		)
	})
}

func listen(family int, addr unix.Sockaddr, prepare func(fd int) error) (*Listener, error) {
	sock, err := open(family, func(fd int) error {
		if err := prepare(fd); err != nil {
			return err
		}
		if err := unix.Bind(fd, addr); err != nil {
			return err
		}
		return unix.Listen(fd, backlog)
	})
	if err != nil {
		return nil, err
	}
	return &Listener{sock: sock}, nil
}

func open(family int, setup func(fd int) error) (*os.File, error) {
	fd, err := unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	if err := setup(fd); err != nil {
		unix.Close(fd)
		return nil, err
	}
	return os.NewFile(uintptr(fd), "socket"), nil
}

// accept waits for a client.
func (l *Listener) accept() (*os.File, error) {
	raw, err := l.sock.SyscallConn()
	if err != nil {
		return nil, err
	}
	var client int
	waitErr := raw.Read(func(fd uintptr) bool {
		client, _, err = unix.Accept4(int(fd), unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK)
		return !errors.Is(err, unix.EAGAIN)
	})
	if err := errors.Join(waitErr, err); err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(client), "socket"), nil
}

// Close stops listening and removes the socket's file.
func (l *Listener) Close() {
	if now, err := os.Lstat(l.path); err == nil && os.SameFile(now, l.file) {
		_ = os.Remove(l.path) // the next daemon replaces a dead socket
	}
	l.sock.Close()
}

// Dial connects to a Unix socket. It fails with EAGAIN rather than wait for a
// listener whose backlog is full.
func Dial(path string) (*Conn, error) {
	sock, err := Connect(path)
	if err != nil {
		return nil, err
	}
	return &Conn{sock: sock, patience: writePatience}, nil
}

// Connect is Dial for a caller that sets its own deadlines.
func Connect(path string) (*os.File, error) {
	addr, err := unixAddr(path)
	if err != nil {
		return nil, err
	}
	return open(unix.AF_UNIX, func(fd int) error { return unix.Connect(fd, addr) })
}

func unixAddr(path string) (*unix.SockaddrUnix, error) {
	if strings.HasPrefix(path, "@") {
		path = "./" + path // an abstract socket would have no permissions
	}
	const room = len(unix.RawSockaddrUnix{}.Path) - 1
	if path == "" || len(path) > room || strings.ContainsRune(path, 0) {
		return nil, fmt.Errorf("a socket needs a path of 1 to %d bytes", room)
	}
	return &unix.SockaddrUnix{Name: path}, nil
}

func removeStale(path string) error {
	info, err := os.Lstat(path)
	if err != nil {
		return nil // nothing is there, or bind will name the trouble
	}
	if info.Mode().Type() != fs.ModeSocket {
		return errors.New("a file that is not a socket is in the way")
	}
	switch c, err := Dial(path); {
	case err == nil:
		c.Close()
		return ErrInUse
	case errors.Is(err, unix.EAGAIN): // its backlog is full
		return ErrInUse
	case errors.Is(err, unix.ECONNREFUSED):
		return os.Remove(path)
	default:
		return err
	}
}

// lockDir keeps two daemons that start together from both taking a socket for
// stale. Any user can lock a directory, so it gives up rather than wait long.
func lockDir(path string) (unlock func()) {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return func() {}
	}
	for range 100 {
		if !errors.Is(unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) {
			break
		}
		time.Sleep(5 * time.Millisecond)
	}
	return func() { unix.Close(fd) }
}
