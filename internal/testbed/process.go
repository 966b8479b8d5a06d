package testbed

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A Process is a program running in a node. It is killed when the test ends.
type Process struct {
	Node *Node

	name    string
	cmd     *exec.Cmd
	logFile string
	exited  chan struct{}
}

// Start starts a program in the node.
func (n *Node) Start(program string, args ...string) *Process {
	n.t.Helper()
	return n.StartCmd(exec.Command(Need(n.t, program), args...))
}

// StartCmd starts a prepared command in the node. Output that cmd does not
// redirect goes to the process's log.
func (n *Node) StartCmd(cmd *exec.Cmd) *Process {
	n.t.Helper()
	p := n.spawn(cmd)
	n.t.Cleanup(func() {
		p.Kill()
		if n.t.Failed() {
			n.t.Logf("log of %s:\n%s", p, lastLines(p.Log(), 40))
		}
	})
	return p
}

func (n *Node) spawn(cmd *exec.Cmd) *Process {
	n.t.Helper()
	p := &Process{Node: n, name: filepath.Base(cmd.Path), cmd: cmd, exited: make(chan struct{})}
	log, err := os.CreateTemp(n.Dir, p.name+"-*.log")
	n.must(err, "start "+p.name)
	defer log.Close()
	p.logFile = log.Name()
	if cmd.Stdout == nil {
		cmd.Stdout = log
	}
	if cmd.Stderr == nil {
		cmd.Stderr = log
	}
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Pdeathsig = unix.SIGKILL

	started := make(chan error)
	go func() {
		// The child is killed when the thread that forked it ends, so this one
		// stays until the child has gone.
		runtime.LockOSThread()
		defer close(p.exited)
		err := n.enter()
		if err == nil {
			err = cmd.Start()
		}
		started <- err
		if err == nil {
			_ = cmd.Wait() // The outcome is in cmd.ProcessState.
		}
	}()
	n.must(<-started, "start "+p.name)
	return p
}

// Try runs a program in the node to its end, and returns its output and status.
func (n *Node) Try(program string, args ...string) (stdout, stderr string, status int) {
	n.t.Helper()
	var out strings.Builder
	cmd := exec.Command(Need(n.t, program), args...)
	cmd.Stdout = &out
	p := n.spawn(cmd)
	defer os.Remove(p.logFile)
	defer p.Kill()
	status = p.Wait()
	return out.String(), p.Log(), status
}

// Run is Try for a program that must succeed.
func (n *Node) Run(program string, args ...string) (stdout string) {
	n.t.Helper()
	stdout, stderr, status := n.Try(program, args...)
	if status != 0 {
		n.t.Fatalf("%s: %s %s: exit status %d\n%s%s", n, program, strings.Join(args, " "), status, stdout, stderr)
	}
	return stdout
}

// IP runs ip(8) in the node, for what the testbed cannot do itself.
func (n *Node) IP(format string, args ...any) string {
	n.t.Helper()
	return n.Run("ip", strings.Fields(fmt.Sprintf(format, args...))...)
}

// unprivileged prepares a command that sees itself as an ordinary user, and can
// still read this one's files.
func unprivileged(program string, args ...string) *exec.Cmd {
	const nobody = 65534
	cmd := exec.Command(program, args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  unix.CLONE_NEWUSER,
		UidMappings: []syscall.SysProcIDMap{{ContainerID: nobody, HostID: os.Geteuid(), Size: 1}},
	}
	return cmd
}

func (p *Process) String() string { return p.name + " on " + p.Node.Name }

// PID returns the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Running reports whether the process has yet to exit.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// Signal sends a signal to the process, which must be running.
func (p *Process) Signal(sig syscall.Signal) {
	p.Node.t.Helper()
	p.Node.must(p.cmd.Process.Signal(sig), "signal "+p.name)
}

// Wait waits for the process to exit, and returns its status: -1 after a signal.
func (p *Process) Wait() int {
	p.Node.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.Node.t.Fatalf("%s has not exited after %v", p, Patience)
	}
	return p.cmd.ProcessState.ExitCode()
}

// Stop sends SIGTERM, and fails the test unless the process exits with status 0.
func (p *Process) Stop() {
	p.Node.t.Helper()
	p.Signal(unix.SIGTERM)
	if p.Wait() != 0 {
		p.Node.t.Errorf("%s after SIGTERM: %v", p, p.cmd.ProcessState)
	}
}

// Kill sends SIGKILL, and waits for the process to go.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // It may have gone already.
	<-p.exited
}

// Log returns the process's output so far.
func (p *Process) Log() string {
	p.Node.t.Helper()
	log, err := os.ReadFile(p.logFile)
	p.Node.must(err, "read log")
	return string(log)
}

// WaitLog waits until the process has logged text.
func (p *Process) WaitLog(text string) {
	p.Node.t.Helper()
	Eventually(p.Node.t, Patience, func() error {
		if !strings.Contains(p.Log(), text) {
			return fmt.Errorf("%s has not logged %q", p, text)
		}
		return nil
	})
}
