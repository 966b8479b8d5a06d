package e2e

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"shinar/internal/testbed"
	"shinar/protocol/wire"
)

func TestUnicastMulticastsOnlyHellos(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	a, b, c := nw.Router("a"), nw.Router("b"), nw.Router("c")
	nw.Switch("mesh", a, b, c)
	a.Own(nearEnd6 + "/64")
	b.Own(farEnd6 + "/64")
	c.Own("2001:db8:c::1/64")
	sent := a.Iface("mesh").Capture()
	a.Speak(testbed.Shinar, quickWith("option unicast true"))
	b.Speak(testbed.Babeld, quickWith("unicast true"))
	c.Speak(testbed.Bird, testbed.Quick)
	waitEndsJoined(a, b)
	a.WaitPath(nearEnd6, "2001:db8:c::1", "a c")
	c.WaitPath("2001:db8:c::1", nearEnd6, "c a")

	waitSent(t, sent, tlvHello, 8)
	if routing := capturedTLVs(sent, func(f testbed.Frame, tlv rawTLV) bool {
		return f.Multicast() && (tlv.kind == tlvIHU || tlv.kind == tlvUpdate && tlv.body[0] != 0)
	}); len(routing) > 0 {
		t.Errorf("multicast: %v", routing)
	}
}

func TestNeighbourWithUnicastHellosAlone(t *testing.T) {
	t.Parallel()
	a, b, _ := linkedEnds(t)
	a.Speak(testbed.Shinar, testbed.Quick)
	peer := b.To(a).Peer()
	seqno := 0
	testbed.Eventually(t, testbed.Patience, func() error {
		seqno++
		peer.SendTo(a.To(b).LinkLocal(), packetFromHex(t, `
			04 06 8000 %04x 0064
			05 06 00 00 0060 012c
			06 0a 0000 0102030405060708
			08 12 02 00 40 00 0640 0001 0000 20010db8000b0000`, seqno))
		time.Sleep(100 * time.Millisecond)
		return a.CheckRoute(farEnd6, "", "to-b")
	})
}

func TestProbeMTUAvoidsALinkThatDropsLargePackets(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	a, m, b := nw.Router("a"), nw.Router("m"), nw.Router("b")
	narrow := nw.Link(a, b)
	nw.Chain(a, m, b)
	a.Own(nearEnd6 + "/64")
	b.Own(farEnd6 + "/64")
	a.Speak(testbed.Shinar, quickWith("option probe_mtu true"))
	m.Speak(testbed.Babeld, decisiveBabeld())
	b.Speak(testbed.Bird, testbed.Quick)
	a.WaitPath(nearEnd6, farEnd6, "a b")

	narrow.Filter(func(f testbed.Frame) (time.Duration, bool) { return 0, len(f.Data) <= 1400 })
	a.WaitPath(nearEnd6, farEnd6, "a m b")
	b.WaitPath(farEnd6, nearEnd6, "b m a")
}

func TestUpdatesFitALoweredMTU(t *testing.T) {
	t.Parallel()
	const count, mtu = 2000, 1280
	a, b, _ := linkedEnds(t)
	routes := make([]testbed.Route, count)
	for i := range routes {
		routes[i] = testbed.Route{Type: "unreachable", Dst: netip.MustParsePrefix(fmt.Sprintf("2001:db8:100:%x::/64", i))}
	}
	b.AddRoutes(routes...)
	for _, n := range []*testbed.Node{a, b} {
		n.Speak(testbed.Shinar, signing(testbed.Shinar, false, hmacKey, blakeKey))
	}
	complete := func() error {
		live := 0
		for _, r := range a.BabelRoutes() {
			if r.Type == "" {
				live++
			}
		}
		time.Sleep(200 * time.Millisecond)
		if live != count+1 {
			return fmt.Errorf("%d routes, want %d", live, count+1)
		}
		return nil
	}
	testbed.Eventually(t, testbed.Patience, complete)

	b.To(a).SetMTU(mtu)
	waitSent(t, b.To(a).Capture(), tlvHello, 2)
	sent := b.To(a).Capture()
	testbed.Consistently(t, 8*time.Second, complete) // longer than a route lives unrefreshed
	const nextHeader, fragment = 20, 44
	for _, f := range sent.Frames() {
		if f.Data[nextHeader] == fragment {
			t.Fatal("a packet was fragmented")
		}
	}
}

func TestRFC6126CompatibleSendsNothingNew(t *testing.T) {
	t.Parallel()
	a, b, _ := linkedEnds(t)
	a.AddRoute("unreachable 2001:db8:c::/48 from 2001:db8:b::/64")
	sent := a.To(b).Capture()
	a.Speak(testbed.Shinar, quickWith("option rfc6126_compatible true", "option enable_timestamps true", "option unicast true"))
	b.Speak(testbed.Babeld, quickWith("enable-timestamps true"))
	waitEndsJoined(a, b)
	waitSent(t, sent, tlvHello, 8)

	// RFC 8966 appendix F lists what such routers misread.
	if novel := capturedTLVs(sent, func(_ testbed.Frame, tlv rawTLV) bool {
		return tlv.hasSourcePrefix() ||
			tlv.kind == tlvHello && (tlv.body[0]&0x80 != 0 || binary.BigEndian.Uint16(tlv.body[4:]) == 0)
	}); len(novel) > 0 {
		t.Errorf("sent %v", novel)
	}
	if err := b.CheckRoute("2001:db8:c::1", farEnd6, ""); err != nil {
		t.Error(err)
	}
}

func TestPacketsLargerThanOurMTUAreRead(t *testing.T) {
	t.Parallel()
	a, b, _ := linkedEnds(t)
	a.To(b).SetMTU(1280)
	b.To(a).SetMTU(1280)
	a.Speak(testbed.Shinar, testbed.Quick)
	nb := b.To(a).Neighbour()
	nb.WaitHeard()
	packet := wire.Pad(nb.Packet(func(w *wire.Builder) {
		w.Update(wire.Update{Key: wire.Plain(netip.MustParsePrefix("::/0")), RouterID: nb.RouterID, Interval: 60000})
	}), 1400)
	wire.CloseBody(packet)
	nb.Send(packet)
	a.WaitRoute(farEnd6, nearEnd6, "to-b")
}
