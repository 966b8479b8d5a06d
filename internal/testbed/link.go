package testbed

import (
	"fmt"
	"net"
	"slices"

	"golang.org/x/sys/unix"
)

// jumboMTU is that of the wire, so that the ends alone limit a frame's size.
const jumboMTU = 9000

// A Link is an Ethernet segment: a cable between two nodes, or a switch. Each
// end is a veth pair whose other half is a port of a bridge in the wire.
type Link struct {
	nw      *Network
	bridge  *Iface
	bridged bool   // the bridge carries the frames
	relay   *relay // or this does, or nothing
}

// Link joins two nodes. Each one's interface is named "to-" and the other's name.
func (nw *Network) Link(a, b *Node) *Link {
	nw.t.Helper()
	return nw.LinkAs(a, "to-"+b.Name, b, "to-"+a.Name)
}

// LinkAs joins two nodes by interfaces of the given names.
func (nw *Network) LinkAs(a *Node, aName string, b *Node, bName string) *Link {
	nw.t.Helper()
	l := nw.Switch("")
	l.Join(a, aName)
	l.Join(b, bName)
	return l
}

// Chain links each node to the next.
func (nw *Network) Chain(nodes ...*Node) []*Link {
	nw.t.Helper()
	var links []*Link
	for i := 1; i < len(nodes); i++ {
		links = append(links, nw.Link(nodes[i-1], nodes[i]))
	}
	return links
}

// Switch joins any number of nodes, each by an interface of the given name.
func (nw *Network) Switch(name string, nodes ...*Node) *Link {
	nw.t.Helper()
	l := &Link{nw: nw, bridge: nw.wireIface("bridge"), bridged: true}
	nw.wire.change("add bridge", unix.RTM_NEWLINK, create,
		linkHeader(l.bridge.Index, unix.IFF_UP, unix.IFF_UP), linkName(l.bridge.Name),
		linkKind("bridge", attr(unix.IFLA_BR_MCAST_SNOOPING, []byte{0})))
	for _, n := range nodes {
		l.Join(n, name)
	}
	return l
}

// newIndex returns an interface index that no other in the network has. The
// kernel reports a veth's carrier up to a second late if its peer has the same.
func (nw *Network) newIndex() int {
	nw.mu.Lock()
	defer nw.mu.Unlock()
	nw.lastIndex++
	return nw.lastIndex
}

func (nw *Network) wireIface(kind string) *Iface {
	index := nw.newIndex()
	return &Iface{Node: nw.wire, Name: fmt.Sprint(kind, index), Index: index}
}

func (nw *Network) ends() []*Iface {
	nw.mu.Lock()
	defer nw.mu.Unlock()
	return slices.Clone(nw.ifaces)
}

// Join adds an end to a link that is not impaired, and returns once the new
// interface has its link-local address.
func (l *Link) Join(n *Node, name string) *Iface {
	const vethInfoPeer = 1
	nw := l.nw
	nw.t.Helper()
	i := &Iface{Node: n, Name: name, Index: nw.newIndex(), link: l, port: nw.wireIface("port")}
	i.mac = net.HardwareAddr{2, 0, 0, byte(i.Index >> 16), byte(i.Index >> 8), byte(i.Index)}
	nw.wire.change("add "+name+" to "+n.Name, unix.RTM_NEWLINK, create,
		linkHeader(i.port.Index, unix.IFF_UP, unix.IFF_UP), linkName(i.port.Name),
		attr(unix.IFLA_MTU, u32(jumboMTU)),
		linkKind("veth", attr(vethInfoPeer,
			linkHeader(i.Index, 0, 0), linkName(name), attr(unix.IFLA_ADDRESS, i.mac),
			attr(unix.IFLA_NET_NS_FD, u32(int(n.ns.Fd()))))))
	i.port.set(0, 0, attr(unix.IFLA_MASTER, u32(l.bridge.Index))) // old kernels ignore it in a new link
	i.Up()
	i.LinkLocal()
	// Asking after the port makes the kernel finish handling its new carrier.
	nw.wire.getLink(i.port.Index, nil)

	nw.mu.Lock()
	defer nw.mu.Unlock()
	nw.ifaces = append(nw.ifaces, i)
	return i
}

// Ends returns the link's interfaces, in the order of their making.
func (l *Link) Ends() []*Iface {
	return slices.DeleteFunc(l.nw.ends(), func(i *Iface) bool { return i.link != l })
}

// Cut takes the carrier away from every end, as pulling the cable would.
func (l *Link) Cut() {
	l.nw.t.Helper()
	for _, end := range l.Ends() {
		end.Unplug()
	}
}

// Silence drops every frame, and leaves the carrier up.
func (l *Link) Silence() {
	l.nw.t.Helper()
	l.setBridged(false)
	l.stopRelay()
}

// Restore undoes Cut, Silence, Impair and Filter.
func (l *Link) Restore() {
	l.nw.t.Helper()
	l.setBridged(true)
	l.stopRelay()
	for _, end := range l.Ends() {
		end.Plug()
	}
}

// Delete removes the link and its interfaces.
func (l *Link) Delete() {
	l.nw.t.Helper()
	l.stopRelay()
	for _, end := range l.Ends() {
		end.Delete()
	}
	l.bridge.Delete()
}

func (l *Link) setBridged(bridged bool) {
	l.nw.t.Helper()
	if l.bridged == bridged {
		return
	}
	l.bridged = bridged
	master := 0
	if bridged {
		master = l.bridge.Index
	}
	for _, end := range l.Ends() {
		end.port.set(0, 0, attr(unix.IFLA_MASTER, u32(master)))
	}
}

// Limit shapes the traffic towards each end with a token bucket, whose queue
// holds a tenth of a second's worth.
func (l *Link) Limit(octetsPerSecond int) {
	const (
		rootQdisc = -1
		tcaKind   = 1
		tcaOpts   = 2
		tbfParams = 1
		tbfBurst  = 6
		ethernet  = 1
		burst     = 4096
	)
	l.nw.t.Helper()
	rate := append([]byte{0, ethernet, 0, 0, 0, 0, 0, 0}, u32(octetsPerSecond)...) // struct tc_ratespec
	noPeak := make([]byte, len(rate))
	for _, end := range l.Ends() {
		l.nw.wire.change("limit "+end.Name, unix.RTM_NEWQDISC, replace,
			u32(0), u32(end.port.Index), u32(0), u32(rootQdisc), u32(0), // struct tcmsg
			attr(tcaKind, cstring("tbf")),
			attr(tcaOpts,
				attr(tbfParams, rate, noPeak, u32(burst+octetsPerSecond/10), u32(0), u32(0)),
				attr(tbfBurst, u32(burst))))
	}
}
