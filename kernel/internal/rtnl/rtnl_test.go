package rtnl

import (
	"errors"
	"net/netip"
	"testing"

	"github.com/mdlayher/netlink"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"shinar/kernel/internal/fib"
)

func samples() []fib.Entry {
	p, a := netip.MustParsePrefix, netip.MustParseAddr
	mtu := string(AppendAttribute(nil, unix.RTA_METRICS, appendUint32(nil, unix.RTAX_MTU, 1280)))
	return []fib.Entry{
		{Dst: p("::/0"), Src: p("2001:db8::/48"), Table: 70000, Hop: fib.Hop{
			Type: fib.Unicast, Protocol: 42, Metric: 1024, Ifindex: 3, Gateway: a("fe80::1"),
		}},
		{Dst: p("10.0.0.0/8"), Src: p("0.0.0.0/0"), Table: 254, Hop: fib.Hop{
			Type: fib.Unicast, Ifindex: 3, Gateway: a("fe80::1"), PrefSrc: a("10.0.0.1"), Extra: mtu,
		}},
		{Dst: p("::ffff:10.0.0.0/104"), Src: p("::/0"), Table: 5000, Hop: fib.Hop{Type: fib.Throw, Metric: 1<<32 - 2}},
	}
}

func TestRoutesComeBackAsWritten(t *testing.T) {
	for _, e := range samples() {
		// An attribute from a later kernel does no harm.
		b := appendUint32(appendRoute(nil, fib.Add, &e), 999, 1)
		if legs := ParseRoute(nil, b); len(legs) != 1 || legs[0] != e {
			t.Errorf("%+v comes back as %+v", e, legs)
		}
	}
}

func TestWhatNoPacketIsForwardedByIsLeftOut(t *testing.T) {
	for what, spoil := range map[string]func(*fib.Entry, *routeHeader){
		"the null entry":  func(e *fib.Entry, _ *routeHeader) { e.Table = unix.RT_TABLE_UNSPEC },
		"the local table": func(e *fib.Entry, _ *routeHeader) { e.Table = unix.RT_TABLE_LOCAL },
		"a cached route":  func(_ *fib.Entry, h *routeHeader) { h.flags = unix.RTM_F_CLONED },
	} {
		e := samples()[0]
		h, _, _ := parseRouteHeader(appendRoute(nil, fib.Add, &e))
		spoil(&e, &h)
		body := append(h.appendTo(nil), appendRoute(nil, fib.Add, &e)[unix.SizeofRtMsg:]...)
		if legs := ParseRoute(nil, body); len(legs) > 0 {
			t.Errorf("%s is read as %+v", what, legs)
		}
	}
}

func TestAnOldKernelsRejectingRouteIsAnError(t *testing.T) {
	for _, errno := range []unix.Errno{0, unix.EACCES, unix.ENETUNREACH} {
		info := make([]byte, 32)
		native.PutUint32(info[12:], uint32(-int32(errno)))
		want := samples()[0]
		got, err := parseLookup(AppendAttribute(appendRoute(nil, fib.Add, &want), unix.RTA_CACHEINFO, info))
		accepted, rejected := err == nil && got == want, errors.Is(err, errno)
		if errno == 0 && !accepted || errno != 0 && !rejected {
			t.Errorf("with errno %d: %+v, %v", errno, got, err)
		}
	}
}

func TestAnUnreachableRouteIsToldFromNoRoute(t *testing.T) {
	info, code := make([]byte, 32), -int32(unix.ENETUNREACH)
	native.PutUint32(info[12:], uint32(code))
	for table, want := range map[uint32]unix.Errno{unix.RT_TABLE_UNSPEC: unix.ENETUNREACH, 5000: unix.EHOSTUNREACH} {
		e := fib.Entry{Dst: netip.MustParsePrefix("::/0"), Table: table, Hop: fib.Hop{Type: fib.Unreachable}}
		if _, err := parseLookup(AppendAttribute(appendRoute(nil, fib.Add, &e), unix.RTA_CACHEINFO, info)); !errors.Is(err, want) {
			t.Errorf("in table %d: %v, want %v", table, err, want)
		}
	}
}

func TestSubtreesAreNotTriedWhereTheCacheIsShared(t *testing.T) {
	for _, name := range []string{"3.10.105", "3.18.140", "4.1.52"} {
		c := Conn{release: parseRelease(name)} // with no socket to try
		if work, err := c.TrySubtrees(); work || err != nil {
			t.Errorf("on %s: subtrees work %v, error %v", name, work, err)
		}
	}
}

func sampleRules() []Rule {
	p := netip.MustParsePrefix
	return []Rule{
		{Rule: fib.Rule{Priority: 5017, Src: p("10.1.0.0/16"), Action: fib.Lookup, Target: 5000}, IPv4: true},
		{Rule: fib.Rule{Priority: 1, Dst: p("2001:db8::/32"), Action: fib.Goto, Target: 7, Invert: true}},
		{Rule: fib.Rule{Priority: 2, Action: fib.Lookup, Target: 254, Shortest: 1}},
		{Rule: fib.Rule{Priority: 3, Action: fib.Nop, In: "lo", Out: "gone", Mask: 0xff00, TOS: 4}, IPv4: true},
		{Rule: fib.Rule{Priority: 4, Action: 6, Mark: 1, Mask: 1, Extra: string(appendUint32(nil, 999, 1))}},
	}
}

