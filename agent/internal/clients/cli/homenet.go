package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"shinar/agent/internal/clients/report"
	"shinar/internal/order"
)

func (inv *invocation) homenet() error {
	doc, err := inv.daemon.Homenet()
	switch {
	case err != nil:
		return err
	case inv.json:
		return inv.writeJSON(doc)
	case !doc.Enabled:
		fmt.Fprintln(inv.out, "Homenet is off. To turn it on, add 'config homenet' with option enabled '1', and reload.")
		return nil
	}
	for i, t := range []table{routersTable(&doc), delegatedTable(&doc), linksTable(&doc)} {
		if i > 0 {
			fmt.Fprintln(inv.out)
		}
		t.flush(inv.out)
	}
	return nil
}

func routersTable(doc *report.Homenet) (t table) {
	t.add("ROUTER", "ID", "SOFTWARE")
	routers := slices.Clone(doc.Routers)
	order.Sort(routers, func(a, b report.HomenetRouter) int { return cmp.Compare(a.Name, b.Name) })
	for _, r := range routers {
		if r.Self {
			r.Software += " (this router)"
		}
		t.add(r.Name, r.ID, r.Software)
	}
	return t
}

func delegatedTable(doc *report.Homenet) (t table) {
	t.add("DELEGATED", "STATE", "ROUTER", "UPLINK", "VALID", "DNS")
	for _, d := range doc.Delegated {
		valid := "forever"
		if d.Valid != nil {
			valid = age(*d.Valid)
		}
		if d.Kind == "ula" {
			d.Uplink = "(ULA)"
		}
		t.add(d.Prefix.String(), string(d.State), doc.RouterName(d.Router), d.Uplink, valid, commas(d.DNS))
	}
	return t
}

// linksTable has a row for each /64, and for each that a link went without.
func linksTable(doc *report.Homenet) (t table) {
	t.add("LINK", "KIND", "PREFIX", "STATE")
	links := slices.Clone(doc.Links)
	order.Sort(links, func(a, b report.HomenetLink) int {
		return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(doc.LinkName(a), doc.LinkName(b)))
	})
	for _, l := range links {
		name := strings.ReplaceAll(doc.LinkName(l), " ", ",")
		for _, p := range l.Prefixes {
			t.add(name, l.Kind, p.Prefix.String(), string(p.State))
		}
		for _, full := range l.Without {
			t.add(name, l.Kind, "", "no /64 left in "+full.String())
		}
		if len(l.Prefixes)+len(l.Without) == 0 {
			t.add(name, l.Kind, "", "")
		}
	}
	return t
}

// homenetSubject is subject for the events of Homenet.
func homenetSubject(e *report.Event) (name, state string) {
	switch {
	case e.HomenetRouter != nil:
		return "router " + e.HomenetRouter.ID, cmp.Or(e.HomenetRouter.Name, "no name") + ", " + e.HomenetRouter.Software
	case e.Delegated != nil:
		return "delegated " + e.Delegated.Prefix.String(), fmt.Sprintf("%s, from router %s", e.Delegated.State, e.Delegated.Router)
	case e.HomenetLink == nil:
		return "", ""
	}
	states := []string{e.HomenetLink.Kind}
	for _, p := range e.HomenetLink.Prefixes {
		states = append(states, fmt.Sprint(p.Prefix, " ", p.State))
	}
	for _, full := range e.HomenetLink.Without {
		states = append(states, "no /64 left in "+full.String())
	}
	return "link " + new(report.Homenet).LinkName(*e.HomenetLink), strings.Join(states, ", ")
}

func (m *exposition) homenet(doc *report.Homenet) {
	assigned, without := make(map[string]int), make(map[string]int)
	for _, l := range doc.Links {
		for _, p := range l.Prefixes {
			assigned[p.Delegated.String()]++
		}
		for _, full := range l.Without {
			without[full.String()]++
		}
	}
	m.add("homenet_routers", "Routers in the house, this one included.", "", len(doc.Routers))
	for _, d := range doc.Delegated {
		prefix := d.Prefix.String()
		of := labels("prefix", prefix, "kind", d.Kind)
		m.add("homenet_prefix_preferred", "Whether hosts use the delegated prefix.", of, oneIf(d.State == report.PrefixPreferred))
		m.add("homenet_links_assigned", "Links in the house that have a /64 of the prefix.", of, assigned[prefix])
		m.add("homenet_links_without", "Links for which the prefix has no /64 left.", of, without[prefix])
	}
	t := doc.Traffic
	m.add("homenet_packets_sent_total", "HNCP packets sent.", "", t.PacketsSent)
	m.add("homenet_packets_received_total", "HNCP packets received.", "", t.PacketsReceived)
	m.add("homenet_packets_malformed_total", "HNCP packets that could not be read.", "", t.PacketsMalformed)
	m.add("homenet_packets_unauthenticated_total", "HNCP packets that failed authentication.", "", t.PacketsUnauthenticated)
	m.add("homenet_send_errors_total", "HNCP packets that could not be sent.", "", t.SendErrors)
}
