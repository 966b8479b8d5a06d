package e2e

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"shinar/internal/testbed"
)

const tlvAckRequest, tlvAck = 2, 3

// sentSince counts the TLVs of one type that were captured after a time.
func sentSince(c *testbed.Capture, since time.Time, kind byte) int {
	return len(capturedTLVs(c, func(f testbed.Frame, tlv rawTLV) bool { return tlv.kind == kind && f.Time.After(since) }))
}

// rareDumps leaves a test the time to count Updates that are not periodic.
const rareDumps = "\noption update_interval '600'\n"

func TestPacketWithAStaleMACIndexDrawsNoDump(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	a, b := nw.Router("a"), nw.Router("b")
	nw.Link(a, b)
	a.Own("2001:db8:a::1/64")
	s := signing(testbed.Shinar, false, hmacKey)
	s.Hello, s.Interface = 0, s.Interface+rareDumps
	a.Speak(testbed.Shinar, s)

	// b's second life has a new index, which makes all of its first stale.
	fromA, fromB := a.To(b).Capture(), b.To(a).Capture()
	daemon := b.Speak(testbed.Shinar, s)
	b.WaitRoute("2001:db8:a::1", "", "to-a")
	daemon.Stop()
	stale := fromB.Frames()
	daemon.Start()
	b.WaitRoute("2001:db8:a::1", "", "to-a")
	time.Sleep(2 * time.Second) // for the greetings to end
	daemon.Kill()

	script, start := b.To(a).Peer(), time.Now()
	for _, frame := range stale {
		if d, _ := frame.UDP(); frame.Babel() != nil {
			script.SendTo(d.Dst.Addr(), d.Payload)
		}
	}
	time.Sleep(1500 * time.Millisecond)
	if sentSince(fromA, start, tlvChallenge) == 0 {
		t.Error("the stale index was not challenged")
	}
	if updates := sentSince(fromA, start, tlvUpdate); updates > 0 {
		t.Errorf("%d Updates were sent", updates)
	}
}

// RFC 8966 section 3.7.2.
func TestUnacknowledgedRetractionIsSentAtMostFiveTimes(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	a, b := nw.Router("a"), nw.Router("b")
	nw.Link(a, b).Filter(func(f testbed.Frame) (time.Duration, bool) { return 0, !carriesTLV(f.Babel(), tlvAck) })
	a.Speak(testbed.Shinar, testbed.Settings{Interface: rareDumps})
	neighbour, sent := b.To(a).Neighbour(), a.To(b).Capture()
	neighbour.WaitHeard()
	time.Sleep(time.Second) // for the greetings to end

	a.AddRoute("unreachable 2001:db8:a::/48")
	testbed.Eventually(t, testbed.Patience, func() error {
		if neighbour.Learnt() == 0 {
			return errors.New("the route is not announced")
		}
		return nil
	})
	start := time.Now()
	a.DelRoute("unreachable 2001:db8:a::/48")
	time.Sleep(10 * time.Second)
	if copies := sentSince(sent, start, tlvUpdate); copies < 1 || copies > 5 {
		t.Errorf("the retraction was sent %d times", copies)
	}
}

func TestOneWayLinkIsNotProbedForEver(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	a, b := nw.Router("a"), nw.Router("b")
	link := nw.Link(a, b)
	b.Own("2001:db8:b::1/64")
	// Only a probes fast, so that it gives up before b can say that it hears nothing.
	a.Speak(testbed.Shinar, testbed.Settings{Interface: "option fast_probe '1'"})
	b.Speak(testbed.Shinar, testbed.Settings{})
	a.WaitRoute("2001:db8:b::1", "", "to-b")
	time.Sleep(2 * time.Second) // for the first probes to be answered
	// Only Babel is lost, so that a's kernel still knows where to send a probe.
	link.Filter(func(f testbed.Frame) (time.Duration, bool) { return 0, f.From.Node != a || f.Babel() == nil })
	sent := a.To(b).Capture()
	testbed.Eventually(t, testbed.Patience, func() error {
		start := time.Now()
		time.Sleep(5 * time.Second)
		if probes := sentSince(sent, start, tlvAckRequest); probes > 0 {
			return fmt.Errorf("%d probes in 5 s", probes)
		}
		return nil
	})
}