func TestRulesComeBackAsWritten(t *testing.T) {
	for _, want := range sampleRules() {
		want.Protocol = fib.Protocol
		if got, ok := parseRule(appendRule(nil, want, 0)); !ok || got != want {
			t.Errorf("%+v comes back as %+v", want, got)
		}
	}
}

func TestAKernelWithoutRuleProtocolsStillShowsOurs(t *testing.T) {
	for flags, want := range map[uint32]int{0: -1, ownRuleFlag: fib.Protocol} {
		body := appendRule(nil, sampleRules()[0], flags)
		body = body[:len(body)-len(AppendAttribute(nil, unix.FRA_PROTOCOL, []byte{0}))]
		if got, _ := parseRule(body); got.Protocol != want {
			t.Errorf("with flags %#x the protocol is %d, want %d", flags, got.Protocol, want)
		}
	}
}

func TestFilterDropsOnlyItsPortAndCachedRoutes(t *testing.T) {
	const port = 0x01020304
	program, _ := bpf.Disassemble(notificationFilter(port))
	vm, err := bpf.NewVM(program)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		kind        netlink.HeaderType
		from, flags uint32
		kept        bool
	}{
		{unix.RTM_NEWROUTE, port, 0, false},
		{unix.RTM_NEWRULE, port, 0, false},
		{unix.RTM_NEWROUTE, 0x04030201, 0, true},
		{unix.RTM_DELROUTE, 0, unix.RTNH_F_ONLINK, true},
		{unix.RTM_NEWROUTE, 0, unix.RTM_F_CLONED, false},
		{unix.RTM_DELROUTE, 0, unix.RTM_F_CLONED, false},
		{unix.RTM_NEWLINK, 0, unix.RTM_F_CLONED, true},
	} {
		header := netlink.Header{Length: unix.SizeofNlMsghdr + unix.SizeofRtMsg, Type: c.kind, PID: c.from}
		datagram, _ := netlink.Message{Header: header, Data: routeHeader{flags: c.flags}.appendTo(nil)}.MarshalBinary()
		if n, _ := vm.Run(datagram); (n != 0) != c.kept {
			t.Errorf("%+v: keeps %d bytes", c, n)
		}
	}
}

func TestReleases(t *testing.T) {
	for release, want := range map[string]bool{
		"3.10.108": false, "3.2.0-4-amd64": false, "2.6.32": false, "3.11-rc1": true, "6.1.0+": true, "": false,
	} {
		if parseRelease(release).before(3, 11) == want {
			t.Errorf("%q is at least 3.11: want %v", release, want)
		}
	}
}

func TestWhereThrowIsTrusted(t *testing.T) {
	for name, want := range map[string]bool{
		"3.10.105": false, "3.18.140": false, "4.1.23": false, "4.4.50": false, "4.4.155+": true, "4.9.0-8-amd64": false,
		"4.9.229": true, "4.11.12": false, "4.14.98-imx": true, "5.4.286": true, "6.18": true, "": false,
	} {
		if parseRelease(name).throwsSafely() != want {
			t.Errorf("%q throws safely: want %v", name, want)
		}
	}
}

// No message makes a parser panic, and what is accepted can be written again.
func FuzzMessage(f *testing.F) {
	for _, e := range samples() {
		route := appendRoute(nil, fib.Add, &e)
		leg := native.AppendUint32(native.AppendUint32(nil, 8<<16|8), 2)
		f.Add(route)
		f.Add(AppendAttribute(route, unix.RTA_MULTIPATH, append(leg, leg...)))
	}
	for _, r := range sampleRules() {
		f.Add(appendRule(nil, r, 0))
	}
	f.Add(linkMessage(unix.AF_UNSPEC, nil))
	address, _ := marshalAddress(sampleAddress)
	f.Add(address)
	f.Fuzz(func(t *testing.T, body []byte) {
		ParseLink(body)
		ParseAddress(body)
		parseNextHop(body)
		_, _ = parseLookup(body)
		if r, ok := parseRule(body); ok {
			if again, _ := parseRule(appendRule(nil, r, 0)); again.Priority != r.Priority || again.Extra != r.Extra {
				t.Fatalf("%+v comes back as %+v", r, again)
			}
		}
		for _, e := range ParseRoute(nil, body) {
			again := ParseRoute(nil, appendRoute(nil, fib.Add, &e))
			if len(again) != 1 || again[0].Dst != e.Dst || again[0].Src != e.Src || again[0].Gateway != e.Gateway {
				t.Fatalf("%+v comes back as %+v", e, again)
			}
		}
	})
}
