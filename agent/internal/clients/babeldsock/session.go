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
	"syscall"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
)

// maxLine is babeld's bound on a command, in octets.
const maxLine = 1024

// errBad is for a command that is unknown, malformed or not allowed.
var errBad = errors.New("bad command")

// session is one client's conversation.
type session struct {
	daemon     Daemon
	conn       io.ReadWriteCloser
	writable   *atomic.Bool
	privileged func() bool // the client is root, or the daemon's user
	warn       func(message string, pairs ...any)

	relays sync.WaitGroup

	mu        sync.Mutex    // guards the rest, and keeps changes out of the middle of a reply
	out       *bufio.Writer // remembers its first error, so only Flush is checked
	view      view          // nil unless monitoring
	stopRelay func()        // nil until the dump that starts monitoring is over
}

func (s *session) run(ctx context.Context) {
	s.out = bufio.NewWriter(s.conn)
	ctx, cancel := context.WithCancel(ctx)
	defer s.relays.Wait()
	defer cancel()
	if s.reply(s.greet()) != nil {
		return
	}
	for in := bufio.NewReaderSize(s.conn, maxLine); ; {
		// A last line without its newline may have been cut short, so it is dropped.
		line, err := in.ReadSlice('\n')
		if err != nil {
			return
		}
		words, malformed := config.Words(string(line))
		if isFarewell(words) {
			return
		}
		s.mu.Lock()
		outcome := errBad
		if malformed == nil {
			outcome = s.execute(ctx, words)
		}
		err = s.reply(outcome)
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
	// A script may send its statements and hang up without reading. They still count.
	if err := s.out.Flush(); !errors.Is(err, syscall.EPIPE) && !errors.Is(err, syscall.ECONNRESET) {
		return err
	}
	return nil
}

func (s *session) greet() error {
	status, err := s.daemon.Status()
	if err == nil {
		fmt.Fprintf(s.out, "BABEL 1.0\nversion shinar-%s\nhost %s\nmy-id %s\n",
			word(status.Version), word(status.Host), status.RouterID)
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
		case "dump-routable-neighbors":
			return s.dumpRoutableNeighbours()
		case "dump-installed-routes":
			return s.walkInstalled(s.showRoute)
		case "monitor":
			return s.monitor(ctx)
		case "unmonitor":
			s.unmonitor()
			return nil
		}
	}
	if !s.writable.Load() {
		return errBad
	}
	return s.change(command, args)
}

// change carries out the statements of a read-write socket.
func (s *session) change(command string, args []string) error {
	switch command {
	case "interface":
		if len(args) > 0 {
			return s.daemon.AddInterface(args[0], args[1:])
		}
	case "flush":
		if len(args) == 2 && args[0] == "interface" {
			return s.daemon.FlushInterface(args[1])
		}
	case "default", "key", "link-detect", "smoothing-half-life":
		return s.daemon.Amend(command, args)
	case "log-file":
		if !s.privileged() {
			return errors.New("only root may name a file for the daemon to write") // any user can reach a port
		}
		if len(args) == 1 {
			return s.daemon.OpenLog(args[0])
		}
	case "reopen-logfile":
		if len(args) == 0 {
			return s.daemon.ReopenLog()
		}
	}
	return errBad
}
