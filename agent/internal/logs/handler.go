// Package logs writes the daemon's log, to a stream or to syslog, and keeps any
// one message from flooding it.
package logs

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"
)

const (
	// A message is written burst times at once, then once in each gap.
	burst = 20
	gap   = 30 * time.Second

	maxMessages = 512 // that are counted at one time
)

// A Sink writes one line, which has no newline.
type Sink func(when time.Time, level slog.Level, line string)

// Stream returns a Sink that puts the time and the level before each line.
func Stream(w io.Writer) Sink {
	return func(when time.Time, level slog.Level, line string) {
		fmt.Fprintf(w, "%s %s %s\n", when.UTC().Format("2006-01-02T15:04:05.000Z"), strings.ToLower(level.String()), line)
	}
}

// New returns a Logger of the given level and above.
func New(sink Sink, level slog.Leveler) *slog.Logger {
	return slog.New(handler{limiter: &limiter{sink: sink, level: level, credits: make(map[string]*credit)}})
}

type handler struct {
	*limiter
	attrs []slog.Attr
}

type limiter struct {
	sink    Sink
	level   slog.Leveler
	mu      sync.Mutex
	credits map[string]*credit
}

type credit struct {
	fullAt     time.Time // when the message has its whole burst again
	suppressed int
}

func (h handler) Enabled(_ context.Context, level slog.Level) bool { return level >= h.level.Level() }
func (h handler) WithGroup(string) slog.Handler                    { return h }

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.limiter, slices.Concat(h.attrs, attrs)}
}

func (h handler) Handle(_ context.Context, r slog.Record) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if r.Level > slog.LevelDebug {
		suppressed, ok := h.admit(r.Message, r.Time)
		if !ok {
			return nil
		}
		if suppressed > 0 {
			r.AddAttrs(slog.Int("suppressed", suppressed))
		}
	}
	r.AddAttrs(h.attrs...)
	line := r.Message
	r.Attrs(func(a slog.Attr) bool {
		value := a.Value.Resolve().String()
		if value == "" || strings.ContainsAny(value, ` "=`) {
			value = strconv.Quote(value)
		}
		line += " " + a.Key + "=" + value
		return true
	})
	h.sink(r.Time, r.Level, strings.Map(printable, line))
	return nil
}

func printable(r rune) rune {
	if unicode.IsControl(r) {
		return '?'
	}
	return r
}

// admit decides on a message, and tells how many like it were left out.
func (l *limiter) admit(message string, now time.Time) (suppressed int, ok bool) {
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
