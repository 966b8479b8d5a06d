package testbed

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Usage is what a process holds, and has spent since it started.
type Usage struct {
	CPU          time.Duration // user and system
	KernelCPU    time.Duration // the part of it in the kernel, by sampling
	RSS, PeakRSS int           // octets
	Anonymous    int           // the octets of RSS that no file backs
	Descriptors  int
	Threads      int
	Wakeups      int // times that a thread, still alive, has gone to sleep
}

// Usage measures the process, which must be running.
func (p *Process) Usage() Usage {
	n := p.Node
	n.t.Helper()
	dir := fmt.Sprint("/proc/", p.PID())
	status, err := os.ReadFile(dir + "/status")
	n.must(err, "measure "+p.name)
	stat, err := os.ReadFile(dir + "/stat")
	n.must(err, "measure "+p.name)
	descriptors, err := os.ReadDir(dir + "/fd")
	n.must(err, "measure "+p.name)
	// This is the clock that clock_getcpuclockid(3) names; /proc counts only ticks.
	var cpu unix.Timespec
	n.must(unix.ClockGettime(int32(^p.PID()<<3|2), &cpu), "measure "+p.name)

	u := Usage{
		CPU:         time.Duration(cpu.Nano()),
		KernelCPU:   time.Duration(float64(cpu.Nano()) * kernelShare(stat)),
		RSS:         statusField(status, "VmRSS") << 10,
		PeakRSS:     statusField(status, "VmHWM") << 10,
		Anonymous:   statusField(status, "RssAnon") << 10,
		Descriptors: len(descriptors),
		Threads:     statusField(status, "Threads"),
	}
	threads, _ := filepath.Glob(dir + "/task/*/status")
	for _, thread := range threads {
		status, _ := os.ReadFile(thread) // A thread may go meanwhile.
		u.Wakeups += statusField(status, "voluntary_ctxt_switches")
	}
	return u
}

// kernelShare returns the share of a process's clock ticks that found it in the kernel.
func kernelShare(stat []byte) float64 {
	const utime, stime = 11, 12 // counted from after the name, which may hold spaces
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	user, _ := strconv.ParseFloat(fields[utime], 64)
	system, _ := strconv.ParseFloat(fields[stime], 64)
	return system / max(1, user+system)
}

func statusField(status []byte, name string) int {
	_, rest, _ := strings.Cut(string(status), "\n"+name+":")
	for word := range strings.FieldsSeq(rest) {
		value, _ := strconv.Atoi(word)
		return value
	}
	return 0
}
