// Package wrt boots OpenWrt in a node of the testbed, for tests of the packages.
//
// OPENWRT_ROOT names an unpacked root file system for this machine's processor.
// Each [Router] runs that root's procd as the first process of its own
// namespaces, on an overlay, so the root itself is never changed. Without the
// variable, or without being root, tests skip.
package wrt

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"shinar/internal/testbed"
)

//go:embed boot.sh
var bootScript string

// withheld are the capabilities whose reach no namespace limits.
const withheld = "--bounding-set=-sys_boot,-sys_module,-sys_time,-sys_rawio,-syslog"

// Root returns OPENWRT_ROOT, or skips the test unless it holds the named files.
func Root(t testing.TB, files ...string) string {
	t.Helper()
	root := os.Getenv("OPENWRT_ROOT")
	if root == "" {
		t.Skip("needs an unpacked OpenWrt root: set OPENWRT_ROOT, as docs/openwrt.md says")
	}
	if users, _ := os.ReadFile("/proc/self/uid_map"); os.Geteuid() != 0 || !strings.Contains(string(users), "4294967295") {
		t.Skip("needs to be root, outside any user namespace, to boot OPENWRT_ROOT")
	}
	root, err := filepath.Abs(root)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := os.Stat(filepath.Join(root, "etc/rc.common")); err != nil {
		t.Fatalf("OPENWRT_ROOT is not an OpenWrt root: %v", err)
	}
	for _, file := range files {
		if _, err := os.Lstat(filepath.Join(root, file)); err != nil {
			t.Skipf("needs %s in OPENWRT_ROOT", file)
		}
	}
	return root
}

// System says how a router differs from the root.
type System struct {
	// Files are contents by absolute path. The default /etc/config/network has
	// only the loopback interface.
	Files map[string]string

	// Services are the init scripts that are enabled, besides the log's.
	Services []string
}

// Loopback is the start of any /etc/config/network.
const Loopback = `config interface 'loopback'
	option device 'lo'
	option proto 'static'
	option ipaddr '127.0.0.1/8'
`

// A Router is a node that runs OpenWrt until the test ends.
type Router struct {
	*testbed.Node

	t     testing.TB
	procd *testbed.Process
}

// Boot starts OpenWrt in the node, and returns once its init scripts have run.
func Boot(t testing.TB, node *testbed.Node, system System) *Router {
	t.Helper()
	root := Root(t)
	r := &Router{Node: node, t: t}
	files, mountpoint := filepath.Join(node.Dir, "files"), filepath.Join(node.Dir, "mnt")
	r.must(os.MkdirAll(mountpoint, 0o755))
	lay := func(path, text string) {
		path = filepath.Join(files, path)
		r.must(os.MkdirAll(filepath.Dir(path), 0o755))
		r.must(os.WriteFile(path, []byte(text), 0o644))
	}
	// A router makes these two at its first boot, by probing its hardware.
	lay("/etc/config/network", Loopback)
	lay("/etc/config/system", "config system\n\toption hostname 'OpenWrt'\n\toption log_size '256'\n")
	for path, text := range system.Files {
		lay(path, text)
	}

	cmd := exec.Command(testbed.Need(t, "setpriv"), withheld, "sh", "-c", bootScript, "boot.sh")
	cmd.Args = append(cmd.Args, node.Name, root, files, mountpoint, "log")
	cmd.Args = append(cmd.Args, system.Services...)
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: syscall.CLONE_NEWNS | syscall.CLONE_NEWPID | syscall.CLONE_NEWUTS | syscall.CLONE_NEWIPC,
	}
	r.procd = node.StartCmd(cmd)
	testbed.Eventually(t, 2*testbed.Patience, func() error {
		if !r.procd.Running() {
			t.Fatalf("%s did not boot", node)
		}
		// Until the script has changed its root, this is the machine's own /tmp.
		if name, _ := os.ReadFile(r.proc("comm")); string(name) != "procd\n" {
			return fmt.Errorf("procd has not started on %s", node)
		}
		_, err := os.Stat(r.proc("root/tmp/booted"))
		return err
	})
	t.Cleanup(func() {
		if t.Failed() && r.procd.Running() {
			log, _ := r.TrySh("cat /dev/console; logread -l 60")
			t.Logf("system log of %s:\n%s", node, log)
		}
	})
	return r
}

// PowerOff kills every process, and takes each link down with no word to anyone.
// The node may be booted again, from a fresh copy of the root.
func (r *Router) PowerOff() {
	r.t.Helper()
	r.procd.Kill()
	for _, link := range r.Ifaces() {
		link.Down()
	}
}

func (r *Router) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatalf("%s: %v", r, err)
	}
}

func (r *Router) proc(name string) string {
	return filepath.Join("/proc", strconv.Itoa(r.procd.PID()), name)
}

// Command prepares a shell script to run on the router, with the given arguments.
// Pass it to StartCmd to leave it running.
func (r *Router) Command(script string, args ...string) *exec.Cmd {
	cmd := exec.Command(testbed.Need(r.t, "setpriv"), withheld,
		"nsenter", "--target", strconv.Itoa(r.procd.PID()), "--mount", "--pid", "--net", "--uts", "--ipc", "--root", "--wd",
		"/bin/sh", "-c", script, "sh")
	cmd.Args = append(cmd.Args, args...)
	cmd.Env = []string{"PATH=/usr/sbin:/usr/bin:/sbin:/bin", "HOME=/root"}
	cmd.WaitDelay = time.Second
	return cmd
}

// TrySh runs a shell script on the router, and returns all that it printed.
func (r *Router) TrySh(script string, args ...string) (string, error) {
	out, err := r.Command(script, args...).CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s", script, err, out)
	}
	return strings.TrimSpace(string(out)), err
}

// Sh is TrySh for a script whose every command must succeed.
func (r *Router) Sh(script string, args ...string) string {
	r.t.Helper()
	out, err := r.TrySh("set -e; "+script, args...)
	r.must(err)
	return out
}

// WaitSh runs a script again and again until it succeeds.
func (r *Router) WaitSh(script string, args ...string) (out string) {
	r.t.Helper()
	testbed.Eventually(r.t, testbed.Patience, func() (err error) {
		out, err = r.TrySh(script, args...)
		return err
	})
	return out
}

// Put writes a file on the router.
func (r *Router) Put(path, text string) {
	r.t.Helper()
	cmd := r.Command(`cat >"$1"`, path)
	cmd.Stdin = strings.NewReader(text)
	if out, err := cmd.CombinedOutput(); err != nil {
		r.t.Fatalf("%s: write %s: %v\n%s", r, path, err, out)
	}
}

// Upload copies a file of this machine to the router's /tmp, and returns its
// path there.
func (r *Router) Upload(file string) string {
	r.t.Helper()
	contents, err := os.ReadFile(file)
	r.must(err)
	path := "/tmp/" + filepath.Base(file)
	r.Put(path, string(contents))
	return path
}

// Ubus calls a method with the ubus command, and decodes the reply into v.
func (r *Router) Ubus(v any, object, method, args string) {
	r.t.Helper()
	r.must(json.Unmarshal([]byte(r.Sh(`ubus -S call "$@"`, object, method, args)), v))
}
