// Package hncp is a Homenet router's HNCP (RFC 7788): it floods each router's
// data through the house (RFC 7787), and gives each link a /64 from every ISP's
// prefix and from the house's ULA (RFC 7695). Like package protocol, it has no
// socket, clock or goroutine.
//
// # Driving a Node
//
// Time is a Duration from any fixed, earlier origin. One turn goes:
//
//  1. Tell the Node what happened: Configure and Receive.
//  2. Call Advance, and send the packets that it gives.
//  3. If it reports news, read Assignments again, and store State if it differs.
//  4. Sleep until Deadline, or until something happens.
//
// # Data model
//
// Events only store what they bring. Advance then works out afresh who is
// reachable, which prefixes the house has, our assignments, and so our own data.
package hncp

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"shinar/protocol"
	"shinar/protocol/hncp/internal/assign"
	"shinar/protocol/hncp/internal/dncp"
	"shinar/protocol/hncp/internal/tlv"
	"shinar/protocol/internal/mac"
)

const (
	never = protocol.Never

	// listenTime is how long a router, or a link, listens for what is there
	// already before it makes up anything new.
	listenTime = time.Second

	// hopTime is what news takes to cross a link: a Trickle interval, the
	// delay of a reply, and a margin.
	hopTime = 400 * time.Millisecond

	// datagramSize leaves room for a signature in IPv6's smallest MTU.
	datagramSize = 1024
)

// ErrStranger is for a packet that is not link-local, or came by a link where
// HNCP is not spoken.
var ErrStranger = errors.New("packet is not from a link of the house")

// A Node is one HNCP router. It is not safe for concurrent use.
type Node struct {
	random rand.Source
	config Config
	links  []*link

	network  *dncp.Network
	ula      ula
	pools    pools
	assigner *assign.Assigner

	applied  []Assignment
	settleAt time.Duration // when all that is to be worked out again
	restAt   time.Duration // but no sooner than this

	responses []response
}

// A response is a challenge, or the reply to one, that waits to be sent.
type response struct {
	mac.Response
	link *link
	to   netip.AddrPort
}

// New returns a Node with no links, which continues from state. A router that
// has none should derive State.ID from something stable, such as a MAC address:
// its picks follow from the id. Random must be unpredictable if keys are used.
func New(now time.Duration, state State, random rand.Source) *Node {
	for state.ID == 0 {
		state.ID = NodeID(random.Uint64())
	}
	return &Node{
		random:   random,
		network:  dncp.New(state.ID, random),
		ula:      newULA(now, state.ULA),
		assigner: assign.New(state.Picks, random),
	}
}

// Configure replaces the configuration. What is the same as before costs no
// packet. On error nothing has changed. The Node keeps config's slices.
func (n *Node) Configure(now time.Duration, config Config) error {
	if err := n.setLinks(now, config.Links); err != nil {
		return err
	}
	config.Delegations = steady(config.Delegations, n.config.Delegations)
	if !reflect.DeepEqual(config, n.config) {
		n.config, n.settleAt = config, now
	}
	return nil
}

// Receive takes in a packet, or says why not. With keys, its errors include
// those of package protocol. It does not keep p.Data.
func (n *Node) Receive(now time.Duration, p Packet) error {
	l := n.linkAt(p.Interface)
	multicast := p.To.Addr() == Group()
	linkScoped := p.From.Addr().IsLinkLocalUnicast() && (multicast || p.To.Addr().IsLinkLocalUnicast())
	if l == nil || !l.speaks() || !linkScoped { // RFC 7788 section 3
		return ErrStranger
	}
	if err := n.authenticate(now, l, p); err != nil {
		return err
	}
	d, err := tlv.ParseDatagram(p.Data)
	if err == nil {
		n.network.Receive(now, l.endpoint, p.From, multicast, d)
	}
	return err
}

func (n *Node) authenticate(now time.Duration, l *link, p Packet) error {
	if !l.auth.HasKeys() {
		return nil
	}
	due, err := l.auth.Verify(now, p.Data, p.From, p.To)
	if (due.Challenge != nil || due.Reply != nil) && len(n.responses) < dncp.MaxPeers {
		n.responses = append(n.responses, response{due, l, p.From})
	}
	if l.AcceptBadSignatures && (errors.Is(err, mac.ErrUnsigned) || errors.Is(err, mac.ErrWrongKey)) {
		return nil
	}
	return err
}

