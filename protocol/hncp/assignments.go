package hncp

import (
	"slices"
	"time"

	"shinar/protocol/hncp/internal/assign"
	"shinar/protocol/hncp/internal/dncp"
	"shinar/protocol/hncp/internal/tlv"
)

// maxFloodingDelay is the default of RFC 7788 section 6.3.1. A house is seldom
// more than three hops across, so ours goes by the hops.
const maxFloodingDelay = 5 * time.Second

// assigns reports whether l is to get prefixes by this endpoint.
func (n *Node) assigns(l *link) bool { return l.Assign && !n.network.IsTwin(l.endpoint) }

func (n *Node) assignerInput(others []*dncp.Node, present map[NodeID]bool) assign.Input {
	self := n.network.Self()
	in := assign.Input{
		Self: self.ID, Reserved: slices.Clone(n.config.Reserved),
		Present:       func(id NodeID) bool { return present[id] },
		FloodingDelay: min(time.Duration(max(n.network.Depth(), 1))*hopTime, maxFloodingDelay),
	}
	for _, o := range n.pools.current {
		pool := assign.Pool{Prefix: o.Prefix, Own: o.Router == self.ID, Restricted: o.restricted, Leaving: o.Leaving}
		in.Pools = append(in.Pools, pool)
	}

	common := make(map[tlv.Endpoint]string) // the Common Links of RFC 7788 section 6.1
	for _, l := range n.links {
		in.Reserved = append(in.Reserved, l.fixedPrefixes()...)
		if n.assigns(l) {
			in.Links = append(in.Links, n.describeLink(l, common))
		}
	}
	in.HouseLinks = len(in.Links)
	for _, x := range others {
		in.HouseLinks += len(x.Links)
		in.Claims = n.appendClaims(in.Claims, x, common)
	}
	return in
}

// describeLink also notes the far ends of l in common.
func (n *Node) describeLink(l *link, common map[tlv.Endpoint]string) assign.Link {
	self := n.network.Self()
	described := assign.Link{
		Name: l.Name, LAN: !l.speaks(), Seed: derive(self.ID, l.Name), Fixed: l.fixedPrefixes(),
		PickFrom: l.since + listenTime,
	}
	for _, p := range self.Peers {
		far := n.network.Across(self, p)
		if p.Local != l.endpoint || far == nil {
			continue
		}
		common[p.Remote] = l.Name
		assignsToo := slices.ContainsFunc(far.Links, func(m tlv.Link) bool { return m.Endpoint == p.Remote.ID && m.Assign })
		described.Junior = described.Junior || assignsToo && far.ID > self.ID
	}
	return described
}

func (n *Node) appendClaims(claims []assign.Claim, x *dncp.Node, common map[tlv.Endpoint]string) []assign.Claim {
	hasPeers := make(map[tlv.EndpointID]bool)
	for _, p := range x.Peers {
		hasPeers[p.Local] = true
	}
	for _, a := range x.Assigned {
		if n.pools.holding(a.Prefix) == nil {
			continue
		}
		transit := a.Endpoint != 0 && (x.IsOurs() || hasPeers[a.Endpoint])
		claims = append(claims, assign.Claim{
			Prefix: a.Prefix, Rank: assign.Rank{Priority: a.Priority, Node: x.ID},
			Link: common[tlv.Endpoint{Node: x.ID, ID: a.Endpoint}], Yields: transit && a.Priority < assign.PriorityLAN,
		})
	}
	return claims
}

// collectApplied leaves out what another program has put on a link of ours, if
// hosts cannot make addresses in it.
func (n *Node) collectApplied() (applied []Assignment) {
	for _, s := range n.assigner.Current() {
		if !s.Applied || s.Prefix.Bits() != 64 {
			continue
		}
		l := n.linkNamed(s.Link)
		a := Assignment{Index: l.Index, Prefix: s.Prefix, Address: l.address(n.id(), s.Prefix), From: n.pools.find(s.Pool).Delegated}
		if s.Fixed {
			a.Address, a.Fixed = l.Fixed[slices.IndexFunc(l.Fixed, s.Prefix.Contains)], true
		}
		applied = append(applied, a)
	}
	return applied
}

// ownData returns what we publish, with lifetimes that count from the given time.
func (n *Node) ownData(published time.Duration) tlv.NodeData {
	d := tlv.NodeData{
		UserAgent: tlv.Software + "/" + n.config.Version, Name: n.config.Name,
		Connections: n.ownConnections(published), Assigned: slices.Clone(n.assigner.Blocks()),
	}
	if n.ula.publishing {
		d.ULARank = n.ula.Rank
	}
	for _, l := range n.links {
		if n.assigns(l) || len(n.network.Neighbours(l.endpoint)) > 0 {
			d.Links = append(d.Links, tlv.Link{Endpoint: l.endpoint, Name: l.Name, Assign: n.assigns(l), LAN: !l.speaks()})
		}
	}
	for _, s := range n.assigner.Current() {
		if s.Published {
			d.Assigned = append(d.Assigned, tlv.Assigned{Endpoint: n.linkNamed(s.Link).endpoint, Priority: s.Priority, Prefix: s.Prefix})
		}
	}
	// One address (RFC 7788 section 6.4). That in the ULA outlasts the ISPs.
	for _, a := range n.applied {
		if !d.Address.Addr.IsValid() || a.From.ULA {
			d.Address = tlv.Address{Endpoint: n.linkAt(a.Index).endpoint, Addr: a.Address}
		}
	}
	return d
}

// ownConnections returns one External-Connection for each uplink, and one for the ULA.
func (n *Node) ownConnections(published time.Duration) (connections []tlv.Connection) {
	for _, o := range n.pools.current {
		if o.Router != n.id() || o.Leaving {
			continue
		}
		i := slices.IndexFunc(connections, func(c tlv.Connection) bool { return c.Uplink == o.Uplink })
		if i < 0 {
			i, connections = len(connections), append(connections, tlv.Connection{Uplink: o.Uplink, DNS: o.DNS})
		}
		connections[i].Prefixes = append(connections[i].Prefixes, tlv.Delegated{
			Prefix: o.Prefix, Valid: lifetime(published, o.ValidUntil), Preferred: lifetime(published, o.PreferredUntil),
			Internet: !o.ULA,
		})
	}
	return connections
}
