// Package scenarios forwards real packets through two gateways. `make test-kernel` runs
// it on a kernel of your choice, so it needs no program but shinar.
package scenarios

import (
	"fmt"
	"testing"

	"shinar/internal/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m.Run) }

// The host's addresses, from each ISP.
const (
	fromA6, fromA4 = "2001:db8:a:1::2", "192.0.2.2"
	fromB6, fromB4 = "2001:db8:b:1::2", "198.51.100.2"
)

// A house has two gateways with an ISP each. Behind the first is a host with an address
// from both, in each family. The second has a LAN too, which the source-specific
// defaults must not hide.
type house struct {
	*testing.T
	nw         *testbed.Network
	a, b       *gateway
	host, far  *testbed.Node
	internet   *testbed.Internet
	ispA, ispB *testbed.ISP
}

type gateway struct {
	*testbed.Node
	daemon    *testbed.Daemon
	subtrees  string // the option ipv6_subtrees
	peer      string
	sources   [2]string
	untouched string // the kernel's state before the daemon first ran
}

// inSubtreeSettings runs a test once as the kernel allows, and once with rule tables.
func inSubtreeSettings(t *testing.T, test func(t *testing.T, subtrees string)) {
	t.Parallel()
	for name, subtrees := range map[string]string{"auto": "auto", "rules": "false"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, subtrees)
		})
	}
}

// inModes runs a test with each setting, in a house whose daemons have yet to start.
func inModes(t *testing.T, test func(*house)) {
	inSubtreeSettings(t, func(t *testing.T, subtrees string) { test(newHouse(t, subtrees)) })
}

func newHouse(t *testing.T, subtrees string) *house {
	nw := testbed.New(t)
	h := &house{T: t, nw: nw, internet: nw.Internet()}
	h.a = &gateway{Node: nw.Router("a"), subtrees: subtrees, peer: "b", sources: [2]string{"2001:db8:a::/48", "192.0.2.0/24"}}
	h.b = &gateway{Node: nw.Router("b"), subtrees: subtrees, peer: "a", sources: [2]string{"2001:db8:b::/48", "198.51.100.0/24"}}
	nw.Link(h.a.Node, h.b.Node)
	// Before Linux 5.2, an IPv4 route needs an IPv4 next hop.
	h.a.To(h.b.Node).AddAddr("172.31.0.1/30")
	h.b.To(h.a.Node).AddAddr("172.31.0.2/30")
	h.ispA = h.internet.ISP("isp-a", h.a.Node, h.a.sources[:]...)
	h.ispB = h.internet.ISP("isp-b", h.b.Node, h.b.sources[:]...)
	h.host = nw.LAN(h.a.Node, "h", "2001:db8:a:1::/64", "2001:db8:b:1::/64", "192.0.2.0/25", "198.51.100.0/25")
	h.far = nw.LAN(h.b.Node, "k", "2001:db8:b:2::/64", "198.51.100.128/25")
	for _, g := range []*gateway{h.a, h.b} {
		g.untouched = g.Snapshot()
		g.daemon = g.Prepare(testbed.Shinar, g.config(""))
	}
	return h
}

// config returns a gateway's configuration, with more general options.
func (g *gateway) config(general string) string {
	return fmt.Sprintf(`
config general
	option ipv6_subtrees '%s'
	%s
config interface
	option ifname 'to-%s'
	option hello_interval '2'
config interface
	option ifname 'lan'
	option passive '1'
	option announce '1'
config uplink
	option ifname 'wan'
	list source '%s'
	list source '%s'
	list check '%s'
	list check '%s'
`, g.subtrees, general, g.peer, g.sources[0], g.sources[1], testbed.Server6, testbed.Server4)
}

func (h *house) start() {
	h.Helper()
	h.a.daemon.Start()
	h.b.daemon.Start()
	h.waitPaths()
}

// paths has a source, a destination and the way between them.
var paths = [][3]string{
	{fromA6, testbed.Server6, "h a isp-a internet"},
	{fromB6, testbed.Server6, "h a b isp-b internet"},
	{fromA4, testbed.Server4, "h a isp-a internet"},
	{fromB4, testbed.Server4, "h a b isp-b internet"},
	{fromA6, "2001:db8:b:2::2", "h a b k"},
	{fromA4, "198.51.100.130", "h a b k"},
}

func (h *house) waitPaths() {
	h.Helper()
	for _, p := range paths {
		h.host.WaitPath(p[0], p[1], p[2])
	}
	h.internet.WaitPath(testbed.Server6, fromB6, "internet isp-b b a h")
	h.internet.WaitPath(testbed.Server4, fromB4, "internet isp-b b a h")
}

// losslessly requires that no path loses a packet while something happens.
func (h *house) losslessly(happen func()) {
	h.Helper()
	var streams []*testbed.Probe
	for _, p := range paths {
		streams = append(streams, h.host.ProbeEvery(pace, p[0], p[1]))
	}
	happen()
	for _, stream := range streams {
		stream.WaitFlowing(testbed.Patience)
	}
	for _, stream := range streams {
		stream.WantNoLoss()
	}
}

// stopCleanly stops the daemon, which must leave the kernel as it found it.
func (g *gateway) stopCleanly(t testbed.T) {
	t.Helper()
	g.daemon.Stop()
	if now := g.Snapshot(); now != g.untouched {
		t.Errorf("after SIGTERM the kernel of %s has:\n%s\nwant:\n%s", g, now, g.untouched)
	}
}
