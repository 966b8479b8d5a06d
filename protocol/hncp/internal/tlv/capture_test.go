package tlv

import (
	"encoding/binary"
	"fmt"
	"maps"
	"os"
	"slices"
	"testing"
	"time"
)

const captures = "../../../../../shared/reference/captures/homenet/"

// readCapture returns the datagrams of a pcap file of Ethernet frames.
func readCapture(t *testing.T, name string) (datagrams []Datagram) {
	data, err := os.ReadFile(captures + name)
	if os.IsNotExist(err) {
		t.Skip("no folder of packet captures beside the repository")
	} else if err != nil {
		t.Fatal(err)
	}
	for data = data[24:]; len(data) > 0; {
		frame := data[16:][:binary.LittleEndian.Uint32(data[8:])]
		data = data[16+len(frame):]
		if frame[20] != 17 { // not UDP
			continue
		}
		d, err := ParseDatagram(frame[62:])
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		datagrams = append(datagrams, d)
	}
	return datagrams
}

func hashOf(nodes map[NodeID]NodeState) Hash {
	var states []NodeState
	for _, id := range slices.Sorted(maps.Keys(nodes)) {
		states = append(states, nodes[id])
	}
	return NetworkHash(states)
}

// The captures are of hnetd and shncpd.
func TestCapturedHashes(t *testing.T) {
	for _, c := range []struct {
		name            string
		withData, wrong int // hnetd sends some data with its previous hash
		hashes          []Hash
	}{
		{"hnetd-hnetd.pcap", 11, 1, []Hash{0xb0a416d6ac7bd901}},
		{"hnetd-shncpd.pcap", 15, 2, []Hash{0x7404ae3a7ddd501f}},
		{"withdrawal.pcap", 18, 1, []Hash{0xac40e28dc539dd8b, 0x7f5dba05a69bcc99, 0xc3494f90f88c3d27, 0x5b2774aa71582110}},
	} {
		var withData, wrong, summaries int
		var passed []Hash
		var last Hash
		newest := make(map[NodeID]NodeState)
		for _, d := range readCapture(t, c.name) {
			listed := make(map[NodeID]NodeState)
			for _, s := range d.Nodes {
				if s.Age > time.Hour {
					t.Errorf("%s: an age of %v", c.name, s.Age)
				}
				if len(s.Data) == 0 {
					listed[s.Node] = s
					continue
				}
				withData++
				if !s.HasData() {
					wrong++
				} else if !s.Seqno.Before(newest[s.Node].Seqno) {
					newest[s.Node] = s
					passed = append(passed, hashOf(newest))
				}
			}
			if d.HasNetwork {
				last = d.Network
			}
			if d.HasNetwork && len(listed) > 0 {
				summaries++
				if got := hashOf(listed); got != d.Network {
					t.Errorf("%s: %v hashes to %x, and came with %x", c.name, d.Nodes, got, d.Network)
				}
			}
		}
		final := c.hashes[len(c.hashes)-1]
		if withData != c.withData || wrong != c.wrong || summaries == 0 || hashOf(newest) != final || last != final {
			t.Errorf("%s: %d with data, %d wrong, %d summaries, hash %x, last sent %x",
				c.name, withData, wrong, summaries, hashOf(newest), last)
		}
		for _, want := range c.hashes {
			if !slices.Contains(passed, want) {
				t.Errorf("%s never had the hash %x", c.name, want)
			}
		}
	}
}

func TestCapturedData(t *testing.T) {
	for _, c := range []struct {
		name string
		hash Hash
		want string
	}{
		{"hnetd-hnetd.pcap", 0x30f312682c56bb2f, "[{ [{2001:db8:a::/48 59m49s 29m49s true false}] [2001:db8::53]}] " +
			"[{16777216 2 2001:db8:a:ff9a::/64} {0 15 2001:db8:a:ffff::/64}]"},
		{"hnetd-shncpd.pcap", 0x24948d12f0f075e1, "[{ [{2001:db8:b00::/48 1h0m0s 30m0s false false}] [2001:db8:b00::53]}] " +
			"[{1006 2 2001:db8:a:4a9a::/64} {1006 2 2001:db8:b00:5bc6::/64} {1008 2 2001:db8:b00:f1c3::/64}]"},
	} {
		var got string
		for _, d := range readCapture(t, c.name) {
			for _, s := range d.Nodes {
				if s.Hash == c.hash && s.HasData() {
					data := ParseNodeData(s.Data)
					slices.SortFunc(data.Assigned, func(a, b Assigned) int { return a.Prefix.Compare(b.Prefix) })
					got = fmt.Sprint(data.Connections, data.Assigned)
				}
			}
		}
		if got != c.want {
			t.Errorf("%s: got\n%s\nwant\n%s", c.name, got, c.want)
		}
	}
}
