package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"shinar/agent/internal/clients/report"
)

func (inv *invocation) interfaces() error {
	doc, err := inv.daemon.Interfaces()
	if err != nil {
		return err
	}
	if inv.json {
		return inv.writeJSON(doc)
	}
	var t table
	t.add("INTERFACE", "STATE", "TYPE", "LINK-LOCAL", "IPV4", "RXCOST", "HELLO", "NEIGHBOURS", "KEYS")
	for _, i := range doc.Interfaces {
		var rxcost, hello string
		if i.HelloInterval > 0 && i.State != report.InterfacePassive {
			rxcost, hello = cost(i.RxCost), i.HelloInterval.Decimal()+"s"
		}
		t.add(i.Name, string(i.State), i.Type, address(i.LinkLocal), address(i.IPv4),
			rxcost, hello, strconv.Itoa(i.Neighbours), strings.Join(i.Keys, ","))
	}
	t.flush(inv.out)
	return nil
}

func (inv *invocation) neighbours() error {
	doc, err := inv.daemon.Neighbours()
	if err != nil {
		return err
	}
	if inv.json {
		return inv.writeJSON(doc)
	}
	var t table
	header := []string{"ADDRESS", "INTERFACE", "REACH", "RXCOST", "TXCOST", "COST", "RTT", "AGE", "NAME"}
	if !slices.ContainsFunc(doc.Neighbours, func(n report.Neighbour) bool { return n.Name != "" }) {
		header = header[:len(header)-1] // only Homenet tells names
	}
	t.add(header...)
	for _, n := range doc.Neighbours {
		row := []string{
			n.Address.String(), n.Interface, reach(&n),
			cost(n.RxCost), cost(n.TxCost), cost(n.Cost), roundTrip(n.RTT), age(n.Age), n.Name,
		}
		t.add(row[:len(header)]...)
	}
	t.flush(inv.out)
	return nil
}

// reach is the history of multicast Hellos, or else of unicast ones.
func reach(n *report.Neighbour) string {
	return fmt.Sprintf("%04x", cmp.Or(n.Reach, n.UnicastReach))
}
