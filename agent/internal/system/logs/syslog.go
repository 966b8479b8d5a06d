package logs

import (
	"fmt"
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
	return func(when time.Time, level Level, line string) {
		if unix.Sendto(fd, syslogMessage(when, level, line), 0, &unix.SockaddrUnix{Name: path}) != nil {
			fallback(when, level, line)
		}
	}
}

// syslogMessage has the form of RFC 3164. OpenWrt's logd may mistake the start of
// a line that has no time for one.
func syslogMessage(when time.Time, level Level, line string) []byte {
	const daemon = 3 << 3
	return fmt.Appendf(nil, "<%d>%s shinar: %s", daemon|level.severity, when.Format(time.Stamp), line)
}
