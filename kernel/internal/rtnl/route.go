package rtnl

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"shinar/kernel/internal/fib"
)

// appendRoute appends a request to change a route. A deletion names the protocol,
// the metric and the next hop, so it cannot hit another owner's route.
func appendRoute(b []byte, op fib.Op, e *fib.Entry, flags uint16) []byte {
	start, kind, scope, hopFlags := len(b), uint16(unix.RTM_NEWROUTE), uint8(unix.RT_SCOPE_UNIVERSE), uint32(0)
	ipv4 := e.Dst.Addr().Is4()
	switch op {
	case fib.Add:
		flags |= unix.NLM_F_CREATE | unix.NLM_F_EXCL
	case fib.Replace:
		flags |= unix.NLM_F_CREATE | unix.NLM_F_REPLACE
	}
	switch {
	case op == fib.Delete:
		kind, scope = unix.RTM_DELROUTE, unix.RT_SCOPE_NOWHERE
	case e.Gateway.IsValid():
		if e.Gateway.Is4() || !e.Gateway.IsLinkLocalUnicast() {
			hopFlags = unix.RTNH_F_ONLINK
		}
	case ipv4 && e.Type == fib.Unicast:
		scope = unix.RT_SCOPE_LINK
	case ipv4 && e.Type == fib.Local:
		scope = unix.RT_SCOPE_HOST
	}
	b = appendHeader(b, kind, flags)
	b = append(b, family(ipv4), prefixLength(e.Dst), prefixLength(e.Src), 0, unix.RT_TABLE_UNSPEC, e.Protocol, scope, uint8(e.Type))
	b = native.AppendUint32(b, hopFlags)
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
		b = appendAttribute(b, unix.RTA_VIA, via[:])
	} else {
		b = appendAddr(b, unix.RTA_GATEWAY, e.Gateway)
	}
	b = appendAddr(b, unix.RTA_PREFSRC, e.PrefSrc)
	if op != fib.Delete {
		b = append(b, e.Extra...)
	}
	return finish(b, start)
}

// ParseRoute appends the legs of a route to legs: one for each next hop. It leaves
// out what no packet is forwarded by, or only some: the local table, cached
// routes, and routes for one type of service.
func ParseRoute(legs []fib.Entry, body []byte) []fib.Entry {
	e, multipath, ok := parseRoute(body)
	if !ok || body[3] != 0 || native.Uint32(body[8:])&unix.RTM_F_CLONED != 0 || e.Table == unix.RT_TABLE_LOCAL {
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
		for kind, v := range attributes(multipath[unix.SizeofRtNexthop:n]) {
			parseHop(&leg.Hop, kind, v)
		}
		legs, multipath = append(legs, leg), multipath[min(align(n), len(multipath)):]
	}
	return legs
}

func parseRoute(body []byte) (e fib.Entry, multipath []byte, ok bool) {
	if len(body) < unix.SizeofRtMsg {
		return e, nil, false
	}
	e.Table, e.Protocol, e.Type = uint32(body[4]), body[5], fib.Type(body[7])
	var dst, src netip.Addr
	for kind, v := range attributes(body[unix.SizeofRtMsg:]) {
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
		default:
			parseHop(&e.Hop, kind, v)
		}
	}
	if e.Type >= fib.Blackhole && e.Type <= fib.Throw {
		e.Ifindex = 0 // IPv6 hangs these on the loopback link
	}
	e.Dst, e.Src = prefixOf(body[0], dst, body[1]).Masked(), prefixOf(body[0], src, body[2]).Masked()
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
		h.Extra += string(appendAttribute(nil, kind, v))
	}
}

// Routes passes each route of a family to found, as ParseRoute returns it.
func (c *Conn) Routes(ipv4 bool, found func(legs []fib.Entry)) error {
	var legs []fib.Entry
	return c.dump(unix.RTM_GETROUTE, family(ipv4), unix.SizeofRtMsg, func() {}, func(m Message) {
		// A kernel that lacks the family lists the other ones.
		if legs = ParseRoute(legs[:0], m.Body); m.Type == unix.RTM_NEWROUTE && len(legs) > 0 && legs[0].Dst.Addr().Is4() == ipv4 {
			found(legs)
		}
	})
}

// WriteRoute makes one change, and waits for the answer.
func (c *Conn) WriteRoute(op fib.Op, e fib.Entry) error {
	return c.execute(appendRoute(nil, op, &e, unix.NLM_F_ACK), nil)
}

// Lookup asks where a packet goes: one that arrives on a link, or that the router
// sends if iif is zero. The source may be invalid.
func (c *Conn) Lookup(dst, src netip.Addr, iif int) (e fib.Entry, err error) {
	b := appendHeader(nil, unix.RTM_GETROUTE, unix.NLM_F_ACK)
	b = append(b, familyOf(dst), uint8(dst.BitLen()), uint8(src.BitLen()), 0, 0, 0, 0, 0)
	b = native.AppendUint32(b, unix.RTM_F_LOOKUP_TABLE)
	b = appendAddr(b, unix.RTA_DST, dst)
	b = appendAddr(b, unix.RTA_SRC, src)
	if iif != 0 {
		b = appendUint32(b, unix.RTA_IIF, uint32(iif))
	}
	err = c.execute(b, func(m Message) { e, _, _ = parseRoute(m.Body) })
	return e, err
}
