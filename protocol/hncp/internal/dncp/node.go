package dncp

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"shinar/internal/order"
	"shinar/protocol/hncp/internal/tlv"
)

const (
	// keepUnreachable is how long a node's data is kept in case a Peer TLV
	// that leads to it follows (RFC 7787 section 4.6).
	keepUnreachable = time.Minute

	// republishAge keeps our Age below 2^31 ms, past which it reads as 0.
	republishAge = 20 * 24 * time.Hour

	// Newer data under our own id is normal after a restart, and we leap past
	// it. If that keeps happening, another node has the id (section 4.4).
	seqnoLeap       = 1000
	collisionLeaps  = 3
	collisionWindow = time.Minute
)

// A Node is the latest data of one router. Callers only read it.
type Node struct {
	ID        tlv.NodeID
	Published time.Duration // on our clock
	tlv.NodeData

	seqno tlv.Seqno
	hash  tlv.Hash
	raw   []byte // relayed as it came, sorted or not

	reachable bool
	forgetAt  time.Duration // while it is not
}

func (x *Node) state(now time.Duration, withData bool) tlv.NodeState {
	s := tlv.NodeState{Node: x.ID, Seqno: x.seqno, Age: now - x.Published, Hash: x.hash}
	if withData {
		s.Data = x.raw
	}
	return s
}

func comparePeers(a, b tlv.Peer) int {
	return cmp.Or(cmp.Compare(a.Remote.Node, b.Remote.Node), cmp.Compare(a.Remote.ID, b.Remote.ID), cmp.Compare(a.Local, b.Local))
}

// Reachable returns the nodes that the last Survey found, by ascending id.
func (n *Network) Reachable() []*Node { return n.reachable }

// Depth returns the number of hops to the farthest of them.
func (n *Network) Depth() int { return n.depth }

func (n *Network) node(id tlv.NodeID) *Node {
	if id == n.self.ID {
		return n.self
	}
	return n.nodes[id]
}

// Across returns the node at the far end of one of x's Peer TLVs, if it
// publishes the mirror image.
func (n *Network) Across(x *Node, p tlv.Peer) *Node {
	far := n.node(p.Remote.Node)
	if far == nil {
		return nil
	}
	mirror := tlv.Peer{Remote: tlv.Endpoint{Node: x.ID, ID: p.Local}, Local: p.Remote.ID}
	if _, found := slices.BinarySearchFunc(far.Peers, mirror, comparePeers); !found {
		return nil
	}
	return far
}

// learn takes in a Node State, and reports whether its data is to be requested
// (RFC 7787 section 4.4).
func (n *Network) learn(now time.Duration, s tlv.NodeState) (request bool) {
	x := n.node(s.Node)
	switch {
	case x == nil:
	case s.Seqno == x.seqno && s.Hash == x.hash:
		return false
	case s.Seqno.Before(x.seqno) && (x.reachable || x == n.self):
		// What we keep of an unreachable node is only a cache, which must not
		// shut the node out when it returns with a fresh seqno.
		return false
	case x == n.self:
		n.overtake(now, s.Seqno)
		return false
	case s.Hash == x.hash:
		x.seqno, x.Published, n.stale = s.Seqno, now-s.Age, true
		return false
	}
	if !s.HasData() {
		return true
	}
	n.store(now, s)
	return false
}

func beyondFree(data []byte) int { return max(len(data)-FreeData, 0) }

func (n *Network) store(now time.Duration, s tlv.NodeState) {
	x := n.nodes[s.Node]
	growth := beyondFree(s.Data)
	if x != nil {
		growth -= beyondFree(x.raw)
	}
	if len(s.Data) > MaxNodeData {
		n.Refused.Data++
		return
	}
	for x == nil && len(n.nodes)+1 >= MaxNodes {
		n.Refused.Nodes++
		if !n.evict(func(*Node) bool { return true }) {
			return
		}
	}
	for n.shared+growth > SharedData {
		n.Refused.Data++
		if !n.evict(func(y *Node) bool { return y != x && len(y.raw) > FreeData }) {
			return
		}
	}
	if x == nil {
		x = &Node{ID: s.Node, forgetAt: now + keepUnreachable}
		n.nodes[s.Node] = x
	}
	x.seqno, x.hash, x.Published, x.raw = s.Seqno, s.Hash, now-s.Age, bytes.Clone(s.Data)
	x.NodeData = tlv.ParseNodeData(x.raw)
	order.Sort(x.Peers, comparePeers)
	n.shared, n.stale = n.shared+growth, true
}

