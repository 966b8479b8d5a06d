package testbed

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// A Daemon is a Babel router in a node. It may be stopped and started again; its
// Process, and so its log, is that of the latest start.
type Daemon struct {
	*Process
	Kind       Kind
	Program    string // at first the kind's [Binary]
	ConfigFile string
	StateFile  string
	Socket     string // the control socket
	// Wrapper is a command and its arguments to run the daemon under, and Env
	// holds more variables for it. Both count from the next Launch.
	Wrapper, Env []string

	node *Node
}

// Shinar starts shinar with a UCI file, and waits until it answers. Unless the
// text names a state_file, the node's own is added.
func (n *Node) Shinar(config string) *Daemon {
	n.t.Helper()
	return n.Prepare(Shinar, config).Start()
}

// Babeld starts babeld with a babeld.conf, and waits until it answers.
func (n *Node) Babeld(config string) *Daemon {
	n.t.Helper()
	return n.Prepare(Babeld, config).Start()
}

// Bird starts BIRD with a bird.conf, and waits until it answers.
func (n *Node) Bird(config string) *Daemon {
	n.t.Helper()
	return n.Prepare(Bird, config).Start()
}

// Prepare sets up a daemon without starting it.
func (n *Node) Prepare(kind Kind, config string) *Daemon {
	n.t.Helper()
	base := filepath.Join(n.Dir, string(kind))
	d := &Daemon{Kind: kind, Program: Binary(n.t, kind), StateFile: base + ".state", Socket: base + ".sock", node: n}
	d.Configure(config)
	return d
}

var generalSection = regexp.MustCompile(`(?m)^\s*config\s+['"]?general\b.*\n`)

// Configure rewrites the daemon's file, and does not tell the daemon.
func (d *Daemon) Configure(config string) {
	d.node.t.Helper()
	if d.Kind == Shinar && !strings.Contains(config, "state_file") {
		if !generalSection.MatchString(config) {
			config += "\nconfig general\n"
		}
		at := generalSection.FindStringIndex(config)[1]
		config = fmt.Sprintf("%s\toption state_file '%s'\n%s", config[:at], d.StateFile, config[at:])
	}
	d.ConfigFile = d.node.WriteFile(string(d.Kind)+".conf", config+"\n")
}

// Reload rewrites the file of shinar or BIRD, and sends SIGHUP.
func (d *Daemon) Reload(config string) {
	d.node.t.Helper()
	d.Configure(config)
	d.Signal(unix.SIGHUP)
}

// Launch starts the daemon, and does not wait for it.
func (d *Daemon) Launch() {
	n := d.node
	n.t.Helper()
	var args []string
	switch d.Kind {
	case Shinar:
		args = []string{"run", "-c", d.ConfigFile, "-s", d.Socket}
	case Babeld:
		os.Remove(d.Socket) // It refuses to start over a stale one.
		args = []string{"-c", d.ConfigFile, "-S", d.StateFile, "-I", "", "-G", d.Socket}
	case Bird:
		args = []string{"-f", "-c", d.ConfigFile, "-s", d.Socket}
	}
	cmd := exec.Command(d.Program, args...)
	if len(d.Wrapper) > 0 {
		cmd = exec.Command(Need(n.t, d.Wrapper[0]), append(d.Wrapper[1:len(d.Wrapper):len(d.Wrapper)], cmd.Args...)...)
	}
	cmd.Env = append(os.Environ(), d.Env...)
	p := n.StartCmd(cmd)
	d.Process = p
	n.t.Cleanup(func() {
		if crash := goCrash.FindString(p.Log()); crash != "" {
			n.t.Errorf("%s: %.4000s", p, crash)
		}
	})
}

var goCrash = regexp.MustCompile(`(?ms)^(panic: |fatal error: |WARNING: DATA RACE).*`)

// Start launches the daemon, and waits until its control socket answers.
func (d *Daemon) Start() *Daemon {
	t := d.node.t
	t.Helper()
	d.Launch()
	Eventually(t, Patience, func() error {
		if !d.Running() {
			t.Fatalf("%s exited at start:\n%s", d, d.Log())
		}
		conn, err := net.Dial("unix", d.Socket)
		if err == nil {
			conn.Close()
		}
		return err
	})
	return d
}

// Try runs a shinar command against this daemon.
func (d *Daemon) Try(command string, args ...string) (stdout, stderr string, status int) {
	d.node.t.Helper()
	return d.node.Try(Binary(d.node.t, Shinar), append([]string{command, "-s", d.Socket}, args...)...)
}

// Ask is Try for a command that must succeed.
func (d *Daemon) Ask(command string, args ...string) string {
	d.node.t.Helper()
	return d.node.Run(Binary(d.node.t, Shinar), append([]string{command, "-s", d.Socket}, args...)...)
}

// JSON decodes into v what a shinar command prints with --json.
func (d *Daemon) JSON(v any, command string, args ...string) {
	d.node.t.Helper()
	out := d.Ask(command, append([]string{"--json"}, args...)...)
	d.node.must(json.Unmarshal([]byte(out), v), "shinar "+command)
}

// Table returns the daemon's own listing of its routes, whatever its kind.
func (d *Daemon) Table() string {
	d.node.t.Helper()
	if d.Kind == Shinar {
		return d.Ask("routes", "--json")
	}
	// babeld hangs up after quit. BIRD ends its answer with a line of code 0000.
	command := "dump\nquit\n"
	if d.Kind == Bird {
		command = "show babel routes\n"
	}
	conn, err := net.Dial("unix", d.Socket)
	d.node.must(err, "list routes")
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(4 * Patience))
	fmt.Fprint(conn, command)
	var table strings.Builder
	lines := bufio.NewScanner(conn)
	for lines.Scan() && !strings.HasPrefix(lines.Text(), "0000") {
		table.WriteString(lines.Text() + "\n")
	}
	d.node.must(lines.Err(), "list routes")
	return table.String()
}
