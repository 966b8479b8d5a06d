package testbed

import (
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// AllowSubflow lets the node's Multipath TCP connections open a subflow from one
// more IPv4 address, as "ip mptcp endpoint add ADDR subflow" does.
func (n *Node) AllowSubflow(addr string) {
	const (
		addAddr, setLimits                = 1, 5
		attrAddr, attrSubflows            = 1, 3
		addrFamily, addrIPv4, addrFlags   = 1, 3, 6
		flagSubflow, subflows, genlHeader = 2, 4, 4
	)
	n.t.Helper()
	var conn *netlink.Conn
	var err error
	n.Do(func() { conn, err = netlink.Dial(unix.NETLINK_GENERIC, nil) })
	n.must(err, "generic netlink")
	defer conn.Close()
	command := func(number byte) []byte { return []byte{number, 1, 0, 0} }

	replies, err := conn.Execute(message(unix.GENL_ID_CTRL, 0,
		command(unix.CTRL_CMD_GETFAMILY), attr(unix.CTRL_ATTR_FAMILY_NAME, cstring("mptcp_pm"))))
	if err != nil {
		Missing(n.t, "needs a kernel with CONFIG_MPTCP (%v)", err)
	}
	pathManager := netlink.HeaderType(native.Uint16(parseAttrs(replies[0].Data[genlHeader:])[unix.CTRL_ATTR_FAMILY_ID]))
	_, err = conn.Execute(message(pathManager, netlink.Acknowledge, command(setLimits), attr(attrSubflows, u32(subflows))))
	n.must(err, "Multipath TCP limits")
	_, err = conn.Execute(message(pathManager, netlink.Acknowledge, command(addAddr), attr(attrAddr|unix.NLA_F_NESTED,
		attr(addrFamily, native.AppendUint16(nil, unix.AF_INET)),
		attr(addrIPv4, n.parseAddr(addr).AsSlice()),
		attr(addrFlags, u32(flagSubflow)))))
	n.must(err, "Multipath TCP endpoint")
}
