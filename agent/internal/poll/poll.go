// Package poll lets one goroutine wait for many descriptors, a timeout and
// other goroutines at once.
package poll

import (
	"encoding/binary"
	"errors"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A Poller is an epoll set that sleeps in the Go runtime's own poller, so that
// waiting ties up no thread.
type Poller struct {
	fd      int
	file    *os.File
	conn    syscall.RawConn
	wake    *os.File // an eventfd; a File, so that Wake is safe after Close
	onReady map[int32]func()

	events  [64]unix.EpollEvent
	ready   int
	collect func(uintptr) bool
}

// New returns an empty Poller.
func New() (*Poller, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create", err)
	}
	err = unix.SetNonblock(fd, true)
	p := &Poller{fd: fd, file: os.NewFile(uintptr(fd), "epoll"), onReady: make(map[int32]func())}
	p.collect = func(uintptr) bool {
		p.ready, _ = unix.EpollWait(fd, p.events[:], 0) // only a signal can fail it
		return p.ready > 0
	}
	if err == nil {
		p.conn, err = p.file.SyscallConn()
	}
	if err == nil {
		err = p.addWake()
	}
	if err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

func (p *Poller) addWake() error {
	fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
	if err != nil {
		return os.NewSyscallError("eventfd", err)
	}
	p.wake = os.NewFile(uintptr(fd), "eventfd")
	var count [8]byte
	return p.Add(fd, func() { _, _ = p.wake.Read(count[:]) })
}

// Add has Wait call onReady whenever fd is readable.
func (p *Poller) Add(fd int, onReady func()) error {
	err := unix.EpollCtl(p.fd, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(fd)})
	if err == nil {
		p.onReady[int32(fd)] = onReady
	}
	return os.NewSyscallError("epoll_ctl", err)
}

// Remove undoes Add.
func (p *Poller) Remove(fd int) {
	_ = unix.EpollCtl(p.fd, unix.EPOLL_CTL_DEL, fd, nil) // closing fd removes it too
	delete(p.onReady, int32(fd))
}

// Wait sleeps until something is ready, for at most the timeout, and serves
// what is. It looks once more after a timeout, so that a process that was held
// up reads its packets before it runs its timers.
func (p *Poller) Wait(timeout time.Duration) error {
	p.ready = 0
	if timeout > 0 {
		err := p.file.SetReadDeadline(time.Now().Add(min(timeout, time.Hour)))
		if err == nil {
			err = p.conn.Read(p.collect)
		}
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
	}
	if p.ready <= 0 && !p.collect(0) {
		return nil
	}
	for _, event := range p.events[:p.ready] {
		if onReady := p.onReady[event.Fd]; onReady != nil {
			onReady()
		}
	}
	return nil
}

// Wake ends the current or the next Wait. Any goroutine may call it.
func (p *Poller) Wake() {
	_, _ = p.wake.Write(binary.NativeEndian.AppendUint64(nil, 1)) // fails only after Close
}

// Close releases the Poller, but not the descriptors added to it.
func (p *Poller) Close() {
	p.file.Close()
	p.wake.Close()
}
