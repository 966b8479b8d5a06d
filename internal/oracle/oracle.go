// Package oracle makes random overlapping routes, and holds a kernel's lookups to a
// brute-force search of them that is destination-first.
package oracle

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"

	"shinar/internal/testbed"
)

// Random prefixes differ in this many bits: few, so that they overlap.
const (
	dstBits = 4
	srcBits = 2
)

// A Table draws random routes of one family for a node.
type Table struct {
	Rand *rand.Rand
	// Lookups counts the lookups that Check has compared.
	Lookups int

	node      *testbed.Node
	links     []string
	ipv4      bool
	dsts      netip.Prefix
	srcs      [2]netip.Prefix // one in each half of the address space
	static    []testbed.Route
	connected map[netip.Prefix]string
}

// New returns a table for a node. Other owners' routes will go through the given links.
func New(node *testbed.Node, ipv4 bool, seed uint64, links ...string) *Table {
	p := netip.MustParsePrefix
	t := &Table{
		Rand: rand.New(rand.NewPCG(seed, 0)), node: node, links: links, ipv4: ipv4, connected: map[netip.Prefix]string{},
		dsts: p("2001:db8::/32"), srcs: [2]netip.Prefix{p("3fff::/24"), p("fd00::/16")},
	}
	if ipv4 {
		t.dsts, t.srcs = p("10.0.0.0/8"), [2]netip.Prefix{p("100.96.0.0/16"), p("172.16.0.0/16")}
	}
	return t
}

// address returns a host in the n'th of the 1<<bits parts of base.
func address(base netip.Prefix, bits, n int, host byte) netip.Addr {
	b := base.Addr().AsSlice()
	b[base.Bits()/8], b[len(b)-1] = byte(n<<(8-bits)), host
	a, _ := netip.AddrFromSlice(b)
	return a
}

func (t *Table) within(base netip.Prefix, bits int, host byte) netip.Prefix {
	return netip.PrefixFrom(address(base, bits, t.Rand.IntN(1<<bits), host), base.Bits()+t.Rand.IntN(bits+1))
}

// Key returns a random destination and source. The source of a plain route has length 0.
func (t *Table) Key() (dst, src netip.Prefix) {
	dst, src = t.within(t.dsts, dstBits, 0).Masked(), t.within(t.srcs[t.Rand.IntN(2)], srcBits, 0).Masked()
	everything := netip.PrefixFrom(dst.Addr(), 0).Masked()
	if t.Rand.IntN(6) == 0 {
		dst = everything
	}
	if t.Rand.IntN(3) == 0 {
		src = everything
	}
	return dst, src
}

// ChurnForeign adds or deletes a static route, or an address with its connected route.
// Their metrics lie on both sides of a daemon's default for IPv6, and never equal it.
func (t *Table) ChurnForeign() {
	link := t.links[t.Rand.IntN(len(t.links))]
	if t.Rand.IntN(3) == 0 {
		t.churnConnected(link)
		return
	}
	if i := t.Rand.IntN(12); i < len(t.static) {
		t.node.DelRoutes(t.static[i])
		t.static = slices.Delete(t.static, i, i+1)
		return
	}
	dst, src := t.Key()
	r := testbed.Route{Dst: dst, Dev: link, Metric: []int{100, 2000}[t.Rand.IntN(2)]}
	if !t.ipv4 && src.Bits() > 0 && t.Rand.IntN(2) == 0 {
		r.Src = src
	}
	switch t.Rand.IntN(4) {
	case 0:
		r.Type, r.Dev = "unreachable", ""
	case 1, 2:
		r.Via = netip.MustParseAddr("fe80::99")
		if t.ipv4 {
			r.Via, r.OnLink = netip.MustParseAddr("192.0.2.99"), true
		}
	}
	samePlace := func(s testbed.Route) bool { return s.Dst == r.Dst && s.Src == r.Src && s.Metric == r.Metric }
	if !slices.ContainsFunc(t.static, samePlace) {
		t.node.AddRoutes(r)
		t.static = append(t.static, r)
	}
}

func (t *Table) churnConnected(link string) {
	subnet := t.within(t.dsts, dstBits, 0).Masked()
	if len(t.connected) > t.Rand.IntN(6) {
		subnet = slices.MinFunc(slices.Collect(maps.Keys(t.connected)), netip.Prefix.Compare)
	}
	b := subnet.Addr().AsSlice()
	b[len(b)-1] = byte(100 + subnet.Bits())
	own, _ := netip.AddrFromSlice(b)
	if old, ok := t.connected[subnet]; ok {
		t.node.Iface(old).DelAddr(netip.PrefixFrom(own, subnet.Bits()).String())
		delete(t.connected, subnet)
	} else {
		t.node.Iface(link).AddAddr(netip.PrefixFrom(own, subnet.Bits()).String())
		t.connected[subnet] = link
	}
}

// Check looks up a packet for each cell of the space that the routes divide. The kernel
// must agree with the given routes and other owners' routes, taken destination-first.
func (t *Table) Check(ours []testbed.Route) error {
	routes := slices.DeleteFunc(t.node.Routes(), func(r testbed.Route) bool { return r.Proto == testbed.ProtoBabel })
	routes = append(routes, ours...)
	var wrong []error
	for d := range 1 << dstBits {
		for s := range 2 << srcBits {
			dst, src := address(t.dsts, dstBits, d, 1), address(t.srcs[s%2], srcBits, s/2, 1)
			want := destinationFirst(routes, dst, src)
			got, _ := t.node.Lookup(dst.String(), src.String())
			t.Lookups++
			if got.Dev != want.Dev || got.Via != want.Via {
				wrong = append(wrong, fmt.Errorf("%v from %v goes via %v dev %q, but should take %v",
					dst, src, got.Via, got.Dev, want))
			}
		}
	}
	return errors.Join(wrong[:min(len(wrong), 5)]...)
}

// destinationFirst returns the winning route, with no link if it drops the packet. Of
// equals the first wins.
func destinationFirst(routes []testbed.Route, dst, src netip.Addr) (best testbed.Route) {
	for _, r := range routes {
		matches := r.Dst.Contains(dst) && (r.Src.Bits() <= 0 || r.Src.Contains(src))
		byDst, bySrc := r.Dst.Bits()-best.Dst.Bits(), max(r.Src.Bits(), 0)-max(best.Src.Bits(), 0)
		if matches && cmp.Or(byDst, bySrc, cmp.Compare(uint32(best.Metric), uint32(r.Metric))) > 0 {
			best = r
		}
	}
	if best.Type != "" {
		best.Dev = ""
	}
	return best
}
