package testbed

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// dumpBothFamilies dumps routes or rules, whose headers have the same size.
func (n *Node) dumpBothFamilies(kind netlink.HeaderType) [][]byte {
	n.t.Helper()
	return slices.DeleteFunc(n.dump(kind, make([]byte, unix.SizeofRtMsg)), func(b []byte) bool {
		return b[0] != unix.AF_INET && b[0] != unix.AF_INET6
	})
}

// Routes returns the routes of both families, in every table but the local one.
func (n *Node) Routes() []Route {
	n.t.Helper()
	var routes []Route
	names := n.linkNames()
	for _, b := range n.dumpBothFamilies(unix.RTM_GETROUTE) {
		cached := native.Uint32(b[8:])&unix.RTM_F_CLONED != 0
		null := b[4] == unix.RT_TABLE_UNSPEC // old kernels list what they answer when IPv6 has no route
		if r := decodeRoute(b, names); r.Table != unix.RT_TABLE_LOCAL && !cached && !null {
			routes = append(routes, r)
		}
	}
	return routes
}

// BabelRoutes returns the routes that a Babel daemon has installed.
func (n *Node) BabelRoutes() []Route {
	n.t.Helper()
	return slices.DeleteFunc(n.Routes(), func(r Route) bool { return r.Proto != ProtoBabel && r.Proto != unix.RTPROT_BIRD })
}

// Lookup asks the kernel how it would forward a packet, and returns the answer's
// Dev, Via and Table, or the kernel's refusal. The source may be empty, and need
// not be the node's own.
func (n *Node) Lookup(dst, src string) (Route, error) {
	n.t.Helper()
	var from netip.Addr
	if src != "" {
		from = n.parseAddr(src)
	}
	return n.lookup(n.parseAddr(dst), from)
}

func (n *Node) lookup(dst, src netip.Addr) (Route, error) {
	const loopback = 1
	n.t.Helper()
	request := slices.Concat(
		[]byte{family(dst), byte(dst.BitLen()), byte(src.BitLen()), 0, 0, 0, 0, 0}, u32(unix.RTM_F_LOOKUP_TABLE),
		attr(unix.RTA_DST, dst.AsSlice()))
	if src.IsValid() {
		request = append(request, attr(unix.RTA_SRC, src.AsSlice())...)
	}
	if src.Is4() && n.checkLocal(src) != nil {
		// IPv4 takes a foreign source only from a packet that has come in.
		request = append(request, attr(unix.RTA_IIF, u32(loopback))...)
	}
	replies, err := n.conn.Execute(message(unix.RTM_GETROUTE, 0, request))
	if err == nil && dst.Is6() {
		err = rejection(replies[0].Data)
	}
	if err != nil {
		return Route{}, fmt.Errorf("%s: lookup %v%s: %w", n, dst, field("from", src), err)
	}
	r := decodeRoute(replies[0].Data, nil)
	if index := parseAttrs(replies[0].Data[unix.SizeofRtMsg:]).int(unix.RTA_OIF); index != 0 {
		link, _ := n.getLink(index, nil)
		r.Dev = link.string(unix.IFLA_IFNAME)
	}
	return r, nil
}

// rejection returns the error inside an IPv6 route. Old kernels answer a lookup with
// such a route, where new ones refuse.
func rejection(route []byte) error {
	const errorOffset = 12 // in a struct rta_cacheinfo
	info := parseAttrs(route[unix.SizeofRtMsg:])[unix.RTA_CACHEINFO]
	if info == nil || native.Uint32(info[errorOffset:]) == 0 {
		return nil
	}
	return unix.Errno(-int32(native.Uint32(info[errorOffset:])))
}

// checkLocal returns an error unless the node takes delivery of addr.
func (n *Node) checkLocal(addr netip.Addr) error {
	r, err := n.lookup(addr, netip.Addr{})
	if err == nil && r.Type != "local" {
		return fmt.Errorf("%s: %v is not local", n, addr)
	}
	return err
}

// CheckRoute returns an error unless the kernel forwards a packet by the
// interface dev or, if dev is empty, has no way for it.
func (n *Node) CheckRoute(dst, src, dev string) error {
	n.t.Helper()
	r, err := n.Lookup(dst, src)
	switch {
	case r.Dev == dev:
		return nil
	case err != nil:
		return err
	}
	return fmt.Errorf("%s: %s%s goes by %q, want %q", n, dst, field("from", src), r.Dev, dev)
}

// WaitRoute waits until [Node.CheckRoute] is content.
func (n *Node) WaitRoute(dst, src, dev string) {
	n.t.Helper()
	Eventually(n.t, Patience, func() error { return n.CheckRoute(dst, src, dev) })
}

// forwarding lists the rules and routes, one a line, in a fixed order.
func (n *Node) forwarding() string {
	n.t.Helper()
	var lines []string
	for _, r := range n.Rules() {
		if r.Proto != unix.RTPROT_KERNEL {
			lines = append(lines, "rule "+r.String()+"\n")
		}
	}
	for _, r := range n.Routes() {
		if !r.Dst.Addr().IsLinkLocalUnicast() {
			lines = append(lines, r.String()+"\n")
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, "")
}

// Snapshot lists all that a routing daemon might change in the kernel: rules,
// routes and sysctls. Equal states give equal text.
func (n *Node) Snapshot() string {
	n.t.Helper()
	var text strings.Builder
	text.WriteString(n.forwarding())
	n.Do(func() {
		for _, name := range []string{"forwarding", "rp_filter", "accept_redirects", "send_redirects", "ignore_routes_with_linkdown"} {
			paths, _ := filepath.Glob("/proc/sys/net/ipv[46]/conf/*/" + name)
			for _, path := range paths {
				value, _ := os.ReadFile(path) // An interface may go meanwhile.
				fmt.Fprintf(&text, "%s = %s", strings.TrimPrefix(path, "/proc/sys/"), value)
			}
		}
	})
	return text.String()
}
