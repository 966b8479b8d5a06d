package logs

import (
	"time"

	"shinar/agent/internal/system/ubus"
)

const (
	logdBacklog  = 256                   // lines
	logdPatience = 50 * time.Millisecond // for one line
)

// logdLine is a line on its way to logd.
type logdLine struct {
	when  time.Time
	level Level
	text  string
	sent  chan struct{}
}

// Logd returns a Sink that hands each line to OpenWrt's logger through the ubusd at
// socket. That is the way in when /dev/log is full, or stale: a jail keeps the socket
// of the logd that ran when it was built. What cannot be sent goes to fallback.
//
// The Sink waits a moment for a line to arrive, so that a process's last words
// survive it, but not while earlier lines are stuck. It takes one line at a time,
// as a Logger gives them.
func Logd(socket string, fallback Sink) Sink {
	lines := make(chan logdLine, logdBacklog)
	go func() {
		for line := range lines {
			if writeToLogd(socket, line) != nil {
				fallback(line.when, line.level, line.text)
			}
			close(line.sent)
		}
	}()
	previous := logdLine{sent: make(chan struct{})}
	close(previous.sent)
	return func(when time.Time, level Level, text string) {
		line := logdLine{when, level, text, make(chan struct{})}
		select {
		case lines <- line:
		default:
			fallback(when, level, text)
			return
		}
		select {
		case <-previous.sent:
			line.wait()
		default:
		}
		previous = line
	}
}

func (l logdLine) wait() {
	select {
	case <-l.sent:
	case <-time.After(logdPatience):
	}
}

// writeToLogd connects anew each time. Lines are few, and ubusd may restart too.
func writeToLogd(socket string, line logdLine) error {
	conn, err := ubus.Dial(socket)
	if err != nil {
		return err
	}
	defer conn.Close()
	_, err = conn.Call("log", "write", map[string]string{"event": string(syslogMessage(line.when, line.level, line.text))})
	return err
}
