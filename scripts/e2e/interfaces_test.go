package e2e

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"syscall"
	"testing"
	"time"

	"shinar/internal/testbed"
)

func TestBabelFollowsALinkThroughItsLife(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	a, b := nw.Router("a"), nw.Router("b")
	a.Own(transitA6+"/64", transitA4+"/24")
	b.Own(transitC6+"/64", transitC4+"/24", "2001:db8:bad::1/64")
	s := testbed.Quick.On("mesh*")
	s.Extra = "config filter\n option type 'in'\n option if 'mesh*'\n option ip '2001:db8:bad::/48'\n option action 'deny'\n"
	d := a.Speak(testbed.Shinar, s)
	b.Speak(testbed.Shinar, testbed.Quick.On("mesh0"))
	joined := func(after string) {
		t.Helper()
		t.Log(after)
		for _, flow := range [][2]string{{transitA6, transitC6}, {transitA4, transitC4}} {
			a.WaitPath(flow[0], flow[1], "a b")
			b.WaitPath(flow[1], flow[0], "b a")
		}
		if err := a.CheckRoute("2001:db8:bad::1", transitA6, ""); err != nil {
			t.Fatal(err)
		}
	}

	link := nw.LinkAs(a, "mesh0", b, "mesh0")
	joined("appears")
	descriptors := d.Usage().Descriptors
	end := a.Iface("mesh0")
	end.Down()
	end.Up()
	joined("goes down and up at once")

	a.Sysctl("net/ipv6/conf/mesh0/accept_dad", "1")
	end.Down()
	a.IP("link set mesh0 address 02:00:00:00:77:01")
	end.Up()
	joined("gets another address, which is tentative for a while")

	old := end.LinkLocal()
	end.AddAddr("fe80::77/64")
	end.DelAddr(old.String() + "/64")
	joined("changes its link-local address alone")

	end.Rename("other")
	b.WaitRoute(transitA6, transitC6, "")
	end.Rename("mesh1")
	joined("is renamed out of the pattern and back")

	end.SetMTU(1000) // too small for IPv6
	b.WaitRoute(transitA6, transitC6, "")
	end.SetMTU(1500)
	joined("loses IPv6 to its MTU")

	link.Cut()
	a.WaitRoute(transitC6, transitA6, "")
	link.Restore()
	joined("loses carrier")

	link.Delete()
	a.Run("ip", "-batch", a.WriteFile("recreate", strings.Repeat("link add mesh0 up type veth peer name spare\nlink set spare up\nlink del mesh0\n", 100)))
	nw.LinkAs(a, "mesh0", b, "mesh0")
	joined("is deleted and made again many times")
	if now := d.Usage().Descriptors; now > descriptors {
		t.Errorf("from %d descriptors to %d", descriptors, now)
	}
}

func TestPatternsChooseAmongManyLinks(t *testing.T) {
	t.Parallel()
	s := testbed.Quick.On("to-a", "to-c")
	s.Extra = "config interface\n option ifname 'wg*'\n option rxcost '123'\n"
	n := newTransit(t, testbed.Shinar, testbed.Quick).start(s)
	const pairs = 100
	listed := func(want int) {
		t.Helper()
		testbed.Eventually(t, testbed.Patience, func() error {
			var doc struct {
				Interfaces []struct {
					Name, State string
					Rxcost      int
					Counters    struct {
						Sent     int `json:"packets_sent"`
						Received int `json:"packets_received"`
					}
				}
			}
			n.middle.JSON(&doc, "interfaces")
			speaking := 0
			for _, i := range doc.Interfaces {
				if strings.HasPrefix(i.Name, "other") || strings.HasPrefix(i.Name, "wg") && i.Counters.Received > 0 {
					t.Fatalf("Babel runs on a link that matches nothing: %+v", i)
				}
				if strings.HasPrefix(i.Name, "wg") && i.Rxcost == 123 && i.Counters.Sent > 0 {
					speaking++
				}
			}
			if speaking != want {
				return fmt.Errorf("%d links speak, want %d", speaking, want)
			}
			return nil
		})
	}
	n.losslessly(func() {
		var add strings.Builder
		for i := range pairs {
			fmt.Fprintf(&add, "link add wg%d group 7 up type veth peer name other%[1]d\nlink set other%[1]d up\n", i)
		}
		n.b.Run("ip", "-batch", n.b.WriteFile("add", add.String()))
		listed(pairs)
		n.b.IP("link del group 7")
		listed(0)
	})
}

