package rtnl

import (
	"testing"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// One socket plays a kernel that marks a lone message as part of a dump.
func TestALoneMultipartMessageDoesNotBlock(t *testing.T) {
	if testing.Short() {
		t.Skip("needs netlink sockets, which emulators lack")
	}
	s, err := dial(unix.NETLINK_USERSOCK, 0, 1<<16)
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	var got []uint16
	for kind, flags := range []netlink.HeaderFlags{netlink.Multi, 0} {
		header := netlink.Header{Length: unix.SizeofNlMsghdr, Type: netlink.HeaderType(100 + kind), Flags: flags}
		datagram, _ := netlink.Message{Header: header}.MarshalBinary()
		if err := unix.Sendto(s.fd, datagram, 0, &unix.SockaddrNetlink{Pid: s.conn.PID()}); err != nil {
			t.Fatal(err)
		}
		if err := s.receive(func(m Message) { got = append(got, m.Type) }); err != nil {
			t.Fatal(err)
		}
	}
	if len(got) != 2 || got[0] != 100 || got[1] != 101 {
		t.Errorf("received %v", got)
	}
}
