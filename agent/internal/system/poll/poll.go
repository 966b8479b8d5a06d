// Package poll lets one goroutine wait for many descriptors, a deadline and
// other goroutines at once.
package poll

import (
	"encoding/binary"
	"errors"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A Poller is an epoll set that sleeps in the Go runtime's own poller, so that
// waiting ties up no thread.
//
// Go's timers and its ordinary system calls each rouse the runtime's monitor
// thread, several times over. An idle Poller uses neither, and so wakes once
// for each event.
type Poller struct {
	fd, timer int
	file      *os.File
	conn      syscall.RawConn
	wake      *os.File // an eventfd; a File, so that Wake is safe after Close
	onReady   map[int32]func()

	events  [64]unix.EpollEvent
	ready   int
	slept   bool
	woke    time.Time
	collect func(uintptr) bool
}

// longTurn is how long the Poller's goroutine may go without sleeping, before others get a turn.
const longTurn = 10 * time.Millisecond

// New returns an empty Poller.
func New() (*Poller, error) {
	fd, epollErr := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	timer, timerErr := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC)
	wake, wakeErr := unix.Eventfd(0, unix.EFD_CLOEXEC)
	err := errors.Join(epollErr, timerErr, wakeErr, unix.SetNonblock(fd, true))
	p := &Poller{
		fd: fd, timer: timer, file: os.NewFile(uintptr(fd), "epoll"), wake: os.NewFile(uintptr(wake), "eventfd"),
		onReady: make(map[int32]func()),
	}
	p.collect = p.look
	if err == nil {
		var count [8]byte
		p.conn, err = p.file.SyscallConn()
		err = errors.Join(err, p.Add(wake, func() { _, _ = p.wake.Read(count[:]) }), p.Add(timer, nil))
	}
	if err != nil {
		p.Close()
		return nil, os.NewSyscallError("event loop", err)
	}
	return p, nil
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

// Wait sleeps until something is ready, for at most the timeout, and serves all
// that is. So a process that was held up reads its packets before its timers run.
func (p *Poller) Wait(timeout time.Duration) error {
	p.ready, p.slept = 0, false
	if timeout > 0 {
		if err := errors.Join(p.setTimer(min(timeout, time.Hour)), p.conn.Read(p.collect)); err != nil {
			return err
		}
	}
	switch {
	case p.slept:
		p.woke = time.Now()
	case time.Since(p.woke) > longTurn:
		// An ordinary call keeps the runtime's monitor awake, to give the other goroutines their turns.
		n, _ := unix.EpollWait(p.fd, p.events[:], 0) // only a signal can fail it
		p.ready = max(n, 0)
	case timeout <= 0:
		p.look(0)
	}
	for _, event := range p.events[:p.ready] {
		if onReady := p.onReady[event.Fd]; onReady != nil {
			onReady()
		}
	}
	return nil
}

// setTimer also clears an expiry that has not been read.
func (p *Poller) setTimer(timeout time.Duration) error {
	setting := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(timeout))}
	_, _, errno := unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, uintptr(p.timer), 0, uintptr(unsafe.Pointer(&setting)), 0, 0, 0)
	if errno != 0 {
		return os.NewSyscallError("timerfd_settime", errno)
	}
	return nil
}

// look reports whether anything is ready.
func (p *Poller) look(uintptr) bool {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT,
		uintptr(p.fd), uintptr(unsafe.Pointer(&p.events)), uintptr(len(p.events)), 0, 0, 0)
	if errno != 0 || n == 0 {
		p.slept = true
		return errno != 0
	}
	p.ready = int(n)
	return true
}

// Wake ends the current or the next Wait. Any goroutine may call it.
func (p *Poller) Wake() {
	_, _ = p.wake.Write(binary.NativeEndian.AppendUint64(nil, 1)) // fails only after Close
}

// Close releases the Poller, but not the descriptors added to it.
func (p *Poller) Close() {
	p.file.Close()
	p.wake.Close()
	unix.Close(p.timer)
}
