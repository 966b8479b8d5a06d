package e2e

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"shinar/internal/oracle"
	"shinar/internal/testbed"
	"shinar/protocol/wire"
)

const announceNothing = "config filter\n option type 'redistribute'\n option action 'deny'\n"

// A fork is a router with two scripted neighbours.
type fork struct {
	nw         *testbed.Network
	router     *testbed.Node
	sides      []*testbed.Node
	neighbours [2]*testbed.Neighbour
	daemon     *testbed.Daemon
}

func newFork(t *testing.T) *fork {
	nw := testbed.New(t)
	f := &fork{nw: nw, router: nw.Router("r"), sides: nw.Routers("x", "y")}
	for i, side := range f.sides {
		nw.Link(f.router, side)
		f.neighbours[i] = side.To(f.router).Neighbour()
		f.neighbours[i].RouterID[1] = byte(1 + i)
	}
	return f
}

func (f *fork) start(s testbed.Settings) *fork {
	f.daemon = f.router.Speak(testbed.Shinar, s.On("to-x", "to-y"))
	for _, nb := range f.neighbours {
		nb.WaitHeard()
	}
	return f
}

func TestRandomTablesAreForwardedDestinationFirst(t *testing.T) {
	t.Parallel()
	for seed, c := range []struct {
		name, subtrees string
		metric         int
	}{{"IPv6 subtrees", "true", 1024}, {"IPv6 rules", "false", 1024}, {"IPv4", "auto", 0}} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			s := withSubtrees(c.subtrees)
			s.Extra = announceNothing
			f := newFork(t).start(s)
			table := oracle.New(f.router, c.metric == 0, uint64(seed), "to-x", "to-y")
			learnt := map[wire.Key]testbed.Route{}
			check := func() error { return table.Check(slices.Collect(maps.Values(learnt))) }
			for range 5 {
				for range 30 {
					var key wire.Key
					key.Dst, key.Src = table.Key()
					side := (key.Dst.Bits() + key.Src.Bits()) % 2
					if _, known := learnt[key]; !known {
						f.neighbours[side].Announce(key)
						end := f.sides[side].To(f.router)
						learnt[key] = testbed.Route{
							Dst: key.Dst, Src: key.Src, Via: end.LinkLocal(), Dev: "to-" + end.Node.Name, Metric: c.metric,
						}
					}
				}
				byKey := func(a, b wire.Key) int { return 2*a.Dst.Compare(b.Dst) + a.Src.Compare(b.Src) }
				for _, key := range slices.SortedFunc(maps.Keys(learnt), byKey) {
					if table.Rand.IntN(3) == 0 {
						f.neighbours[(key.Dst.Bits()+key.Src.Bits())%2].Retract(key)
						delete(learnt, key)
					}
				}
				testbed.Eventually(t, testbed.Patience, check) // after the hold times
				for range 10 {
					table.ChurnForeign()
					table.ChurnForeign()
					testbed.Eventually(t, testbed.Patience, check)
				}
			}
		})
	}
}

func TestSwitchingPathsLeavesNoGap(t *testing.T) {
	withAndWithoutSubtrees(t, func(t *testing.T, s testbed.Settings) {
		f := newFork(t)
		server := f.nw.Host("server")
		server.Iface("lo").AddAddr(transitC6, transitC4, beyondC6, beyondC4)
		for _, side := range f.sides {
			f.nw.Link(side, server)
			side.AddRoute("::/0 via %v dev to-server", server.To(side).LinkLocal())
			side.AddRoute("0.0.0.0/0 via %v dev to-server", server.To(side).LinkLocal())
		}
		f.router.Iface("lo").AddAddr(transitA6, transitA4)
		s.General += "\n option smoothing_half_life '0'"
		f.start(s)

		keys := []wire.Key{
			testbed.Key("2001:db8:c::/64", ""), testbed.Key("10.0.3.0/24", ""),
			testbed.Key("::/0", "2001:db8:a::/48"), testbed.Key("0.0.0.0/0", "10.0.1.0/24"),
		}
		flows := [][2]string{{transitA6, transitC6}, {transitA4, transitC4}, {transitA6, beyondC6}, {transitA4, beyondC4}}
		// Each offer is cheaper than the last, and so is feasible and wins.
		metric := wire.Metric(5000)
		offer := func(side int) {
			metric -= 10
			nb := f.neighbours[side]
			nb.Send(nb.Packet(func(b *wire.Builder) {
				for _, key := range keys {
					b.Update(wire.Update{
						Key: key, RouterID: f.neighbours[0].RouterID, Metric: metric, Interval: math.MaxUint16 - 1,
						NextHop: f.sides[side].To(f.router).LinkLocal(),
					})
				}
			}))
			for _, flow := range flows {
				f.router.WaitRoute(flow[1], flow[0], "to-"+f.sides[side].Name)
			}
		}
		offer(0)
		var probes []*testbed.Probe
		for _, flow := range flows {
			f.router.WaitPath(flow[0], flow[1], "r x server")
			probes = append(probes, f.router.ProbeEvery(time.Millisecond, flow[0], flow[1]))
		}
		routes, monitor := f.router.Snapshot(), f.router.Monitor()
		const switches = 200
		for i := range switches {
			offer((i + 1) % 2)
		}
		for i, p := range probes {
			// Linux drops a packet whose lookup stalls while its route is replaced, which
			// befalls one packet in hundreds of runs. A gap would also show as a deletion.
			if loss := p.Stop(); loss.Lost > 1 {
				t.Errorf("%v: %v", flows[i], loss)
			}
		}
		waitKernel(t, f.router, routes)
		changes := monitor.Changes()
		i := slices.IndexFunc(changes, func(c testbed.Change) bool { return c.Deleted })
		if i >= 0 || len(changes) < switches*len(keys) {
			t.Errorf("%d changes, with a deletion at %d", len(changes), i)
		}

		offer(0) // a new metric, and nothing else
		waitSaid(t, f.daemon, "routes", fmt.Sprint(metric+96))
		if more := monitor.Changes()[len(changes):]; len(more) > 0 {
			t.Errorf("a change of metric wrote %v", more)
		}
	})
}

