package e2e

import (
	"encoding/hex"
	"fmt"
	"regexp"
	"testing"
	"time"

	"shinar/internal/testbed"
)

// A scripted router speaks as babeld 1.8 does, and stock babeld speaks RFC 9079.
func TestLegacyFormatJoinsOldAndNewNetworks(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	old, m, recent := nw.Router("old"), nw.Router("m"), nw.Router("recent")
	nw.Chain(old, m, recent)
	recent.AddRoute("unreachable ::/0 from 2001:db8:2::/48")
	sent := m.To(old).Capture()
	settings := testbed.Quick
	settings.Extra = "config interface\noption ifname to-old\noption source_format legacy\n"
	m.Speak(testbed.Shinar, settings)
	recent.Speak(testbed.Babeld, testbed.Quick)

	peer, seqno := old.To(m).Peer(), 0
	// speakUntil repeats a Hello, an IHU, a router-id, an IPv4 next hop, and
	// then three TLVs that babeld 1.8.5 sent: Updates for ::/0 from
	// 2001:db8:1::/48 and 0.0.0.0/0 from 192.0.2.0/24, and a Route Request for
	// 10.6.2.0/24 from 10.2.0.0/24.
	speakUntil := func(metric int, check func() error) {
		t.Helper()
		testbed.Eventually(t, testbed.Patience, func() error {
			seqno++
			peer.Send(packetFromHex(t, `
				04 06 0000 %04x 0190
				05 06 00 00 0060 04b0
				06 0a 0000 0102030405060708
				07 06 01 00 c6336401
				0d 10 02 30 00 00 00c8 e528 %04[2]x 20010db80001
				0d 0d 01 18 00 00 00c8 e528 %04[2]x c00002
				0e 09 01 18 18 0a0602 0a0200`, seqno, metric))
			time.Sleep(100 * time.Millisecond)
			return check()
		})
	}
	speakUntil(0, func() error { return recent.CheckRoute(testbed.Server6, "2001:db8:1::1", "to-m") })
	speakUntil(0, func() error { return m.CheckRoute(testbed.Server4, "192.0.2.1", "to-old") })
	for what, pattern := range map[string]string{
		"::/0 from 2001:db8:2::/48 with metric 96": "^02300000.{8}006020010db80002$",
		"a retraction of what was asked for":       "^01181800.{8}ffff0a06020a0200$",
	} {
		want := regexp.MustCompile(pattern)
		speakUntil(0, func() error {
			if len(capturedTLVs(sent, func(_ testbed.Frame, tlv rawTLV) bool {
				return tlv.kind == tlvLegacyUpdate && want.MatchString(hex.EncodeToString(tlv.body))
			})) == 0 {
				return fmt.Errorf("no TLV 13 carries %s", what)
			}
			return nil
		})
	}
	speakUntil(0xffff, func() error { return recent.CheckRoute(testbed.Server6, "2001:db8:1::1", "") })

	if mandatory := capturedTLVs(sent, func(_ testbed.Frame, tlv rawTLV) bool { return tlv.hasSourcePrefix() }); len(mandatory) > 0 {
		t.Errorf("babeld 1.6 to 1.8.0 would take these for plain routes: %v", mandatory)
	}
}

// The paper's interoperability claim. Router p stands for one without the
// extension: it is stock babeld, and skips TLVs 13 to 15 as unknown.
//
//	internet - isp1 - e1 --- e2 - isp2 - internet
//	                    \   /
//	                      p - h
func TestRoutersWithoutTheExtensionCauseNoLoop(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	e1, e2, p := nw.Router("e1"), nw.Router("e2"), nw.Router("p")
	backbone := nw.Link(e1, e2)
	nw.Chain(e1, p, e2)
	internet := nw.Internet()
	isp1, isp2 := internet.ISP("isp1", e1, "2001:db8:1::/48"), internet.ISP("isp2", e2, "2001:db8:2::/48")
	h := nw.LAN(p, "h", "2001:db8:1:1::/64", "2001:db8:2:1::/64")
	const from1, from2 = "2001:db8:1:1::2", "2001:db8:2:1::2"

	edge := func(n *testbed.Node, peer, source string) {
		// Each edge router is left with a source-specific default alone.
		gateway, err := n.Lookup(testbed.Server6, "")
		if err != nil {
			t.Fatal(err)
		}
		n.DelRoute("::/0")
		n.DelRoute("0.0.0.0/0")
		n.AddRoute("::/0 from %s via %v dev wan", source, gateway.Via)
		n.Speak(testbed.Shinar, quickWith("option source_format legacy").On(peer, "to-p"))
	}
	edge(e1, "to-e2", "2001:db8:1::/48")
	edge(e2, "to-e1", "2001:db8:2::/48")
	p.Speak(testbed.Babeld, decisiveBabeld().On("to-e1", "to-e2"))
	e1.WaitRoute(testbed.Server6, from2, "to-e2")
	waitSent(t, e1.To(p).Capture(), tlvLegacyUpdate, 2)

	// Without a plain default, p starves.
	h.WaitPath(from1, testbed.Server6, "h p (lost)")

	// With one towards the backbone, every packet finds its own provider.
	e1.AddRoute("unreachable ::/0")
	h.WaitPath(from1, testbed.Server6, "h p e1 isp1 internet")
	h.WaitPath(from2, testbed.Server6, "h p e1 e2 isp2 internet")

	// A broken backbone loses packets, and does not bounce them off p.
	backbone.Cut()
	e1.WaitRoute(testbed.Server6, from2, "")
	testbed.Consistently(t, 2*time.Second, func() error { return h.CheckPath(from2, testbed.Server6, "h p e1 (lost)") })
	if n := isp1.Foreign() + isp2.Foreign(); n > 0 {
		t.Errorf("%d packets went to the wrong provider", n)
	}
}
