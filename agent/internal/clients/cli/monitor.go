package cli

import (
	"fmt"
	"maps"
	"slices"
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
			now := time.Now().Format("15:04:05.000")
			fmt.Fprintf(inv.out, "%s %-6s %s", now, printable(string(e.Action)), printable(subject(e)))
		} else if err := inv.writeJSONLine(e); err != nil {
			return err
		}
		fmt.Fprintln(inv.out)
		return inv.out.Flush()
	})
}

var topicsByName = map[string]report.Topics{
	"interfaces": report.TopicInterfaces, "neighbours": report.TopicNeighbours, "routes": report.TopicRoutes,
	"sources": report.TopicSources, "uplinks": report.TopicUplinks, "deprecations": report.TopicDeprecations,
	"homenet": report.TopicHomenet,
}

func parseTopics(names []string) (topics report.Topics, err error) {
	if len(names) == 0 {
		return report.AllTopics, nil
	}
	for _, name := range names {
		topic, known := topicsByName[british(name)]
		if !known {
			return 0, usagef("there is no topic %q%s", name, didYouMean(name, slices.Sorted(maps.Keys(topicsByName))))
		}
		topics |= topic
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
		if n.Name != "" {
			name += " (" + n.Name + ")"
		}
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
