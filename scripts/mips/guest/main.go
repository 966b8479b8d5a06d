// Command guest is init on the emulated MIPS router: it tests the installed
// shinar, and turns the machine off. It is no test binary, which would take
// memory that the daemons need.
package main

import (
	"errors"
	"fmt"
	"os"
	"runtime/debug"

	"golang.org/x/sys/unix"

	"shinar/internal/testbed"
)

func main() {
	if os.Getpid() != 1 || os.Getenv("MIPS_GUEST") == "" {
		fmt.Fprintln(os.Stderr, "this runs only in QEMU: try make test-mips")
		os.Exit(2)
	}
	debug.SetGCPercent(25) // The memory is for the daemons.
	err := errors.Join(unix.Mount("proc", "/proc", "proc", 0, ""), unix.Mount("tmpfs", "/tmp", "tmpfs", 0, ""))
	if err == nil {
		err = errors.Join(testbed.Run(os.Stdout, forwarding), testbed.Run(os.Stdout, churn))
	}
	if err == nil {
		fmt.Println("guest passed")
	} else {
		fmt.Println("guest failed:", err)
	}
	_ = unix.IoctlSetInt(unix.Stdout, unix.TCSBRK, 1) // Drain the console.
	panic(unix.Reboot(unix.LINUX_REBOOT_CMD_RESTART))
}
