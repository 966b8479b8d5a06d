package e2e

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"shinar/internal/testbed"
)

// macKey has a secret of 32 printable octets, which every daemon can be given.
type macKey struct{ id, algorithm, secret string }

var (
	hmacKey  = macKey{"k1", "hmac-sha256", "first-secret-0123456789-abcdefgh"}
	blakeKey = macKey{"k2", "blake2s128", "other-secret-9876543210-hgfedcba"}
	wrongKey = macKey{"k3", "hmac-sha256", "wrong-secret-0000000000-aaaaaaaa"}
)

// signing returns the settings of a daemon that signs with the keys. If lax, it
// accepts packets that fail verification.
func signing(kind testbed.Kind, lax bool, keys ...macKey) testbed.Settings {
	s := testbed.Quick
	for _, k := range keys {
		switch kind {
		case testbed.Shinar:
			s.Interface += fmt.Sprintf("list key %s\n", k.id)
			s.Extra += fmt.Sprintf("config key %s\noption type %s\noption value %x\n", k.id, k.algorithm, k.secret)
		case testbed.Babeld:
			s.General += fmt.Sprintf("key id %s type %s value %x\n", k.id, k.algorithm, k.secret)
			s.Interface += " key " + k.id
		case testbed.Bird:
			s.Interface += fmt.Sprintf("authentication mac; password %q { algorithm %s; };", k.secret, strings.ReplaceAll(k.algorithm, "-", " "))
		}
	}
	if lax {
		s.Interface += "option accept_bad_signatures true\n"
	}
	return s
}

func wantNothingLearnt(t *testing.T, d *testbed.Daemon) {
	t.Helper()
	if neighbours, routes := costsOf(d), learntMetrics(d); len(neighbours)+len(routes) > 0 {
		t.Errorf("%s has neighbours %v and routes %v", d, neighbours, routes)
	}
}

func waitSent(t *testing.T, c *testbed.Capture, kind byte, count int) {
	t.Helper()
	testbed.Eventually(t, testbed.Patience, func() error {
		if n := len(capturedTLVs(c, func(_ testbed.Frame, tlv rawTLV) bool { return tlv.kind == kind })); n < count {
			return fmt.Errorf("%d TLVs of type %d were sent, want %d", n, kind, count)
		}
		return nil
	})
}

func TestMACWithStockPeers(t *testing.T) {
	t.Parallel()
	for _, peer := range []testbed.Kind{testbed.Babeld, testbed.Bird} {
		for name, keys := range map[string][]macKey{
			"hmac-sha256": {hmacKey}, "blake2s128": {blakeKey}, "last of three keys": {wrongKey, blakeKey, hmacKey},
		} {
			t.Run(string(peer)+"/"+name, func(t *testing.T) {
				t.Parallel()
				a, b, _ := linkedEnds(t)
				a.Speak(testbed.Shinar, signing(testbed.Shinar, false, keys...))
				b.Speak(peer, signing(peer, false, keys[len(keys)-1]))
				waitEndsJoined(a, b)
			})
		}
	}
}

func TestMACKeepsStrangersOutUnlessTold(t *testing.T) {
	t.Parallel()
	for name, theirs := range map[string][]macKey{"unsigned": nil, "wrong key": {wrongKey}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a, b, _ := linkedEnds(t)
			settings := signing(testbed.Shinar, false, hmacKey)
			settings.General = "option debug 3"
			d := a.Speak(testbed.Shinar, settings)
			sent := b.To(a).Capture()
			b.Speak(testbed.Babeld, signing(testbed.Babeld, false, theirs...))
			waitSent(t, sent, tlvUpdate, 3)
			waitSent(t, sent, tlvHello, 5)
			wantNothingLearnt(t, d)
			wantSecretKept(t, d, hmacKey)

			d.Reload(a.Config(testbed.Shinar, signing(testbed.Shinar, true, hmacKey)))
			if theirs == nil {
				waitEndsJoined(a, b)
				return
			}
			// babeld still refuses our packets, so the link is heard one way.
			testbed.Eventually(t, testbed.Patience, func() error {
				if got := costsOf(d); len(got) != 1 {
					return fmt.Errorf("neighbours: %v", got)
				}
				return nil
			})
		})
	}
}

