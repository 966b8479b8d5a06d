package hncp

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"shinar/protocol"
	"shinar/protocol/hncp/internal/dncp"
	"shinar/protocol/hncp/internal/tlv"
)

// A stranger is a scripted node on one of a router's links.
type stranger struct {
	port
	id    NodeID
	addr  netip.AddrPort
	seqno tlv.Seqno
}

func (p port) stranger(id NodeID) *stranger {
	addr := netip.AddrFrom16([16]byte{0xfe, 0x80, 8: 0xff, 14: byte(id >> 8), 15: byte(id)})
	return &stranger{port: p, id: id, addr: netip.AddrPortFrom(addr, 4000)}
}

func (s *stranger) packet(d tlv.Datagram) Packet {
	d.Sender, d.HasSender = tlv.Endpoint{Node: s.id, ID: 1}, true
	return Packet{From: s.addr, To: netip.AddrPortFrom(s.link().LinkLocal, Port), Data: d.Encode(1 << 16)[0]}
}

func (s *stranger) state(id NodeID, data tlv.NodeData, more ...byte) tlv.NodeState {
	data.UserAgent = "stranger"
	raw, _ := data.Encode(1 << 16)
	raw = append(raw, more...)
	s.seqno++
	return tlv.NodeState{Node: id, Seqno: s.seqno, Hash: tlv.Sum(raw), Data: raw}
}

// publish makes the stranger a peer, with the given data.
func (s *stranger) publish(data tlv.NodeData, more ...byte) error {
	router := tlv.Endpoint{Node: s.node.id(), ID: s.node.linkAt(s.index).endpoint}
	data.Peers = append(data.Peers, tlv.Peer{Remote: router, Local: 1})
	return s.receive(s.packet(tlv.Datagram{Nodes: []tlv.NodeState{s.state(s.id, data, more...)}}))
}

func delegating(prefixes ...netip.Prefix) tlv.NodeData {
	var c tlv.Connection
	for _, prefix := range prefixes {
		c.Prefixes = append(c.Prefixes, tlv.Delegated{Prefix: prefix, Valid: time.Hour, Preferred: time.Hour})
	}
	return tlv.NodeData{Connections: []tlv.Connection{c}}
}

var ispC = netip.MustParsePrefix("2001:db8:c::/48")

func TestUnknownDataIsRelayedAsItCame(t *testing.T) {
	n := newNetwork(t, 1)
	h := n.house()
	n.settle()
	unknown, relayed := tlv.Append(nil, 7, []byte("out of order")), false
	n.tap = func(_ *router, p Packet) { relayed = relayed || bytes.Contains(p.Data, unknown) }
	_ = h.backbone.ends[0].stranger(1).publish(delegating(ispC), unknown...)
	n.run(5 * time.Second)
	if !relayed || !h.back.from(ispC).IsValid() {
		t.Errorf("relayed: %t; the LAN has %v", relayed, h.back.ends[0].prefixes())
	}
}

func TestPrefixesThatNumberNoLink(t *testing.T) {
	n := newNetwork(t, 1)
	h := n.house()
	n.settle()
	before := n.numbering()
	data := delegating(ispC)
	data.Connections[0].Prefixes[0].Restricted = true
	for _, text := range []string{"::/0", "2000::/3", "fe80::/64", "ff02::/48", "2001:db8:d::/80", "2001:db8:a:100::/56"} {
		data.Connections = append(data.Connections, delegating(netip.MustParsePrefix(text)).Connections...)
	}
	_ = h.backbone.ends[0].stranger(1).publish(data)
	n.run(10 * time.Second)
	n.wantNumbering(before)
}

func TestAssignmentLargerThanItsDelegationDisplacesNothing(t *testing.T) {
	n := newNetwork(t, 1)
	h := n.house()
	n.settle()
	before := n.numbering()
	everything := tlv.Assigned{Endpoint: 5, Priority: 15, Prefix: netip.MustParsePrefix("2000::/3")}
	_ = h.backbone.ends[0].stranger(1).publish(tlv.NodeData{UserAgent: "other", Assigned: []tlv.Assigned{everything}})
	n.run(10 * time.Second)
	if got := len(h.inner.node.House().Routers); got != 4 {
		t.Fatalf("%d routers are known", got)
	}
	n.wantNumbering(before)
}

