package testbed

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// previousRelease is the commit of the release that users upgrade from.
const previousRelease = "fcbe140"

// PreviousRelease returns the shinar of the release before this one: the program that
// TESTBED_PREVIOUS names, or else one built in dir from this repository's history, with
// any more variables for the build.
func PreviousRelease(t T, dir string, env ...string) string {
	t.Helper()
	if path := os.Getenv("TESTBED_PREVIOUS"); path != "" {
		return path
	}
	root, err := exec.Command(Need(t, "git"), "rev-parse", "--show-toplevel").Output()
	if err != nil {
		Missing(t, "needs a git clone, or TESTBED_PREVIOUS: %v", err)
	}
	archive, program := filepath.Join(dir, "previous.tar"), filepath.Join(dir, "shinar-previous")
	export := exec.Command("git", "-C", strings.TrimSpace(string(root)), "archive", "--prefix=previous/",
		"-o", archive, previousRelease)
	if out, err := export.CombinedOutput(); err != nil {
		Missing(t, "needs commit %s: git fetch --unshallow (%s)", previousRelease, out)
	}
	for _, cmd := range []*exec.Cmd{
		exec.Command("tar", "-xf", archive, "-C", dir),
		exec.Command("go", "build", "-C", filepath.Join(dir, "previous"), "-trimpath", "-buildvcs=false", "-ldflags=-s -w",
			"-o", program, "./agent/cmd/shinar"),
	} {
		cmd.Env = append(append(os.Environ(), "CGO_ENABLED=0"), env...)
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", cmd, err, out)
		}
	}
	return program
}
