package testbed_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"shinar/internal/testbed"
	"shinar/protocol/wire"
)

func TestMain(m *testing.M) { testbed.Main(m.Run) }

const near, far = "2001:db8::1", "2001:db8::2"

func pair(t *testing.T) (a, b *testbed.Node, link *testbed.Link) {
	t.Parallel()
	nw := testbed.New(t)
	a, b = nw.Router("a"), nw.Router("b")
	link = nw.Link(a, b)
	a.To(b).AddAddr(near+"/64", "192.0.2.1/24")
	b.To(a).AddAddr(far+"/64", "192.0.2.2/24")
	a.WaitPath(near, far, "a b")
	return a, b, link
}

func TestPeersRouteAcrossAChain(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	r := nw.Routers("a", "b", "c")
	nw.Chain(r...)
	r[0].Own("2001:db8:a::1/64")
	r[2].Own("2001:db8:c::1/64")
	capture := r[1].To(r[0]).Capture()
	before := r[0].Snapshot()
	first := r[0].Speak(testbed.Babeld, testbed.Quick)
	r[1].Speak(testbed.Babeld, testbed.Quick)
	bird := r[2].Speak(testbed.Bird, testbed.Quick)
	r[0].WaitPath("2001:db8:a::1", "2001:db8:c::1", "a b c")
	r[2].WaitPath("2001:db8:c::1", "2001:db8:a::1", "c b a")

	if text := capture.Tcpdump(); !strings.Contains(text, "2001:db8:c::/64") {
		t.Errorf("tcpdump saw no update:\n%s", text)
	}
	if u := bird.Usage(); u.CPU <= 0 || u.RSS <= 0 || u.Wakeups == 0 {
		t.Errorf("usage = %+v", u)
	}
	if r[0].Snapshot() == before {
		t.Error("the snapshot misses babeld's routes")
	}
	first.Stop()
	if routes := r[0].BabelRoutes(); len(routes) > 0 {
		t.Errorf("routes left: %v", routes)
	}
	first.Start()
	r[0].WaitRoute("2001:db8:c::1", "", "to-b")
}

func TestProbeMeasuresEachFault(t *testing.T) {
	for name, fault := range map[string]func(*testbed.Link){
		"cut":     (*testbed.Link).Cut,
		"silence": (*testbed.Link).Silence,
		"loss":    func(l *testbed.Link) { l.Impair(testbed.Impairment{Loss: 1}) },
	} {
		t.Run(name, func(t *testing.T) {
			a, _, link := pair(t)
			quiet := a.Probe(near, far)
			quiet.WaitFlowing(testbed.Patience)
			quiet.WantNoLoss()

			probe := a.Probe(near, far)
			fault(link)
			if got := a.Trace(near, far); got.Delivered {
				t.Errorf("a packet crossed: %v", got)
			}
			if lost := strings.Contains(a.IP("link show to-b"), "NO-CARRIER"); lost != (name == "cut") {
				t.Errorf("carrier lost: %v", lost)
			}
			time.Sleep(300 * time.Millisecond)
			link.Restore()
			probe.WaitFlowing(testbed.Patience)
			// Packets that wait for the neighbour's address outlive a cut.
			if loss := probe.Stop(); name != "cut" && (loss.Lost == 0 || loss.LongestGap < 200*time.Millisecond) {
				t.Errorf("probe saw %v", loss)
			}
		})
	}
}

func TestDelayKeepsPacketsWholeAndInOrder(t *testing.T) {
	a, b, link := pair(t)
	const delay = 50 * time.Millisecond
	link.Impair(testbed.Impairment{Delay: delay})
	sender, receiver := a.To(b).Peer(), b.To(a).Peer()
	start := time.Now()
	for i := range byte(100) {
		sender.Send([]byte{i})
	}
	for i := range byte(100) {
		got, from := receiver.Receive(testbed.Patience)
		if !bytes.Equal(got, []byte{i}) || from != a.To(b).LinkLocal() || time.Since(start) < delay {
			t.Fatalf("packet %d: got %v from %v after %v", i, got, from, time.Since(start))
		}
	}
}

func TestLimitDropsWhatExceedsTheRate(t *testing.T) {
	a, _, link := pair(t)
	link.Limit(1000)
	sender := a.ListenUDP("[" + near + "]:0")
	for range 100 {
		if _, err := sender.WriteToUDPAddrPort(make([]byte, 100), netip.MustParseAddrPort("["+far+"]:9")); err != nil {
			t.Fatal(err)
		}
	}
	if err := a.CheckPath(near, far, "a b (lost)"); err != nil {
		t.Error(err)
	}
}

