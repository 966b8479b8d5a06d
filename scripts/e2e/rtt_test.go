package e2e

import (
	"fmt"
	"io"
	"net"
	"regexp"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"shinar/internal/testbed"
)

// babeldRTT returns babeld's measure of the round trip to its only neighbour.
func babeldRTT(t *testing.T, d *testbed.Daemon) (seconds float64) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: d.Socket})
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	fmt.Fprint(conn, "dump\nquit\n")
	dump, _ := io.ReadAll(conn)
	if match := regexp.MustCompile(` rtt ([0-9.]+)`).FindSubmatch(dump); match != nil {
		seconds, _ = strconv.ParseFloat(string(match[1]), 64)
	}
	return seconds / 1000
}

func TestRTTAgreesWithBabeld(t *testing.T) {
	t.Parallel()
	for _, unicast := range []string{"false", "true"} {
		t.Run("unicast "+unicast, func(t *testing.T) {
			t.Parallel()
			a, b, link := linkedEnds(t)
			link.Impair(testbed.Impairment{Delay: 100 * time.Millisecond})
			d := a.Speak(testbed.Shinar, quickWith("option type tunnel", "option rtt_max 400", "option rtt_decay 200", "option unicast "+unicast))
			peer := b.Speak(testbed.Babeld, quickWith("enable-timestamps true rtt-decay 200 unicast "+unicast))
			waitEndsJoined(a, b)
			testbed.Eventually(t, testbed.Patience, func() error {
				time.Sleep(200 * time.Millisecond)
				ours, theirs := costsOf(d)[0], babeldRTT(t, peer)
				if min(ours.RTT, theirs) < 0.195 || max(ours.RTT, theirs) > 0.26 {
					return fmt.Errorf("shinar measures %v s and babeld %v s, want 0.2", ours.RTT, theirs)
				}
				// RFC 9616 section 4.2: linear from rtt_min to rtt_max.
				want := int(96 * (ours.RTT - 0.010) / (0.400 - 0.010))
				if ours.RTTCost < want-1 || ours.RTTCost > want+1 || ours.Cost < 96+want-8 || ours.Cost > 96+want+8 {
					return fmt.Errorf("got %+v, want a penalty of %d", ours, want)
				}
				return nil
			})
		})
	}
}

// When every link of a triangle slows down, the detour is worse than the direct
// link used to be, and so is unfeasible however much better it is now.
func TestRTTEscapesToAnUnfeasibleDetour(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	a, m, b := nw.Router("a"), nw.Router("m"), nw.Router("b")
	direct, first, second := nw.Link(a, b), nw.Link(a, m), nw.Link(m, b)
	a.Own(nearEnd6 + "/64")
	b.Own(farEnd6 + "/64")
	settings := quickWith("option type tunnel", "option max_rtt_penalty 2000", "option rtt_max 400", "option rtt_decay 128")
	settings.General = "option smoothing_half_life 1"
	for _, n := range nw.Nodes() {
		n.Speak(testbed.Shinar, settings)
	}
	a.WaitPath(nearEnd6, farEnd6, "a b")
	waitSent(t, a.To(m).Capture(), tlvUpdate, 4)

	var requests atomic.Int32
	first.Filter(func(f testbed.Frame) (time.Duration, bool) {
		lost := f.From.Node == a && carriesTLV(f.Babel(), tlvSeqnoRequest) && requests.Add(1) == 1
		return 20 * time.Millisecond, !lost
	})
	second.Impair(testbed.Impairment{Delay: 20 * time.Millisecond, Jitter: 5 * time.Millisecond})
	direct.Impair(testbed.Impairment{Delay: 150 * time.Millisecond, Jitter: 20 * time.Millisecond})
	a.WaitRoute(farEnd6, "", "to-m")
	if requests.Load() < 2 {
		t.Errorf("the route moved after %d seqno requests, of which the first was lost", requests.Load())
	}
	testbed.Consistently(t, 3*time.Second, func() error { return a.CheckRoute(farEnd6, "", "to-m") })
}
