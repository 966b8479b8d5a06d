package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"shinar/internal/testbed"
)

// Addresses in a transit network. Those beyond c are reached only by a default route
// for a's sources.
const (
	transitA6, transitA4 = "2001:db8:a::1", "10.0.1.1"
	transitC6, transitC4 = "2001:db8:c::1", "10.0.3.1"
	beyondC6, beyondC4   = "2001:db8:ff::1", "198.51.100.1"
)

// A transit is the chain a, b, c. The middle router is shinar, and is the one under test.
type transit struct {
	*testing.T
	nw      *testbed.Network
	a, b, c *testbed.Node
	ends    [2]*testbed.Daemon
	middle  *testbed.Daemon
	flows   [][2]string // source and destination
	found   string      // the state of b's kernel before shinar started
}

// newTransit lays out the network, with routers of the given kind at both ends.
func newTransit(t *testing.T, ends testbed.Kind, s testbed.Settings) *transit {
	nw := testbed.New(t)
	r := nw.Routers("a", "b", "c")
	n := &transit{T: t, nw: nw, a: r[0], b: r[1], c: r[2]}
	for i, link := range nw.Chain(r...) {
		numberLink(link, i)
	}
	n.a.Own(transitA6+"/64", transitA4+"/24")
	n.c.Own(transitC6+"/64", transitC4+"/24")
	n.c.Iface("lo").AddAddr(beyondC6, beyondC4)
	n.c.AddRoute("unreachable ::/0 from 2001:db8:a::/48")
	n.flows = [][2]string{
		{transitA6, transitC6}, {transitC6, transitA6}, {transitA4, transitC4}, {transitC4, transitA4}, {transitA6, beyondC6},
	}
	n.ends[0] = n.a.Speak(ends, s)
	if ends == testbed.Shinar {
		n.c.AddRoute("unreachable 0.0.0.0/0")
		n.flows = append(n.flows, [2]string{transitA4, beyondC4})
		s.Extra += sourceFilter("0.0.0.0/0", "10.0.1.0/24")
	}
	n.ends[1] = n.c.Speak(ends, s)
	return n
}

// start starts the middle router, and waits until every flow passes.
func (n *transit) start(s testbed.Settings) *transit {
	n.Helper()
	n.found = n.b.Snapshot()
	n.middle = n.b.Speak(testbed.Shinar, s)
	n.waitFlows()
	return n
}

func quickTransit(t *testing.T) *transit {
	return newTransit(t, testbed.Shinar, testbed.Quick).start(testbed.Quick)
}

func (n *transit) sender(src string) (node *testbed.Node, path string) {
	if src == transitA6 || src == transitA4 {
		return n.a, "a b c"
	}
	return n.c, "c b a"
}

func (n *transit) waitFlows() {
	n.Helper()
	for _, flow := range n.flows {
		node, path := n.sender(flow[0])
		node.WaitPath(flow[0], flow[1], path)
	}
}

// probe starts a stream of packets for each flow.
func (n *transit) probe() (probes []*testbed.Probe) {
	for _, flow := range n.flows {
		node, _ := n.sender(flow[0])
		probes = append(probes, node.ProbeEvery(10*time.Millisecond, flow[0], flow[1]))
	}
	return probes
}

// losslessly runs f, and requires that no packet of any flow is lost meanwhile.
func (n *transit) losslessly(f func()) {
	n.Helper()
	probes := n.probe()
	f()
	for _, p := range probes {
		p.WantNoLoss()
	}
}

// waitKernel waits until a node's routes, rules and sysctls are as in a snapshot.
func waitKernel(t *testing.T, n *testbed.Node, want string) {
	t.Helper()
	testbed.Eventually(t, testbed.Patience, func() error {
		if got := n.Snapshot(); got != want {
			return fmt.Errorf("the kernel differs (-want +got):\n%s", cmp.Diff(want, got))
		}
		return nil
	})
}

// waitSaid waits until a command's output holds all the words.
func waitSaid(t *testing.T, d *testbed.Daemon, command string, words ...string) {
	t.Helper()
	testbed.Eventually(t, testbed.Patience, func() error {
		out := d.Ask(command)
		for _, word := range words {
			if !strings.Contains(out, word) {
				return fmt.Errorf("%s lacks %q:\n%s", command, word, out)
			}
		}
		return nil
	})
}

// withSubtrees returns quick settings with ipv6_subtrees set.
func withSubtrees(value string) testbed.Settings {
	s := testbed.Quick
	s.General = fmt.Sprintf("option ipv6_subtrees '%s'", value)
	return s
}

// withAndWithoutSubtrees runs a test with both ways of forwarding IPv6.
func withAndWithoutSubtrees(t *testing.T, test func(*testing.T, testbed.Settings)) {
	t.Parallel()
	for _, value := range []string{"auto", "false"} {
		t.Run("ipv6_subtrees="+value, func(t *testing.T) {
			t.Parallel()
			test(t, withSubtrees(value))
		})
	}
}
