package rtnl

import (
	"net/netip"
	"testing"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"shinar/kernel/internal/fib"
)

func samples() []fib.Entry {
	p, a := netip.MustParsePrefix, netip.MustParseAddr
	mtu := string(appendAttribute(nil, unix.RTA_METRICS, appendUint32(nil, unix.RTAX_MTU, 1280)))
	return []fib.Entry{
		{Dst: p("::/0"), Src: p("2001:db8::/48"), Table: 70000, Hop: fib.Hop{Type: fib.Unicast, Protocol: 42, Metric: 1024, Ifindex: 3, Gateway: a("fe80::1")}},
		{Dst: p("10.0.0.0/8"), Src: p("0.0.0.0/0"), Table: 254, Hop: fib.Hop{Type: fib.Unicast, Ifindex: 3, Gateway: a("fe80::1"), PrefSrc: a("10.0.0.1"), Extra: mtu}},
		{Dst: p("::ffff:10.0.0.0/104"), Src: p("::/0"), Table: 5000, Hop: fib.Hop{Type: fib.Throw, Metric: 1<<32 - 2}},
	}
}

func TestRoutesComeBackAsWritten(t *testing.T) {
	for _, e := range samples() {
		// An attribute from a later kernel does no harm.
		b := appendUint32(appendRoute(nil, fib.Add, &e, 0), 999, 1)
		if legs := ParseRoute(nil, b[unix.SizeofNlMsghdr:]); len(legs) != 1 || legs[0] != e {
			t.Errorf("%+v comes back as %+v", e, legs)
		}
	}
}

func TestARuleWithAnUnknownSelectorIsKeptWhole(t *testing.T) {
	plain := Rule{Rule: fib.Rule{Priority: 5017, Src: netip.MustParsePrefix("10.1.0.0/16"), Action: fib.Lookup, Target: 5000}, IPv4: true}
	b := appendRule(nil, plain)
	if r, ok := parseRule(b); !ok || r.Rule != plain.Rule || r.Protocol != fib.Protocol {
		t.Errorf("%+v comes back as %+v", plain, r)
	}
	b = appendUint32(b, 999, 1)
	if r, ok := parseRule(b); !ok || !r.Selective || string(appendRule(nil, r)) != string(b) {
		t.Errorf("with one more attribute: %+v", r)
	}
}

func TestFilterDropsOnlyItsPort(t *testing.T) {
	const port = 0x01020304
	var raw []bpf.RawInstruction
	for _, f := range dropFrom(port) {
		raw = append(raw, bpf.RawInstruction{Op: f.Code, Jt: f.Jt, Jf: f.Jf, K: f.K})
	}
	program, _ := bpf.Disassemble(raw)
	vm, err := bpf.NewVM(program)
	if err != nil {
		t.Fatal(err)
	}
	for _, from := range []uint32{port, 0x04030201, 0} {
		if kept, _ := vm.Run(native.AppendUint32(make([]byte, 12), from)); (kept == 0) != (from == port) {
			t.Errorf("keeps %d bytes from port %#x", kept, from)
		}
	}
}

func TestReleases(t *testing.T) {
	for release, want := range map[string]bool{"3.10.108": false, "3.2.0-4-amd64": false, "2.6.32": false, "3.11-rc1": true, "6.1.0+": true, "": false} {
		if atLeast(release, 3, 11) != want {
			t.Errorf("%q is at least 3.11: want %v", release, want)
		}
	}
}

// No datagram makes a parser panic, and a route that is accepted can be written again.
func FuzzDatagram(f *testing.F) {
	for _, e := range samples() {
		route := appendRoute(nil, fib.Add, &e, 0)
		leg := native.AppendUint32(native.AppendUint32(nil, 8<<16|8), 2)
		f.Add(route)
		f.Add(finish(appendAttribute(route, unix.RTA_MULTIPATH, append(leg, leg...)), 0))
		f.Add(finish(appendString(append(native.AppendUint32(appendHeader(nil, unix.NLMSG_ERROR, 0), 1<<32-22), route...), 1, "why"), 0))
	}
	f.Add(finish(appendRule(appendHeader(nil, unix.RTM_NEWRULE, 0), Rule{Rule: fib.Rule{Action: fib.Goto}}), 0))
	link := append(appendHeader(nil, unix.RTM_NEWLINK, 0), 0, 0, 0, 0, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0)
	f.Add(finish(appendAttribute(appendString(link, unix.IFLA_IFNAME, "wan"), unix.IFLA_LINKINFO, appendString(nil, 1, "veth")), 0))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		for m := range messages(datagram) {
			_ = parseError(m)
			ParseLink(m.Body)
			ParseAddress(m.Body)
			if r, ok := parseRule(m.Body); ok {
				appendRule(nil, r)
			}
			for _, e := range ParseRoute(nil, m.Body) {
				again := ParseRoute(nil, appendRoute(nil, fib.Add, &e, 0)[unix.SizeofNlMsghdr:])
				if len(again) != 1 || again[0].Dst != e.Dst || again[0].Src != e.Src || again[0].Gateway != e.Gateway {
					t.Fatalf("%+v comes back as %+v", e, again)
				}
			}
		}
	})
}
