package babeldsock

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"time"

	"shinar/agent/internal/clients/report"
)

// PrintTables writes what babeld writes to its log on SIGUSR1. Scripts read it, so
// the lines are babeld's exactly.
func PrintTables(w io.Writer, d report.Daemon) error {
	status, statusErr := d.Status()
	doc, err := d.Neighbours()
	if err := errors.Join(statusErr, err); err != nil {
		return err
	}
	out := bufio.NewWriter(w) // remembers its first error, so only Flush is checked
	fmt.Fprintf(out, "\nMy id %s seqno %d\n", status.RouterID, status.Seqno)
	for _, n := range doc.Neighbours {
		fmt.Fprintf(out, "Neighbour %s dev %s reach %04x ureach %04x rxcost %d txcost %d rtt %s rttcost %d.\n",
			n.Address, word(n.Interface), n.Reach, n.UnicastReach, n.RxCost, n.TxCost, milliseconds(n.RTT), n.RTTCost)
	}
	for _, origin := range []report.Origin{report.OriginLocal, report.OriginLearnt} {
		err := report.WalkRoutes(d, report.RouteFilter{Origin: origin}, func(r *report.Route) error {
			printRoute(out, r)
			return nil
		})
		if err != nil {
			return err
		}
	}
	return out.Flush()
}

func printRoute(w io.Writer, r *report.Route) {
	if r.Origin == report.OriginLocal {
		fmt.Fprintf(w, "%s from %s metric %d (exported)\n", r.Destination, r.Source, r.Metric)
		return
	}
	if !r.Neighbour.IsValid() {
		return
	}
	fmt.Fprintf(w, "%s from %s metric %d (%d) refmetric %d id %s seqno %d age %d via %s neigh %s",
		r.Destination, r.Source, r.Metric, r.SmoothedMetric, r.RefMetric, r.RouterID, r.Seqno,
		int64(time.Duration(r.Age).Seconds()), word(r.Interface), r.Neighbour)
	if r.NextHop != r.Neighbour {
		fmt.Fprint(w, " nexthop ", r.NextHop)
	}
	switch {
	case r.Installed:
		fmt.Fprint(w, " (installed)")
	case r.Feasible:
		fmt.Fprint(w, " (feasible)")
	}
	fmt.Fprintln(w)
}
