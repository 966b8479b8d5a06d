package testbed

import (
	"fmt"
	"net/netip"
	"sync/atomic"
)

// The addresses of the server that stands for the whole Internet.
const (
	Server6 = "2001:db8:f::1"
	Server4 = "203.0.113.1"
)

// An Internet is a node that has Server6 and Server4, and joins the ISPs.
type Internet struct {
	*Node
	isps int
}

// Internet adds a node named "internet".
func (nw *Network) Internet() *Internet {
	nw.t.Helper()
	n := nw.Router("internet")
	n.Iface("lo").AddAddr(Server6, Server4)
	return &Internet{Node: n}
}

// An ISP is a provider with one customer.
type ISP struct {
	*Node
	Line *Link  // to the customer, whose end is named "wan"
	WAN4 string // the customer's IPv4 address on the line

	foreign atomic.Int64
}

// ISP adds a provider that routes the prefixes to a customer, and drops what
// the customer sends from any other. The customer gets a plain static default
// route in each family.
func (in *Internet) ISP(name string, customer *Node, prefixes ...string) *ISP {
	nw := in.nw
	nw.t.Helper()
	in.isps++
	address := func(link, host int) string { return fmt.Sprintf("100.%d.%d.%d", 64+link, in.isps, host) }
	isp := &ISP{Node: nw.Router(name), WAN4: address(0, 2)}
	isp.Line = nw.LinkAs(customer, "wan", isp.Node, "line")
	nw.Link(isp.Node, in.Node)

	wan, line := customer.Iface("wan").AddAddr(isp.WAN4+"/24"), isp.Iface("line").AddAddr(address(0, 1)+"/24")
	up, down := isp.To(in.Node).AddAddr(address(1, 2)+"/24"), in.To(isp.Node).AddAddr(address(1, 1)+"/24")
	wan.routeTo(line, "::/0", "0.0.0.0/0")
	up.routeTo(down, "::/0", "0.0.0.0/0")
	line.routeTo(wan, prefixes...)
	accepted := append([]string{isp.WAN4}, prefixes...)
	down.routeTo(up, accepted...)
	line.AcceptOnly(accepted...)

	own := make([]netip.Prefix, len(accepted))
	for i, s := range accepted {
		own[i] = isp.parsePrefix(s)
	}
	wan.Watch(func(f Frame) {
		if d, ok := f.UDP(); ok && !f.Multicast() && !containsAddr(own, d.Src.Addr()) {
			isp.foreign.Add(1)
		}
	})
	return isp
}

func containsAddr(prefixes []netip.Prefix, addr netip.Addr) bool {
	for _, p := range prefixes {
		if p.Contains(addr) {
			return true
		}
	}
	return false
}

// Foreign counts the UDP packets that the customer has sent from a source that
// is not this provider's.
func (isp *ISP) Foreign() int { return int(isp.foreign.Load()) }

// routeTo adds static routes through the neighbour at the far end of a link.
func (i *Iface) routeTo(neighbour *Iface, prefixes ...string) {
	n := i.Node
	n.t.Helper()
	for _, s := range prefixes {
		r := Route{Dst: n.parsePrefix(s), Via: neighbour.LinkLocal(), Dev: i.Name}
		for _, addr := range neighbour.Node.addrs(neighbour.Index) {
			if addr.Is4() && r.Dst.Addr().Is4() {
				r.Via = addr
				break
			}
		}
		n.AddRoutes(r)
	}
}

// LAN adds a host behind a router, whose interface is named "lan". In each
// prefix the router takes address 1 and the host address 2. The host's default
// routes are all the routing that it knows.
func (nw *Network) LAN(router *Node, name string, prefixes ...string) *Node {
	nw.t.Helper()
	host := nw.Host(name)
	ends := nw.LinkAs(router, "lan", host, "eth0").Ends()
	for _, s := range prefixes {
		p := host.parsePrefix(s)
		addr := p.Addr()
		for _, end := range ends {
			addr = addr.Next()
			end.AddAddr(netip.PrefixFrom(addr, p.Bits()).String())
		}
	}
	ends[1].routeTo(ends[0], "::/0", "0.0.0.0/0")
	return host
}
