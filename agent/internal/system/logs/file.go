package logs

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// OpenFile appends the log to a file from now on. The file becomes standard output
// and standard error, so that it gets the report of a crash too.
func (l *Logger) OpenFile(path string) error {
	// Without O_NONBLOCK, a pipe that nobody reads would stop the caller for good.
	fd, err := unix.Open(path, unix.O_WRONLY|unix.O_CREAT|unix.O_APPEND|unix.O_CLOEXEC|unix.O_NONBLOCK|unix.O_NOCTTY, 0o644)
	if err != nil {
		return fmt.Errorf("log file %s: %w", path, err)
	}
	defer unix.Close(fd)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.file, l.sink = path, Stream(os.Stderr)
	return errors.Join(unix.Dup3(fd, unix.Stdout, 0), unix.Dup3(fd, unix.Stderr, 0))
}

// Reopen opens the log's file again, if it has one, for logrotate has moved it.
func (l *Logger) Reopen() error {
	l.mu.Lock()
	path := l.file
	l.mu.Unlock()
	if path == "" {
		return nil
	}
	return l.OpenFile(path)
}
