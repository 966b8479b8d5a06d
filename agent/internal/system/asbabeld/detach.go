package asbabeld

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// Go cannot fork, so the program leaves the terminal by running itself again, in
// a session of its own. The child's standard error is at first a pipe to the parent.
// On it come warnings, and then either the octet started or the cause of a failure.
const (
	childMark = "SHINAR_DETACHED"
	started   = 0
)

// Detach runs this program again in the background, and waits until it routes or fails.
func Detach() error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	fromChild, toParent, err := os.Pipe()
	if err != nil {
		return err
	}
	defer fromChild.Close()
	child, err := os.StartProcess(self, os.Args, &os.ProcAttr{
		Env:   append(os.Environ(), childMark+"=1"),
		Files: []*os.File{os.Stdin, toParent, toParent},
		Sys:   &syscall.SysProcAttr{Setsid: true},
	})
	toParent.Close()
	if err != nil {
		return err
	}
	said, err := bufio.NewReader(fromChild).ReadString(started)
	if err == nil {
		fmt.Fprint(os.Stderr, said[:len(said)-1])
		return nil
	}
	ending, err := child.Wait()
	switch {
	case err != nil:
		return err
	case said == "":
		return fmt.Errorf("the daemon ended as it started: %v", ending)
	}
	return errors.New(strings.TrimSpace(strings.ReplaceAll("\n"+said, "\nshinar: ", "\n"))) // the caller says it again
}

// A Parent is the process that waits in [Detach]. A nil one is that of a daemon
// in the foreground, and is told nothing.
type Parent struct{ pipe *os.File }

// FindParent returns nil unless Detach has started this process. Call it before
// standard error is moved to the log.
func FindParent() (*Parent, error) {
	if os.Getenv(childMark) == "" {
		return nil, nil
	}
	fd, err := unix.FcntlInt(uintptr(unix.Stderr), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	return &Parent{os.NewFile(uintptr(fd), "parent")}, nil
}

// Started lets the parent exit with success.
func (p *Parent) Started() {
	if p != nil {
		_, _ = p.pipe.Write([]byte{started}) // it may have been killed meanwhile
		p.pipe.Close()
	}
}

// Failed gives standard error back to the parent, if it still waits.
func (p *Parent) Failed() {
	if p != nil {
		_ = unix.Dup3(int(p.pipe.Fd()), unix.Stderr, 0) // fails once Started has closed the pipe
	}
}

// TakeName gives the process the name by which init scripts and pgrep look for it.
func TakeName() error { return os.WriteFile("/proc/self/comm", []byte("babeld"), 0) }

// DropInput lets go of standard input.
func DropInput() error {
	null, err := os.Open(os.DevNull)
	if err != nil {
		return err
	}
	defer null.Close()
	return unix.Dup3(int(null.Fd()), unix.Stdin, 0)
}
