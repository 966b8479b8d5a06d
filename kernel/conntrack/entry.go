package conntrack

import (
	"net/netip"
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"shinar/kernel/internal/rtnl"
)

// From linux/netfilter/nfnetlink_conntrack.h. Values are in network order.
const (
	getEntry    = unix.NFNL_SUBSYS_CTNETLINK<<8 | 1
	deleteEntry = unix.NFNL_SUBSYS_CTNETLINK<<8 | 2

	headerLength = 4 // struct nfgenmsg

	ctaTupleOrig, ctaTupleReply, ctaMark, ctaID, ctaZone = 1, 2, 8, 12, 18
	ctaTupleIP, ctaTupleProto                            = 1, 2
	ctaIPv4Src, ctaIPv4Dst, ctaIPv6Src, ctaIPv6Dst       = 1, 2, 3, 4
	ctaProtoNum, ctaProtoSrcPort                         = 1, 2
)

func addressFamily(is4 bool) byte {
	if is4 {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

func dumpRequest(is4 bool) netlink.Message {
	return netlink.Message{
		Header: netlink.Header{Type: getEntry, Flags: netlink.Request | netlink.Dump},
		Data:   []byte{addressFamily(is4), unix.NFNETLINK_V0, 0, 0},
	}
}

func deleteRequest(f *flow) netlink.Message {
	return netlink.Message{
		Header: netlink.Header{Type: deleteEntry, Flags: netlink.Request | netlink.Acknowledge},
		Data:   slices.Concat([]byte{addressFamily(f.from.Addr().Is4()), unix.NFNETLINK_V0, 0, 0}, f.name),
	}
}

// parseFlow fails on an entry that lacks a tuple. A request to delete that named none
// would empty the table.
func parseFlow(entry []byte) (f flow, ok bool) {
	var original, reply tuple
	for kind, value := range rtnl.Attributes(entry[min(headerLength, len(entry)):]) {
		switch kind {
		case ctaTupleOrig:
			original = parseTuple(value)
			f.name = rtnl.AppendAttribute(f.name, kind|unix.NLA_F_NESTED, value)
		case ctaID, ctaZone:
			f.name = rtnl.AppendAttribute(f.name, kind, value)
		case ctaTupleReply:
			reply = parseTuple(value)
		case ctaMark:
			f.mark = number(value)
		}
	}
	f.protocol, f.leavesAs = original.protocol, reply.dst
	f.from, f.to = netip.AddrPortFrom(original.src, original.srcPort), netip.AddrPortFrom(reply.src, reply.srcPort)
	return f, original.src.IsValid() && reply.src.IsValid() && reply.dst.IsValid()
}

type tuple struct {
	protocol uint8
	src, dst netip.Addr
	srcPort  uint16
}

func parseTuple(data []byte) (t tuple) {
	for part, fields := range rtnl.Attributes(data) {
		for kind, value := range rtnl.Attributes(fields) {
			switch [2]uint16{part, kind} {
			case [2]uint16{ctaTupleIP, ctaIPv4Src}, [2]uint16{ctaTupleIP, ctaIPv6Src}:
				t.src, _ = netip.AddrFromSlice(value)
			case [2]uint16{ctaTupleIP, ctaIPv4Dst}, [2]uint16{ctaTupleIP, ctaIPv6Dst}:
				t.dst, _ = netip.AddrFromSlice(value)
			case [2]uint16{ctaTupleProto, ctaProtoNum}:
				t.protocol = uint8(number(value))
			case [2]uint16{ctaTupleProto, ctaProtoSrcPort}:
				t.srcPort = uint16(number(value))
			}
		}
	}
	return t
}

// number reads an integer of any width, in network order.
func number(value []byte) (n uint32) {
	for _, octet := range value {
		n = n<<8 | uint32(octet)
	}
	return n
}
