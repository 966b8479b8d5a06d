// Package memory fits the process to a small machine.
package memory

import (
	"os"
	"path"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Tune sets up the Go runtime for a daemon that does its work in one goroutine,
// unless the environment says otherwise. The tables hold no pointers, so that
// frequent collections cost little.
func Tune() {
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(1)
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(30) // with less, starting up causes a collection, whose bookkeeping takes 0.7 MB
	}
}

// Total returns the machine's memory in octets, or the limit of our control
// group if that is lower.
func Total() uint64 {
	var info unix.Sysinfo_t
	_ = unix.Sysinfo(&info) // fails only on a bad pointer
	groups, _ := os.ReadFile("/proc/self/cgroup")
	ram := uint64(info.Totalram) * uint64(info.Unit) //nolint:unconvert // 32 bits on MIPS
	return min(ram, groupLimit("/sys/fs/cgroup", string(groups)))
}

// groupLimit returns the lowest limit of the listed control groups, of either
// version, and of their parents.
func groupLimit(root, groups string) uint64 {
	limit := ^uint64(0)
	for line := range strings.Lines(groups) {
		_, rest, _ := strings.Cut(strings.TrimSpace(line), ":")
		controller, group, _ := strings.Cut(rest, ":")
		file := map[string]string{"": "memory.max", "memory": "memory.limit_in_bytes"}[controller]
		for more := file != ""; more; group = path.Dir(group) {
			text, _ := os.ReadFile(path.Join(root, controller, group, file))
			if n, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 64); err == nil {
				limit = min(limit, n)
			}
			more = len(group) > 1
		}
	}
	return limit
}