func TestPeerIsDroppedByItsOwnKeepAliveInterval(t *testing.T) {
	for interval, want := range map[time.Duration]time.Duration{time.Second: 2100 * time.Millisecond, 0: 42 * time.Second} {
		n := newNetwork(t, 1)
		h := n.house()
		n.settle()
		_ = h.backbone.ends[0].stranger(1).publish(tlv.NodeData{KeepAlives: []tlv.KeepAlive{{Interval: interval}}})
		n.run(want - 100*time.Millisecond)
		before := len(h.a.node.Neighbours())
		n.run(200 * time.Millisecond)
		if after := len(h.a.node.Neighbours()); before != 3 || after != 2 {
			t.Errorf("with an interval of %v: %d neighbours, then %d", interval, before, after)
		}
	}
}

func TestOnlyLinksOfTheHouseAreHeard(t *testing.T) {
	n := newNetwork(t, 1)
	h := n.house()
	n.settle()
	global := netip.MustParseAddrPort("[2001:db8::1]:8231")
	good := h.backbone.ends[0].stranger(1).packet(tlv.Datagram{})
	fromAfar, toGlobal := good, good
	fromAfar.From, toGlobal.To = global, global
	lan, backbone := h.lanA.ends[0], h.backbone.ends[0]
	for i, err := range []error{lan.receive(good), backbone.receive(fromAfar), backbone.receive(toGlobal)} {
		if !errors.Is(err, ErrStranger) {
			t.Errorf("packet %d: %v", i, err)
		}
	}
}

func TestKeyedLinkTakesNothingUnsignedAlteredOrReplayed(t *testing.T) {
	n := newNetwork(t, 1)
	h := n.house()
	h.backbone.setKey("secret")
	var recorded []Packet
	victim := h.backbone.ends[2]
	n.tap = func(from *router, p Packet) {
		if from == h.a && (p.To.Addr() == victim.link().LinkLocal || p.To.Addr() == Group()) {
			recorded = append(recorded, p)
		}
	}
	n.settle()
	n.tap = nil
	if err := victim.stranger(1).publish(delegating(ispC)); !errors.Is(err, protocol.ErrUnsigned) {
		t.Errorf("unsigned: %v", err)
	}
	for _, p := range recorded {
		if err := victim.receive(p); !errors.Is(err, protocol.ErrReplayed) {
			t.Fatalf("replayed: %v", err)
		}
		altered, extended := p, p
		altered.Data = slices.Clone(p.Data)
		altered.Data[7]++
		extended.Data = tlv.Append(slices.Clone(p.Data), 1, nil)
		a, e := victim.receive(altered), victim.receive(extended)
		if !errors.Is(a, protocol.ErrWrongKey) || !errors.Is(e, protocol.ErrUnsigned) {
			t.Fatalf("altered: %v; extended: %v", a, e)
		}
	}
	n.settle()

	// Nor does a router that has forgotten the counters.
	h.a.crash()
	h.b.crash()
	h.inner.start()
	for _, p := range recorded {
		if err := victim.receive(p); err == nil {
			t.Fatal("a replay was taken after a restart")
		}
		n.run(time.Second)
	}
}

func TestKeysComeAndChangeWithoutALoss(t *testing.T) {
	n := newNetwork(t, 1)
	h := n.house()
	n.settle()
	h.inner.lost = 0
	old, next := protocol.MACKey{Secret: []byte("old")}, protocol.MACKey{Algorithm: protocol.BLAKE2s128, Secret: []byte("next")}
	for _, step := range []Link{
		{Keys: []protocol.MACKey{old}, AcceptBadSignatures: true}, {Keys: []protocol.MACKey{old}},
		{Keys: []protocol.MACKey{old, next}}, {Keys: []protocol.MACKey{next}},
	} {
		for _, p := range h.backbone.ends {
			p.link().Keys, p.link().AcceptBadSignatures = step.Keys, step.AcceptBadSignatures
			p.configure()
			n.run(2 * time.Minute)
		}
	}
	n.wantSound()
	if h.inner.lost > 0 {
		t.Errorf("%d prefixes were lost", h.inner.lost)
	}
}

func TestNewKeyShutsOutAPeerInSeconds(t *testing.T) {
	n := newNetwork(t, 1)
	h := n.house()
	n.settle()
	h.backbone.setKey("secret")
	h.a.configure()
	h.inner.configure()
	n.run(6 * time.Second)
	if got := h.inner.node.Neighbours(); len(got) != 1 || got[0].Router.Name != "a" {
		t.Errorf("neighbours: %+v", got)
	}
}

