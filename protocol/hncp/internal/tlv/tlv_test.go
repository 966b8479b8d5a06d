package tlv

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

func octets(text string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		panic(err)
	}
	return b
}

var sample = NodeData{
	Peers:      []Peer{{Endpoint{1, 2}, 3}},
	KeepAlives: []KeepAlive{{3, time.Second}},
	UserAgent:  "shinar/1",
	Connections: []Connection{{
		Uplink: "wan6", DNS: []netip.Addr{netip.MustParseAddr("2001:db8::53")},
		Prefixes: []Delegated{{netip.MustParsePrefix("2001:db8:a::/48"), Forever, time.Minute, true, false}},
	}},
	Assigned: []Assigned{{3, 2, netip.MustParsePrefix("2001:db8:a:1::/64")}},
	Name:     "attic",
	Links:    []Link{{3, "lan", true, true}},
	ULARank:  3,
}

func TestNodeDataOnTheWire(t *testing.T) {
	want := octets(`
		0008 000c 00000001 00000002 00000003
		0009 0008 00000003 000003e8
		0020 000c 00000000 7368696e 61722f31
		0021 003c
			0022 0018 ffffffff 0000003c 30 20010db8000a 00  002b 0001 00 000000
			0026 0014 0017 0010 20010db8 00000000 00000000 00000053
			0302 0004 77616e36
		0023 000e 00000003 02 40 20010db8000a0001 0000
		0029 0016 00000000 00000000 00000000 00000000 05 6174746963 0000
		0300 0008 00000003 03 6c616e
		0301 0004 00000003`)
	got, omitted := sample.Encode(1000)
	if !bytes.Equal(got, want) || omitted != 0 {
		t.Errorf("got %x, less %d TLVs; want %x", got, omitted, want)
	}
	if back := ParseNodeData(want); !reflect.DeepEqual(back, sample) {
		t.Errorf("got %+v, want %+v", back, sample)
	}
	if short, omitted := sample.Encode(len(want) - 1); !bytes.Equal(short, want[:len(want)-8]) || omitted != 1 {
		t.Errorf("past the limit: %x, less %d TLVs", short, omitted)
	}
}

func TestNodeDataThatIsSkipped(t *testing.T) {
	const version, assigned = "0020 0005 00000000 78 000000 ", "0023 000e 00000003 02 40 20010db8000a0001 0000 "
	bare := NodeData{UserAgent: "x"}
	for name, c := range map[string]struct {
		data string
		want NodeData
	}{
		"no version":                 {assigned, NodeData{}},
		"IPv4":                       {version + "0023 0015 00000003 02 78 00000000000000000000ffffc00002 000000", bare},
		"a prefix of 129 bits":       {version + "0023 0017 00000003 02 81 20010db8000000000000000000000000 00 00", bare},
		"outside its container":      {version + "0022 000f ffffffff ffffffff 30 20010db8000a 00", bare},
		"another's private TLV":      {version + "0301 0004 00000003", bare},
		"a name longer than its TLV": {version + "0029 0012 00000000000000000000000000000000 05 61 0000", bare},
		"control characters":         {"0020 0008 00000000 781b0a00", bare},
	} {
		if got := ParseNodeData(octets(c.data)); !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestUnknownDHCPOptionRestrictsAPrefix(t *testing.T) {
	d := parseDelegated(octets("ffffffff ffffffff 30 20010db8000a 00  0026 0006 00c8 0002 0001 0000"))
	if !d.Restricted {
		t.Errorf("got %+v", d)
	}
}

func TestLongDatagramIsSplit(t *testing.T) {
	d := Datagram{Sender: Endpoint{1, 2}, HasSender: true, Network: 7, HasNetwork: true}
	for id := range NodeID(100) {
		d.Nodes = append(d.Nodes, NodeState{Node: id, Data: []byte{}})
	}
	var nodes []NodeState
	payloads := d.Encode(1000)
	for i, payload := range payloads {
		part, err := ParseDatagram(payload)
		if err != nil || len(payload) > 1000 || part.Sender != d.Sender || part.HasNetwork != (i == len(payloads)-1) {
			t.Errorf("part %d has %d octets: %+v, %v", i, len(payload), part, err)
		}
		nodes = append(nodes, part.Nodes...)
	}
	if !reflect.DeepEqual(nodes, d.Nodes) {
		t.Errorf("got %v", nodes)
	}
}

func FuzzDatagram(f *testing.F) {
	data, _ := sample.Encode(1000)
	f.Add(Datagram{
		Sender: Endpoint{1, 2}, HasSender: true, RequestNetwork: true, RequestNodes: []NodeID{3},
		Nodes: []NodeState{{4, 5, time.Second, Sum(data), data}}, Network: 6, HasNetwork: true,
	}.Encode(1000)[0])
	f.Fuzz(func(t *testing.T, b []byte) {
		d, err := ParseDatagram(b)
		if err != nil {
			return
		}
		again, err := ParseDatagram(d.Encode(1 << 30)[0])
		if err != nil || !reflect.DeepEqual(again, d) {
			t.Errorf("%+v comes back as %+v, %v", d, again, err)
		}
	})
}

func FuzzNodeData(f *testing.F) {
	data, _ := sample.Encode(1000)
	f.Add(data)
	f.Fuzz(func(t *testing.T, b []byte) {
		d := ParseNodeData(b)
		if slices.ContainsFunc(d.Assigned, func(a Assigned) bool { return !a.Prefix.IsValid() || a.Prefix != a.Prefix.Masked() }) {
			t.Errorf("assigned: %v", d.Assigned)
		}
		once, _ := d.Encode(1 << 15)
		d = ParseNodeData(once)
		if twice, _ := d.Encode(1 << 15); !bytes.Equal(once, twice) {
			t.Errorf("%x comes back as %x", once, twice)
		}
	})
}
