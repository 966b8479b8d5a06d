package echo

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// settled are the states of a neighbour that need no new solicitation.
const settled = unix.NUD_REACHABLE | unix.NUD_PERMANENT | unix.NUD_NOARP

// resolve returns a neighbour's link-layer address, or nil if the kernel does not
// know it yet. Unless the kernel is sure of it, it is told to find out.
func resolve(ifindex int, addr netip.Addr) (net.HardwareAddr, error) {
	conn, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	found, err := findNeighbour(conn, ifindex, addr)
	if err == nil && found.state&settled == 0 {
		err = solicit(conn, ifindex, addr)
	}
	if err != nil {
		return nil, fmt.Errorf("finding the neighbour %v: %w", addr, err)
	}
	return found.link, nil
}

type neighbour struct {
	ifindex int
	state   uint16
	addr    netip.Addr
	link    net.HardwareAddr
}

// findNeighbour reads the whole table: before Linux 5.0, one entry cannot be asked for.
func findNeighbour(conn *netlink.Conn, ifindex int, addr netip.Addr) (neighbour, error) {
	messages, err := conn.Execute(netlink.Message{
		Header: netlink.Header{Type: unix.RTM_GETNEIGH, Flags: netlink.Request | netlink.Dump},
		Data:   neighbourHeader(0, addr, 0),
	})
	for _, m := range messages {
		if n := parseNeighbour(m.Data); n.ifindex == ifindex && n.addr == addr {
			return n, nil
		}
	}
	return neighbour{}, err
}

// solicit has the kernel act as if it had a packet for the neighbour.
func solicit(conn *netlink.Conn, ifindex int, addr netip.Addr) error {
	attributes, err := netlink.MarshalAttributes([]netlink.Attribute{{Type: unix.NDA_DST, Data: addr.AsSlice()}})
	if err != nil {
		return err
	}
	_, err = conn.Execute(netlink.Message{
		Header: netlink.Header{Type: unix.RTM_NEWNEIGH, Flags: netlink.Request | netlink.Create | netlink.Acknowledge},
		Data:   append(neighbourHeader(ifindex, addr, unix.NTF_USE), attributes...),
	})
	return err
}

// neighbourHeader returns a struct ndmsg.
func neighbourHeader(ifindex int, addr netip.Addr, flags uint8) []byte {
	header := make([]byte, unix.SizeofNdMsg)
	header[0] = unix.AF_INET6
	if addr.Is4() {
		header[0] = unix.AF_INET
	}
	binary.NativeEndian.PutUint32(header[4:], uint32(ifindex))
	header[10] = flags
	return header
}

func parseNeighbour(data []byte) (n neighbour) {
	if len(data) < unix.SizeofNdMsg {
		return n
	}
	n.ifindex, n.state = int(binary.NativeEndian.Uint32(data[4:])), binary.NativeEndian.Uint16(data[8:])
	attributes, _ := netlink.UnmarshalAttributes(data[unix.SizeofNdMsg:]) // a garbled entry matches nothing
	for _, a := range attributes {
		switch a.Type {
		case unix.NDA_DST:
			n.addr, _ = netip.AddrFromSlice(a.Data)
		case unix.NDA_LLADDR:
			n.link = a.Data
		}
	}
	return n
}
