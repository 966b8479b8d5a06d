//go:build emulated

package mips

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"shinar/internal/testbed"
)

// command runs a program in the root of the source tree.
func command(t *testing.T, env string, program string, args ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir, cmd.Env, cmd.Stderr = "../..", append(os.Environ(), strings.Fields(env)...), &stderr
	out, err := cmd.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() == toolMissing {
		testbed.Missing(t, "%s", bytes.TrimSpace(stderr.Bytes()))
	} else if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, out, &stderr)
	}
	return strings.TrimSpace(string(out))
}

// toolMissing is how build-kernel exits if it lacks something.
const toolMissing = 3

func need(t *testing.T, program, debianPackage string) {
	t.Helper()
	if _, err := exec.LookPath(program); err != nil {
		testbed.Missing(t, "needs %s: apt install %s", program, debianPackage)
	}
}

// The mips_24kc package is built with these, so that tests can share its compiled code.
const (
	smallRouter = "GOARCH=mips GOMIPS=softfloat CGO_ENABLED=0 GOFIPS140=v1.0.0"
	smallCode   = "-gcflags=all=-l -d=variablemakethreshold=0,noopendefer,maxshapelen=72,rangefunccheck=0"
)

// The machine is big-endian, has 32 MB and lacks IPV6_SUBTREES. Its root holds
// the contents of the mips_24kc package, and its init is ./guest.
func TestOnSmallRouter(t *testing.T) {
	t.Parallel()
	need(t, "qemu-system-mips", "qemu-system-mips")
	kernel := command(t, "", "scripts/mips/build-kernel")
	dist, root := t.TempDir(), t.TempDir()
	t.Log(command(t, "MAKEFLAGS=", "make", "-s", "packages", "ARCH=mips_24kc", "VERSION=1.0", "DIST="+dist))
	command(t, "", "tar", "-xzf", filepath.Join(dist, "shinar_1.0-r1_mips_24kc.ipk"), "-C", dist)
	command(t, "", "tar", "-xzf", filepath.Join(dist, "data.tar.gz"), "-C", root)
	command(t, "", "mkdir", root+"/dev", root+"/proc", root+"/tmp")
	command(t, smallRouter, "go", "build", "-trimpath", smallCode, "-o", root+"/init", "./scripts/mips/guest")

	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Minute)
	defer cancel()
	// Fine timers are off because each is costly to emulate, and Go sets many.
	qemu := exec.CommandContext(ctx, "qemu-system-mips",
		"-machine", "malta", "-cpu", "24Kc", "-m", "32", "-kernel", kernel,
		"-nodefaults", "-display", "none", "-serial", "stdio", "-no-reboot",
		"-fsdev", "local,id=root,security_model=none,readonly=on,path="+root,
		"-device", "virtio-9p-pci,fsdev=root,mount_tag=host,disable-legacy=on",
		"-append", "quiet highres=off panic=-1 root=host rootfstype=9p rootflags=trans=virtio,cache=loose ro init=/init "+
			"MIPS_GUEST=1 TESTBED_SHINAR=/usr/sbin/shinar",
	)
	qemu.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	var console strings.Builder
	qemu.Stdout = io.MultiWriter(&console, t.Output())
	qemu.Stderr = qemu.Stdout
	if err := qemu.Run(); err != nil || !strings.Contains(console.String(), "\nguest passed") {
		t.Fatalf("the test did not pass in the guest (QEMU: %v)", err)
	}
}
