package transport

import (
	"errors"
	"fmt"
	"net/netip"
	"syscall"

	"shinar/agent/internal/routing/links"
	"shinar/agent/internal/system/poll"
	"shinar/agent/internal/system/udp"
)

// UDP returns the Opener of real sockets. Each may buffer a 64th of the machine's memory.
func UDP(poller *poll.Poller, memory uint64) Opener {
	return func(l links.Link, group netip.AddrPort, ready func()) (Socket, error) {
		return udp.OpenPolled(poller, l.Index, l.Name, group, int(min(memory/64, 1<<30)), ready)
	}
}

// CheckPort fails if another daemon has Babel's port.
func CheckPort(port uint16) error {
	err := udp.CheckFree(port)
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("UDP port %d is in use: stop the other Babel daemon first", port)
	}
	return err
}

// FollowBounces tells the protocol of neighbours whose daemon is not running.
// Without CAP_NET_RAW they are merely given up sooner.
func (t *Transport) FollowBounces(poller *poll.Poller) (stop func()) {
	bounces, err := udp.ListenBounces()
	if err != nil {
		t.log.Debug("not listening for ICMP errors", "error", err)
		return func() {}
	}
	err = poller.Add(bounces.Fd(), func() {
		if b, ok := bounces.Read(); ok {
			t.bounced(b)
		}
	})
	if err != nil {
		t.log.Warn("not listening for ICMP errors", "error", err)
	}
	return bounces.Close
}

func (t *Transport) bounced(b udp.Bounce) {
	if p := t.ports[b.Interface]; p != nil && b.To.Port() == p.group.Port() {
		t.router.Bounced(t.now(), b.Interface, b.To.Addr())
	}
}
