package ubus

import (
	"context"
	"os"
	"path/filepath"
	"time"
)

// The wait before another try doubles from the first of these to the second.
const (
	minRedial = 100 * time.Millisecond
	maxRedial = 2 * time.Second
)

// Maintain runs session on a connection to ubusd, and again on a new one each
// time that it returns, until ctx is done.
//
// ubusd's directory outlives ubusd. A machine that lacks it has no ubus, and
// there Maintain returns at once.
func Maintain(ctx context.Context, path string, session func(*Conn)) {
	if _, err := os.Stat(filepath.Dir(path)); err != nil {
		return
	}
	for wait := minRedial; ; wait = min(2*wait, maxRedial) {
		if conn, err := Dial(path); err == nil {
			start := time.Now()
			session(conn)
			conn.Close()
			if time.Since(start) > maxRedial {
				wait = minRedial
			}
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return
		}
	}
}
