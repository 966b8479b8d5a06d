package rtnl

import (
	"net/netip"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"shinar/kernel/internal/fib"
)

// A routeHeader is a struct rtmsg. A rule's header has the same layout, with its
// action in place of the type.
type routeHeader struct {
	family, dstBits, srcBits, tos uint8
	table, protocol, scope, kind  uint8
	flags                         uint32
}

func (h routeHeader) appendTo(b []byte) []byte {
	b = append(b, h.family, h.dstBits, h.srcBits, h.tos, h.table, h.protocol, h.scope, h.kind)
	return native.AppendUint32(b, h.flags)
}

// parseRouteHeader splits the message of a route or a rule.
func parseRouteHeader(b []byte) (h routeHeader, attrs []byte, ok bool) {
	if len(b) < unix.SizeofRtMsg {
		return routeHeader{}, nil, false
	}
	h = routeHeader{b[0], b[1], b[2], b[3], b[4], b[5], b[6], b[7], native.Uint32(b[8:])}
	return h, b[unix.SizeofRtMsg:], true
}

// routeRequest wraps what appendRoute has written.
func routeRequest(op fib.Op, body []byte) netlink.Message {
	switch op {
	case fib.Add:
		return request(unix.RTM_NEWROUTE, netlink.Create|netlink.Excl, body)
	case fib.Replace:
		return request(unix.RTM_NEWROUTE, netlink.Create|netlink.Replace, body)
	default:
		return request(unix.RTM_DELROUTE, 0, body)
	}
}

// appendRoute appends the body of a request to change a route. A deletion names the
// protocol, the metric and the next hop, so it cannot hit another owner's route.
func appendRoute(b []byte, op fib.Op, e *fib.Entry) []byte {
	ipv4 := e.Dst.Addr().Is4()
	h := routeHeader{
		family: family(ipv4), dstBits: prefixLength(e.Dst), srcBits: prefixLength(e.Src),
		protocol: e.Protocol, scope: unix.RT_SCOPE_UNIVERSE, kind: uint8(e.Type),
	}
	switch {
	case op == fib.Delete:
		h.scope = unix.RT_SCOPE_NOWHERE
	case e.Gateway.IsValid():
		if e.Gateway.Is4() || !e.Gateway.IsLinkLocalUnicast() {
			h.flags = unix.RTNH_F_ONLINK
		}
	case ipv4 && e.Type == fib.Unicast:
		h.scope = unix.RT_SCOPE_LINK
	case ipv4 && e.Type == fib.Local:
		h.scope = unix.RT_SCOPE_HOST
	}
	b = h.appendTo(b)
	b = appendPrefix(b, unix.RTA_DST, e.Dst)
	b = appendPrefix(b, unix.RTA_SRC, e.Src)
	b = appendUint32(b, unix.RTA_TABLE, e.Table)
	b = appendUint32(b, unix.RTA_PRIORITY, e.Metric)
	if e.Ifindex != 0 {
		b = appendUint32(b, unix.RTA_OIF, uint32(e.Ifindex))
	}
	if ipv4 && e.Gateway.Is6() {
		var via [2 + 16]byte
		native.PutUint16(via[:], unix.AF_INET6)
		*(*[16]byte)(via[2:]) = e.Gateway.As16()
		b = AppendAttribute(b, unix.RTA_VIA, via[:])
	} else {
		b = appendAddr(b, unix.RTA_GATEWAY, e.Gateway)
	}
	b = appendAddr(b, unix.RTA_PREFSRC, e.PrefSrc)
	if op != fib.Delete {
		b = append(b, e.Extra...)
	}
	return b
}

// ParseRoute appends the legs of a route to legs: one for each next hop. It leaves
// out what no packet is forwarded by, or only some: the local table, cached routes,
// routes for one type of service, and the null entry that old kernels list as an IPv6
// default route in no table.
func ParseRoute(legs []fib.Entry, body []byte) []fib.Entry {
	h, attrs, ok := parseRouteHeader(body)
	if !ok || h.tos != 0 || h.flags&unix.RTM_F_CLONED != 0 {
		return legs
	}
	e, multipath, ok := parseRoute(h, attrs)
	if !ok || e.Table == unix.RT_TABLE_LOCAL || e.Table == unix.RT_TABLE_UNSPEC {
		return legs
	}
	if len(multipath) < unix.SizeofRtNexthop {
		return append(legs, e)
	}
	for len(multipath) >= unix.SizeofRtNexthop {
		n := int(native.Uint16(multipath))
		if n < unix.SizeofRtNexthop || n > len(multipath) {
			break
		}
		leg := e
		leg.Ifindex = value(multipath[4:8]).index()
		for kind, v := range Attributes(multipath[unix.SizeofRtNexthop:n]) {
			parseHop(&leg.Hop, kind, v)
		}
		legs, multipath = append(legs, leg), multipath[min(align(n), len(multipath)):]
	}
	return legs
}

