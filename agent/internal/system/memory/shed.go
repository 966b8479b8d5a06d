package memory

import (
	"errors"
	"io/fs"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// ShedCode unmaps the program's code, much of which only starting up needs. What is in
// use comes back from the page cache. The rest stays there, as the first that a kernel
// short of memory takes.
func ShedCode() error {
	maps, err := os.ReadFile("/proc/self/maps")
	if errors.Is(err, fs.ErrNotExist) { // a jail may have no /proc
		return nil
	}
	for line := range strings.Lines(string(maps)) {
		if start, end, ok := parseCode(line); ok {
			if _, _, errno := unix.Syscall(unix.SYS_MADVISE, start, end-start, unix.MADV_DONTNEED); errno != 0 {
				return os.NewSyscallError("madvise", errno)
			}
		}
	}
	return err
}

// parseCode reads a line of /proc/self/maps, if that is for the code of a file. Constants
// will not do: a loader may have relocated them, and the changes would be lost.
func parseCode(line string) (start, end uintptr, ok bool) {
	const addresses, permissions, inode = 0, 1, 4
	f := strings.Fields(line)
	if len(f) <= inode || f[permissions] != "r-xp" || f[inode] == "0" {
		return 0, 0, false
	}
	first, last, _ := strings.Cut(f[addresses], "-")
	from, fromErr := strconv.ParseUint(first, 16, strconv.IntSize)
	to, toErr := strconv.ParseUint(last, 16, strconv.IntSize)
	return uintptr(from), uintptr(to), fromErr == nil && toErr == nil
}