// evict forgets the node that has been unreachable for longest, among those
// that fit, and reports whether there was one.
func (n *Network) evict(fits func(*Node) bool) bool {
	var oldest *Node
	for _, x := range n.nodes {
		if x.reachable || !fits(x) {
			continue
		}
		if oldest == nil || cmp.Or(cmp.Compare(x.forgetAt, oldest.forgetAt), cmp.Compare(x.ID, oldest.ID)) < 0 {
			oldest = x
		}
	}
	if oldest != nil {
		n.forget(oldest)
	}
	return oldest != nil
}

func (n *Network) forget(x *Node) {
	delete(n.nodes, x.ID)
	n.shared -= beyondFree(x.raw)
}

func (n *Network) overtake(now time.Duration, seqno tlv.Seqno) {
	n.self.seqno, n.mustPublish, n.stale = seqno+seqnoLeap, true, true
	n.overtakenAt = slices.DeleteFunc(n.overtakenAt, func(at time.Duration) bool { return now >= at+collisionWindow })
	if len(n.overtakenAt) < collisionLeaps-1 {
		n.overtakenAt = append(n.overtakenAt, now)
		return
	}
	n.rename(now)
}

// rename moves to a random id that is not in use, and tells our peers.
func (n *Network) rename(now time.Duration) {
	if now < n.mayRenameAt {
		return
	}
	id := n.self.ID
	for id == 0 || n.node(id) != nil {
		id = tlv.NodeID(n.random.Uint64())
	}
	n.self.ID, n.mustPublish, n.stale = id, true, true
	n.overtakenAt, n.mayRenameAt = nil, now+time.Second
	for _, l := range n.links {
		for _, c := range l.contacts {
			c.pollAt = now
		}
	}
}

// Survey works out which nodes are reachable (RFC 7787 section 4.6).
func (n *Network) Survey(now time.Duration) {
	for _, x := range n.reachable {
		x.reachable, x.forgetAt = false, now+keepUnreachable
	}
	n.self.Peers, n.self.reachable = n.ownPeers(), true
	n.reachable, n.depth = nil, -1
	for ring := []*Node{n.self}; len(ring) > 0; n.depth++ {
		n.reachable = append(n.reachable, ring...)
		ring = n.nextRing(ring)
	}
	order.Sort(n.reachable, func(a, b *Node) int { return cmp.Compare(a.ID, b.ID) })

	n.forgetAt = Never
	for _, x := range n.nodes {
		switch {
		case x.reachable:
		case now >= x.forgetAt:
			n.forget(x)
		default:
			n.forgetAt = min(n.forgetAt, x.forgetAt)
		}
	}
	for _, l := range n.links {
		for _, c := range l.contacts {
			c.interval = n.keepAliveOf(c.peer)
		}
	}
}

// nextRing marks and returns the nodes that are one hop farther away.
func (n *Network) nextRing(ring []*Node) (next []*Node) {
	for _, x := range ring {
		for _, p := range x.Peers {
			if far := n.Across(x, p); far != nil && !far.reachable {
				far.reachable, next = true, append(next, far)
			}
		}
	}
	return next
}

// Publish follows Survey, and makes a new edition of our data if it has
// changed. Lifetimes count from publication, so build is given that time.
func (n *Network) Publish(now time.Duration, build func(published time.Duration) tlv.NodeData) {
	self := n.self
	encode := func(published time.Duration) (tlv.NodeData, []byte, int) {
		data := build(published)
		data.Peers = self.Peers
		raw, omitted := data.Encode(MaxNodeData)
		return data, raw, omitted
	}
	_, raw, _ := encode(self.Published)
	if n.mustPublish || now >= self.Published+republishAge || !bytes.Equal(raw, self.raw) {
		var omitted int
		self.NodeData, self.raw, omitted = encode(now)
		self.seqno, self.hash, self.Published = self.seqno+1, tlv.Sum(self.raw), now
		n.Refused.Data += uint64(omitted)
	}
	n.stale, n.mustPublish = false, false

	if hash := tlv.NetworkHash(n.summary(now)); hash != n.hash {
		n.hash = hash
		for _, l := range n.links {
			l.trickle.reset(now, n.random)
		}
	}
}

func (n *Network) summary(now time.Duration) []tlv.NodeState {
	states := make([]tlv.NodeState, len(n.reachable))
	for i, x := range n.reachable {
		states[i] = x.state(now, false)
	}
	return states
}
