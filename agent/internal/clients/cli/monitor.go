package cli

import (
	"fmt"
	"time"

	"shinar/agent/internal/clients/report"
)

func (inv *invocation) monitor() error {
	topics, err := parseTopics(inv.args)
	if err != nil {
		return err
	}
	return inv.daemon.Monitor(topics, func(e *report.Event) error {
		if !inv.json {
			fmt.Fprintf(inv.out, "%s %-6s %s", time.Now().Format("15:04:05.000"), printable(string(e.Action)), printable(subject(e)))
		} else if err := inv.writeJSONLine(e); err != nil {
			return err
		}
		fmt.Fprintln(inv.out)
		return inv.out.Flush()
	})
}

func parseTopics(names []string) (topics report.Topics, err error) {
	if len(names) == 0 {
		return report.AllTopics, nil
	}
	for _, name := range names {
		switch british(name) {
		case "interfaces":
			topics |= report.TopicInterfaces
		case "neighbours":
			topics |= report.TopicNeighbours
		case "routes":
			topics |= report.TopicRoutes
		case "sources":
			topics |= report.TopicSources
		case "uplinks":
			topics |= report.TopicUplinks
		case "deprecations":
			topics |= report.TopicDeprecations
		case "homenet":
			topics |= report.TopicHomenet
		default:
			return 0, usagef("there is no topic %q", name)
		}
	}
	return topics, nil
}

// subject names what an event is about and, unless it is gone, gives its state.
func subject(e *report.Event) string {
	var name, state string
	switch {
	case e.Interface != nil:
		name, state = "interface "+e.Interface.Name, spaced(string(e.Interface.State))
	case e.Neighbour != nil:
		n := e.Neighbour
		name = fmt.Sprintf("neighbour %s on %s", n.Address, n.Interface)
		state = fmt.Sprintf("reach %s, rxcost %s, txcost %s, cost %s", reach(n), cost(n.RxCost), cost(n.TxCost), cost(n.Cost))
	case e.Route != nil:
		name, state = "route "+describe(e.Route), routeState(e.Route)
	case e.Source != nil:
		name, state = "source "+e.Source.Prefix.String(), wayOut(e.Source.Exit)
	case e.Uplink != nil:
		name, state = "uplink "+e.Uplink.Name, string(e.Uplink.State)
	case e.Deprecation != nil:
		d := e.Deprecation
		name, state = fmt.Sprintf("deprecation of %s on %s", d.Prefix, d.Interface), d.Why()
	default:
		name, state = homenetSubject(e)
	}
	if e.Action == report.Remove {
		return name
	}
	return name + ": " + state
}
