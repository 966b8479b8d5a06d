package testbed

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// ProtoBabel marks the routes and rules of babeld and shinar.
const ProtoBabel = 42

// A Route is a kernel route.
type Route struct {
	Type    string // "" for unicast, "unreachable", "blackhole", "prohibit", "throw" or "local"
	Dst     netip.Prefix
	Src     netip.Prefix // invalid unless the route is source-specific
	Via     netip.Addr
	Dev     string
	PrefSrc netip.Addr
	Table   int // 0 for main
	Proto   int // when adding, 0 stands for static
	Metric  int
	OnLink  bool
}

var routeTypes = []string{
	unix.RTN_UNSPEC: "unspec", unix.RTN_UNICAST: "", unix.RTN_LOCAL: "local", unix.RTN_BROADCAST: "broadcast",
	unix.RTN_ANYCAST: "anycast", unix.RTN_MULTICAST: "multicast", unix.RTN_BLACKHOLE: "blackhole",
	unix.RTN_UNREACHABLE: "unreachable", unix.RTN_PROHIBIT: "prohibit", unix.RTN_THROW: "throw",
}

// String writes the route as [ParseRoute] reads it.
func (r Route) String() string {
	s := strings.TrimSpace(r.Type + " " + r.Dst.String())
	s += field("from", r.Src) + field("via", r.Via) + field("dev", r.Dev) + field("src", r.PrefSrc)
	s += field("table", r.Table) + field("proto", r.Proto) + field("metric", r.Metric)
	if r.OnLink {
		s += " onlink"
	}
	return s
}

// field writes a keyword and its value, unless that is zero.
func field[V comparable](keyword string, value V) string {
	var zero V
	if value == zero {
		return ""
	}
	return fmt.Sprint(" ", keyword, " ", value)
}

// ParseRoute reads a route as ip(8) would, but for names: the default route is
// ::/0 or 0.0.0.0/0, and tables and protocols are numbers.
//
//	[TYPE] PREFIX [from PREFIX] [via ADDR] [dev NAME] [src ADDR] [table N] [proto N] [metric N] [onlink]
func ParseRoute(text string) (r Route, err error) {
	words := strings.Fields(text)
	next := func() (word string) {
		if len(words) > 0 {
			word, words = words[0], words[1:]
		}
		return word
	}
	if len(words) > 0 && slices.Contains(routeTypes, words[0]) {
		r.Type = next()
	}
	r.Dst, err = parsePrefix(next())
	for err == nil && len(words) > 0 {
		switch keyword := next(); keyword {
		case "from":
			r.Src, err = parsePrefix(next())
		case "via":
			r.Via, err = netip.ParseAddr(next())
		case "dev":
			r.Dev = next()
		case "src":
			r.PrefSrc, err = netip.ParseAddr(next())
		case "table":
			r.Table, err = strconv.Atoi(next())
		case "proto":
			r.Proto, err = strconv.Atoi(next())
		case "metric":
			r.Metric, err = strconv.Atoi(next())
		case "onlink":
			r.OnLink = true
		default:
			err = fmt.Errorf("unknown word %q", keyword)
		}
	}
	return r, err
}

func (n *Node) parseRoute(format string, args []any) Route {
	n.t.Helper()
	text := fmt.Sprintf(format, args...)
	r, err := ParseRoute(text)
	n.must(err, "route "+text)
	return r
}

// AddRoute adds a route written for [ParseRoute].
func (n *Node) AddRoute(format string, args ...any) {
	n.t.Helper()
	n.AddRoutes(n.parseRoute(format, args))
}

// ReplaceRoute adds a route, in place of any that has the same key.
func (n *Node) ReplaceRoute(format string, args ...any) {
	n.t.Helper()
	n.changeRoutes(unix.RTM_NEWROUTE, replace, []Route{n.parseRoute(format, args)})
}

// DelRoute deletes the first route that matches what is given.
func (n *Node) DelRoute(format string, args ...any) {
	n.t.Helper()
	n.DelRoutes(n.parseRoute(format, args))
}

// AddRoutes adds routes in bulk.
func (n *Node) AddRoutes(routes ...Route) {
	n.t.Helper()
	n.changeRoutes(unix.RTM_NEWROUTE, create, routes)
}

// DelRoutes deletes routes in bulk. One that is gone already is no error.
func (n *Node) DelRoutes(routes ...Route) {
	n.t.Helper()
	n.changeRoutes(unix.RTM_DELROUTE, 0, routes)
}

