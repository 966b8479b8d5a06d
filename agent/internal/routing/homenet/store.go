package homenet

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"sync"
	"time"

	"shinar/agent/internal/config"
	"shinar/agent/internal/system/logs"
	"shinar/agent/internal/system/state"
	"shinar/protocol"
	"shinar/protocol/hncp"
)

// The file is on flash. A write waits a moment for the changes that come with
// the first; and after a burst of writes there is one in each writeGap.
const (
	writeDelay = time.Second
	writeBurst = 8
	writeGap   = 15 * time.Minute

	// writePoll is how often to look whether a write has ended. Flash can stall
	// for longer than neighbours wait for a Hello, so the loop does not write.
	writePoll = 100 * time.Millisecond
)

var defaultStateFile = sync.OnceValue(func() string { return config.Default().StateFile })

// statePath returns where to store what must outlast a reboot, or "" for nowhere.
// The default state_file does not: it is in RAM.
func statePath(c *config.Config) string {
	if c.StateFile == os.DevNull {
		return ""
	}
	if c.StateFile != defaultStateFile() {
		return c.StateFile + ".homenet"
	}
	const openWrt = "/etc/shinar" // where /var is in RAM too
	if _, err := os.Stat(openWrt); err == nil {
		return openWrt + "/homenet.state"
	}
	return "/var/lib/shinar/homenet.state"
}

// A store keeps an hncp.State in a file, as JSON.
type store struct {
	log  *logs.Logger
	path string

	saved   hncp.State // or on its way
	err     error      // of the latest write
	writing chan error // while one is under way

	dueAt  time.Duration // zero if there is nothing to do
	paidAt time.Duration // when a whole burst is allowed again
}

// load returns the stored state, or else a fresh one with the given id.
func (s *store) load(path string, id hncp.NodeID) hncp.State {
	s.path = path
	text, err := state.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(text, &s.saved)
	}
	if err == nil {
		return s.saved
	}
	if !errors.Is(err, fs.ErrNotExist) {
		s.log.Warn("starting without the stored prefixes", "file", path, "error", err)
	}
	s.saved = hncp.State{}
	return hncp.State{ID: id}
}

func (s *store) moveTo(path string) {
	if path != s.path {
		s.wait()
		*s = store{log: s.log, path: path}
	}
}

func (s *store) deadline() time.Duration {
	if s.dueAt == 0 {
		return protocol.Never
	}
	return s.dueAt
}

func (s *store) lacks(current hncp.State) bool { return s.path != "" && !current.Equal(s.saved) }

// keep sees to it that current is written, in time.
func (s *store) keep(now time.Duration, current hncp.State) {
	if len(s.writing) > 0 {
		s.wait()
		s.dueAt = 0
	}
	switch {
	case s.writing != nil:
		s.dueAt = now + writePoll
	case !s.lacks(current):
		s.dueAt = 0
	case s.dueAt == 0:
		s.dueAt = max(now+writeDelay, s.paidAt-(writeBurst-1)*writeGap)
	case now >= s.dueAt:
		s.paidAt, s.dueAt = max(s.paidAt, now)+writeGap, now+writePoll
		s.begin(current)
	}
}

// flush writes current now, if it has to be.
func (s *store) flush(current hncp.State) {
	s.wait()
	if s.lacks(current) {
		s.begin(current)
		s.wait()
	}
}

func (s *store) begin(current hncp.State) {
	path, done := s.path, make(chan error, 1)
	s.saved, s.writing = current, done
	go func() {
		text, err := json.Marshal(current)
		if err == nil {
			err = state.WriteFile(path, append(text, '\n'))
		}
		done <- err
	}()
}

func (s *store) wait() {
	if s.writing == nil {
		return
	}
	s.err, s.writing = <-s.writing, nil
	if s.err != nil {
		s.log.Warn("cannot store the prefixes", "file", s.path, "error", s.err)
		s.saved = hncp.State{}
	}
}
