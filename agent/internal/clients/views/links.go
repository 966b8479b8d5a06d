package views

import (
	"cmp"
	"slices"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
	"shinar/agent/internal/policy"
	"shinar/agent/internal/routing/links"
	"shinar/internal/order"
	"shinar/protocol"
)

// rejectionHellos is how many Hello intervals a rejected packet is shown for.
const rejectionHellos = 4

// Interfaces lists the configured links, then the names that have none.
func (v *View) Interfaces() []report.Interface {
	neighbours := make(map[int]int)
	for _, n := range v.Router.Neighbours() {
		neighbours[n.Interface]++
	}
	var all []report.Interface
	for _, i := range v.Links.Interfaces() {
		doc := v.describeInterface(i)
		doc.Neighbours = neighbours[i.Index]
		all = append(all, doc)
	}
	order.Sort(all, func(x, y report.Interface) int { return cmp.Compare(x.Name, y.Name) })

	for _, name := range v.Config().Names() {
		if name.Wild() || v.Links.Resolves(name) {
			continue
		}
		if settings, named := v.Config().Resolve(policy.Link{Device: string(name)}, false); named {
			doc := describeSettings(settings)
			doc.Name, doc.State = string(name), report.InterfaceAbsent
			all = append(all, doc)
		}
	}
	return all
}

func describeSettings(s config.Interface) report.Interface {
	doc := report.Interface{
		Type: string(s.Type), RxCost: s.RxCost,
		HelloInterval: report.Seconds(s.HelloInterval), UpdateInterval: report.Seconds(s.UpdateInterval),
	}
	if s.Type == config.AutoType {
		doc.Type = string(config.Wired)
	}
	for _, key := range s.Keys {
		doc.Keys = append(doc.Keys, key.ID)
	}
	return doc
}

func (v *View) describeInterface(i links.Interface) report.Interface {
	record := v.Transport.Record(i.Index)
	doc := describeSettings(i.Settings)
	doc.Name, doc.Configured = i.Name, v.configuredName(i.Link)
	doc.State, doc.Age = i.State, report.Seconds(v.Now()-i.Since)
	doc.LinkLocal, doc.IPv4, doc.MTU, doc.Counters = i.LinkLocal, i.IPv4, i.MTU, record.Traffic
	if record.SendError != nil {
		doc.SendError = record.SendError.Error()
	}
	shownTill := record.RejectedAt + rejectionHellos*i.Settings.HelloInterval
	if record.Rejected.From.IsValid() && v.Now() < shownTill {
		doc.Rejected = &record.Rejected
	}
	return doc
}

// configuredName returns the pattern or netifd name that stands for a link, unless its own does.
func (v *View) configuredName(l links.Link) string {
	names := v.Config().Names()
	if slices.Contains(names, policy.Pattern(l.Name)) {
		return ""
	}
	for _, name := range names {
		if name.Matches(l.Names) {
			return string(name)
		}
	}
	return ""
}

// Neighbours lists the routers heard, by interface and address.
func (v *View) Neighbours() []report.Neighbour {
	var all []report.Neighbour
	for _, n := range v.Router.Neighbours() {
		all = append(all, v.Neighbour(n))
	}
	order.Sort(all, func(x, y report.Neighbour) int {
		return cmp.Or(cmp.Compare(x.Interface, y.Interface), x.Address.Compare(y.Address))
	})
	return all
}

// Neighbour describes one of the protocol's.
func (v *View) Neighbour(n protocol.Neighbour) report.Neighbour {
	return report.Neighbour{
		Address: n.Address, Interface: v.Links.Name(n.Interface), Age: report.Seconds(v.Now() - n.Since),
		Name: v.Homenet.NeighbourName(n.Interface, n.Address), Reach: n.Reach, UnicastReach: n.UnicastReach,
		RxCost: uint16(n.Rxcost), TxCost: uint16(n.Txcost), Cost: uint16(n.Cost),
		RTT: report.Seconds(n.RTT), RTTCost: uint16(n.RTTCost),
	}
}
