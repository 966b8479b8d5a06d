package localsock

import (
	"context"
	"errors"
	"io"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// MaxClients is how many clients a Service serves at once.
	MaxClients = 32

	// writePatience is how long one write may wait for a peer that does not read.
	writePatience = 30 * time.Second

	// linger is how long a client that has been served gets to hang up first.
	linger = time.Second

	// acceptPause spares the CPU while the process is out of descriptors.
	acceptPause = 100 * time.Millisecond
)

// Conn is a connection whose writes never wait for ever.
type Conn struct {
	sock     *os.File
	patience time.Duration
	stalled  atomic.Bool // a write has run out of patience
}

func (c *Conn) Read(p []byte) (int, error) { return c.sock.Read(p) }
func (c *Conn) Close() error               { return c.sock.Close() }

func (c *Conn) Write(p []byte) (int, error) {
	if err := c.sock.SetWriteDeadline(time.Now().Add(c.patience)); err != nil {
		return 0, err
	}
	n, err := c.sock.Write(p)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.stalled.Store(true)
	}
	return n, err
}

// ReadWithin makes reads fail once d has passed, or never if d is zero.
func (c *Conn) ReadWithin(d time.Duration) {
	var deadline time.Time
	if d != 0 {
		deadline = time.Now().Add(d)
	}
	_ = c.sock.SetReadDeadline(deadline) // fails only once closed, as reads then do
}

func (c *Conn) closeWrite() (ok bool) {
	if raw, err := c.sock.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { ok = unix.Shutdown(int(fd), unix.SHUT_WR) == nil })
	}
	return ok
}

// Handler talks to one client, on a goroutine of its own.
type Handler func(ctx context.Context, c *Conn)

// Service counts the clients of any number of listeners against one limit.
type Service struct {
	// Refusal is sent to a client that is one too many.
	Refusal string
	// Warn, unless nil, is told of the failures that no client hears of.
	Warn func(message string, pairs ...any)

	clients, refused atomic.Int32
}

func (s *Service) warn(message string, pairs ...any) {
	if s.Warn != nil {
		s.Warn(message, pairs...)
	}
}

// Load returns how many clients there are, and how many have been refused.
func (s *Service) Load() (clients, refused int) {
	return int(s.clients.Load()), int(s.refused.Load())
}

// Serve accepts clients in the background. The function it returns closes the
// listener and hangs up on them, without waiting for any handler: the event
// loop may call it while a handler waits for the loop.
func (s *Service) Serve(l *Listener, handle Handler) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		for ctx.Err() == nil {
			sock, err := l.accept()
			switch {
			case err == nil:
				s.admit(ctx, &Conn{sock: sock, patience: writePatience}, handle)
			case ctx.Err() == nil:
				s.warn("cannot accept a client", "error", err)
				time.Sleep(acceptPause)
			}
		}
	}()
	return func() {
		cancel()
		l.Close()
	}
}

func (s *Service) admit(ctx context.Context, c *Conn, handle Handler) {
	if s.clients.Add(1) > MaxClients {
		s.clients.Add(-1)
		s.refused.Add(1)
		_, _ = io.WriteString(c, s.Refusal) // a new socket has room for it, and the refusal is counted
		c.Close()
		return
	}
	go func() {
		defer s.clients.Add(-1)
		defer c.Close()
		defer context.AfterFunc(ctx, func() { c.Close() })()
		handle(ctx, c)
		if c.stalled.Load() {
			s.warn("hung up on a client that has stopped reading")
		}

		// Closing with input unread would reset the connection, and the client
		// would lose the end of its answer.
		if c.closeWrite() {
			c.ReadWithin(linger)
			_, _ = io.Copy(io.Discard, c)
		}
	}()
}
