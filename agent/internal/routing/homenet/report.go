package homenet

import (
	"net/netip"
	"slices"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/system/logs"
	"shinar/protocol"
	"shinar/protocol/hncp"
)

// Report describes the house.
func (h *Homenet) Report() report.Homenet {
	doc := report.Homenet{Enabled: h.Enabled(), Traffic: h.sockets.traffic, Limits: h.Limits()}
	if !doc.Enabled {
		return doc
	}
	now, self, house := h.now(), h.node.State().ID, h.node.House()
	doc.ID = self.String()
	for _, r := range house.Routers {
		described := report.HomenetRouter{ID: r.ID.String(), Name: r.Name, Self: r.ID == self, Software: r.Software}
		doc.Routers = append(doc.Routers, described)
	}
	states := make(map[netip.Prefix]report.PrefixState)
	for _, d := range h.node.Delegated() {
		states[d.Prefix] = report.PrefixPreferred
		if d.PreferredUntil <= now || slices.Contains(h.lost, d.Prefix) {
			states[d.Prefix] = report.PrefixDeprecated
		}
		doc.Delegated = append(doc.Delegated, describeDelegated(now, d, states[d.Prefix]))
	}
	for _, l := range house.Links {
		doc.Links = append(doc.Links, describeLink(l, states))
	}
	for _, n := range h.node.Neighbours() {
		doc.Neighbours = append(doc.Neighbours, report.HomenetNeighbour{
			Interface: h.sockets.name(n.Interface), Address: n.Address, Router: n.Router.ID.String(), Name: n.Router.Name,
		})
	}
	return doc
}

func describeDelegated(now time.Duration, d hncp.Delegated, state report.PrefixState) report.DelegatedPrefix {
	left := func(until time.Duration) *report.Seconds {
		if until == protocol.Never {
			return nil
		}
		return new(report.Seconds(max(until-now, 0).Truncate(time.Second)))
	}
	doc := report.DelegatedPrefix{
		Prefix: d.Prefix, Kind: "isp", Router: d.Router.String(), Uplink: d.Uplink, State: state,
		Valid: left(d.ValidUntil), Preferred: left(d.PreferredUntil), DNS: append([]netip.Addr(nil), d.DNS...),
	}
	if d.ULA {
		doc.Kind = "ula"
	}
	if d.Leaving {
		doc.State = report.PrefixLeaving
	}
	return doc
}

func describeLink(l hncp.HouseLink, states map[netip.Prefix]report.PrefixState) report.HomenetLink {
	doc := report.HomenetLink{Kind: "transit", Without: l.Without}
	if l.LAN {
		doc.Kind = "lan"
	}
	for _, e := range l.Ends {
		doc.Ends = append(doc.Ends, report.LinkEnd{Router: e.Router.String(), Interface: e.Interface})
	}
	for _, p := range l.Prefixes {
		state := states[p.Delegated]
		if p.Pending {
			state = report.PrefixPending
		}
		doc.Prefixes = append(doc.Prefixes, report.LinkPrefix{Prefix: p.Prefix, Delegated: p.Delegated, State: state})
	}
	return doc
}

// NeighbourName returns the name of the router that has a link-local address, if it is known.
func (h *Homenet) NeighbourName(index int, addr netip.Addr) string {
	if !h.Enabled() {
		return ""
	}
	for _, n := range h.node.Neighbours() {
		if n.Interface == index && n.Address == addr {
			return n.Router.Name
		}
	}
	return ""
}

// Limits returns HNCP's bounds, while it runs.
func (h *Homenet) Limits() (limits []report.Limit) {
	if h.Enabled() {
		for _, l := range h.node.Limits() {
			limits = append(limits, describeLimit(l))
		}
	}
	return limits
}

func describeLimit(l hncp.Limit) report.Limit {
	return report.Limit{Name: "homenet_" + l.Name, Used: l.Used, Max: l.Max, Refused: l.Refused}
}

// Attention returns what keeps a link, anywhere in the house, from its prefixes.
func (h *Homenet) Attention() (items []report.Attention) {
	if !h.Enabled() {
		return nil
	}
	for _, p := range h.sockets.ports {
		if p.err != nil {
			items = append(items, report.HomenetMute(p.name, p.err))
		}
	}
	for _, name := range h.leases.bare {
		items = append(items, report.NothingDelegated(name))
	}
	if h.store.err != nil {
		items = append(items, report.HomenetForgetful(h.store.path, h.store.err))
	}
	for _, l := range h.node.Limits() {
		if h.now() < h.limits[l.Name].recentUntil {
			items = append(items, report.LimitReached(describeLimit(l), ""))
		}
	}
	doc := h.Report()
	for _, l := range doc.Links {
		if len(l.Without) > 0 {
			items = append(items, report.NoPrefixLeft(doc.LinkName(l), l))
		}
	}
	return items
}

// recently is how long a refusal needs attention.
const recently = 5 * time.Minute

// A limitWatch notes when each limit last turned a newcomer away.
type limitWatch map[string]refusals

type refusals struct {
	count       uint64
	recentUntil time.Duration
}

func (w limitWatch) note(now time.Duration, limits []hncp.Limit, log *logs.Logger) {
	for _, l := range limits {
		if l.Refused == w[l.Name].count {
			continue
		}
		if now >= w[l.Name].recentUntil {
			log.Warn("limit reached: newcomers are refused", "limit", describeLimit(l).Name)
		}
		w[l.Name] = refusals{l.Refused, now + recently}
	}
}
