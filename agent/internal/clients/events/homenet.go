package events

import (
	"fmt"
	"net/netip"
	"slices"

	"shinar/agent/internal/clients/report"
)

// Homenet takes the house as it is now.
func (p *Publisher) Homenet(house report.Homenet) {
	id := func(r report.HomenetRouter) string { return r.ID }
	for action, r := range differences(p.house.Routers, house.Routers, id, func(x, y report.HomenetRouter) bool { return x == y }) {
		p.feed.Publish(&report.Event{Action: action, HomenetRouter: &r})
	}
	prefix := func(d report.DelegatedPrefix) netip.Prefix { return d.Prefix }
	for action, d := range differences(p.house.Delegated, house.Delegated, prefix, sameDelegated) {
		p.feed.Publish(&report.Event{Action: action, Delegated: &d})
	}
	ends := func(l report.HomenetLink) string { return fmt.Sprint(l.Ends) }
	for action, l := range differences(p.house.Links, house.Links, ends, sameLink) {
		p.feed.Publish(&report.Event{Action: action, HomenetLink: &l})
	}
	p.house = house
}

// sameDelegated overlooks the lifetimes, which run down.
func sameDelegated(x, y report.DelegatedPrefix) bool {
	return x.State == y.State && x.Router == y.Router && x.Uplink == y.Uplink && slices.Equal(x.DNS, y.DNS)
}

func sameLink(x, y report.HomenetLink) bool {
	return x.Kind == y.Kind && slices.Equal(x.Prefixes, y.Prefixes) && slices.Equal(x.Without, y.Without)
}
