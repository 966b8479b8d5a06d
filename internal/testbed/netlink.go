package testbed

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// The testbed has its own few netlink messages, so that it can judge the
// daemon's without sharing their faults.

const (
	create  = netlink.Create | netlink.Excl
	replace = netlink.Create | netlink.Replace
)

var native = binary.NativeEndian

// attr encodes one attribute. A nested one is given its children as data.
func attr(kind uint16, data ...[]byte) []byte {
	payload := slices.Concat(data...)
	b := native.AppendUint16(nil, uint16(unix.SizeofRtAttr+len(payload)))
	b = append(native.AppendUint16(b, kind), payload...)
	return append(b, make([]byte, -len(b)&3)...)
}

func u32(v int) []byte { return native.AppendUint32(nil, uint32(v)) }

func cstring(s string) []byte { return append([]byte(s), 0) }

// attrs holds a message's attributes by kind. An absent one reads as zero.
type attrs map[uint16][]byte

func parseAttrs(b []byte) attrs {
	all := attrs{}
	for len(b) >= unix.SizeofRtAttr {
		size := int(native.Uint16(b))
		all[native.Uint16(b[2:])&^unix.NLA_F_NESTED] = b[unix.SizeofRtAttr:size]
		b = b[min(len(b), (size+3)&^3):]
	}
	return all
}

func (a attrs) int(kind uint16) int {
	if len(a[kind]) < 4 {
		return 0
	}
	return int(native.Uint32(a[kind]))
}

func (a attrs) string(kind uint16) string { return unix.ByteSliceToString(a[kind]) }

func (a attrs) addr(kind uint16) netip.Addr {
	addr, _ := netip.AddrFromSlice(a[kind])
	return addr
}

// prefix returns the invalid Prefix if the attribute is absent.
func (a attrs) prefix(kind uint16, bits byte) netip.Prefix {
	if a[kind] == nil {
		return netip.Prefix{}
	}
	return netip.PrefixFrom(a.addr(kind), int(bits))
}

func family(addr netip.Addr) byte {
	if addr.Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

func message(kind netlink.HeaderType, flags netlink.HeaderFlags, parts ...[]byte) netlink.Message {
	return netlink.Message{
		Header: netlink.Header{Type: kind, Flags: netlink.Request | flags},
		Data:   slices.Concat(parts...),
	}
}

// change makes one change in the node's kernel, or ends the test.
func (n *Node) change(what string, kind netlink.HeaderType, flags netlink.HeaderFlags, parts ...[]byte) {
	n.t.Helper()
	_, err := n.conn.Execute(message(kind, flags|netlink.Acknowledge, parts...))
	n.must(err, what)
}

// dump returns the payload of every object of one kind.
func (n *Node) dump(kind netlink.HeaderType, header []byte) [][]byte {
	n.t.Helper()
	replies, err := n.conn.Execute(message(kind, netlink.Dump, header))
	n.must(err, "dump")
	payloads := make([][]byte, len(replies))
	for i, reply := range replies {
		payloads[i] = reply.Data
	}
	return payloads
}

// linkHeader is a struct ifinfomsg that sets the flags in mask.
func linkHeader(index, flags, mask int) []byte {
	return slices.Concat(u32(0), u32(index), u32(flags), u32(mask))
}

func linkKind(kind string, data ...[]byte) []byte {
	return attr(unix.IFLA_LINKINFO, attr(unix.IFLA_INFO_KIND, cstring(kind)), attr(unix.IFLA_INFO_DATA, data...))
}

func linkName(name string) []byte { return attr(unix.IFLA_IFNAME, cstring(name)) }

// linkNames maps the node's interface indexes to names.
func (n *Node) linkNames() map[int]string {
	n.t.Helper()
	names := map[int]string{}
	for _, b := range n.dump(unix.RTM_GETLINK, linkHeader(0, 0, 0)) {
		names[int(native.Uint32(b[4:]))] = parseAttrs(b[unix.SizeofIfInfomsg:]).string(unix.IFLA_IFNAME)
	}
	return names
}

func (n *Node) parseAddr(s string) netip.Addr {
	n.t.Helper()
	addr, err := netip.ParseAddr(s)
	n.must(err, "address")
	return addr
}

func (n *Node) parsePrefix(s string) netip.Prefix {
	n.t.Helper()
	prefix, err := parsePrefix(s)
	n.must(err, "prefix")
	return prefix
}

// parsePrefix reads a lone address as a host prefix.
func parsePrefix(s string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(s); err == nil {
		return netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	return netip.ParsePrefix(s)
}
