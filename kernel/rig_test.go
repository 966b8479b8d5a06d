package kernel_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"shinar/internal/testbed"
	"shinar/kernel"
)

func TestMain(m *testing.M) { testbed.Main(m.Run) }

// A mode is a way of forwarding. Tests write addresses as IPv6, and a mode for IPv4
// translates them.
type mode struct {
	name     string
	ipv4     bool
	subtrees kernel.Subtrees
}

var (
	native = mode{"IPv6 subtrees", false, kernel.SubtreesAuto}
	ipv4   = mode{"IPv4", true, kernel.SubtreesAuto}
	modes  = []mode{native, {"IPv6 rules", false, kernel.SubtreesOff}, ipv4}
)

// need skips a test in a mode that the kernel lacks.
func (m mode) need(t *testing.T) {
	if m == native {
		testbed.NeedKernel(t, 4, 2, "IPv6 subtrees that work")
	}
}

// A rig is a Kernel in a namespace of its own, with the links e1 to e3. Its clock
// moves only to the Kernel's deadlines.
type rig struct {
	testing.TB
	mode
	node   *testbed.Node
	cables map[string]*testbed.Link
	config kernel.Config
	k      *kernel.Kernel
	now    time.Duration
}

func newRig(t testing.TB, m mode) *rig {
	nw := testbed.New(t)
	r := &rig{TB: t, mode: m, node: nw.Host("r"), cables: map[string]*testbed.Link{}}
	r.config.IPv6Subtrees = m.subtrees
	peer := nw.Host("peer")
	for i, name := range []string{"e1", "e2", "e3"} {
		r.cables[name] = nw.LinkAs(r.node, name, peer, name)
		r.node.Iface(name).AddAddr(fmt.Sprintf("100.64.%d.1/24", i+1))
	}
	t.Cleanup(func() {
		if r.k != nil {
			r.do(r.k.Detach)
		}
	})
	return r
}

// inModes runs a test on an open rig in each mode.
func inModes(t *testing.T, test func(*rig)) {
	t.Parallel()
	for _, m := range modes {
		t.Run(m.name, func(t *testing.T) {
			m.need(t)
			test(newRig(t, m).open(nil))
		})
	}
}

func (r *rig) open(sysctls map[string]string) *rig {
	r.Helper()
	r.do(func() (err error) {
		r.k, err = kernel.Open(r.config, sysctls)
		return err
	})
	r.settle()
	return r
}

// do calls f in the namespace, where the Kernel finds its variables.
func (r *rig) do(f func() error) {
	r.Helper()
	var err error
	if r.node.Do(func() { err = f() }); err != nil {
		r.Fatal(err)
	}
}

func (r *rig) close() {
	r.Helper()
	k := r.k
	r.k = nil
	r.do(k.Close)
}

func (r *rig) restart() {
	r.Helper()
	sysctls := r.k.Sysctls()
	r.do(r.k.Detach)
	r.open(sysctls)
}

func (r *rig) reconfigure() {
	r.Helper()
	r.do(func() error { return r.k.Reconfigure(r.config) })
	r.commit()
}

func (r *rig) readable() bool {
	n, _ := unix.Poll([]unix.PollFd{{Fd: int32(r.k.Fd()), Events: unix.POLLIN}}, 0)
	return n > 0
}

// settle polls until nothing is left to do, and returns all the changes.
func (r *rig) settle() (all kernel.Changes) {
	r.Helper()
	r.do(func() error {
		for range 1000 {
			at, due := r.k.Deadline()
			if !r.readable() {
				if !due {
					return nil
				}
				r.now = max(r.now, at)
			}
			c := r.k.Poll(r.now)
			all.Links = all.Links || c.Links
			all.Foreign, all.Refused = append(all.Foreign, c.Foreign...), append(all.Refused, c.Refused...)
		}
		return fmt.Errorf("the kernel does not settle: %+v", r.k.Status())
	})
	return all
}

// addr reads "2001:db8:A::B", which for IPv4 stands for 10.A.0.B.
func (r *rig) addr(text string) netip.Addr {
	a := netip.MustParseAddr(text)
	switch b := a.As16(); {
	case !r.ipv4 || a.Is4():
		return a
	case a.IsUnspecified():
		return netip.IPv4Unspecified()
	default:
		return netip.AddrFrom4([4]byte{10, b[5], b[7], b[15]})
	}
}

// prefix reads a /0, /32, /48 or /64, which for IPv4 stand for /0, /8, /16 and /24.
func (r *rig) prefix(text string) netip.Prefix {
	p := netip.MustParsePrefix(text)
	if !r.ipv4 {
		return p
	}
	return netip.PrefixFrom(r.addr(p.Addr().String()), max(p.Bits()/2-8, 0))
}

// key reads "DST" or "DST from SRC".
func (r *rig) key(text string) kernel.Key {
	dst, src, ok := strings.Cut(text, " from ")
	if !ok {
		src = "::/0"
	}
	return kernel.Key{Dst: r.prefix(dst), Src: r.prefix(src)}
}

// gateway returns the n'th next hop on a link.
func (r *rig) gateway(dev string, n int) netip.Addr {
	if r.ipv4 {
		return netip.AddrFrom4([4]byte{100, 64, dev[1] - '0', byte(2 + n)})
	}
	return netip.AddrFrom16([16]byte{0: 0xfe, 1: 0x80, 14: dev[1] - '0', 15: byte(2 + n)})
}

func (r *rig) route(key, dev string) kernel.Route {
	return kernel.Route{Key: r.key(key), Gateway: r.gateway(dev, 0), Ifindex: r.node.Iface(dev).Index}
}

// install installs routes, none of which may be refused.
func (r *rig) install(routes ...kernel.Route) {
	r.Helper()
	r.settle()
	for _, route := range routes {
		r.k.Install(route)
	}
	r.commit()
}

func (r *rig) commit() {
	r.Helper()
	if refusals := r.k.Commit(r.now); len(refusals) > 0 {
		r.Fatalf("refused: %v", refusals)
	}
}

// static returns another owner's route through a link.
func (r *rig) static(key, dev string, metric int) testbed.Route {
	k := r.key(key)
	route := testbed.Route{Dst: k.Dst, Via: r.gateway(dev, 1), Dev: dev, Metric: metric}
	if k.Src.Bits() > 0 {
		route.Src = k.Src
	}
	return route
}

// expect requires a packet to leave by a link or, if dev is empty, by none.
func (r *rig) expect(dst, src, dev string) {
	r.Helper()
	if err := r.node.CheckRoute(r.addr(dst).String(), r.addr(src).String(), dev); err != nil {
		r.Fatal(err)
	}
}

// ip runs ip(8) for the rig's family.
func (r *rig) ip(format string, args ...any) string {
	r.Helper()
	if r.ipv4 {
		return r.node.IP("-4 "+format, args...)
	}
	return r.node.IP("-6 "+format, args...)
}
