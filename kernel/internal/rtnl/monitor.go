package rtnl

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// monitorBuffer bounds the notifications that may wait: a few thousand. Memory is
// taken only while they do.
const monitorBuffer = 2 << 20

const monitorGroups = unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR |
	unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE | unix.RTMGRP_IPV4_RULE | 1<<(unix.RTNLGRP_IPV6_RULE-1) |
	1<<(unix.RTNLGRP_IPV4_NETCONF-1) | 1<<(unix.RTNLGRP_IPV6_NETCONF-1)

// A Monitor receives the kernel's notifications of links, addresses, routes, rules,
// next-hop objects and some of its variables, such as forwarding.
type Monitor struct{ socket }

// Listen opens a Monitor that hears nothing of the routes and rules written through c.
func Listen(c *Conn) (*Monitor, error) {
	s, err := dial(unix.NETLINK_ROUTE, monitorGroups, monitorBuffer)
	if err != nil {
		return nil, err
	}
	_ = s.conn.JoinGroup(unix.RTNLGRP_NEXTHOP) // there is none before Linux 5.3
	if err := s.conn.SetBPF(notificationFilter(c.conn.PID())); err != nil {
		return nil, errors.Join(fmt.Errorf("filtering netlink notifications: %w", err), s.Close())
	}
	return &Monitor{s}, nil
}

// notificationFilter drops what a netlink port has caused, and cached routes. Before
// Linux 4.2 there is one of those for each IPv6 destination that a packet goes to.
func notificationFilter(port uint32) []bpf.RawInstruction {
	const (
		typeOffset       = 4
		portOffset       = 12
		routeFlagsOffset = unix.SizeofNlMsghdr + 8

		load16  = unix.BPF_LD | unix.BPF_H | unix.BPF_ABS
		load32  = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS
		ifEqual = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K
		ifSet   = unix.BPF_JMP | unix.BPF_JSET | unix.BPF_K
		keep    = unix.BPF_RET | unix.BPF_K
	)
	// A filter loads in network order, and netlink writes in the machine's.
	loaded16 := func(n uint16) uint32 { return uint32(binary.BigEndian.Uint16(native.AppendUint16(nil, n))) }
	loaded32 := func(n uint32) uint32 { return binary.BigEndian.Uint32(native.AppendUint32(nil, n)) }
	return []bpf.RawInstruction{
		{Op: load32, K: portOffset},
		{Op: ifEqual, K: loaded32(port), Jt: 5}, // drop
		{Op: load16, K: typeOffset},
		{Op: ifEqual, K: loaded16(unix.RTM_NEWROUTE), Jt: 1}, // see its flags
		{Op: ifEqual, K: loaded16(unix.RTM_DELROUTE), Jf: 3}, // keep what is no route
		{Op: load32, K: routeFlagsOffset},
		{Op: ifSet, K: loaded32(unix.RTM_F_CLONED), Jf: 1},
		{Op: keep, K: 0},
		{Op: keep, K: math.MaxUint32},
	}
}

// Fd returns a descriptor that is readable while notifications wait.
func (m *Monitor) Fd() int { return m.fd }

// Read passes the waiting notifications to each, up to a limit. After an error the
// rest have been discarded, and everything must be read afresh.
func (m *Monitor) Read(limit int, each func(Message)) error {
	for n := 0; n < limit && m.Waiting(); n++ {
		if err := m.receive(each); err != nil {
			m.discard()
			return err
		}
	}
	return nil
}