// Advance runs the timers that are due, and passes what is ready to leave to
// send. It reports whether Assignments, House or State may have changed.
func (n *Node) Advance(now time.Duration, send func(Packet)) (news bool) {
	if now < n.restAt {
		return false
	}
	n.network.Expire(now)
	news = n.network.Stale() || now >= n.settleAt
	if news {
		n.settle(now)
	}
	for _, r := range n.responses {
		// The request makes up for the datagram that drew the challenge.
		self := tlv.Endpoint{Node: n.id(), ID: r.link.endpoint}
		r.link.send(r.to, tlv.Datagram{Sender: self, HasSender: true, RequestNetwork: true}, r.Response, send)
	}
	n.responses = nil
	n.network.Send(now, n.sender(send))
	return news
}

// Deadline returns when Advance is next due. That may be in the past.
func (n *Node) Deadline() time.Duration {
	if n.network.Stale() || len(n.responses) > 0 {
		return n.restAt
	}
	return max(n.restAt, min(n.settleAt, n.network.Deadline()))
}

// Leave tells the house that we are going, so that it need not wait for our
// keep-alives to stop. The Node is of no use afterwards.
func (n *Node) Leave(now time.Duration, send func(Packet)) {
	// Our Peer TLVs stay: neighbours would not pass on the data of a node
	// that they cannot reach.
	n.network.Survey(now)
	n.network.Publish(now, func(time.Duration) tlv.NodeData { return tlv.NodeData{} })
	n.network.Shout(now, n.sender(send))
}

func (n *Node) sender(send func(Packet)) dncp.Sender {
	return func(id tlv.EndpointID, to netip.AddrPort, d tlv.Datagram) int {
		if !to.IsValid() {
			to = netip.AddrPortFrom(Group(), Port)
		}
		return n.linkOf(id).send(to, d, mac.Response{}, send)
	}
}

func (n *Node) id() NodeID { return n.network.Self().ID }

// others returns the reachable nodes that speak HNCP, but for ourselves.
func (n *Node) others() []*dncp.Node {
	return slices.DeleteFunc(slices.Clone(n.network.Reachable()), func(x *dncp.Node) bool {
		return x == n.network.Self() || x.UserAgent == ""
	})
}

func (n *Node) settle(now time.Duration) {
	n.network.Survey(now)
	others := n.others()
	present := make(map[NodeID]bool, len(others)+1)
	for _, x := range others {
		present[x.ID] = true
	}
	present[n.id()] = true

	offers := append(ownOffers(now, n.id(), n.config.Delegations), offersOf(now, others)...)
	junior := len(others) > 0 && others[len(others)-1].ID > n.id()
	offers = n.ula.elect(now, election{n.id(), n.config.ULA, len(others) > 0, junior, n.random}, offers)
	n.pools.update(now, n.id(), offers, present)
	n.assigner.Run(now, n.assignerInput(others, present))
	n.applied = n.collectApplied()
	n.network.Publish(now, n.ownData)

	n.settleAt = min(n.ula.deadline, n.pools.deadline, n.assigner.Deadline())
	// The work grows with the data, and a flood must not leave Babel no time.
	nodes, data, _ := n.network.Used()
	n.restAt = now + 5*time.Millisecond + time.Duration(nodes*dncp.FreeData/4+data)*time.Microsecond
}

// Assignments returns the /64s of our links. The caller must not alter them.
func (n *Node) Assignments() []Assignment { return n.applied }

// Former returns, by link, the /64s that it has had, perhaps before a restart,
// from prefixes that the house no longer has.
func (n *Node) Former() map[int][]netip.Prefix {
	former := make(map[int][]netip.Prefix)
	for _, pick := range n.assigner.Memory {
		if l := n.linkNamed(pick.Link); l != nil && n.pools.find(pick.Prefix) == nil {
			former[l.Index] = append(former[l.Index], pick.Prefix)
		}
	}
	return former
}

// Alone reports whether no other router is reachable.
func (n *Node) Alone() bool { return len(n.network.Reachable()) < 2 }

// Delegated returns the prefixes that the house numbers its links from.
func (n *Node) Delegated() []Delegated {
	delegated := make([]Delegated, len(n.pools.current))
	for i, p := range n.pools.current {
		delegated[i] = p.Delegated
	}
	return delegated
}

// State returns what to give New the next time.
func (n *Node) State() State { return State{n.id(), n.ula.ulaState, n.assigner.Memory} }

// Limits returns each limit, and how it stands.
func (n *Node) Limits() []Limit {
	nodes, data, peers := n.network.Used()
	refused := n.network.Refused
	return []Limit{
		{"routers", nodes, dncp.MaxNodes, refused.Nodes},
		{"peers", peers, dncp.MaxPeers, refused.Peers},
		{"octets", data, dncp.SharedData, refused.Data},
		{"prefixes", len(n.pools.current), maxPools, n.pools.refused},
	}
}
