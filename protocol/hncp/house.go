package hncp

import (
	"cmp"
	"net/netip"
	"slices"

	"shinar/internal/order"
	"shinar/protocol/hncp/internal/dncp"
	"shinar/protocol/hncp/internal/tlv"
)

// A House is the whole network, as one router knows it.
type House struct {
	Routers []Router // by ascending id
	Links   []HouseLink
}

// A Router is a reachable node. Other programs may publish no name.
type Router struct {
	ID             NodeID
	Name, Software string
}

// A HouseLink is a link with the routers on it.
type HouseLink struct {
	Ends     []End
	LAN      bool
	Prefixes []LinkPrefix
	// Without lists the delegated prefixes that have no /64 left for it.
	Without []netip.Prefix
}

// An End is a router's interface. Only this program publishes its name.
type End struct {
	Router    NodeID
	Interface string
}

// A LinkPrefix is a prefix that is assigned to a link.
type LinkPrefix struct {
	Prefix, Delegated netip.Prefix
	Pending           bool // the link is ours, and we have yet to apply it
}

// A Neighbour is a peer on one of our links.
type Neighbour struct {
	Interface int
	Address   netip.Addr
	Router    Router
}

func routerOf(x *dncp.Node) Router { return Router{x.ID, x.Name, x.UserAgent} }

// Neighbours returns the peers whose data we have, by interface and address.
func (n *Node) Neighbours() (neighbours []Neighbour) {
	others := n.others()
	for _, l := range n.links {
		for _, peer := range n.network.Neighbours(l.endpoint) {
			if i := slices.IndexFunc(others, func(x *dncp.Node) bool { return x.ID == peer.Node }); i >= 0 {
				neighbours = append(neighbours, Neighbour{l.Index, peer.Addr, routerOf(others[i])})
			}
		}
	}
	order.Sort(neighbours, func(a, b Neighbour) int {
		return cmp.Or(cmp.Compare(a.Interface, b.Interface), a.Address.Compare(b.Address))
	})
	return neighbours
}

// House draws the house from what its routers publish.
func (n *Node) House() House {
	var house House
	plan := plan{node: n, ends: make(map[tlv.Endpoint]*end)}
	for _, x := range n.network.Reachable() {
		if x.UserAgent != "" {
			house.Routers = append(house.Routers, routerOf(x))
			plan.addRouter(x)
		}
	}
	for _, e := range plan.order {
		if !e.drawn {
			house.Links = append(house.Links, plan.draw(e))
		}
	}
	return house
}

// A plan is the graph of all endpoints. Each connected part is a link.
type plan struct {
	node  *Node
	ends  map[tlv.Endpoint]*end
	order []*end
}

type end struct {
	tlv.Endpoint
	link     tlv.Link
	peers    []tlv.Endpoint
	prefixes []netip.Prefix
	drawn    bool
}

func (p *plan) end(node NodeID, id tlv.EndpointID) *end {
	key := tlv.Endpoint{Node: node, ID: id}
	if p.ends[key] == nil {
		p.ends[key] = &end{Endpoint: key}
		p.order = append(p.order, p.ends[key])
	}
	return p.ends[key]
}

func (p *plan) addRouter(x *dncp.Node) {
	for _, l := range x.Links {
		p.end(x.ID, l.Endpoint).link = l
	}
	for _, peer := range x.Peers {
		if far := p.node.network.Across(x, peer); far != nil && far.UserAgent != "" {
			e := p.end(x.ID, peer.Local)
			e.peers = append(e.peers, peer.Remote)
		}
	}
	for _, a := range x.Assigned {
		if a.Endpoint != 0 && p.node.pools.holding(a.Prefix) != nil {
			e := p.end(x.ID, a.Endpoint)
			e.prefixes = append(e.prefixes, a.Prefix)
		}
	}
}

// draw returns the link that first is on.
func (p *plan) draw(first *end) (link HouseLink) {
	var prefixes, pending []netip.Prefix
	wanted := false
	first.drawn = true
	for queue := []*end{first}; len(queue) > 0; queue = queue[1:] {
		e := queue[0]
		link.Ends = append(link.Ends, End{e.Node, e.link.Name})
		link.LAN = e.link.LAN || e.link.Name == "" && len(e.peers) == 0
		prefixes, wanted = append(prefixes, e.prefixes...), wanted || e.link.Assign
		pending = append(pending, p.pending(e)...)
		for _, remote := range e.peers {
			if far := p.ends[remote]; far != nil && !far.drawn {
				far.drawn, queue = true, append(queue, far)
			}
		}
	}
	order.Sort(link.Ends, func(a, b End) int { return cmp.Compare(a.Router, b.Router) })
	order.Sort(prefixes, netip.Prefix.Compare)
	for _, prefix := range slices.Compact(prefixes) {
		link.Prefixes = append(link.Prefixes, LinkPrefix{prefix, p.node.pools.find(prefix).Prefix, slices.Contains(pending, prefix)})
	}
	for _, pool := range p.node.pools.current {
		served := slices.ContainsFunc(prefixes, pool.Prefix.Overlaps)
		if wanted && !served && !pool.Leaving && p.node.assigner.Full(pool.Prefix) {
			link.Without = append(link.Without, pool.Prefix)
		}
	}
	return link
}

func (p *plan) pending(e *end) (prefixes []netip.Prefix) {
	if e.Node != p.node.id() {
		return nil
	}
	for _, s := range p.node.assigner.Current() {
		if s.Link == e.link.Name && !s.Applied {
			prefixes = append(prefixes, s.Prefix)
		}
	}
	return prefixes
}
