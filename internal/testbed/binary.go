package testbed

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
)

// A Kind is an implementation of Babel.
type Kind string

// The kinds, by the names of their programs.
const (
	Shinar Kind = "shinar"
	Babeld Kind = "babeld"
	Bird   Kind = "bird"
)

// Binary returns the program of a kind: the one that TESTBED_SHINAR,
// TESTBED_BABELD or TESTBED_BIRD names, if set. Otherwise the peers come from
// PATH, and shinar is built once from this source tree, with the race detector
// if TESTBED_RACE is set.
func Binary(t T, kind Kind) string {
	t.Helper()
	variable := "TESTBED_" + strings.ToUpper(string(kind))
	if name := os.Getenv(variable); name != "" {
		path, err := exec.LookPath(name)
		if err != nil {
			t.Fatalf("%s: %v", variable, err)
		}
		return path
	}
	if kind != Shinar {
		return Need(t, string(kind))
	}
	path, err := buildShinar()
	if err != nil {
		t.Fatalf("build shinar: %v", err)
	}
	return path
}

// RaceDetector reports whether shinar is built with the race detector.
func RaceDetector() bool { return os.Getenv("TESTBED_RACE") != "" }

var buildShinar = sync.OnceValues(func() (string, error) {
	dir, err := scratch()
	if err != nil {
		return "", err
	}
	path := filepath.Join(dir, "shinar")
	cmd := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", path)
	if RaceDetector() {
		cmd.Args = append(cmd.Args, "-race")
	} else {
		cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOFIPS140=v1.0.0") // as the Makefile builds it
	}
	cmd.Args = append(cmd.Args, "shinar/agent/cmd/shinar")
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w\n%s", err, out)
	}
	return path, touchSources()
})

// touchSources looks at the daemon's source files. That tells go test, which
// notes each file that a test looks at, not to reuse a result once they change.
func touchSources() error {
	gomod, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return err
	}
	for _, dir := range []string{"agent", "kernel", "protocol", "uci"} {
		// Opening a directory is enough: its entries' sizes and times count.
		root := filepath.Join(filepath.Dir(string(gomod)), dir)
		if err := filepath.WalkDir(root, func(_ string, _ fs.DirEntry, err error) error { return err }); err != nil {
			return err
		}
	}
	return nil
}
