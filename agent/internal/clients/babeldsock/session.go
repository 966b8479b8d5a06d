package babeldsock

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"

	"shinar/agent/internal/clients/report"
)

// maxLine is babeld's bound on a command, in octets.
const maxLine = 1024

// errBad is for a command that is unknown, malformed or not allowed.
var errBad = errors.New("bad command")

// session is one client's conversation.
type session struct {
	daemon   report.Daemon
	conn     io.ReadWriteCloser
	writable *atomic.Bool

	stopRelay func() // nil unless monitoring
	relays    sync.WaitGroup

	mu  sync.Mutex    // keeps changes out of the middle of a reply
	out *bufio.Writer // remembers its first error, so only Flush is checked
}

func (s *session) run(ctx context.Context) {
	s.out = bufio.NewWriter(s.conn)
	defer s.relays.Wait()
	defer s.unmonitor()
	if s.reply(s.greet()) != nil {
		return
	}
	for in := bufio.NewReaderSize(s.conn, maxLine); ; {
		// A last line without its newline may have been cut short, so it is dropped.
		line, err := in.ReadSlice('\n')
		if err != nil {
			return
		}
		words, malformed := split(string(line))
		if isFarewell(words) {
			return
		}
		s.mu.Lock()
		if err = malformed; err == nil {
			err = s.execute(ctx, words)
		}
		err = s.reply(err)
		s.mu.Unlock()
		if err != nil {
			return
		}
	}
}

// isFarewell also takes an HTTP request for one, so that a web page cannot
// smuggle commands to a loopback port in the body.
func isFarewell(words []string) bool {
	return len(words) == 1 && words[0] == "quit" || len(words) == 3 && strings.HasPrefix(words[2], "HTTP/")
}

// reply ends the answer to a command with its outcome.
func (s *session) reply(outcome error) error {
	switch {
	case outcome == nil:
		fmt.Fprintln(s.out, "ok")
	case errors.Is(outcome, errBad), errors.Is(outcome, report.ErrBadOption):
		fmt.Fprintln(s.out, "bad")
	case errors.Is(outcome, report.ErrNoInterface):
		fmt.Fprintln(s.out, "no No such interface")
	default:
		fmt.Fprintln(s.out, "no", strings.Join(strings.Fields(outcome.Error()), " "))
	}
	return s.out.Flush()
}

func (s *session) greet() error {
	status, err := s.daemon.Status()
	if err == nil {
		fmt.Fprintf(s.out, "BABEL 1.0\nversion shinar-%s\nhost %s\nmy-id %s\n", word(status.Version), word(status.Host), status.RouterID)
	}
	return err
}

func (s *session) execute(ctx context.Context, words []string) error {
	if len(words) == 0 {
		return nil
	}
	command, args := words[0], words[1:]
	if len(args) == 0 {
		switch command {
		case "dump":
			return s.dump()
		case "dump-interfaces":
			return s.dumpInterfaces()
		case "dump-neighbors":
			return s.dumpNeighbours()
		case "monitor":
			s.monitor(ctx) // first, so that no change falls between the two
			return s.dump()
		case "unmonitor":
			s.unmonitor()
			return nil
		}
	}
	if !s.writable.Load() {
		return errBad
	}
	switch command {
	case "interface":
		if len(args) > 0 {
			return s.daemon.AddInterface(args[0], args[1:])
		}
	case "flush":
		if len(args) == 2 && args[0] == "interface" {
			return s.daemon.FlushInterface(args[1])
		}
	case "default", "key", "link-detect", "log-file", "reopen-logfile", "smoothing-half-life":
		return errors.New("not on this socket: edit the configuration and reload")
	}
	return errBad
}

func (s *session) dump() error {
	if err := s.dumpInterfaces(); err != nil {
		return err
	}
	if err := s.dumpNeighbours(); err != nil {
		return err
	}
	if err := s.dumpRoutes(report.OriginLocal); err != nil {
		return err
	}
	return s.dumpRoutes(report.OriginLearnt)
}

func (s *session) dumpInterfaces() error {
	doc, err := s.daemon.Interfaces()
	for i := range doc.Interfaces {
		writeInterface(s.out, report.Add, &doc.Interfaces[i])
	}
	return err
}

func (s *session) dumpNeighbours() error {
	doc, err := s.daemon.Neighbours()
	for i := range doc.Neighbours {
		writeNeighbour(s.out, report.Add, &doc.Neighbours[i])
	}
	return err
}

func (s *session) dumpRoutes(origin report.Origin) error {
	return report.WalkRoutes(s.daemon, report.RouteFilter{Origin: origin}, func(r *report.Route) error {
		return writeRoute(s.out, report.Add, r)
	})
}

func (s *session) monitor(ctx context.Context) {
	if s.stopRelay != nil {
		return
	}
	ctx, s.stopRelay = context.WithCancel(ctx)
	changes := s.daemon.Subscribe(report.TopicInterfaces | report.TopicNeighbours | report.TopicRoutes)
	s.relays.Go(func() {
		defer changes.Close()
		if err := s.relay(ctx, changes); !errors.Is(err, context.Canceled) {
			s.conn.Close() // the protocol has no way to tell of a gap
		}
	})
}

func (s *session) relay(ctx context.Context, changes *report.Subscription) error {
	for {
		events, err := changes.Next(ctx)
		if err != nil {
			return err
		}
		s.mu.Lock()
		// Nothing may follow the reply to unmonitor.
		if ctx.Err() == nil {
			for _, e := range events {
				writeEvent(s.out, e)
			}
			err = s.out.Flush()
		}
		s.mu.Unlock()
		if err != nil {
			return err
		}
	}
}

func (s *session) unmonitor() {
	if s.stopRelay != nil {
		s.stopRelay()
		s.stopRelay = nil
	}
}
