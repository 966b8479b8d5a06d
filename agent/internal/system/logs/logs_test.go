package logs

import (
	"errors"
	"net"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestLines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		log := New(Stream(&out))
		log.Debug("hidden")
		log.SetDebug(true)
		log.Debug("shown", "wait", time.Second)
		log.Error("failed", "error", errors.New("no room"), "name", "a\n\x1b", "key", "")
		const want = "2000-01-01T00:00:00.000Z debug shown wait=1s\n" +
			`2000-01-01T00:00:00.000Z error failed error="no room" name=a?? key=""` + "\n"
		if out.String() != want {
			t.Errorf("got:\n%swant:\n%s", &out, want)
		}
	})
}

type disk struct {
	strings.Builder
	full bool
}

func (d *disk) Write(b []byte) (int, error) {
	if d.full {
		return 0, errors.New("no space")
	}
	return d.Builder.Write(b)
}

func TestLostLinesAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		out := disk{full: true}
		log := New(Stream(&out))
		log.Info("one")
		log.Info("two")
		out.full = false
		log.Info("three")
		log.Info("four")
		const want = "warn log lines were lost lines=2 cause=\"no space\"\ninfo three\ninfo four\n"
		if got := strings.ReplaceAll(out.String(), "2000-01-01T00:00:00.000Z ", ""); got != want {
			t.Errorf("got:\n%swant:\n%s", got, want)
		}
	})
}

func TestAFloodIsLimitedAndCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var lines []string
		log := New(func(_ time.Time, _ Level, line string) { lines = append(lines, line) })
		for range 1000 {
			log.Warn("damaged")
		}
		log.Info("other")
		time.Sleep(gap)
		log.Warn("damaged")
		log.Warn("damaged")
		if got, want := strings.Join(lines, ","), strings.Repeat("damaged,", 20)+"other,damaged suppressed=980"; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	})
}

func TestSyslog(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log")
	var fallback strings.Builder
	log := New(Syslog(path, Stream(&fallback)))
	if log.Info("early"); !strings.HasSuffix(fallback.String(), " info early\n") {
		t.Errorf("with no logger listening, the fallback got %q", &fallback)
	}

	logger, err := net.ListenPacket("unixgram", path)
	if err != nil {
		t.Fatal(err)
	}
	defer logger.Close()
	log.Warn("started", "version", 1)
	buf := make([]byte, 100)
	_ = logger.SetReadDeadline(time.Now().Add(10 * time.Second))
	n, _, err := logger.ReadFrom(buf)
	if !regexp.MustCompile(`^<28>\w{3} [ \d]\d \d\d:\d\d:\d\d shinar: started version=1$`).Match(buf[:n]) {
		t.Errorf("the logger got %q, %v", buf[:n], err)
	}
}
