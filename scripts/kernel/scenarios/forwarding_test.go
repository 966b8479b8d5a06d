package scenarios

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"shinar/internal/testbed"
)

// pace is the time between two packets of a stream: an emulated processor carries many.
const pace = 20 * time.Millisecond

func TestEachSourceLeavesByItsISP(t *testing.T) {
	inModes(t, func(h *house) {
		h.start()
		var status struct{ Forwarding struct{ IPv6, IPv4 string } }
		h.a.daemon.JSON(&status, "status")
		h.Logf("forwarding: %+v", status.Forwarding)
		h.losslessly(func() { time.Sleep(10 * time.Second) }) // long enough to call a working uplink dark
		h.a.stopCleanly(h)
		h.b.stopCleanly(h)
	})
}

// waitRejected waits until the first gateway has no way out for the second ISP's sources.
func (h *house) waitRejected() {
	h.Helper()
	h.a.WaitRoute(testbed.Server6, fromB6, "")
	h.a.WaitRoute(testbed.Server4, fromB4, "")
}

// withoutISPB requires that, while the second ISP cannot be reached, its packets stop at
// the first gateway, and that the others are not disturbed.
func (h *house) withoutISPB(lose, regain func()) {
	h.Helper()
	foreign := h.ispA.Foreign() + h.ispB.Foreign()
	h.host.ProbeEvery(pace, fromB6, testbed.Server6)
	h.host.ProbeEvery(pace, fromB4, testbed.Server4)
	others := []*testbed.Probe{h.host.ProbeEvery(pace, fromA6, testbed.Server6), h.host.ProbeEvery(pace, fromA4, testbed.Server4)}
	lose()
	h.waitRejected()
	testbed.Consistently(h, 2*time.Second, func() error {
		return errors.Join(h.a.CheckRoute(testbed.Server6, fromB6, ""), h.a.CheckRoute(testbed.Server4, fromB4, ""))
	})
	regain()
	h.waitPaths()
	for _, stream := range others {
		stream.WantNoLoss()
	}
	if n := h.ispA.Foreign() + h.ispB.Foreign() - foreign; n != 0 {
		h.Errorf("%d packets left by the wrong ISP", n)
	}
}

func TestADarkUplink(t *testing.T) {
	inModes(t, func(h *house) {
		h.start()
		h.withoutISPB(h.ispB.Line.Silence, h.ispB.Line.Restore)
	})
}

func TestALostSource(t *testing.T) {
	inModes(t, func(h *house) {
		h.start()
		link := h.b.To(h.a.Node)
		h.withoutISPB(func() { h.a.To(h.b.Node).Unplug(); link.Unplug() }, func() { h.a.To(h.b.Node).Plug(); link.Plug() })
	})
}

// For the first ISP's sources, the second gateway's LAN is a conflict zone in the first.
// Some kernels keep a cached route for each destination, and have room for 4,096.
func TestManyDestinationsThroughOneConflictZone(t *testing.T) {
	const destinations, burst = 5000, 50
	inModes(t, func(h *house) {
		// The second gateway hands the zone to its host, where the packets end.
		zone := netip.MustParsePrefix("2001:db8:b:3::/64")
		h.b.AddRoute("%v via %v dev lan proto 99", zone, h.far.Iface("eth0").LinkLocal())
		const filter = "config filter\n option type 'redistribute'\n option proto '99'\n option action 'allow'\n"
		h.b.daemon.Configure(h.b.config("") + filter)
		h.start()
		h.a.WaitRoute(zone.Addr().Next().String(), fromA6, "to-b")

		var arrived atomic.Int64
		h.b.Iface("lan").Watch(func(f testbed.Frame) {
			if d, ok := f.UDP(); ok && zone.Contains(d.Dst.Addr()) {
				arrived.Add(1)
			}
		})
		socket, dst := h.host.ListenUDP("["+fromA6+"]:0"), zone.Addr()
		for sent := int64(burst); sent <= destinations; sent += burst {
			for range burst {
				dst = dst.Next()
				if _, err := socket.WriteToUDPAddrPort([]byte("x"), netip.AddrPortFrom(dst, 9)); err != nil {
					h.Fatal(err)
				}
			}
			testbed.Eventually(h, testbed.Patience, func() error {
				if n := arrived.Load(); n != sent {
					return fmt.Errorf("%d of %d packets have arrived", n, sent)
				}
				return nil
			})
		}
		h.waitPaths()
		h.a.stopCleanly(h)
		h.host.WaitPath(fromA6, testbed.Server6, "h a isp-a internet")
	})
}

// renumbered moves the rules and their tables.
const renumbered = "option first_rule_priority '6000'\n option first_table_number '6000'"

// waitRenumbered waits until the first gateway has rules in the new range, and none in the old.
func (h *house) waitRenumbered() {
	h.Helper()
	testbed.Eventually(h, testbed.Patience, func() error {
		rules := h.a.Rules()
		uses := func(first int) bool {
			within := func(n int) bool { return n >= first && n < first+1000 }
			return slices.ContainsFunc(rules, func(r testbed.Rule) bool { return within(r.Priority) || within(r.Table) })
		}
		if uses(5000) || !uses(6000) {
			return fmt.Errorf("the rules are %v", rules)
		}
		return nil
	})
}

func TestACrash(t *testing.T) {
	inModes(t, func(h *house) {
		h.start()
		h.losslessly(func() {
			h.a.daemon.Kill()
			h.a.daemon.Configure(h.a.config(renumbered))
			h.a.daemon.Start()
			h.waitRenumbered()
			time.Sleep(settling)
		})
		h.a.stopCleanly(h)
	})
}

// settling is long enough for a restarted daemon to hear its neighbour, and sweep.
const settling = 8 * time.Second

func TestAReload(t *testing.T) {
	inModes(t, func(h *house) {
		h.start()
		h.losslessly(func() {
			h.a.subtrees = map[string]string{"auto": "false", "false": "auto"}[h.a.subtrees]
			h.a.daemon.Reload(h.a.config(renumbered))
			h.waitRenumbered()
		})
		h.waitPaths()
		h.a.stopCleanly(h)
	})
}
