package testbed

import (
	"errors"
	"syscall"

	"golang.org/x/sys/unix"
)

// A Monitor follows a node's routes, as "ip monitor route" does.
type Monitor struct {
	node    *Node
	fd      int
	changes []Change
}

// A Change is a route added, replaced or deleted.
type Change struct {
	Route
	Deleted bool
}

func (c Change) String() string {
	if c.Deleted {
		return "deleted " + c.Route.String()
	}
	return c.Route.String()
}

// Monitor starts following the node's routes, in every table but the local one.
func (n *Node) Monitor() *Monitor {
	n.t.Helper()
	fd := n.socket(unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_ROUTE)
	n.t.Cleanup(func() { unix.Close(fd) })
	groups := uint32(unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE)
	n.must(unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}), "monitor")
	return &Monitor{node: n, fd: fd}
}

// Changes returns the changes so far. They wait in the socket's buffer until
// then; if that overflows, the test ends.
func (m *Monitor) Changes() []Change {
	n := m.node
	n.t.Helper()
	names, buf := n.linkNames(), make([]byte, 1<<16)
	for {
		size, err := unix.Read(m.fd, buf)
		if errors.Is(err, unix.EAGAIN) {
			return m.changes
		}
		n.must(err, "monitor")
		messages, err := syscall.ParseNetlinkMessage(buf[:size])
		n.must(err, "monitor")
		for _, message := range messages {
			if r := decodeRoute(message.Data, names); r.Table != unix.RT_TABLE_LOCAL {
				m.changes = append(m.changes, Change{r, message.Header.Type == unix.RTM_DELROUTE})
			}
		}
	}
}
