package e2e

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"shinar/internal/testbed"
)

// This file reads packets by hand, so that a fault in shinar's codec cannot
// hide itself from the protocol tests.

// TLV and sub-TLV types.
const (
	tlvHello        = 4
	tlvIHU          = 5
	tlvUpdate       = 8
	tlvRouteRequest = 9
	tlvSeqnoRequest = 10
	tlvLegacyUpdate = 13
	tlvChallenge    = 18
	subSourcePrefix = 128
)

type rawTLV struct {
	kind byte
	body []byte
}

func splitTLVs(data []byte) (tlvs []rawTLV) {
	for len(data) >= 2 {
		if data[0] == 0 {
			data = data[1:]
			continue
		}
		end := min(len(data), 2+int(data[1]))
		tlvs, data = append(tlvs, rawTLV{data[0], data[2:end]}), data[end:]
	}
	return tlvs
}

// bodyTLVs returns the TLVs in the body of a Babel packet, which may be nil.
func bodyTLVs(packet []byte) []rawTLV {
	if len(packet) < 4 {
		return nil
	}
	return splitTLVs(packet[4 : 4+int(binary.BigEndian.Uint16(packet[2:]))])
}

func carriesTLV(packet []byte, kind byte) bool {
	for _, tlv := range bodyTLVs(packet) {
		if tlv.kind == kind {
			return true
		}
	}
	return false
}

// hasSourcePrefix reports whether an update or request has sub-TLV 128.
func (t rawTLV) hasSourcePrefix() bool {
	octets := func(bits byte) int { return (int(bits) + 7) / 8 }
	var end int
	switch t.kind {
	case tlvUpdate:
		end = 10 + octets(t.body[2]) - int(t.body[3])
	case tlvRouteRequest:
		end = 2 + octets(t.body[1])
	case tlvSeqnoRequest:
		end = 14 + octets(t.body[1])
	default:
		return false
	}
	for _, sub := range splitTLVs(t.body[end:]) {
		if sub.kind == subSourcePrefix {
			return true
		}
	}
	return false
}

// capturedTLVs returns the TLVs of a capture that satisfy keep.
func capturedTLVs(c *testbed.Capture, keep func(testbed.Frame, rawTLV) bool) (tlvs []rawTLV) {
	for _, frame := range c.Frames() {
		for _, tlv := range bodyTLVs(frame.Babel()) {
			if keep(frame, tlv) {
				tlvs = append(tlvs, tlv)
			}
		}
	}
	return tlvs
}

// packetFromHex puts a header before TLVs that are written in hexadecimal.
func packetFromHex(t *testing.T, format string, args ...any) []byte {
	t.Helper()
	body, err := hex.DecodeString(strings.Join(strings.Fields(fmt.Sprintf(format, args...)), ""))
	if err != nil {
		t.Fatal(err)
	}
	return append(binary.BigEndian.AppendUint16([]byte{42, 2}, uint16(len(body))), body...)
}

type neighbourCosts struct {
	Interface string
	Cost      int
	RTT       float64
	RTTCost   int `json:"rtt_cost"`
}

func costsOf(d *testbed.Daemon) []neighbourCosts {
	var reply struct{ Neighbours []neighbourCosts }
	d.JSON(&reply, "neighbours")
	return reply.Neighbours
}

// learntMetrics maps each live route that shinar has heard, as "DST" or "DST
// from SRC", to the metric that the neighbour announced.
func learntMetrics(d *testbed.Daemon) map[string]int {
	var reply struct {
		Routes []struct {
			Destination, Source, Origin string
			Metric, RefMetric           int
		}
	}
	d.JSON(&reply, "routes")
	metrics := make(map[string]int)
	for _, r := range reply.Routes {
		if !strings.HasSuffix(r.Source, "/0") {
			r.Destination += " from " + r.Source
		}
		if r.Origin == "learnt" && r.Metric < 0xffff {
			metrics[r.Destination] = r.RefMetric
		}
	}
	return metrics
}

// waitLearnt waits until learntMetrics is exactly as wanted.
func waitLearnt(t *testing.T, d *testbed.Daemon, want map[string]int) {
	t.Helper()
	testbed.Eventually(t, testbed.Patience, func() error {
		if got := learntMetrics(d); !maps.Equal(got, want) {
			time.Sleep(100 * time.Millisecond) // each look costs a process
			return fmt.Errorf("%s has learnt\n%v, want\n%v", d, got, want)
		}
		return nil
	})
}

// quickWith is testbed.Quick with more options on every interface.
func quickWith(options ...string) testbed.Settings {
	s := testbed.Quick
	s.Interface = strings.Join(options, "\n")
	return s
}

// decisiveBabeld turns off babeld's hysteresis, which starts a new route so high
// that it takes half a minute to displace a worse one.
func decisiveBabeld() testbed.Settings {
	s := testbed.Quick
	s.General = "smoothing-half-life 0"
	return s
}

// The addresses of the two ends of a network.
const (
	nearEnd6, farEnd6 = "2001:db8:a::1", "2001:db8:b::1"
	nearEnd4, farEnd4 = "10.1.0.1", "10.2.0.1"
)

// linkedEnds returns two routers, a and b, with the IPv6 end addresses.
func linkedEnds(t *testing.T) (a, b *testbed.Node, link *testbed.Link) {
	nw := testbed.New(t)
	a, b = nw.Router("a"), nw.Router("b")
	a.Own(nearEnd6 + "/64")
	b.Own(farEnd6 + "/64")
	return a, b, nw.Link(a, b)
}

func waitEndsJoined(a, b *testbed.Node) {
	a.WaitPath(nearEnd6, farEnd6, "")
	b.WaitPath(farEnd6, nearEnd6, "")
}
