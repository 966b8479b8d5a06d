// Package logs writes the daemon's log, to a stream or to syslog, and keeps any
// one message from flooding it. Its methods are those of log/slog, which is too
// large for a router's flash.
package logs

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unicode"
)

const (
	// A message is written burst times at once, then once in each gap.
	burst = 20
	gap   = 30 * time.Second

	maxMessages = 512 // that are counted at one time
)

// A Level is a severity of RFC 5424 section 6.2.1.
type Level struct {
	name     string
	severity int
}

// A Sink writes one line, which has no newline.
type Sink func(when time.Time, level Level, line string)

// Stream returns a Sink that puts the time and the level before each line. Lines
// that w refuses are counted, and owned up to before the next that it takes.
func Stream(w io.Writer) Sink { return (&stream{w: w}).write }

type stream struct {
	mu    sync.Mutex // as a fallback, it has several callers
	w     io.Writer
	lost  int
	cause error
}

func (s *stream) write(when time.Time, level Level, line string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	stamp := when.UTC().Format("2006-01-02T15:04:05.000Z")
	var confession string
	if s.lost > 0 {
		confession = stamp + " warn " + format("log lines were lost", []any{"lines", s.lost, "cause", s.cause}) + "\n"
	}
	if _, err := fmt.Fprintf(s.w, "%s%s %s %s\n", confession, stamp, level.name, line); err != nil {
		s.lost, s.cause = s.lost+1, err
		return
	}
	s.lost = 0
}

// A Logger writes a constant message, followed by pairs of a key and a value.
// Any goroutine may use it.
type Logger struct {
	debug atomic.Bool

	mu      sync.Mutex // guards the rest
	sink    Sink
	file    string // the path that OpenFile was given
	credits map[string]*credit
}

type credit struct {
	fullAt     time.Time // when the message has its whole burst again
	suppressed int
}

// New returns a Logger that leaves out Debug messages.
func New(sink Sink) *Logger { return &Logger{sink: sink, credits: make(map[string]*credit)} }

// SetDebug turns Debug messages on or off.
func (l *Logger) SetDebug(on bool) { l.debug.Store(on) }

func (l *Logger) Error(message string, pairs ...any) { l.limited(Level{"error", 3}, message, pairs) }
func (l *Logger) Warn(message string, pairs ...any)  { l.limited(Level{"warn", 4}, message, pairs) }
func (l *Logger) Info(message string, pairs ...any)  { l.limited(Level{"info", 6}, message, pairs) }

// Debug is the one level that is not limited.
func (l *Logger) Debug(message string, pairs ...any) {
	if l.debug.Load() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.sink(time.Now(), Level{"debug", 7}, format(message, pairs))
	}
}

func (l *Logger) limited(level Level, message string, pairs []any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	if suppressed, ok := l.admit(message, now); ok {
		line := format(message, pairs)
		if suppressed > 0 {
			line += " suppressed=" + strconv.Itoa(suppressed)
		}
		l.sink(now, level, line)
	}
}

// admit decides on a message, and tells how many like it were left out.
func (l *Logger) admit(message string, now time.Time) (suppressed int, ok bool) {
	c := l.credits[message]
	if c == nil {
		if len(l.credits) == maxMessages {
			clear(l.credits)
		}
		c = &credit{fullAt: now}
		l.credits[message] = c
	}
	debt := max(c.fullAt.Sub(now), 0)
	if debt > (burst-1)*gap {
		c.suppressed++
		return 0, false
	}
	suppressed, c.suppressed, c.fullAt = c.suppressed, 0, now.Add(debt+gap)
	return suppressed, true
}

func format(line string, pairs []any) string {
	for ; len(pairs) >= 2; pairs = pairs[2:] {
		value := fmt.Sprint(pairs[1])
		if value == "" || strings.ContainsAny(value, ` "=`) {
			value = strconv.Quote(value)
		}
		line += fmt.Sprintf(" %v=%s", pairs[0], value)
	}
	return strings.Map(printable, line)
}

func printable(r rune) rune {
	if unicode.IsControl(r) {
		return '?'
	}
	return r
}
