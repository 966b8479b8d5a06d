package dncp

import (
	"net/netip"
	"slices"
	"time"

	"shinar/internal/order"
	"shinar/protocol/hncp/internal/tlv"
)

// twinMemory is how long two of our links count as one after a datagram that we
// sent on one has come in on the other.
const twinMemory = 5 * keepAlive

// A link is one of our endpoints.
type link struct {
	id       tlv.EndpointID
	addr     netip.Addr
	trickle  trickle
	contacts []*contact    // the one served longest ago comes first
	freeAt   time.Duration // when unicasts may go on

	twinUntil time.Duration
}

// A Neighbour is a peer on one of our links.
type Neighbour struct {
	Addr netip.Addr
	Node tlv.NodeID
}

func (n *Network) link(id tlv.EndpointID) *link {
	if i := slices.IndexFunc(n.links, func(l *link) bool { return l.id == id }); i >= 0 {
		return n.links[i]
	}
	return nil
}

// SetLink starts speaking on a link, or notes our new address there.
func (n *Network) SetLink(now time.Duration, id tlv.EndpointID, addr netip.Addr) {
	l := n.link(id)
	if l == nil {
		l = &link{id: id, trickle: trickle{keepAliveAt: now + keepAlive}}
		l.trickle.begin(now, trickleMin, n.random)
		n.links = append(n.links, l)
	}
	l.addr = addr
}

// RemoveLink forgets a link and its peers.
func (n *Network) RemoveLink(id tlv.EndpointID) {
	n.links = slices.DeleteFunc(n.links, func(l *link) bool { return l.id == id })
	n.stale = true
}

// Doubt gives the peers of a link a few seconds to be heard again.
func (n *Network) Doubt(now time.Duration, id tlv.EndpointID) {
	for _, c := range n.link(id).contacts {
		c.heardAt = min(c.heardAt, now+5*pollGap-c.patience())
	}
}

// Neighbours returns the peers of a link.
func (n *Network) Neighbours(id tlv.EndpointID) (neighbours []Neighbour) {
	if l := n.link(id); l != nil {
		for _, c := range l.contacts {
			if c.isPeer {
				neighbours = append(neighbours, Neighbour{c.addr.Addr(), c.peer.Node})
			}
		}
	}
	return neighbours
}

// IsTwin reports whether another of our endpoints is on the same link, and
// stands for both (RFC 7788 section 6.1).
func (n *Network) IsTwin(id tlv.EndpointID) bool {
	l := n.link(id)
	if l == nil {
		return false
	}
	return l.twinUntil != 0 || slices.ContainsFunc(n.links, func(m *link) bool { return m.id < l.id && m.sharesPeer(l) })
}

func (l *link) sharesPeer(m *link) bool {
	return slices.ContainsFunc(l.contacts, func(c *contact) bool {
		d := m.find(c.addr)
		return c.isPeer && d != nil && d.isPeer && d.peer == c.peer
	})
}

// hearOwnID handles a datagram that bears our node id.
func (n *Network) hearOwnID(now time.Duration, l *link, from netip.Addr, sender tlv.EndpointID) {
	switch other := n.link(sender); {
	case other == nil || other.addr != from:
		n.rename(now)
	case other != l:
		twin := n.link(max(l.id, other.id))
		n.stale = n.stale || twin.twinUntil == 0
		twin.twinUntil = now + twinMemory
	}
}

func (l *link) find(addr netip.AddrPort) *contact {
	if i := slices.IndexFunc(l.contacts, func(c *contact) bool { return c.addr == addr }); i >= 0 {
		return l.contacts[i]
	}
	return nil
}

// contact finds or makes a sender's state. A new stranger displaces the oldest.
func (l *link) contact(addr netip.AddrPort) *contact {
	if c := l.find(addr); c != nil {
		return c
	}
	if len(l.contacts)-l.countPeers() >= MaxPeers {
		oldest := slices.IndexFunc(l.contacts, func(c *contact) bool { return !c.isPeer })
		l.contacts = slices.Delete(l.contacts, oldest, oldest+1)
	}
	c := &contact{addr: addr, interval: keepAlive, replyAt: Never, askAt: Never, pollAt: Never}
	l.contacts = append(l.contacts, c)
	return c
}

func (l *link) countPeers() (count int) {
	for _, c := range l.contacts {
		if c.isPeer {
			count++
		}
	}
	return count
}

// befriend makes c the peer that it says it is (RFC 7787 section 4.5). An
// address has one peer and a peer one address, so a router that comes back
// with a new id or address leaves no ghost behind.
func (n *Network) befriend(l *link, c *contact, peer tlv.Endpoint) {
	if c.isPeer && c.peer == peer {
		return
	}
	l.contacts = slices.DeleteFunc(l.contacts, func(d *contact) bool { return d.isPeer && d.peer == peer })
	if !c.isPeer && l.countPeers() >= MaxPeers {
		n.Refused.Peers++
		return
	}
	c.peer, c.isPeer, n.stale = peer, true, true
}

func (n *Network) ownPeers() (peers []tlv.Peer) {
	for _, l := range n.links {
		for _, c := range l.contacts {
			if c.isPeer {
				peers = append(peers, tlv.Peer{Remote: c.peer, Local: l.id})
			}
		}
	}
	order.Sort(peers, comparePeers)
	return peers
}

// keepAliveOf returns a peer's interval (RFC 7787 section 6.1). A peer that
// sends no keep-alives, or hardly any, is kept for as long as it answers polls.
func (n *Network) keepAliveOf(peer tlv.Endpoint) time.Duration {
	interval := keepAlive
	if x := n.nodes[peer.Node]; x != nil {
		for _, k := range x.KeepAlives {
			if k.Endpoint == peer.ID || k.Endpoint == 0 {
				interval = k.Interval
			}
			if k.Endpoint == peer.ID {
				break
			}
		}
	}
	if interval == 0 {
		return keepAlive
	}
	return min(max(interval, trickleMin), time.Hour)
}

func (n *Network) expirePeers(now time.Duration, l *link) {
	l.contacts = slices.DeleteFunc(l.contacts, func(c *contact) bool {
		expired := now >= c.expiry()
		n.stale = n.stale || expired
		return expired || !c.isPeer && c.due() == Never
	})
	if l.twinUntil != 0 && now >= l.twinUntil {
		l.twinUntil, n.stale = 0, true
	}
}

func (l *link) deadline() time.Duration {
	deadline := l.trickle.deadline()
	for _, c := range l.contacts {
		deadline = min(deadline, c.expiry(), max(c.due(), l.freeAt))
	}
	if l.twinUntil != 0 {
		deadline = min(deadline, l.twinUntil)
	}
	return deadline
}
