package conntrack

import (
	"encoding/binary"
	"net/netip"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"shinar/kernel/internal/rtnl"
)

// Offsets in struct rtmsg.
const rtmFamily, rtmDstLen, rtmSrcLen, rtmType = 0, 1, 2, 7

func plainLookup(dst netip.Addr) netlink.Message {
	header := make([]byte, unix.SizeofRtMsg)
	header[rtmFamily], header[rtmDstLen] = addressFamily(dst.Is4()), byte(dst.BitLen())
	return netlink.Message{
		Header: netlink.Header{Type: unix.RTM_GETROUTE, Flags: netlink.Request},
		Data:   rtnl.AppendAttribute(header, unix.RTA_DST, dst.AsSlice()),
	}
}

// flowLookup asks how the flow's next packet would be routed. Programs that route by
// marks keep a flow's mark in its entry. Old kernels pass over the ports.
func flowLookup(f *flow, arrival int) netlink.Message {
	m := plainLookup(f.to.Addr())
	add := func(kind uint16, value []byte) { m.Data = rtnl.AppendAttribute(m.Data, kind, value) }
	m.Data[rtmSrcLen] = byte(f.from.Addr().BitLen())
	add(unix.RTA_SRC, f.from.Addr().AsSlice())
	add(unix.RTA_MARK, binary.NativeEndian.AppendUint32(nil, f.mark))
	if arrival != 0 {
		add(unix.RTA_IIF, binary.NativeEndian.AppendUint32(nil, uint32(arrival)))
	}
	if f.protocol == unix.IPPROTO_TCP || f.protocol == unix.IPPROTO_UDP {
		add(unix.RTA_IP_PROTO, []byte{f.protocol})
		add(unix.RTA_SPORT, binary.BigEndian.AppendUint16(nil, f.from.Port()))
		add(unix.RTA_DPORT, binary.BigEndian.AppendUint16(nil, f.to.Port()))
	}
	return m
}

// A route is the answer to a lookup. It is zero if there is none.
type route struct {
	kind    uint8
	ifindex int
	gateway netip.Addr
}

func (r route) takes(h Hop) bool { return r.ifindex == h.Ifindex && r.gateway == h.Gateway }

func parseRoute(reply []byte) (r route) {
	const viaFamilyLength = 2
	if len(reply) < unix.SizeofRtMsg {
		return r
	}
	r.kind = reply[rtmType]
	for kind, value := range rtnl.Attributes(reply[unix.SizeofRtMsg:]) {
		switch {
		case kind == unix.RTA_OIF && len(value) == 4:
			r.ifindex = int(binary.NativeEndian.Uint32(value))
		case kind == unix.RTA_GATEWAY:
			r.gateway, _ = netip.AddrFromSlice(value)
		case kind == unix.RTA_VIA && len(value) > viaFamilyLength:
			r.gateway, _ = netip.AddrFromSlice(value[viaFamilyLength:])
		}
	}
	return r
}
