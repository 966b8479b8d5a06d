package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"

	"shinar/internal/testbed"
)

// buildRoot returns the guest's initramfs. It builds in dir.
func buildRoot(dir, pattern string) ([]byte, error) {
	programs := map[string]string{} // from the path in the guest to that here
	for name, command := range map[string]string{
		"/init":            "build ./scripts/kernel/guest",
		"/bin/shinar":      "build ./agent/cmd/shinar",
		"/tests/kernel":    "test -c -vet=off ./kernel",
		"/tests/scenarios": "test -c -vet=off ./scripts/kernel/scenarios",
	} {
		programs[name] = filepath.Join(dir, path.Base(name))
		if err := compile(strings.Fields(command), programs[name]); err != nil {
			return nil, err
		}
	}
	err := testbed.Run(os.Stderr, func(t testbed.T) {
		programs["/bin/shinar-previous"] = testbed.PreviousRelease(t, dir, "GOARCH=amd64")
	})
	if err != nil {
		fmt.Fprintln(os.Stderr, "the upgrade will not be tested:", err)
	}
	if err := addIP(programs); err != nil {
		fmt.Fprintln(os.Stderr, "the tests that need ip(8) will be skipped:", err)
	}

	var root archive
	root.add("/proc", unix.S_IFDIR|0o555, 0, nil)
	root.add("/tmp", unix.S_IFDIR|0o1777, 0, nil)
	root.add("/dev/console", unix.S_IFCHR|0o600, unix.Mkdev(5, 1), nil)
	root.add("/dev/null", unix.S_IFCHR|0o666, unix.Mkdev(1, 3), nil)
	root.add("/dev/urandom", unix.S_IFCHR|0o666, unix.Mkdev(1, 9), nil)
	root.add("/pattern", unix.S_IFREG|0o644, 0, []byte(pattern))
	for name, source := range programs {
		content, err := os.ReadFile(source)
		if err != nil {
			return nil, err
		}
		root.add(name, unix.S_IFREG|0o755, 0, content)
	}
	return root.finish(), nil
}

func compile(args []string, output string) error {
	cmd := exec.Command("go", append([]string{args[0], "-ldflags=-s -w", "-o", output}, args[1:]...)...)
	cmd.Env = append(os.Environ(), "GOOS=linux", "GOARCH=amd64", "GOAMD64=v1", "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", cmd, err, out)
	}
	return nil
}

// addIP adds this machine's ip(8) and its libraries.
func addIP(programs map[string]string) error {
	if runtime.GOARCH != "amd64" {
		return fmt.Errorf("this machine's is for %s", runtime.GOARCH)
	}
	var ip string
	if err := testbed.Run(os.Stderr, func(t testbed.T) { ip = testbed.Need(t, "ip") }); err != nil {
		return err
	}
	libraries, err := exec.Command("ldd", ip).Output()
	if err != nil {
		return fmt.Errorf("ldd %s: %w", ip, err)
	}
	programs["/bin/ip"] = ip
	for word := range strings.FieldsSeq(string(libraries)) {
		if path.IsAbs(word) {
			programs[word] = word
		}
	}
	return nil
}

// An archive is a cpio file in the "newc" format, which Linux unpacks as its root.
type archive struct {
	bytes.Buffer
	has map[string]bool
}

// add adds a file, after any of its directories that are missing.
func (a *archive) add(name string, mode uint32, device uint64, content []byte) {
	if a.has == nil {
		a.has = map[string]bool{"/": true}
	}
	if dir := path.Dir(name); !a.has[dir] {
		a.add(dir, unix.S_IFDIR|0o755, 0, nil)
	}
	a.has[name] = true
	a.write(name[1:], mode, device, content)
}

func (a *archive) write(name string, mode uint32, device uint64, content []byte) {
	const magic, links = "070701", 1
	a.WriteString(magic)
	for _, field := range []uint32{
		uint32(len(a.has)), mode, 0, 0, links, 0, uint32(len(content)), // inode, mode, user, group, links, time, size
		0, 0, unix.Major(device), unix.Minor(device), uint32(len(name) + 1), 0,
	} {
		fmt.Fprintf(a, "%08x", field)
	}
	for _, part := range [][]byte{[]byte(name + "\x00"), content} {
		a.Write(part)
		a.Write(make([]byte, -a.Len()&3))
	}
}

func (a *archive) finish() []byte {
	a.write("TRAILER!!!", 0, 0, nil)
	return a.Bytes()
}