func TestISPDropsForeignSources(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	edge := nw.Router("edge")
	isp := nw.Internet().ISP("isp", edge, "2001:db8:1::/48", "192.0.2.0/24")
	h := nw.LAN(edge, "h", "2001:db8:1::/64", "192.0.2.0/24", "2001:db8:2::/64", "198.51.100.0/24")
	h.WaitPath("2001:db8:1::2", testbed.Server6, "h edge isp internet")
	h.WaitPath("192.0.2.2", testbed.Server4, "h edge isp internet")
	if isp.Foreign() != 0 {
		t.Errorf("%d foreign packets, want none", isp.Foreign())
	}
	h.WaitPath("2001:db8:2::2", testbed.Server6, "h edge isp (lost)")
	h.WaitPath("198.51.100.2", testbed.Server4, "h edge isp (lost)")
	if isp.Foreign() < 2 {
		t.Errorf("%d foreign packets, want two or more", isp.Foreign())
	}
}

func TestRoutesAndRulesReadBack(t *testing.T) {
	a, _, _ := pair(t)
	before, monitor := a.Snapshot(), a.Monitor()
	for _, text := range []string{
		"::/0 from 2001:db8:1::/48 via fe80::1 dev to-b proto 4 metric 5",
		"0.0.0.0/0 via 10.0.0.1 dev to-b src 192.0.2.1 table 1000 proto 42 onlink",
		"10.1.0.0/16 via fe80::1 dev to-b proto 4",
		"throw 10.2.0.0/16 table 1000 proto 4",
	} {
		a.AddRoute("%s", text)
		if !slices.ContainsFunc(a.Routes(), func(r testbed.Route) bool { return r.String() == text }) {
			t.Errorf("%q is not among %v", text, a.Routes())
		}
	}
	rule := testbed.Rule{Priority: 7, Src: netip.MustParsePrefix("198.51.100.0/24"), Table: 1000, Proto: 42}
	a.AddRule(rule)
	if err := errors.Join(
		a.CheckRoute("203.0.113.1", "198.51.100.1", "to-b"),
		a.CheckRoute("203.0.113.1", "192.0.2.1", ""),
		a.CheckRoute("10.2.0.1", "198.51.100.1", ""),
		a.CheckRoute("2001:db8:f::1", "2001:db8:1::1", "to-b"),
		a.CheckRoute("2001:db8:f::1", "2001:db8:2::1", ""),
	); err != nil {
		t.Error(err)
	}
	a.DelRules(rule)
	a.DelRoutes(slices.DeleteFunc(a.Routes(), func(r testbed.Route) bool { return r.Proto == 2 })...)
	if after := a.Snapshot(); after != before {
		t.Errorf("before:\n%s\nafter:\n%s", before, after)
	}
	if changes := monitor.Changes(); len(changes) != 8 || changes[3].Deleted || !changes[4].Deleted {
		t.Errorf("want four routes added and deleted, got %v", changes)
	}
}

func TestRunReportsFailureInsideANode(t *testing.T) {
	testbed.New(t)
	var sleeper *testbed.Process
	err := testbed.Run(io.Discard, func(t testbed.T) {
		n := testbed.New(t).Host("h")
		sleeper = n.Start("sleep", "600")
		n.Do(func() { t.Fatalf("first") })
		t.Errorf("second")
	})
	if err == nil || err.Error() != "first" || sleeper.Running() {
		t.Errorf("error %q; process running: %v", err, sleeper.Running())
	}
}

func TestMissingProgramSkipsOrFailsInCI(t *testing.T) {
	for ci, skipped := range map[string]bool{"": true, "true": false} {
		t.Setenv("CI", ci)
		err := testbed.Run(io.Discard, func(t testbed.T) { testbed.Need(t, "no-such-tool") })
		if err == nil || errors.Is(err, testbed.ErrSkipped) != skipped || !strings.Contains(err.Error(), "apt install no-such-tool") {
			t.Errorf("CI=%s: %v", ci, err)
		}
	}
}

func TestScriptedNeighboursHearEachOtherThroughBird(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	r := nw.Routers("a", "b", "c")
	nw.Chain(r...)
	r[1].Speak(testbed.Bird, testbed.Quick)
	a, c := r[0].To(r[1]).Neighbour(), r[2].To(r[1]).Neighbour()
	hellos := r[1].To(r[0]).Hellos()
	a.WaitHeard()
	key := testbed.Key("2001:db8:a::/48", "2001:db8:1::/48")
	waitMetric := func(want wire.Metric) {
		testbed.Eventually(t, testbed.Patience, func() error {
			if got := c.Metric(key); got != want {
				return fmt.Errorf("metric %d, want %d", got, want)
			}
			return nil
		})
	}
	a.Announce(key)
	waitMetric(96)
	a.Retract(key)
	waitMetric(wire.Infinity)
	r[1].To(r[0]).Down()
	time.Sleep(2 * testbed.Quick.Hello)
	if gap := hellos.LongestGap(); gap < 1.9 {
		t.Errorf("longest gap is %v intervals, after a silence of 2", gap)
	}
}