func numbered(i int, bits int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb7, byte(i >> 8), byte(i)}), bits)
}

// chain publishes a chain of made-up nodes behind the stranger, each with padding.
func (s *stranger) chain(count, padding int) {
	link := func(to NodeID) tlv.Peer { return tlv.Peer{Remote: tlv.Endpoint{Node: to, ID: 2}, Local: 2} }
	_ = s.publish(tlv.NodeData{Peers: []tlv.Peer{link(s.id + 1)}})
	for id := s.id + 1; id <= s.id+NodeID(count); id++ {
		data := tlv.NodeData{Peers: []tlv.Peer{link(id - 1), link(id + 1)}}
		state := s.state(id, data, tlv.Append(nil, 999, make([]byte, padding))...)
		_ = s.receive(s.packet(tlv.Datagram{Nodes: []tlv.NodeState{state}}))
		s.net.run(s.node.restAt - s.net.now + time.Millisecond)
	}
}

func TestFloodsStopAtTheLimits(t *testing.T) {
	for limit, flood := range map[string]func(port){
		"routers": func(p port) { p.stranger(1).chain(300, 0) },
		"octets":  func(p port) { p.stranger(1).chain(30, 20_000) },
		"peers": func(p port) {
			for id := range NodeID(200) {
				_ = p.stranger(id + 1).publish(tlv.NodeData{})
			}
		},
		"prefixes": func(p port) {
			var prefixes []netip.Prefix
			for i := range 1000 {
				prefixes = append(prefixes, numbered(i, 48))
			}
			_ = p.stranger(1).publish(delegating(prefixes...))
		},
	} {
		t.Run(limit, func(t *testing.T) {
			n := newNetwork(t, 1)
			h := n.house()
			n.settle()
			before := n.numbering()
			h.inner.lost = 0
			flood(h.backbone.ends[2])
			n.run(10 * time.Second)
			for _, l := range h.inner.node.Limits() {
				if l.Used > l.Max || l.Name == limit && l.Refused == 0 {
					t.Errorf("%+v", l)
				}
			}
			if h.inner.lost > 0 {
				t.Errorf("%d prefixes were lost", h.inner.lost)
			}
			n.run(3 * time.Minute)
			n.wantSound()
			n.wantNumbering(before)
		})
	}
}

func TestRepliesAreRationedAndGoToTheAskersPort(t *testing.T) {
	n := newNetwork(t, 1)
	h := n.house()
	n.settle()
	s := h.backbone.ends[2].stranger(1)
	_ = s.publish(tlv.NodeData{}, tlv.Append(nil, 999, make([]byte, dncp.MaxNodeData/2))...)
	octets := 0
	n.tap = func(_ *router, p Packet) {
		if p.To == s.addr {
			octets += len(p.Data)
		}
	}
	for range 10_000 {
		_ = s.receive(s.packet(tlv.Datagram{RequestNodes: []NodeID{s.id}}))
		n.run(time.Millisecond)
	}
	if octets < 1e6 || octets > 2.6e6 {
		t.Errorf("%d octets in 10 s", octets)
	}
}

// Whatever a peer publishes, the router goes on, and ends up with its own prefix.
func FuzzPeer(f *testing.F) {
	data := delegating(ispC, netip.MustParsePrefix("fd00::/48"))
	data.UserAgent, data.ULARank, data.Links = tlv.Software, 9, []tlv.Link{{Endpoint: 1, Assign: true}}
	data.Assigned = []tlv.Assigned{{Endpoint: 1, Priority: 9, Prefix: netip.MustParsePrefix("2001:db8:a:1::/64")}}
	raw, _ := data.Encode(1000)
	f.Add(raw)
	f.Fuzz(func(t *testing.T, raw []byte) {
		n := newNetwork(t, 1)
		r := n.router("r", ispA)
		s := n.connect(r).ends[0].stranger(1)
		n.lan(r)
		n.start()
		_ = s.publish(tlv.NodeData{}, raw...)
		n.run(5 * time.Second)
		r.node.House()
		_ = s.publish(tlv.NodeData{})
		n.run(5 * time.Minute)
		n.wantSound()
	})
}
