package main

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"shinar/internal/testbed"
	"shinar/protocol/wire"
)

// slow gives an emulated processor the time that it needs.
var slow = testbed.Settings{Hello: 2 * time.Second}

func wantRuleTables(t testbed.T, d *testbed.Daemon) {
	t.Helper()
	var status struct{ Forwarding struct{ IPv6, IPv4 string } }
	if d.JSON(&status, "status"); status.Forwarding.IPv6 != "rules" || status.Forwarding.IPv4 != "rules" {
		t.Errorf("forwarding is %+v, want rules for both families", status.Forwarding)
	}
}

// Two gateways with an ISP each, and behind the first a host with an address
// from both, in each family. The second has a LAN too, which the source-specific
// defaults must not hide.
func forwarding(t testbed.T) {
	nw := testbed.New(t)
	a, b, internet := nw.Router("a"), nw.Router("b"), nw.Internet()
	nw.Link(a, b)
	ispA := internet.ISP("isp-a", a, "2001:db8:a::/48", "192.0.2.0/24")
	ispB := internet.ISP("isp-b", b, "2001:db8:b::/48", "198.51.100.0/24")
	host := nw.LAN(a, "h", "2001:db8:a:1::/64", "2001:db8:b:1::/64", "192.0.2.0/25", "198.51.100.0/25")
	nw.LAN(b, "k", "2001:db8:b:2::/64", "198.51.100.128/25")
	untouched := a.Snapshot()

	gateway := func(n, peer *testbed.Node, source6, source4 string) *testbed.Daemon {
		return n.Shinar(fmt.Sprintf(`
config interface
	option ifname '%s'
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
	list check '%s'`, n.To(peer).Name, source6, source4, testbed.Server6, testbed.Server4))
	}
	da := gateway(a, b, "2001:db8:a::/48", "192.0.2.0/24")
	gateway(b, a, "2001:db8:b::/48", "198.51.100.0/24")
	wantRuleTables(t, da)

	paths := [][3]string{
		{"2001:db8:a:1::2", testbed.Server6, "h a isp-a internet"},
		{"2001:db8:b:1::2", testbed.Server6, "h a b isp-b internet"},
		{"192.0.2.2", testbed.Server4, "h a isp-a internet"},
		{"198.51.100.2", testbed.Server4, "h a b isp-b internet"},
		{"2001:db8:a:1::2", "2001:db8:b:2::2", "h a b k"},
		{"192.0.2.2", "198.51.100.130", "h a b k"},
	}
	for _, p := range paths {
		host.WaitPath(p[0], p[1], p[2])
		t.Logf("from %s to %s: %s", p[0], p[1], p[2])
	}
	internet.WaitPath(testbed.Server6, "2001:db8:b:1::2", "internet isp-b b a h")
	internet.WaitPath(testbed.Server4, "198.51.100.2", "internet isp-b b a h")

	// Routers boot with a wrong clock, and step it later.
	const years = 10 * 365 * 24 * time.Hour
	stream := host.ProbeEvery(20*time.Millisecond, "2001:db8:b:1::2", testbed.Server6)
	for _, step := range []time.Duration{years, -years} {
		now := unix.NsecToTimeval(time.Now().Add(step).UnixNano())
		if err := unix.Settimeofday(&now); err != nil {
			t.Fatalf("stepping the clock: %v", err)
		}
		time.Sleep(5 * time.Second)
	}
	stream.WantNoLoss()

	// The second ISP goes dark, and comes back.
	foreign := ispA.Foreign()
	ispB.Line.Silence()
	a.WaitRoute(testbed.Server6, "2001:db8:b:1::2", "")
	a.WaitRoute(testbed.Server4, "198.51.100.2", "")
	ispB.Line.Restore()
	for _, p := range paths {
		host.WaitPath(p[0], p[1], p[2])
	}
	if n := ispA.Foreign() - foreign; n != 0 {
		t.Errorf("%d packets left by the wrong ISP", n)
	}

	da.Stop()
	if now := a.Snapshot(); now != untouched {
		t.Errorf("after SIGTERM the kernel has:\n%s\nwant:\n%s", now, untouched)
	}
}

// One neighbour announces 5,000 routes of both families, a fifth of them
// source-specific. In each round it swaps a tenth for others, and a second
// neighbour waits to hear of it.
func churn(t testbed.T) {
	const routes, batch, rounds = 5000, 500, 24
	key := func(i int) wire.Key {
		dst, src := fmt.Sprintf("2001:db8:%x::/48", 0x1000+i), fmt.Sprintf("2001:db8:%d::/48", i%3)
		if i%4 == 0 {
			dst, src = fmt.Sprintf("10.%d.%d.0/24", i>>8, i&0xff), fmt.Sprintf("192.168.%d.0/24", i%3)
		}
		if i%5 != 0 {
			src = ""
		}
		return testbed.Key(dst, src)
	}
	keys := func(round int) (list []wire.Key) {
		for i := range batch {
			list = append(list, key((round*batch+i)%(routes+batch)))
		}
		return list
	}

	nw := testbed.New(t)
	from, r, to := nw.Router("from"), nw.Router("r"), nw.Router("to")
	nw.Chain(from, r, to)
	d := r.Speak(testbed.Shinar, slow)
	sender, listener := from.To(r).Neighbour(), to.To(r).Neighbour()
	sender.WaitHeard()
	listener.WaitHeard()
	t.Logf("idle: %d kB resident, %d kB of it anonymous", d.Usage().RSS>>10, anonymousKB(t, d))
	settle := func(want int) {
		t.Helper()
		testbed.Eventually(t, testbed.Patience, func() error {
			if got := listener.Learnt(); got != want {
				return fmt.Errorf("%d routes passed on, want %d", got, want)
			}
			return nil
		})
	}
	for round := range routes / batch {
		sender.Announce(keys(round)...)
		settle((round + 1) * batch)
	}

	var samples []int
	start := time.Now()
	for round := range rounds {
		sender.Retract(keys(round)...)
		settle(routes - batch)
		fresh := keys(round + routes/batch)
		sender.Announce(fresh...)
		settle(routes)
		r.WaitRoute(fresh[1].Dst.Addr().Next().String(), "", "to-from")
		if round%4 == 0 {
			wantRuleTables(t, d)
		}
		samples = append(samples, anonymousKB(t, d))
	}
	t.Logf("%d route changes in %v; peak resident %d kB; anonymous kB by round: %v",
		2*rounds*batch, time.Since(start).Round(time.Second), d.Usage().PeakRSS>>10, samples)

	// By half time every route has come and gone. A leak raises the floor; a peak that
	// passes is garbage, and falls in whichever round the timers choose.
	early, late := slices.Max(samples[:rounds/2]), slices.Min(samples[rounds*3/4:])
	if late > early+early/10 {
		t.Errorf("memory grew from %d kB to %d kB", early, late)
	}
	if sender.Dropped()+listener.Dropped() > 0 {
		t.Errorf("a neighbour was given up")
	}
}

// anonymousKB is the part of a process's memory that the kernel cannot reclaim.
func anonymousKB(t testbed.T, d *testbed.Daemon) (kB int) {
	t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", d.PID()))
	if err == nil {
		_, rest, _ := strings.Cut(string(status), "RssAnon:")
		_, err = fmt.Sscan(rest, &kB)
	}
	if err != nil {
		t.Fatalf("%v", err)
	}
	return kB
}
