package dncp

import (
	"net/netip"
	"slices"
	"time"

	"shinar/protocol/hncp/internal/tlv"
)

const (
	// A request that has not brought agreement is repeated, so that a loss
	// need not wait for Trickle.
	askTries = 4
	askGap   = 2 * trickleMin

	// A peer that has missed a keep-alive is polled by unicast. On a radio,
	// losing two multicasts in a row is too common to mean that it is gone.
	pollGap = time.Second

	// The unicasts of a link are held to 250 kB/s, after a burst of 64 kB.
	octetTime = 4 * time.Microsecond
	burstTime = 64_000 * octetTime
	replyData = 16 << 10 // octets of node data in one contact's turn
)

// A contact is a sender on a link: a peer, or a stranger while something is to
// be sent to it.
type contact struct {
	addr netip.AddrPort

	isPeer   bool
	peer     tlv.Endpoint
	interval time.Duration // of its keep-alives
	heardAt  time.Duration
	pollAt   time.Duration

	// What its latest datagrams call for.
	replyAt     time.Duration
	owedSummary bool
	give, fetch []tlv.NodeID

	// Our Request Network State, which stands while its hash is not ours.
	hash           tlv.Hash
	askAt, askedAt time.Duration
	asksLeft       int
	askWithHash    bool
}

// patience is the keep-alive multiplier, 2.1, times the peer's interval.
func (c *contact) patience() time.Duration { return c.interval * 21 / 10 }

func (c *contact) expiry() time.Duration {
	if !c.isPeer {
		return Never
	}
	return c.heardAt + c.patience()
}

func (c *contact) nextPoll() time.Duration {
	switch {
	case !c.isPeer:
		return Never
	case c.pollAt != Never:
		return c.pollAt
	}
	return c.heardAt + c.interval*3/2
}

func (c *contact) due() time.Duration { return min(c.replyAt, c.askAt, c.nextPoll()) }

func mark(ids []tlv.NodeID, id tlv.NodeID) []tlv.NodeID {
	if len(ids) >= MaxNodes || slices.Contains(ids, id) {
		return ids
	}
	return append(ids, id)
}

// Receive takes in a datagram (RFC 7787 section 4.4).
func (n *Network) Receive(now time.Duration, id tlv.EndpointID, from netip.AddrPort, multicast bool, d tlv.Datagram) {
	l := n.link(id)
	if d.HasSender && d.Sender.Node == n.self.ID {
		n.hearOwnID(now, l, from.Addr(), d.Sender.ID)
		return
	}
	c := l.contact(from)
	answerAt := now
	if multicast {
		answerAt += Below(n.random, trickleMin/2)
	} else if d.HasSender {
		n.befriend(l, c, d.Sender)
	}
	known := c.isPeer && (!d.HasSender || d.Sender == c.peer)
	agrees := d.HasNetwork && d.Network == n.hash
	if known && (!multicast || agrees) { // section 6.1.4
		c.heardAt, c.pollAt = now, Never
	}

	c.owedSummary = c.owedSummary || d.RequestNetwork
	for _, id := range d.RequestNodes {
		c.give = mark(c.give, id)
	}
	for _, s := range d.Nodes {
		if n.learn(now, s) {
			c.fetch = mark(c.fetch, s.Node)
		}
	}
	if c.owedSummary || len(c.give) > 0 || len(c.fetch) > 0 {
		c.replyAt = min(c.replyAt, answerAt)
	}

	if !d.HasNetwork {
		return
	}
	c.hash = d.Network
	switch {
	case multicast && !known:
		c.hash = ^n.hash // it is a peer only once it has answered
		c.ask(answerAt, true)
	case agrees:
		l.trickle.heard = l.trickle.heard || multicast
	case multicast || len(d.Nodes) == 0:
		c.ask(answerAt, multicast)
	case len(c.fetch) == 0:
		c.askAt = Never // it has nothing that we lack
	}
}

// ask schedules a Request Network State. Our own hash goes with it only after a
// multicast, or two nodes that cannot agree would keep each other asking.
func (c *contact) ask(at time.Duration, withHash bool) {
	c.askAt = min(c.askAt, max(at, c.askedAt+trickleMin))
	c.asksLeft, c.askWithHash = askTries, withHash
}

// serve sends to the contacts that are due, in turn, as far as the link's
// allowance goes.
func (n *Network) serve(now time.Duration, l *link, send Sender) {
	for range len(l.contacts) {
		i := slices.IndexFunc(l.contacts, func(c *contact) bool { return now >= c.due() })
		if i < 0 || now < l.freeAt {
			return
		}
		c := l.contacts[i]
		l.contacts = append(slices.Delete(l.contacts, i, i+1), c)

		d := n.datagram(l)
		n.addRequest(now, c, &d)
		if now >= c.replyAt {
			n.addReply(now, c, &d)
		}
		if d.RequestNetwork || len(d.Nodes) > 0 || len(d.RequestNodes) > 0 {
			l.freeAt = max(l.freeAt, now-burstTime) + time.Duration(send(l.id, c.addr, d))*octetTime
		}
	}
}

func (n *Network) addRequest(now time.Duration, c *contact, d *tlv.Datagram) {
	if now >= c.nextPoll() {
		d.RequestNetwork, c.pollAt = true, now+pollGap
	}
	if now < c.askAt {
		return
	}
	c.askAt = Never
	if c.isPeer && c.hash == n.hash {
		return
	}
	d.RequestNetwork, d.Network, d.HasNetwork = true, n.hash, c.askWithHash
	c.askedAt, c.asksLeft = now, c.asksLeft-1
	if c.asksLeft > 0 {
		c.askAt = now + askGap
	}
}

func (n *Network) addReply(now time.Duration, c *contact, d *tlv.Datagram) {
	if c.owedSummary {
		d.Nodes, d.Network, d.HasNetwork = n.summary(now), n.hash, true
	}
	d.RequestNodes = c.fetch
	c.owedSummary, c.fetch, c.replyAt = false, nil, Never

	var data []tlv.NodeState
	for size := 0; len(c.give) > 0 && size < replyData; c.give = c.give[1:] {
		if x := n.node(c.give[0]); x != nil && x.reachable {
			data, size = append(data, x.state(now, true)), size+len(x.raw)
		}
	}
	d.Nodes = append(data, d.Nodes...) // first, so that the summary draws no request for it
	if len(c.give) > 0 {
		c.replyAt = now + time.Millisecond
	}
}
