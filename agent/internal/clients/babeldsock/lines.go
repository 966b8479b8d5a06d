package babeldsock

import (
	"fmt"
	"hash/fnv"
	"io"
	"net/netip"
	"time"

	"shinar/agent/internal/clients/report"
)

// Clients match these lines by position, and some hang on a field that they do
// not know: the fields and their order are babeld's exactly.

func writeEvent(w io.Writer, e *report.Event) {
	switch {
	case e.Interface != nil:
		writeInterface(w, e.Action, e.Interface)
	case e.Neighbour != nil:
		writeNeighbour(w, e.Action, e.Neighbour)
	case e.Route != nil:
		_ = writeRoute(w, e.Action, e.Route) // the caller's Flush reports it
	}
}

func verb(a report.Action) string {
	if a == report.Remove {
		return "flush"
	}
	return string(a)
}

func writeInterface(w io.Writer, a report.Action, i *report.Interface) {
	up := i.State == report.InterfaceUp
	fmt.Fprintf(w, "%s interface %s up %t", verb(a), word(i.Name), up)
	if up && i.LinkLocal.IsValid() {
		fmt.Fprint(w, " ipv6 ", i.LinkLocal.WithZone(""))
	}
	if up && i.IPv4.IsValid() {
		fmt.Fprint(w, " ipv4 ", i.IPv4)
	}
	fmt.Fprintln(w)
}

func writeNeighbour(w io.Writer, a report.Action, n *report.Neighbour) {
	fmt.Fprintf(w, "%s neighbour %x address %s if %s reach %04x ureach %04x rxcost %d txcost %d",
		verb(a), identify(n.Address, n.Interface), n.Address, word(n.Interface), n.Reach, n.UnicastReach, n.RxCost, n.TxCost)
	if us := time.Duration(n.RTT).Microseconds(); us > 0 {
		fmt.Fprintf(w, " rtt %d.%03d rttcost %d", us/1000, us%1000, n.RTTCost)
	}
	fmt.Fprintf(w, " cost %d\n", n.Cost)
}

func writeRoute(w io.Writer, a report.Action, r *report.Route) (err error) {
	if r.Origin == report.OriginLocal {
		_, err = fmt.Fprintf(w, "%s xroute %s-%s prefix %[2]s from %[3]s metric %d\n", verb(a), r.Destination, r.Source, r.Metric)
		return err
	}
	if !r.Neighbour.IsValid() {
		return nil // a lost route in its hold time, which babeld's lines cannot express
	}
	installed := "no"
	if r.Installed {
		installed = "yes"
	}
	_, err = fmt.Fprintf(w, "%s route %x prefix %s from %s installed %s id %s metric %d refmetric %d via %s if %s\n",
		verb(a), identify(r.Neighbour, r.Interface, r.Destination, r.Source), r.Destination, r.Source,
		installed, r.RouterID, r.Metric, r.RefMetric, r.Neighbour, word(r.Interface))
	return err
}

// identify stands in for the memory address by which babeld names a neighbour
// or a route. It hashes what makes the entry unique, so that it needs no state
// and stays the same from add to flush.
func identify(neighbour netip.Addr, iface string, prefixes ...netip.Prefix) uint64 {
	key := neighbour.AppendTo(make([]byte, 0, 160))
	key = append(append(key, ' '), iface...)
	for _, p := range prefixes {
		key = p.AppendTo(append(key, ' '))
	}
	h := fnv.New64a()
	h.Write(key)
	return h.Sum64() >> 1 // some clients read it as a signed number
}
