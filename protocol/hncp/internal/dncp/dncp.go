// Package dncp keeps a copy of every reachable node's data on every node
// (RFC 7787), with the constants of HNCP's profile (RFC 7788 section 3).
//
// Receive only stores data and marks what each sender is owed. Once Stale, the
// caller has the Network Survey who is reachable, and then Publish our own
// data. Send turns the marks into datagrams, from the state as it is then.
package dncp

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"time"

	"shinar/protocol/hncp/internal/tlv"
)

// Never is the deadline of what is not due.
const Never = time.Duration(math.MaxInt64)

// RFC 7788 section 3.
const (
	trickleMin = 200 * time.Millisecond
	trickleMax = trickleMin << 7
	keepAlive  = 20 * time.Second
)

// What neighbours can make us remember.
const (
	MaxNodes    = 256      // ourselves included
	MaxNodeData = 32 << 10 // octets from one node
	// Each node may publish FreeData octets whatever the others do. Beyond
	// that, they share SharedData.
	FreeData   = 1 << 10
	SharedData = 256 << 10
	MaxPeers   = 64 // on each link, and as many strangers
)

// Refused counts the newcomers that each limit has turned away, and the
// unreachable nodes that had to make room.
type Refused struct{ Nodes, Data, Peers uint64 }

// A Network is one node's knowledge of them all.
type Network struct {
	Refused Refused

	random rand.Source
	self   *Node
	links  []*link
	stale  bool

	nodes     map[tlv.NodeID]*Node // the others
	shared    int                  // octets of SharedData in use
	reachable []*Node              // by ascending id, ourselves included
	depth     int
	hash      tlv.Hash

	forgetAt    time.Duration   // when an unreachable node is next dropped
	mustPublish bool            // under a new seqno, even if the data is the same
	overtakenAt []time.Duration // the latest times when others had newer data under our id
	mayRenameAt time.Duration
}

// New returns a Network of one node, with no links.
func New(id tlv.NodeID, random rand.Source) *Network {
	return &Network{
		random: random, self: &Node{ID: id}, nodes: make(map[tlv.NodeID]*Node),
		stale: true, mustPublish: true, forgetAt: Never,
	}
}

// Self returns our own node. Its id changes if another node turns out to have it.
func (n *Network) Self() *Node { return n.self }

// Hash sums up the data of all reachable nodes.
func (n *Network) Hash() tlv.Hash { return n.hash }

// Stale reports whether Survey and Publish are due.
func (n *Network) Stale() bool { return n.stale }

// Used returns how much is taken of MaxNodes, of SharedData and, on the busiest
// link, of MaxPeers.
func (n *Network) Used() (nodes, data, peers int) {
	for _, l := range n.links {
		peers = max(peers, l.countPeers())
	}
	return len(n.nodes) + 1, n.shared, peers
}

// Expire runs the timers that remove peers and nodes.
func (n *Network) Expire(now time.Duration) {
	for _, l := range n.links {
		n.expirePeers(now, l)
	}
	n.stale = n.stale || now >= n.surveyAt()
}

func (n *Network) surveyAt() time.Duration { return min(n.forgetAt, n.self.Published+republishAge) }

// A Sender sends a datagram, by multicast if to is invalid, and returns its size.
type Sender func(link tlv.EndpointID, to netip.AddrPort, d tlv.Datagram) int

// Send sends what is due.
func (n *Network) Send(now time.Duration, send Sender) {
	for _, l := range n.links {
		if l.trickle.fire(now, n.random) {
			d := n.datagram(l)
			d.Network, d.HasNetwork = n.hash, true
			send(l.id, netip.AddrPort{}, d)
		}
		n.serve(now, l, send)
	}
}

// Shout multicasts our own data at once, for a node that will not be there to
// answer requests.
func (n *Network) Shout(now time.Duration, send Sender) {
	for _, l := range n.links {
		d := n.datagram(l)
		d.Nodes = []tlv.NodeState{n.self.state(now, true)}
		send(l.id, netip.AddrPort{}, d)
	}
}

func (n *Network) datagram(l *link) tlv.Datagram {
	return tlv.Datagram{Sender: tlv.Endpoint{Node: n.self.ID, ID: l.id}, HasSender: true}
}

// Deadline returns when Expire and Send are next due.
func (n *Network) Deadline() time.Duration {
	deadline := n.surveyAt()
	for _, l := range n.links {
		deadline = min(deadline, l.deadline())
	}
	return deadline
}

// Below returns a random time from 0 to just under limit.
func Below(random rand.Source, limit time.Duration) time.Duration {
	return time.Duration(random.Uint64() % uint64(limit))
}
