package agent

import (
	"cmp"
	"slices"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
	"shinar/agent/internal/policy"
	"shinar/internal/order"
	"shinar/protocol"
)

// rejectionHellos is how many Hello intervals a rejected packet is shown for.
const rejectionHellos = 4

// linkName also knows a link that is on its way out.
func (a *agent) linkName(index int) string {
	if i := a.ifaces[index]; i != nil {
		return i.Name
	}
	return a.links[index].Name
}

// describeInterfaces lists the configured links, then the names that have none.
func (a *agent) describeInterfaces() []report.Interface {
	neighbours := make(map[int]int)
	for _, n := range a.router.Neighbours() {
		neighbours[n.Interface]++
	}
	var all []report.Interface
	for index, i := range a.ifaces {
		doc := a.describeInterface(i)
		doc.Neighbours = neighbours[index]
		all = append(all, doc)
	}
	order.Sort(all, func(x, y report.Interface) int { return cmp.Compare(x.Name, y.Name) })
	for _, name := range a.config.Names() {
		if settings, named := a.config.Resolve(policy.Link{Device: string(name)}, false); named && !name.Wild() && !a.resolves(name) {
			doc := describeSettings(settings)
			doc.Name, doc.State = string(name), report.InterfaceAbsent
			all = append(all, doc)
		}
	}
	return all
}

func (a *agent) resolves(name policy.Pattern) bool {
	for _, l := range a.links {
		if name.Matches(l.names) {
			return true
		}
	}
	return false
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

func (a *agent) describeInterface(i *iface) report.Interface {
	doc := describeSettings(i.settings)
	doc.Name, doc.State, doc.Age = i.Name, i.state, report.Seconds(a.now()-i.since)
	doc.LinkLocal, doc.IPv4, doc.MTU, doc.Counters = i.linkLocal, i.ipv4, i.MTU, i.traffic
	if names := a.config.Names(); !slices.Contains(names, policy.Pattern(i.Name)) {
		if at := slices.IndexFunc(names, func(name policy.Pattern) bool { return name.Matches(i.names) }); at >= 0 {
			doc.Configured = string(names[at])
		}
	}
	if i.sendError != nil {
		doc.SendError = i.sendError.Error()
	}
	if i.rejected.From.IsValid() && a.now() < i.rejectedAt+rejectionHellos*i.settings.HelloInterval {
		doc.Rejected = new(i.rejected)
	}
	return doc
}

func (a *agent) describeNeighbours() (all []report.Neighbour) {
	for _, n := range a.router.Neighbours() {
		all = append(all, a.describeNeighbour(n))
	}
	order.Sort(all, func(x, y report.Neighbour) int {
		return cmp.Or(cmp.Compare(x.Interface, y.Interface), x.Address.Compare(y.Address))
	})
	return all
}

func (a *agent) describeNeighbour(n protocol.Neighbour) report.Neighbour {
	return report.Neighbour{
		Address: n.Address, Interface: a.linkName(n.Interface), Age: report.Seconds(a.now() - n.Since),
		Reach: n.Reach, UnicastReach: n.UnicastReach,
		RxCost: uint16(n.Rxcost), TxCost: uint16(n.Txcost), Cost: uint16(n.Cost),
		RTT: report.Seconds(n.RTT), RTTCost: uint16(n.RTTCost),
	}
}
