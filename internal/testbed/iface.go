package testbed

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// An Iface is a network interface of a node.
type Iface struct {
	Node  *Node
	Name  string
	Index int

	// These are set only at the end of a link.
	link *Link
	port *Iface // the other half of the veth pair, in the wire
	mac  net.HardwareAddr
}

// Iface finds an interface by name.
func (n *Node) Iface(name string) *Iface {
	n.t.Helper()
	_, index := n.getLink(0, linkName(name))
	for _, i := range n.Ifaces() {
		if i.Index == index {
			return i
		}
	}
	return &Iface{Node: n, Name: name, Index: index}
}

// Ifaces returns the node's ends of links, in the order of their making.
func (n *Node) Ifaces() []*Iface {
	return slices.DeleteFunc(n.nw.ends(), func(i *Iface) bool { return i.Node != n })
}

// To returns the interface that [Network.Link] made towards a neighbour.
func (n *Node) To(neighbour *Node) *Iface {
	n.t.Helper()
	return n.Iface("to-" + neighbour.Name)
}

func (n *Node) getLink(index int, name []byte) (attrs, int) {
	n.t.Helper()
	replies, err := n.conn.Execute(message(unix.RTM_GETLINK, 0, linkHeader(index, 0, 0), name))
	n.must(err, "find interface "+parseAttrs(name).string(unix.IFLA_IFNAME))
	b := replies[0].Data
	return parseAttrs(b[unix.SizeofIfInfomsg:]), int(native.Uint32(b[4:]))
}

func (i *Iface) String() string { return i.Name }

func (i *Iface) set(flags, mask int, attrs ...[]byte) {
	i.Node.t.Helper()
	i.Node.change("change "+i.Name, unix.RTM_SETLINK, 0, linkHeader(i.Index, flags, mask), slices.Concat(attrs...))
}

// Up sets the interface administratively up.
func (i *Iface) Up() { i.set(unix.IFF_UP, unix.IFF_UP) }

// Down sets the interface administratively down. Its routes and IPv6 addresses go.
func (i *Iface) Down() { i.set(0, unix.IFF_UP) }

// Unplug takes away the carrier of this end of a link alone.
func (i *Iface) Unplug() { i.port.Down() }

// Plug undoes Unplug.
func (i *Iface) Plug() { i.port.Up() }

// SetMTU changes the MTU.
func (i *Iface) SetMTU(mtu int) { i.set(0, 0, attr(unix.IFLA_MTU, u32(mtu))) }

// Rename takes the interface down, renames it and brings it up again.
func (i *Iface) Rename(name string) {
	i.Node.t.Helper()
	i.Down()
	i.set(0, 0, linkName(name))
	i.Name = name
	i.Up()
}

// Delete removes the interface.
func (i *Iface) Delete() {
	i.Node.t.Helper()
	i.Node.change("delete "+i.Name, unix.RTM_DELLINK, 0, linkHeader(i.Index, 0, 0))
	nw := i.Node.nw
	nw.mu.Lock()
	defer nw.mu.Unlock()
	nw.ifaces = slices.DeleteFunc(nw.ifaces, func(other *Iface) bool { return other == i })
}

// Sent returns how many packets and octets have left by the interface.
func (i *Iface) Sent() (packets, octets uint64) {
	i.Node.t.Helper()
	link, _ := i.Node.getLink(i.Index, nil)
	stats := link[unix.IFLA_STATS64]
	return native.Uint64(stats[8:]), native.Uint64(stats[24:])
}

// AddAddr adds addresses such as "192.0.2.1/24" or "2001:db8::1".
func (i *Iface) AddAddr(addrs ...string) *Iface {
	i.Node.t.Helper()
	i.changeAddrs(unix.RTM_NEWADDR, create, addrs)
	return i
}

// DelAddr removes addresses.
func (i *Iface) DelAddr(addrs ...string) {
	i.Node.t.Helper()
	i.changeAddrs(unix.RTM_DELADDR, 0, addrs)
}

