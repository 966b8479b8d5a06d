package babeldsock

import (
	"fmt"
	"hash/fnv"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"shinar/agent/internal/clients/report"
)

// A table is a kind of entry. A dump has them in this order.
type table uint8

const (
	interfaceTable table = iota
	neighbourTable
	xrouteTable
	routeTable
	tableCount
)

// An entry is a row of a table.
type entry struct {
	table table
	id    entryID
	// line lacks the verb. Clients match it by position, and some hang on a field
	// that they do not know: the fields and their order are babeld's exactly.
	line string
}

// eventEntry reports false if babeld has no line for the event's subject.
func eventEntry(e *report.Event) (entry, bool) {
	switch {
	case e.Interface != nil:
		return interfaceEntry(e.Interface), true
	case e.Neighbour != nil:
		return neighbourEntry(e.Neighbour), true
	case e.Route != nil:
		return routeEntry(e.Route)
	}
	return entry{}, false
}

func interfaceEntry(i *report.Interface) entry {
	up := i.State == report.InterfaceUp
	line := fmt.Sprintf("interface %s up %t", word(i.Name), up)
	if up && i.LinkLocal.IsValid() {
		line += " ipv6 " + i.LinkLocal.WithZone("").String()
	}
	if up && i.IPv4.IsValid() {
		line += " ipv4 " + i.IPv4.String()
	}
	return entry{interfaceTable, identify(netip.Addr{}, word(i.Name)), line}
}

func neighbourEntry(n *report.Neighbour) entry {
	id := identify(n.Address, n.Interface)
	line := fmt.Sprintf("neighbour %x address %s if %s reach %04x ureach %04x rxcost %d txcost %d",
		id, n.Address, word(n.Interface), n.Reach, n.UnicastReach, n.RxCost, n.TxCost)
	if n.RTT > 0 {
		line += fmt.Sprintf(" rtt %s rttcost %d", milliseconds(n.RTT), n.RTTCost)
	}
	return entry{neighbourTable, id, fmt.Sprintf("%s cost %d", line, n.Cost)}
}

func milliseconds(s report.Seconds) string {
	us := time.Duration(s).Microseconds()
	return fmt.Sprintf("%d.%03d", us/1000, us%1000)
}

// routeEntry reports false for a lost route in its hold time, which babeld's
// lines cannot express.
func routeEntry(r *report.Route) (entry, bool) {
	if r.Origin == report.OriginLocal {
		line := fmt.Sprintf("xroute %s-%s prefix %[1]s from %[2]s metric %d", r.Destination, r.Source, r.Metric)
		return entry{xrouteTable, identify(netip.Addr{}, "", r.Destination, r.Source), line}, true
	}
	if !r.Neighbour.IsValid() {
		return entry{}, false
	}
	installed := "no"
	if r.Installed {
		installed = "yes"
	}
	id := identify(r.Neighbour, r.Interface, r.Destination, r.Source)
	line := fmt.Sprintf("route %x prefix %s from %s installed %s id %s metric %d refmetric %d via %s if %s",
		id, r.Destination, r.Source, installed, r.RouterID, r.Metric, r.RefMetric, r.Neighbour, word(r.Interface))
	return entry{routeTable, id, line}, true
}

// An entryID stands in for the memory address by which babeld names a neighbour
// or a route. It hashes what makes the entry unique, so that it needs no state
// and stays the same from add to flush.
type entryID uint64

func identify(neighbour netip.Addr, iface string, prefixes ...netip.Prefix) entryID {
	key := neighbour.AppendTo(make([]byte, 0, 160))
	key = append(append(key, ' '), iface...)
	for _, p := range prefixes {
		key = p.AppendTo(append(key, ' '))
	}
	h := fnv.New64a()
	h.Write(key)
	return entryID(h.Sum64() >> 1) // some clients read it as a signed number
}

// word makes a name safe as one field of a line, which clients cut at spaces.
func word(name string) string {
	if name == "" {
		return "_"
	}
	return strings.Map(func(r rune) rune {
		if r == ' ' || !strconv.IsPrint(r) {
			return '_'
		}
		return r
	}, name)
}
