package testbed

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// The main thread must never enter a namespace: Go cannot discard it
// afterwards, and /proc/self would describe that namespace from then on.
func init() { runtime.LockOSThread() }

// reexecuted marks the copy of the program that runs in a user namespace.
const reexecuted = "TESTBED_USER_NAMESPACE"

// Main runs a program that uses the testbed, and exits with its status:
//
//	func TestMain(m *testing.M) { testbed.Main(m.Run) }
//
// If the program may not create namespaces, Main starts it again as root of a
// new user namespace.
func Main(run func() int) {
	if os.Getenv(reexecuted) == "" && privilege() != nil {
		if status, ok := runInUserNamespace(); ok {
			os.Exit(status)
		}
	}
	interrupted := make(chan os.Signal, 1)
	signal.Notify(interrupted, unix.SIGINT, unix.SIGTERM)
	go func() {
		exit(128 + int((<-interrupted).(syscall.Signal)))
	}()
	exit(run())
}

func exit(status int) {
	if dir, err := scratch(); err == nil {
		os.RemoveAll(dir)
	}
	os.Exit(status)
}

// scratch holds every file of this process. Its name is short, because the path
// of a Unix socket must be.
var scratch = sync.OnceValues(func() (string, error) { return os.MkdirTemp("", "testbed") })

// privilege says why this process cannot create network namespaces, if it cannot.
var privilege = sync.OnceValue(func() (err error) {
	onSpareThread(func() { err = unix.Unshare(unix.CLONE_NEWNET) })
	return err
})

// onSpareThread runs f on a thread that is destroyed afterwards, so f may move
// it to another namespace. If f ends the test, so does onSpareThread.
func onSpareThread(f func()) {
	if !await(func() { runtime.LockOSThread(); f() }) {
		runtime.Goexit()
	}
}

// runInUserNamespace runs this program again, and returns its exit status. It
// returns false where user namespaces are forbidden.
func runInUserNamespace() (status int, ok bool) {
	self, err := os.Executable()
	if err != nil {
		return 0, false
	}
	cmd := exec.Command(self, os.Args[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	cmd.Env = append(os.Environ(), reexecuted+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  unix.CLONE_NEWUSER,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
		Pdeathsig:   unix.SIGTERM,
	}
	if cmd.Start() != nil {
		return 0, false
	}
	if err := cmd.Wait(); err != nil {
		if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.Exited() {
			return exit.ExitCode(), true
		}
		fmt.Fprintln(os.Stderr, err)
		return 1, true
	}
	return 0, true
}
