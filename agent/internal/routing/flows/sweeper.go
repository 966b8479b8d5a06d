package flows

import (
	"context"
	"slices"
	"sync"
	"time"

	"shinar/kernel/conntrack"
)

// retryGap follows a sweep that failed.
const retryGap = 30 * time.Second

// A Logger takes a message, and pairs of a key and a value, from any goroutine.
type Logger interface {
	Info(message string, pairs ...any)
	Warn(message string, pairs ...any)
}

// A Sweeper deletes stale flows in a goroutine that lives only while there is work.
// Its zero value is idle.
type Sweeper struct {
	forget func(context.Context, []conntrack.Move) (int, error) // nil but in tests

	mu      sync.Mutex
	pending []conntrack.Move // one for each source
	running bool
	done    chan struct{} // closed by the latest goroutine as it ends
	retry   *time.Timer
	err     error
}

// Sweep queues moves that the kernel has made, and returns at once.
func (s *Sweeper) Sweep(moves []conntrack.Move, log Logger) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pending = merge(s.pending, moves)
	if !s.running && len(moves) > 0 {
		s.running, s.done = true, make(chan struct{})
		go s.run(log, s.done)
	}
}

// Wait returns once the queued moves are dealt with, or after the timeout.
func (s *Sweeper) Wait(timeout time.Duration) {
	s.mu.Lock()
	running, done := s.running, s.done
	s.mu.Unlock()
	if running {
		select {
		case <-done:
		case <-time.After(timeout):
		}
	}
}

// merge keeps the latest move of each source.
func merge(older, newer []conntrack.Move) []conntrack.Move {
	return append(slices.DeleteFunc(older, func(old conntrack.Move) bool {
		return slices.ContainsFunc(newer, func(m conntrack.Move) bool { return m.Source == old.Source })
	}), newer...)
}

func (s *Sweeper) run(log Logger, done chan<- struct{}) {
	defer close(done)
	forget := s.forget
	if forget == nil {
		forget = conntrack.Forget
	}
	for moves := s.take(); len(moves) > 0; moves = s.take() {
		deleted, err := forget(context.Background(), moves)
		if deleted > 0 {
			log.Info("flows follow their new route", "entries_deleted", deleted)
		}
		if s.finish(moves, err, log) {
			return
		}
	}
}

// take returns the work that waits. With none, the goroutine must end.
func (s *Sweeper) take() []conntrack.Move {
	s.mu.Lock()
	defer s.mu.Unlock()
	moves := s.pending
	s.pending, s.running = nil, len(moves) > 0
	return moves
}

// finish reports whether the sweep has failed, and the goroutine must end.
func (s *Sweeper) finish(moves []conntrack.Move, err error, log Logger) (failed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil && s.err == nil {
		log.Warn("old flows keep their old address", "error", err)
	}
	s.err = err
	if err == nil {
		return false
	}
	s.pending, s.running = merge(moves, s.pending), false
	if s.retry == nil {
		s.retry = time.AfterFunc(retryGap, func() { s.Sweep(s.takeFailed(), log) })
	}
	return true
}

func (s *Sweeper) takeFailed() []conntrack.Move {
	s.mu.Lock()
	defer s.mu.Unlock()
	moves := s.pending
	s.pending, s.retry = nil, nil
	return moves
}

// Err returns why the latest sweep failed, if it did. It is tried again.
func (s *Sweeper) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}
