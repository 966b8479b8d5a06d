// Package testbed builds throw-away networks out of Linux network namespaces,
// for tests, the demo and the benchmarks.
//
// A [Network] holds nodes joined by links. Each [Node] is an anonymous
// namespace, held open only by this process, and each [Process] started in one
// dies with this process; so nothing outlives it, even after SIGKILL.
//
//	nw := testbed.New(t)
//	a, b := nw.Router("a"), nw.Router("b")
//	link := nw.Link(a, b) // "to-b" in a, "to-a" in b
//	a.Own("2001:db8:a::1/64")
//	b.Own("2001:db8:b::1/64")
//	a.Speak(testbed.Shinar, testbed.Quick)
//	b.Speak(testbed.Bird, testbed.Quick)
//	a.WaitPath("2001:db8:a::1", "2001:db8:b::1", "a b")
//	link.Cut()
//
// Addresses and routes are written as ip(8) writes them, but the package speaks
// netlink itself. A method that cannot do its job ends the test.
package testbed

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"time"
)

// T is the part of testing.TB that a network needs. Outside a test, [Run]
// provides one.
type T interface {
	Helper()
	Cleanup(func())
	Failed() bool
	Logf(format string, args ...any)
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
	Skipf(format string, args ...any)
}

// Patience is how long the Wait methods wait. It is generous, since a busy
// machine must not fail a test.
const Patience = 30 * time.Second

// Eventually calls check until it returns nil, and ends the test with its last
// error if that takes longer than timeout.
func Eventually(t T, timeout time.Duration, check func() error) {
	t.Helper()
	start := time.Now()
	for {
		err := check()
		if err == nil {
			return
		}
		waited := time.Since(start)
		if waited > timeout {
			t.Fatalf("after %v: %v", timeout, err)
		}
		time.Sleep(min(2*time.Millisecond+waited/10, 100*time.Millisecond))
	}
}

// Consistently calls check for the whole duration, and ends the test at its
// first error.
func Consistently(t T, duration time.Duration, check func() error) {
	t.Helper()
	for start := time.Now(); time.Since(start) < duration; time.Sleep(50 * time.Millisecond) {
		if err := check(); err != nil {
			t.Fatalf("after %v: %v", time.Since(start).Round(time.Millisecond), err)
		}
	}
}

// Missing skips the test for want of something that the machine lacks; the
// message should say how to get it. With CI=true it fails the test instead.
func Missing(t T, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf(format, args...)
	}
	t.Skipf(format, args...)
}

// debianPackages names the package of each program that is not its namesake.
var debianPackages = map[string]string{
	"bird": "bird2", "ip": "iproute2", "tc": "iproute2", "nft": "nftables",
	"ping": "iputils-ping", "prlimit": "util-linux", "setpriv": "util-linux",
}

// Need returns the path of a program, or reports it as [Missing].
func Need(t T, program string) string {
	t.Helper()
	// An ordinary user's PATH often lacks the sbin directories.
	for _, name := range []string{program, filepath.Join("/usr/sbin", program), filepath.Join("/sbin", program)} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	pkg, ok := debianPackages[program]
	if !ok {
		pkg = program
	}
	Missing(t, "needs %s: apt install %s", program, pkg)
	return ""
}

// ErrSkipped is wrapped by the error of a [Run] that the machine cannot serve.
var ErrSkipped = errors.New("skipped")

// Run calls f as the testing package would call a test, and returns its
// failures. What f logs goes to log.
func Run(log io.Writer, f func(T)) error {
	r := &runner{log: log}
	await(func() { f(r) })
	for _, cleanup := range slices.Backward(r.cleanups) {
		await(cleanup)
	}
	return r.err
}

// await runs f in a goroutine of its own, and reports whether it returned
// rather than calling runtime.Goexit, as Fatalf does.
func await(f func()) (returned bool) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		f()
		returned = true
	}()
	<-done
	return returned
}

// runner is the T of [Run].
type runner struct {
	mu       sync.Mutex
	log      io.Writer
	cleanups []func()
	err      error
}

func (r *runner) Helper() {}

func (r *runner) Cleanup(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.cleanups = append(r.cleanups, f)
}

func (r *runner) Failed() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.err != nil && !errors.Is(r.err, ErrSkipped)
}

func (r *runner) Logf(format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	fmt.Fprintf(r.log, format+"\n", args...)
}

func (r *runner) Errorf(format string, args ...any) {
	r.record(errors.New(fmt.Sprintf(format, args...))) //nolint:staticcheck // As in testing, %w is not a verb here.
}

func (r *runner) Fatalf(format string, args ...any) {
	r.Errorf(format, args...)
	runtime.Goexit()
}

func (r *runner) Skipf(format string, args ...any) {
	r.record(fmt.Errorf("%w: %s", ErrSkipped, fmt.Sprintf(format, args...)))
	runtime.Goexit()
}

func (r *runner) record(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.err = errors.Join(r.err, err)
}
