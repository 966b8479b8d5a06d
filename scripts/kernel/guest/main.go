// Command guest is init on the machine that `make test-kernel` boots: it runs the
// tests, and turns the machine off.
package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"golang.org/x/sys/unix"
)

func main() {
	if os.Getpid() != 1 || os.Getenv("KERNEL_GUEST") == "" {
		fmt.Fprintln(os.Stderr, "this runs only in QEMU: try make test-kernel")
		os.Exit(2)
	}
	var name unix.Utsname
	_ = unix.Uname(&name) // it is only shown
	fmt.Println("\nguest started on Linux", unix.ByteSliceToString(name.Release[:]))
	if err := run(); err != nil {
		fmt.Println("guest failed:", err)
	} else {
		fmt.Println("guest passed")
	}
	_ = unix.IoctlSetInt(unix.Stdout, unix.TCSBRK, 1) // Drain the console.
	panic(unix.Reboot(unix.LINUX_REBOOT_CMD_RESTART))
}

func run() error {
	if err := unix.Mount("proc", "/proc", "proc", 0, ""); err != nil {
		return fmt.Errorf("the kernel lacks CONFIG_PROC_FS: %w", err)
	}
	if lacking := lackingOptions(); len(lacking) > 0 {
		return fmt.Errorf("the kernel lacks %s (a module will not do)", strings.Join(lacking, ", "))
	}
	pattern, err := os.ReadFile("/pattern")
	if err != nil {
		return err
	}
	var all tally
	all.run("/tests/kernel", "-test.run="+string(pattern), "-rounds=100") // enough for two restarts and two moves
	all.run("/tests/scenarios", "-test.run="+string(pattern))
	fmt.Printf("%d passed, %d failed, %d skipped\n", all.passed, len(all.failed), all.skipped)
	switch {
	case len(all.failed) > 0:
		return errors.New(strings.Join(all.failed, " "))
	case all.passed == 0:
		return errors.New("no test ran")
	}
	return nil
}

// A tally counts tests and subtests.
type tally struct {
	passed, skipped int
	failed          []string
}

// run runs a test binary, and shows its output.
func (t *tally) run(program string, args ...string) {
	failedBefore := len(t.failed)
	cmd := exec.Command(program, append(args, "-test.v", "-test.parallel=2")...)
	cmd.Env = []string{"PATH=/bin", "TESTBED_SHINAR=shinar"}
	if _, err := os.Stat("/bin/shinar-previous"); err == nil {
		cmd.Env = append(cmd.Env, "TESTBED_PREVIOUS=/bin/shinar-previous")
	}
	cmd.Stderr = os.Stderr
	output, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err == nil {
		lines := bufio.NewScanner(output)
		lines.Buffer(nil, 1<<24)
		for lines.Scan() {
			t.note(lines.Text())
		}
		err = errors.Join(lines.Err(), cmd.Wait())
	}
	if err != nil && len(t.failed) == failedBefore {
		t.failed = append(t.failed, fmt.Sprintf("%s (%v)", program, err))
	}
}

func (t *tally) note(line string) {
	if strings.HasPrefix(line, "=== ") && !strings.HasPrefix(line, "=== NAME") {
		return
	}
	fmt.Println(line)
	words := strings.Fields(line)
	if len(words) < 3 || words[0] != "---" {
		return
	}
	switch words[1] {
	case "PASS:":
		t.passed++
	case "SKIP:":
		t.skipped++
	case "FAIL:":
		t.failed = append(t.failed, words[2])
	}
}
