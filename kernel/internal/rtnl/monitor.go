package rtnl

import (
	"encoding/binary"
	"fmt"
	"math"

	"golang.org/x/sys/unix"
)

// monitorBuffer bounds the notifications that may wait: a few thousand. Memory is
// taken only while they do.
const monitorBuffer = 2 << 20

// A Monitor receives the kernel's notifications of links, addresses, routes, rules
// and next-hop objects.
type Monitor struct{ socket }

// Listen opens a Monitor that hears nothing of the changes made through c.
func Listen(c *Conn) (*Monitor, error) {
	s, err := dial(unix.NETLINK_ROUTE, unix.RTMGRP_LINK|unix.RTMGRP_IPV4_IFADDR|unix.RTMGRP_IPV6_IFADDR|
		unix.RTMGRP_IPV4_ROUTE|unix.RTMGRP_IPV6_ROUTE|unix.RTMGRP_IPV4_RULE|1<<(unix.RTNLGRP_IPV6_RULE-1), monitorBuffer)
	if err != nil {
		return nil, err
	}
	_ = unix.SetsockoptInt(s.fd, unix.SOL_NETLINK, unix.NETLINK_ADD_MEMBERSHIP, unix.RTNLGRP_NEXTHOP) // since Linux 5.3
	filter := dropFrom(c.port)
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	if err := unix.SetsockoptSockFprog(s.fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &program); err != nil {
		s.Close()
		return nil, fmt.Errorf("filtering netlink notifications: %w", err)
	}
	return &Monitor{s}, nil
}

// dropFrom returns a filter that drops the notifications caused by a netlink port.
func dropFrom(port uint32) []unix.SockFilter {
	const portOffset = 12
	b := native.AppendUint32(nil, port) // a filter loads in network order
	return []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: portOffset},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, Jf: 1, K: binary.BigEndian.Uint32(b)},
		{Code: unix.BPF_RET | unix.BPF_K, K: 0},
		{Code: unix.BPF_RET | unix.BPF_K, K: math.MaxUint32},
	}
}

// Fd returns a descriptor that is readable while notifications wait.
func (m *Monitor) Fd() int { return m.fd }

// Read passes the waiting notifications to each, up to a limit. After an error the
// rest have been discarded, and everything must be read afresh.
func (m *Monitor) Read(limit int, each func(Message)) error {
	for range limit {
		b, err := m.receive()
		if err != nil {
			m.discard()
		}
		if b == nil {
			return err
		}
		for message := range messages(b) {
			each(message)
		}
	}
	return nil
}

// Waiting reports whether a notification waits.
func (m *Monitor) Waiting() bool {
	n, err := unix.Poll([]unix.PollFd{{Fd: int32(m.fd), Events: unix.POLLIN}}, 0)
	return n > 0 || err != nil
}
