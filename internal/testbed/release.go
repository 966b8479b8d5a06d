package testbed

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// KernelBefore reports whether the running kernel is older than a version.
func KernelBefore(major, minor int) bool {
	var name unix.Utsname
	if err := unix.Uname(&name); err != nil {
		panic(err)
	}
	var haveMajor, haveMinor int
	if _, err := fmt.Sscanf(unix.ByteSliceToString(name.Release[:]), "%d.%d", &haveMajor, &haveMinor); err != nil {
		panic(err)
	}
	return haveMajor < major || haveMajor == major && haveMinor < minor
}

// NeedKernel skips a test of a feature that came in a later version of Linux.
func NeedKernel(t T, major, minor int, feature string) {
	t.Helper()
	if KernelBefore(major, minor) {
		t.Skipf("the kernel lacks %s, which came in Linux %d.%d", feature, major, minor)
	}
}