func TestAnnounceTakesThePeersSubnet(t *testing.T) {
	t.Parallel()
	a, b, _ := linkedEnds(t)
	a.Speak(testbed.Shinar, testbed.Quick)
	b.Speak(testbed.Shinar, quickWith("option announce '1'"))
	b.IP("addr add 10.1.1.1 peer 10.8.8.0/24 dev to-a")
	b.IP("addr add 10.1.1.1 peer 10.9.9.0/24 dev to-a")
	a.WaitRoute("10.9.9.1", "192.0.2.1", "to-b")
	b.IP("addr del 10.1.1.1 peer 10.9.9.0/24 dev to-a")
	a.WaitRoute("10.9.9.1", "192.0.2.1", "")
	a.WaitRoute("10.8.8.1", "192.0.2.1", "to-b")
	a.WaitRoute("10.1.1.2", "192.0.2.1", "")
}

func TestAPassiveLANIsAnnouncedWhileItHasCarrier(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	a, b := nw.Router("a"), nw.Router("b")
	nw.Link(a, b)
	a.Own(transitA6+"/64", transitA4+"/24")
	a.AddRoute("unreachable ::/0")
	a.AddRoute("unreachable 0.0.0.0/0")
	for _, family := range []string{"ipv4", "ipv6"} {
		b.Sysctl("net/"+family+"/conf/default/ignore_routes_with_linkdown", "1")
	}
	nw.LAN(b, "h", "2001:db8:b::/64", "10.0.2.0/24")
	lan := b.Iface("lan")
	b.AddRoute("2001:db8:bb::/48 via 2001:db8:b::2 dev lan")
	capture := lan.Capture()
	s := testbed.Quick.On("to-a")
	s.Extra = "config interface\n option ifname 'lan'\n option passive '1'\n option announce '1'\n"
	a.Speak(testbed.Shinar, testbed.Quick)
	b.Speak(testbed.Shinar, s)

	flows := [][2]string{{transitA6, "2001:db8:b::2"}, {transitA4, "10.0.2.2"}}
	for range 2 {
		for _, flow := range flows {
			a.WaitPath(flow[0], flow[1], "a b h")
		}
		a.WaitRoute("2001:db8:bb::1", "", "to-b")
		// Were these still announced, packets would bounce back along b's default.
		lan.Unplug()
		for _, dst := range []string{flows[0][1], flows[1][1], "2001:db8:bb::1"} {
			a.WaitRoute(dst, "", "")
		}
		lan.Plug()
	}
	lan.AddAddr("2001:db8:b:1::1/64")
	a.WaitRoute("2001:db8:b:1::2", "", "to-b")
	for _, frame := range capture.Frames() {
		if frame.Babel() != nil {
			t.Fatal("Babel was sent on a passive link")
		}
	}
}

func TestNoFaultLeavesANeighbourDead(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	routers := nw.Routers("a", "b", "c", "d", "e")
	links := nw.Chain(routers...) // with no spare path, each adjacency is needed
	var daemons []*testbed.Daemon
	address := func(i int) string { return fmt.Sprintf("2001:db8:%d::1", i+1) }
	for i, r := range routers {
		r.Own(address(i) + "/64")
		daemons = append(daemons, r.Speak(testbed.Shinar, testbed.Quick))
	}
	random := rand.New(rand.NewPCG(1, 0))
	faults := []func(i int) (mend func()){
		func(i int) func() {
			links[i].Filter(func(f testbed.Frame) (time.Duration, bool) { return 0, f.From.Node != routers[i] })
			return links[i].Restore
		},
		func(i int) func() {
			daemons[i].Signal(syscall.SIGSTOP)
			return func() { daemons[i].Signal(syscall.SIGCONT) }
		},
		func(i int) func() { // and its Hello seqno jumps
			daemons[i].Kill()
			return func() { daemons[i].Start() }
		},
		func(i int) func() {
			end := links[i].Ends()[0]
			end.Down()
			routers[i].IP("link set %s address 02:00:00:00:77:%02x", end.Name, random.IntN(256))
			return end.Up
		},
	}
	for range 3 {
		var mends []func()
		for fault, i := range random.Perm(len(links)) {
			mends = append(mends, faults[fault](i))
		}
		time.Sleep(time.Duration(500+random.IntN(2500)) * time.Millisecond)
		for _, mend := range mends {
			mend()
		}
		for i, r := range routers {
			for j := range routers {
				if i != j {
					r.WaitPath(address(i), address(j), "")
				}
			}
		}
	}
}
