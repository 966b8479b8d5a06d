package logs

import (
	"fmt"
	"log/slog"
	"time"

	"golang.org/x/sys/unix"
)

// SyslogPath is where the system's logger listens.
const SyslogPath = "/dev/log"

// Syslog returns a Sink that sends each line to the socket at path, with its
// priority. It never blocks: what cannot be sent goes to fallback.
func Syslog(path string, fallback Sink) Sink {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return fallback
	}
	return func(when time.Time, level slog.Level, line string) {
		const daemon = 3 << 3
		datagram := fmt.Appendf(nil, "<%d>shinar: %s", daemon|severity(level), line)
		if unix.Sendto(fd, datagram, 0, &unix.SockaddrUnix{Name: path}) != nil {
			fallback(when, level, line)
		}
	}
}

// severity follows RFC 5424 section 6.2.1.
func severity(level slog.Level) int {
	switch {
	case level >= slog.LevelError:
		return 3
	case level >= slog.LevelWarn:
		return 4
	case level >= slog.LevelInfo:
		return 6
	}
	return 7
}
