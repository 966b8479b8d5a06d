package udp_test

import (
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"

	"shinar/agent/internal/system/udp"
	"shinar/internal/testbed"
	"shinar/protocol/wire"
)

func TestMain(m *testing.M) { testbed.Main(m.Run) }

// A Router Advertisement, or netifd's mtu6, gives IPv6 a smaller MTU than the link's.
func TestFullPacketCrossesASmallerIPv6MTU(t *testing.T) {
	nw := testbed.New(t)
	a, b := nw.Host("a"), nw.Host("b")
	nw.LinkAs(a, "e1", b, "e1")
	a.Sysctl("net/ipv6/conf/e1/mtu", "1280")
	from := netip.MustParseAddr("fe80::a")
	a.IP("address add %v/64 dev e1 nodad", from)
	open := func(n *testbed.Node) (s *udp.Socket) {
		var err error
		index := n.Iface("e1").Index
		n.Do(func() { s, err = udp.Open(index, "e1", netip.AddrPortFrom(wire.Group(), wire.Port), 1<<20) })
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(s.Close)
		return s
	}
	sender, receiver := open(a), open(b)

	const size = 1500 - 48
	if err := sender.Send(make([]byte, size), from, wire.Group()); err != nil {
		t.Fatal(err)
	}
	for ready := []unix.PollFd{{Fd: int32(receiver.Fd()), Events: unix.POLLIN}}; ; {
		if _, err := unix.Poll(ready, 10_000); err == nil {
			break
		}
	}
	if data, source, _, err := receiver.Receive(make([]byte, 1500)); len(data) != size || source.Addr() != from {
		t.Errorf("got %d octets from %v: %v", len(data), source, err)
	}
}
