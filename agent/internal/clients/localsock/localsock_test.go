package localsock

import (
	"context"
	"errors"
	"io"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// mustListen listens at "s" in a fresh working directory.
func mustListen(t *testing.T) *Listener {
	t.Chdir(t.TempDir())
	l, err := ListenUnix("s")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(l.Close)
	return l
}

func mustDial(t *testing.T) *Conn {
	t.Helper()
	c, err := Dial("s")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	c.ReadWithin(20 * time.Second)
	return c
}

func TestPrivateWhateverTheUmask(t *testing.T) {
	defer unix.Umask(unix.Umask(0))
	l := mustListen(t)
	if info, err := os.Stat("s"); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("got %v, %v; want mode 0600", info, err)
	}
	l.Close()
	if _, err := os.Stat("s"); err == nil {
		t.Error("Close left the file")
	}
}

func TestLiveSocketIsKept(t *testing.T) {
	mustListen(t)
	// Nobody accepts, so the backlog fills up on the way.
	for range 2 * backlog {
		if _, err := ListenUnix("s"); !errors.Is(err, ErrInUse) {
			t.Fatalf("got %v, want ErrInUse", err)
		}
	}
}

func TestStaleSocketGoesToOneSuccessor(t *testing.T) {
	l := mustListen(t)
	for range 20 {
		l.sock.Close() // as a killed process does
		var winners atomic.Int32
		var rivals sync.WaitGroup
		for range 4 {
			rivals.Go(func() {
				if next, err := ListenUnix("s"); err == nil && winners.Add(1) == 1 {
					l = next
				}
			})
		}
		rivals.Wait()
		if n := winners.Load(); n != 1 {
			t.Fatalf("%d listeners took the socket", n)
		}
	}
	l.Close()
}

func TestOthersFilesAreLeftAlone(t *testing.T) {
	l := mustListen(t)
	if err := errors.Join(os.WriteFile("f", []byte("precious"), 0o600), os.Rename("f", "s")); err != nil {
		t.Fatal(err)
	}
	l.Close()
	if _, err := ListenUnix("s"); err == nil || !strings.Contains(err.Error(), "not a socket") {
		t.Errorf("listening over a file: %v", err)
	}
	if text, _ := os.ReadFile("s"); string(text) != "precious" {
		t.Errorf("the file now holds %q", text)
	}
}

func TestOddPaths(t *testing.T) {
	t.Chdir(t.TempDir())
	for path, want := range map[string]string{"no/s": "no directory no", "": "1 to 107", strings.Repeat("s", 108): "1 to 107"} {
		if _, err := ListenUnix(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", path, err, want)
		}
	}
	l, err := ListenUnix("@s")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	if _, err := os.Stat("@s"); err != nil {
		t.Errorf("@s became an abstract socket: %v", err)
	}
}

func TestClientLimit(t *testing.T) {
	s := Service{Refusal: "full"}
	stop := s.Serve(mustListen(t), func(_ context.Context, c *Conn) { _, _ = io.Copy(io.Discard, c) })
	defer stop()
	var last *Conn
	for range MaxClients {
		last = mustDial(t)
	}
	if text, err := io.ReadAll(mustDial(t)); string(text) != "full" {
		t.Errorf("one too many got %q, %v", text, err)
	}
	if clients, refused := s.Load(); clients != MaxClients || refused != 1 {
		t.Errorf("%d clients, %d refused", clients, refused)
	}

	stop()
	if text, err := io.ReadAll(last); len(text) > 0 || err != nil {
		t.Errorf("after stop, a client got %q, %v", text, err)
	}
	for deadline := time.Now().Add(20 * time.Second); s.clients.Load() > 0; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("%d clients still count", s.clients.Load())
		}
	}
}

func TestClientThatNeverReadsIsDropped(t *testing.T) {
	warnings := make(chan string, 1)
	s := Service{Warn: func(message string, _ ...any) { warnings <- message }}
	result := make(chan error)
	defer s.Serve(mustListen(t), func(_ context.Context, c *Conn) {
		c.patience = 20 * time.Millisecond
		_, err := c.Write(make([]byte, 16<<20))
		result <- err
	})()
	mustDial(t)
	if err := <-result; !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("got %v, want a timeout", err)
	}
	if warning := <-warnings; !strings.Contains(warning, "stopped reading") {
		t.Errorf("the warning is %q", warning)
	}
}
