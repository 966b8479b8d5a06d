package scenarios

import (
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"shinar/internal/testbed"
)

// The release before this one hands over its routes, its rules and its state file.
func TestAnUpgrade(t *testing.T) {
	testbed.NeedKernel(t, 3, 18, "the IPv6 throw routes that the previous release forwards by")
	previous := testbed.PreviousRelease(t, t.TempDir())
	startPrevious := func(g *gateway) *testbed.Process {
		// Its IPv6 checks fail on some old kernels, and it would withdraw an uplink that works.
		g.daemon.Configure(strings.Replace(g.config(""), "list check '"+testbed.Server6+"'", "", 1))
		return g.Start(previous, "run", "-c", g.daemon.ConfigFile, "-s", g.daemon.Socket)
	}
	upgrade := func(g *gateway, old *testbed.Process, signal unix.Signal) {
		old.Signal(signal)
		old.Wait()
		g.daemon.Configure(g.config(""))
		g.daemon.Start()
		time.Sleep(settling)
	}
	inModes(t, func(h *house) {
		if testbed.KernelBefore(4, 14) {
			h.keepNamespace(h.a)
			h.keepNamespace(h.b)
		}
		oldA, oldB := startPrevious(h.a), startPrevious(h.b)
		h.waitPaths()
		h.losslessly(func() {
			upgrade(h.a, oldA, unix.SIGUSR2)
			upgrade(h.b, oldB, unix.SIGKILL)
		})
		h.withoutISPB(h.ispB.Line.Silence, h.ispB.Line.Restore) // what was adopted can be changed
		h.a.stopCleanly(h)
		h.b.stopCleanly(h)

		if testbed.KernelBefore(4, 15) {
			return // the previous release cannot reject a lost source there
		}
		// A source that is lost during the upgrade stays rejected, and comes back.
		oldA = startPrevious(h.a)
		h.b.daemon.Start()
		h.waitPaths()
		h.withoutISPB(func() {
			h.ispB.Line.Silence()
			h.waitRejected()
			upgrade(h.a, oldA, unix.SIGUSR2)
		}, h.ispB.Line.Restore)
		h.a.stopCleanly(h)
	})
}

// keepNamespace holds a gateway's namespace until the program ends, by a socket. The previous
// release's throw routes make an old kernel leak, so that it would wait for ever to destroy
// the namespace, and create no other meanwhile.
func (h *house) keepNamespace(g *gateway) {
	h.Helper()
	var err error
	g.Do(func() { _, err = unix.Socket(unix.AF_INET6, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0) })
	if err != nil {
		h.Fatal(err)
	}
}