func wantSecretKept(t *testing.T, d *testbed.Daemon, key macKey) {
	t.Helper()
	var said string
	for _, command := range []string{"status", "interfaces", "neighbours", "routes"} {
		said += d.Ask(command) + d.Ask(command, "--json")
	}
	said += d.Ask("metrics") + d.Log()
	if !strings.Contains(said, key.id) {
		t.Errorf("nothing names key %s", key.id)
	}
	start := []byte(key.secret[:6])
	for _, form := range []string{string(start), fmt.Sprintf("%x", start), strings.Trim(fmt.Sprintf("%d", start), "[]")} {
		if leak := regexp.MustCompile(`(?i).*` + form + `.*`).FindString(said); leak != "" {
			t.Errorf("the key is shown: %s", leak)
		}
	}
}

func TestMACIgnoresReplays(t *testing.T) {
	t.Parallel()
	a, b, _ := linkedEnds(t)
	settings := signing(testbed.Shinar, false, hmacKey)
	d := a.Speak(testbed.Shinar, settings)
	recorded := b.To(a).Capture()
	original := b.Speak(testbed.Shinar, settings)
	waitEndsJoined(a, b)
	waitSent(t, recorded, tlvHello, 8)
	frames := recorded.Frames()

	b.DelRoute("2001:db8:b::/64")
	waitLearnt(t, d, nil)
	original.Kill()
	peer := b.To(a).Peer()
	replay := func() {
		for _, frame := range frames {
			if datagram, _ := frame.UDP(); frame.Babel() != nil {
				peer.SendFrom(netip.Addr{}, datagram.Dst.Addr(), datagram.Payload)
			}
		}
	}

	// While the sender's index is known, the counters give the packets away.
	replay()
	testbed.Consistently(t, time.Second, func() error {
		if got := learntMetrics(d); len(got) > 0 {
			return fmt.Errorf("a replay brought back %v", got)
		}
		return nil
	})

	// A router that has forgotten it sends a challenge, which no recording answers.
	d.Stop()
	d.Start()
	sent := a.To(b).Capture()
	waitSent(t, sent, tlvHello, 1)
	replay()
	waitSent(t, sent, tlvChallenge, 1)
	replay()
	wantNothingLearnt(t, d)
}

// Wi-Fi power saving holds multicast back while unicast overtakes it (RFC 9467).
func TestMACKeyRolloverLosesNothing(t *testing.T) {
	t.Parallel()
	a, b, link := linkedEnds(t)
	link.Filter(func(f testbed.Frame) (time.Duration, bool) {
		if f.Multicast() {
			return 200 * time.Millisecond, true
		}
		return 0, true
	})
	// Probes make a steady flow of unicast packets.
	const probing = "option fast_probe true\noption probe_interval 0.25\n"
	daemons := []*testbed.Daemon{a.Speak(testbed.Shinar, quickWith(probing)), b.Speak(testbed.Shinar, quickWith(probing))}
	waitEndsJoined(a, b)
	there, back := a.Probe(nearEnd6, farEnd6), b.Probe(farEnd6, nearEnd6)

	for _, step := range []testbed.Settings{
		signing(testbed.Shinar, true, hmacKey),
		signing(testbed.Shinar, false, hmacKey),
		signing(testbed.Shinar, false, hmacKey, blakeKey),
		signing(testbed.Shinar, false, blakeKey),
	} {
		step.Interface += probing
		for _, d := range daemons {
			d.Configure(d.Node.Config(testbed.Shinar, step))
			d.Ask("reload")
			// Long enough for a neighbour that is not heard to be given up.
			waitSent(t, d.Node.Ifaces()[0].Capture(), tlvHello, 4)
		}
	}
	there.WantNoLoss()
	back.WantNoLoss()

	// The old key no longer opens the door.
	daemons[1].Reload(b.Config(testbed.Shinar, signing(testbed.Shinar, false, hmacKey)))
	waitLearnt(t, daemons[0], nil)
}

// Here several challenges are in flight at once, and must not void one another.
func TestMACOverASlowLink(t *testing.T) {
	t.Parallel()
	a, b, link := linkedEnds(t)
	link.Impair(testbed.Impairment{Delay: 450 * time.Millisecond})
	for _, n := range []*testbed.Node{a, b} {
		n.Speak(testbed.Shinar, signing(testbed.Shinar, false, hmacKey))
	}
	a.WaitRoute(farEnd6, "", "to-b")
	b.WaitRoute(nearEnd6, "", "to-a")
}