func TestSourceRoutesNeverStealOrHideOtherOwnersRoutes(t *testing.T) {
	withAndWithoutSubtrees(t, func(t *testing.T, s testbed.Settings) {
		s.Extra = announceNothing
		f := newFork(t).start(s)
		f.neighbours[0].Announce(testbed.Key("::/0", "2001:db8:a::/48"), testbed.Key("0.0.0.0/0", "10.0.0.0/16"),
			testbed.Key("2001:db8:a:2::/64", "2001:db8:b::/48"))
		f.router.WaitRoute("2001:db8:a:2::2", "2001:db8:b::1", "to-x")
		f.router.WaitRoute("10.0.2.2", "10.0.1.2", "to-x")

		second := f.nw.LAN(f.router, "second", "2001:db8:a:2::/64", "10.0.2.0/24")
		f.router.Iface("lo").AddAddr(transitA6, transitA4, "fd00::1")
		flows := [][2]string{{transitA6, "2001:db8:a:2::2"}, {"fd00::1", "2001:db8:a:2::2"}, {transitA4, "10.0.2.2"}}
		for _, flow := range flows {
			f.router.WaitPath(flow[0], flow[1], "r "+second.Name)
		}
		f.router.WaitRoute("2001:db8:a:2::2", "2001:db8:b::1", "to-x")

		f.router.Iface("lan").Delete()
		f.router.WaitRoute("2001:db8:a:2::2", transitA6, "to-x")
		f.router.WaitRoute("10.0.2.2", transitA4, "to-x")
	})
}

// unboundSource connects a socket that has no address, and returns the one that it gets.
func unboundSource(n *testbed.Node, network, dst string) (src netip.Addr, err error) {
	n.Do(func() {
		var conn net.Conn
		conn, err = net.DialTimeout(network, net.JoinHostPort(dst, "7"), time.Second)
		if err == nil {
			src = netip.MustParseAddrPort(conn.LocalAddr().String()).Addr()
			conn.Close()
		}
	})
	return src, err
}

func TestUnboundSocketsGetASourceThatTheISPAccepts(t *testing.T) {
	withAndWithoutSubtrees(t, func(t *testing.T, s testbed.Settings) {
		nw := testbed.New(t)
		a, gateways, internet := nw.Router("a"), nw.Routers("g1", "g2"), nw.Internet()
		// Left to itself, the kernel would choose the address most like the server's.
		lo := a.Iface("lo").AddAddr("fd00::1", netip.MustParseAddr(testbed.Server6).Next().Next().String(), "172.16.0.1")
		var daemons []*testbed.Daemon
		sources := [][2]string{{"2001:db8:a::1", "10.1.0.1"}, {"2001:db8:b::1", "10.2.0.1"}}
		for i, g := range gateways {
			nw.Link(a, g)
			prefix6, prefix4 := sources[i][0][:12]+"/48", sources[i][1][:7]+"0/16"
			internet.ISP(fmt.Sprint("isp", i), g, prefix6, prefix4)
			a.Own(sources[i][0]+"/64", sources[i][1]+"/24")
			gs := testbed.Quick.On("to-a")
			gs.Extra = sourceFilter("::/0", prefix6) + sourceFilter("0.0.0.0/0", prefix4)
			daemons = append(daemons, g.Speak(testbed.Shinar, gs))
		}
		a.Speak(testbed.Shinar, s)
		isServer := func(n *testbed.Node) bool { return strings.Contains(n.IP("address"), testbed.Server4+"/") }
		server := nw.Nodes()[slices.IndexFunc(nw.Nodes(), isServer)]
		server.Do(func() {
			if l, err := net.Listen("tcp", ":7"); err == nil {
				t.Cleanup(func() { l.Close() })
			}
		})
		expect := func(want [2]string) {
			t.Helper()
			for family, dst := range []string{testbed.Server6, testbed.Server4} {
				for _, network := range []string{"udp", "tcp"} {
					testbed.Eventually(t, testbed.Patience, func() error {
						if src, err := unboundSource(a, network, dst); src.String() != want[family] {
							return errors.Join(err, fmt.Errorf("%s to %s goes from %v, want %s", network, dst, src, want[family]))
						}
						return nil
					})
				}
			}
		}
		expect(sources[0])
		lo.DelAddr(sources[0][:]...)
		expect(sources[1])
		lo.AddAddr(sources[0][:]...)
		expect(sources[0])
		daemons[0].Stop()
		expect(sources[1])
	})
}