func parseRoute(h routeHeader, attrs []byte) (e fib.Entry, multipath []byte, ok bool) {
	e.Table, e.Protocol, e.Type = uint32(h.table), h.protocol, fib.Type(h.kind)
	var dst, src netip.Addr
	for kind, v := range Attributes(attrs) {
		switch kind {
		case unix.RTA_DST:
			dst = v.addr()
		case unix.RTA_SRC:
			src = v.addr()
		case unix.RTA_TABLE:
			e.Table = v.uint32()
		case unix.RTA_PRIORITY:
			e.Metric = v.uint32()
		case unix.RTA_OIF:
			e.Ifindex = v.index()
		case unix.RTA_PREFSRC:
			e.PrefSrc = v.addr()
		case unix.RTA_MULTIPATH:
			multipath = v
		case rtaNextHopID:
			e.Object = v.uint32()
		default:
			parseHop(&e.Hop, kind, v)
		}
	}
	if spelledOut := e.Ifindex != 0 || e.Gateway.IsValid() || multipath != nil; spelledOut {
		e.Object = 0
	}
	if e.Type >= fib.Blackhole && e.Type <= fib.Throw {
		e.Ifindex = 0 // IPv6 hangs these on the loopback link
	}
	e.Dst, e.Src = prefixOf(h.family, dst, h.dstBits).Masked(), prefixOf(h.family, src, h.srcBits).Masked()
	return e, multipath, e.Dst.IsValid() && e.Src.IsValid()
}

// parseHop reads an attribute that describes a next hop.
func parseHop(h *fib.Hop, kind uint16, v value) {
	switch kind {
	case unix.RTA_GATEWAY:
		h.Gateway = v.addr()
	case unix.RTA_VIA:
		h.Gateway = v[min(2, len(v)):].addr()
	case unix.RTA_METRICS, unix.RTA_ENCAP, unix.RTA_ENCAP_TYPE:
		h.Extra += string(AppendAttribute(nil, kind, v))
	}
}

// Routes passes each route of a family to found, as ParseRoute returns it.
func (c *Conn) Routes(ipv4 bool, found func(legs []fib.Entry)) error {
	var legs []fib.Entry
	return c.dump(unix.RTM_GETROUTE, family(ipv4), unix.SizeofRtMsg, func() {}, func(m Message) {
		if m.Type != unix.RTM_NEWROUTE {
			return
		}
		legs = ParseRoute(legs[:0], m.Body)
		// A kernel that lacks the family lists the other ones.
		if len(legs) > 0 && legs[0].Dst.Addr().Is4() == ipv4 {
			found(legs)
		}
	})
}

// WriteRoute makes one change, and waits for the answer.
func (c *Conn) WriteRoute(op fib.Op, e fib.Entry) error {
	return c.change(routeRequest(op, appendRoute(nil, op, &e)))
}

// Lookup asks where a packet goes: one that arrives on a link, or that the router
// sends if iif is zero. The source may be invalid. A route that rejects the packet
// gives an Error.
func (c *Conn) Lookup(dst, src netip.Addr, iif int) (fib.Entry, error) {
	h := routeHeader{
		family: familyOf(dst), dstBits: uint8(dst.BitLen()), srcBits: uint8(src.BitLen()), flags: unix.RTM_F_LOOKUP_TABLE,
	}
	b := h.appendTo(nil)
	b = appendAddr(b, unix.RTA_DST, dst)
	b = appendAddr(b, unix.RTA_SRC, src)
	if iif != 0 {
		b = appendUint32(b, unix.RTA_IIF, uint32(iif))
	}
	reply, err := c.ask(request(unix.RTM_GETROUTE, 0, b))
	if err != nil {
		return fib.Entry{}, err
	}
	return parseLookup(reply)
}

// parseLookup decodes the answer to a lookup. Where a new kernel refuses, an old one
// answers with the IPv6 route that rejects the packet, and the errno inside it.
func parseLookup(body []byte) (fib.Entry, error) {
	h, attrs, ok := parseRouteHeader(body)
	if !ok {
		return fib.Entry{}, errNoReply
	}
	e, _, _ := parseRoute(h, attrs)
	const errorOffset = 12 // in a struct rta_cacheinfo
	info := find(attrs, unix.RTA_CACHEINFO)
	if h.family != unix.AF_INET6 || len(info) < errorOffset+4 {
		return e, nil
	}
	code := int32(native.Uint32(info[errorOffset:]))
	switch {
	case code >= 0:
		return e, nil
	case e.Type == fib.Unreachable && e.Table != unix.RT_TABLE_UNSPEC:
		// Linux 3 gives such a route the errno of no route at all, which is in no table.
		return fib.Entry{}, &Error{Errno: unix.EHOSTUNREACH}
	}
	return fib.Entry{}, &Error{Errno: unix.Errno(-code)}
}