func (i *Iface) changeAddrs(kind netlink.HeaderType, flags netlink.HeaderFlags, addrs []string) {
	n := i.Node
	n.t.Helper()
	for _, s := range addrs {
		p := n.parsePrefix(s)
		header := append([]byte{family(p.Addr()), byte(p.Bits()), unix.IFA_F_NODAD, 0}, u32(i.Index)...)
		n.change("address "+s, kind, flags, header, attr(unix.IFA_LOCAL, p.Addr().AsSlice()))
		if kind == unix.RTM_NEWADDR && !p.Addr().IsLinkLocalUnicast() {
			n.awaitLocal(p.Addr())
		}
	}
}

// awaitLocal gives the kernel the moment that it needs before it answers to a
// new IPv6 address. On an interface that is down it never will.
func (n *Node) awaitLocal(addr netip.Addr) {
	for start := time.Now(); n.checkLocal(addr) != nil && time.Since(start) < time.Second; {
		time.Sleep(200 * time.Microsecond)
	}
}

// addrs returns the usable addresses of one interface, or of all for index 0.
func (n *Node) addrs(index int) []netip.Addr {
	n.t.Helper()
	var addrs []netip.Addr
	for _, b := range n.dump(unix.RTM_GETADDR, make([]byte, unix.SizeofIfAddrmsg)) {
		if b[2]&unix.IFA_F_TENTATIVE == 0 && (index == 0 || index == int(native.Uint32(b[4:]))) {
			addrs = append(addrs, parseAttrs(b[unix.SizeofIfAddrmsg:]).addr(unix.IFA_ADDRESS))
		}
	}
	return addrs
}

// LinkLocal returns the IPv6 link-local address, waiting for one if need be.
func (i *Iface) LinkLocal() (found netip.Addr) {
	i.Node.t.Helper()
	Eventually(i.Node.t, Patience, func() error {
		for _, found = range i.Node.addrs(i.Index) {
			if found.Is6() && found.IsLinkLocalUnicast() {
				return nil
			}
		}
		return errors.New(i.Node.Name + ": no link-local address on " + i.Name)
	})
	return found
}

// AcceptOnly makes the node refuse to forward what arrives on this interface
// from any other source, as an ISP does (RFC 2827). It may be called again to
// accept more.
func (i *Iface) AcceptOnly(sources ...string) {
	n := i.Node
	n.t.Helper()
	for _, s := range sources {
		n.AddRule(Rule{Priority: 100, Iif: i.Name, Src: n.parsePrefix(s), Table: unix.RT_TABLE_MAIN})
	}
	for _, all := range []netip.Prefix{everything(unix.AF_INET), everything(unix.AF_INET6)} {
		if drop := (Rule{Priority: 101, Iif: i.Name, Src: all}); !slices.Contains(n.Rules(), drop) {
			n.AddRule(drop)
		}
	}
}

const vxlanPort = 4789

// Tunnel adds a point-to-point VXLAN interface between two IPv4 addresses. The
// far end needs one too, with the same id.
func (n *Node) Tunnel(name string, id int, local, remote string) *Iface {
	n.t.Helper()
	n.change("add tunnel "+name, unix.RTM_NEWLINK, create,
		linkHeader(0, unix.IFF_UP, unix.IFF_UP), linkName(name), attr(unix.IFLA_MTU, u32(1450)),
		linkKind("vxlan",
			attr(unix.IFLA_VXLAN_ID, u32(id)),
			attr(unix.IFLA_VXLAN_LOCAL, n.parseAddr(local).AsSlice()),
			attr(unix.IFLA_VXLAN_GROUP, n.parseAddr(remote).AsSlice()),
			attr(unix.IFLA_VXLAN_PORT, binary.BigEndian.AppendUint16(nil, vxlanPort))))
	return n.Iface(name)
}
