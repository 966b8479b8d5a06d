// Command kernel boots an x86_64 kernel in QEMU, and runs on it the tests of package
// kernel and those in ./scenarios. The machine has no network device, and no disk.
// `make test-kernel` runs it.
package main

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// passed is the last line that the guest prints if all is well.
const passed = "guest passed"

func main() {
	kernel := flag.String("kernel", "", "the bzImage to boot")
	pattern := flag.String("run", "", "run only the tests that match, as with go test")
	timeout := flag.Duration("timeout", time.Hour, "give up after this long")
	flag.Parse()
	if err := run(*kernel, *pattern, *timeout); err != nil {
		fmt.Fprintln(os.Stderr, "test-kernel:", err)
		os.Exit(1)
	}
}

func run(kernel, pattern string, timeout time.Duration) error {
	if err := checkKernel(kernel); err != nil {
		return err
	}
	qemu, err := exec.LookPath("qemu-system-x86_64")
	if err != nil {
		return errors.New("needs qemu-system-x86_64: apt install qemu-system-x86")
	}
	dir, err := os.MkdirTemp("", "test-kernel")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	root, err := buildRoot(dir, pattern)
	if err != nil {
		return err
	}
	initramfs := filepath.Join(dir, "initramfs")
	if err := os.WriteFile(initramfs, root, 0o600); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeoutCause(context.Background(), timeout, fmt.Errorf("no verdict after %v", timeout))
	defer cancel()
	return boot(ctx, qemu, kernel, initramfs)
}

// checkKernel looks for the signature of Linux's x86 boot protocol.
func checkKernel(path string) error {
	const signature, offset = "HdrS", 0x202
	if path == "" {
		return errors.New("name a kernel: make test-kernel KERNEL=path/to/bzImage")
	}
	image, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	if len(image) < offset+len(signature) || string(image[offset:][:len(signature)]) != signature {
		return fmt.Errorf("%s is not a bzImage", path)
	}
	return nil
}

func boot(ctx context.Context, qemu, kernel, initramfs string) error {
	// Fine timers, the timer chips and the defences against speculation are all costly to emulate.
	const quick = "highres=off tsc=reliable mitigations=off"
	cmd := exec.CommandContext(ctx, qemu,
		"-accel", "tcg", "-m", "1024", "-kernel", kernel, "-initrd", initramfs,
		"-nodefaults", "-nic", "none", "-display", "none", "-serial", "stdio", "-no-reboot",
		"-append", "console=ttyS0 quiet panic=-1 oops=panic reboot=triple KERNEL_GUEST=1 "+quick)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	cmd.Stderr = os.Stderr
	console, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	verdict := judge(console, os.Stdout)
	if err := cmd.Wait(); err != nil {
		return fmt.Errorf("QEMU: %w", errors.Join(err, context.Cause(ctx)))
	}
	return verdict
}

// judge copies the guest's console to out, and returns an error unless the guest passes.
func judge(console io.Reader, out io.Writer) error {
	verdict := errors.New("the guest never started: the kernel needs CONFIG_64BIT, CONFIG_SERIAL_8250_CONSOLE, " +
		"CONFIG_BLK_DEV_INITRD, CONFIG_BINFMT_ELF, CONFIG_FUTEX, CONFIG_EPOLL and CONFIG_EVENTFD")
	lines := bufio.NewScanner(console)
	lines.Buffer(nil, 1<<24)
	for lines.Scan() {
		line := lines.Text()
		fmt.Fprintln(out, line)
		switch {
		case strings.HasPrefix(line, "guest started"):
			verdict = errors.New("the guest stopped without a verdict")
		case strings.HasPrefix(line, "guest failed"):
			verdict = errors.New(line)
		case line == passed:
			verdict = nil
		}
	}
	return errors.Join(verdict, lines.Err())
}