// Own gives the node addresses such as "2001:db8:a::1/64", each with a static
// route to its whole prefix for a routing daemon to announce.
func (n *Node) Own(addrs ...string) {
	n.t.Helper()
	for _, s := range addrs {
		p := n.parsePrefix(s)
		n.Iface("lo").AddAddr(p.Addr().String())
		n.AddRoutes(Route{Type: "unreachable", Dst: p.Masked()})
	}
}

func (n *Node) changeRoutes(kind netlink.HeaderType, flags netlink.HeaderFlags, routes []Route) {
	n.t.Helper()
	indexes := map[string]int{"": 0}
	for _, r := range routes {
		if _, ok := indexes[r.Dev]; !ok {
			indexes[r.Dev] = n.Iface(r.Dev).Index
		}
		if kind == unix.RTM_NEWROUTE && r.Proto == 0 {
			r.Proto = unix.RTPROT_STATIC
		}
		_, err := n.conn.Execute(message(kind, flags|netlink.Acknowledge, r.encode(kind, indexes[r.Dev])))
		if err != nil && (kind != unix.RTM_DELROUTE || !isGone(err)) {
			n.must(err, "route "+r.String())
		}
	}
}

func (r Route) encode(kind netlink.HeaderType, index int) []byte {
	scope, routeType, flags := unix.RT_SCOPE_UNIVERSE, slices.Index(routeTypes, r.Type), 0
	switch {
	case kind == unix.RTM_DELROUTE:
		scope, routeType = unix.RT_SCOPE_NOWHERE, unix.RTN_UNSPEC
	case r.Type == "local":
		scope = unix.RT_SCOPE_HOST
	case r.Type == "" && !r.Via.IsValid():
		scope = unix.RT_SCOPE_LINK
	case r.OnLink:
		flags = unix.RTNH_F_ONLINK
	}
	b := slices.Concat(
		[]byte{family(r.Dst.Addr()), byte(r.Dst.Bits()), byte(max(0, r.Src.Bits())), 0},
		[]byte{unix.RT_TABLE_MAIN, byte(r.Proto), byte(scope), byte(routeType)},
		u32(flags), attr(unix.RTA_DST, r.Dst.Addr().AsSlice()))
	add := func(present bool, kind uint16, data ...[]byte) {
		if present {
			b = append(b, attr(kind, data...)...)
		}
	}
	sameFamily := r.Via.BitLen() == r.Dst.Addr().BitLen()
	add(r.Src.IsValid(), unix.RTA_SRC, r.Src.Addr().AsSlice())
	add(sameFamily, unix.RTA_GATEWAY, r.Via.AsSlice())
	add(r.Via.IsValid() && !sameFamily, unix.RTA_VIA, native.AppendUint16(nil, uint16(family(r.Via))), r.Via.AsSlice())
	add(index != 0, unix.RTA_OIF, u32(index))
	add(r.PrefSrc.IsValid(), unix.RTA_PREFSRC, r.PrefSrc.AsSlice())
	add(r.Table != 0, unix.RTA_TABLE, u32(r.Table))
	add(r.Metric != 0, unix.RTA_PRIORITY, u32(r.Metric))
	return b
}

func decodeRoute(b []byte, names map[int]string) Route {
	a := parseAttrs(b[unix.SizeofRtMsg:])
	r := Route{
		Type:    routeTypes[b[7]],
		Dst:     a.prefix(unix.RTA_DST, b[1]),
		Src:     a.prefix(unix.RTA_SRC, b[2]),
		Via:     a.addr(unix.RTA_GATEWAY),
		Dev:     names[a.int(unix.RTA_OIF)],
		PrefSrc: a.addr(unix.RTA_PREFSRC),
		Table:   a.int(unix.RTA_TABLE),
		Proto:   int(b[5]),
		Metric:  a.int(unix.RTA_PRIORITY),
		OnLink:  native.Uint32(b[8:])&unix.RTNH_F_ONLINK != 0,
	}
	if !r.Dst.IsValid() {
		r.Dst = everything(b[0])
	}
	if via := a[unix.RTA_VIA]; via != nil {
		r.Via, _ = netip.AddrFromSlice(via[2:])
	}
	if r.Table == unix.RT_TABLE_MAIN {
		r.Table = 0
	}
	return r
}

func everything(family byte) netip.Prefix {
	if family == unix.AF_INET {
		return netip.PrefixFrom(netip.IPv4Unspecified(), 0)
	}
	return netip.PrefixFrom(netip.IPv6Unspecified(), 0)
}
