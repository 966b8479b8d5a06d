package tlv

import "time"

// A Datagram is the TLVs of one UDP payload.
type Datagram struct {
	Sender    Endpoint
	HasSender bool

	RequestNetwork bool
	RequestNodes   []NodeID

	Nodes      []NodeState
	Network    Hash
	HasNetwork bool
}

// A NodeState is one edition of a node's data, or a mention of it.
type NodeState struct {
	Node  NodeID
	Seqno Seqno
	Age   time.Duration
	Hash  Hash
	Data  []byte // may be left out
}

const (
	nodeStateLen = 20
	maxAge       = 1<<31 - 1 // in milliseconds
)

// HasData reports whether Data is what Hash stands for. hnetd at times sends
// new data with the previous hash.
func (s NodeState) HasData() bool { return Sum(s.Data) == s.Hash }

// NetworkHash sums up the states of the reachable nodes, which are sorted by
// node id (RFC 7787 section 4.1.1).
func NetworkHash(states []NodeState) Hash {
	b := make([]byte, 0, 12*len(states))
	for _, s := range states {
		b = be.AppendUint64(be.AppendUint32(b, uint32(s.Seqno)), uint64(s.Hash))
	}
	return Sum(b)
}

// ParseDatagram skips TLVs that are unknown or too short, and what follows the
// fields that it knows. The result refers to b.
func ParseDatagram(b []byte) (Datagram, error) {
	var d Datagram
	for len(b) > 0 {
		t, v, rest, ok := Cut(b)
		switch {
		case !ok:
			return Datagram{}, errTruncated
		case t == typeRequestNetwork:
			d.RequestNetwork = true
		case t == typeRequestNode && len(v) >= 4:
			d.RequestNodes = append(d.RequestNodes, NodeID(be.Uint32(v)))
		case t == typeEndpoint && len(v) >= 8:
			d.Sender, d.HasSender = parseEndpoint(v), true
		case t == typeNetworkState && len(v) >= 8:
			d.Network, d.HasNetwork = Hash(be.Uint64(v)), true
		case t == typeNodeState && len(v) >= nodeStateLen:
			d.Nodes = append(d.Nodes, parseNodeState(v))
		}
		b = rest
	}
	return d, nil
}

func parseEndpoint(v []byte) Endpoint {
	return Endpoint{NodeID(be.Uint32(v)), EndpointID(be.Uint32(v[4:]))}
}

func parseNodeState(v []byte) NodeState {
	age := be.Uint32(v[8:])
	if age > maxAge {
		age = 0 // shncpd relays ages with the wrong sign
	}
	return NodeState{
		Node: NodeID(be.Uint32(v)), Seqno: Seqno(be.Uint32(v[4:])), Age: time.Duration(age) * time.Millisecond,
		Hash: Hash(be.Uint64(v[12:])), Data: v[nodeStateLen:],
	}
}

// Encode returns d as one or more payloads, each of which names the sender.
// One is longer than size only if a single node's data is. The Network State
// goes in the last, so that it arrives after what explains it.
func (d Datagram) Encode(size int) (payloads [][]byte) {
	var head []byte
	if d.HasSender {
		head = Append(nil, typeEndpoint, words(uint32(d.Sender.Node), uint32(d.Sender.ID)))
	}
	b := append([]byte(nil), head...)
	add := func(t Type, value []byte) {
		if len(b) > len(head) && len(b)+headerLen+len(value) > size {
			payloads, b = append(payloads, b), append([]byte(nil), head...)
		}
		b = Append(b, t, value)
	}
	for _, s := range d.Nodes {
		fields := words(uint32(s.Node), uint32(s.Seqno), uint32(min(s.Age.Milliseconds(), maxAge)))
		add(typeNodeState, append(be.AppendUint64(fields, uint64(s.Hash)), s.Data...))
	}
	for _, id := range d.RequestNodes {
		add(typeRequestNode, words(uint32(id)))
	}
	if d.HasNetwork {
		add(typeNetworkState, be.AppendUint64(nil, uint64(d.Network)))
	}
	if d.RequestNetwork {
		add(typeRequestNetwork, nil)
	}
	return append(payloads, b)
}
