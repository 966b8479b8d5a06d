package cli

import (
	"cmp"
	"fmt"
	"io"
	"strconv"

	"shinar/agent/internal/clients/report"
)

func (inv *invocation) status() error {
	s, err := inv.daemon.Status()
	if err != nil {
		return err
	}
	if inv.json {
		return inv.writeJSON(s)
	}
	writeOverview(inv.out, &s)
	writeUplinks(inv.out, s.Uplinks)
	writeSources(inv.out, s.Sources)
	writeDeprecations(inv.out, s.Deprecated)
	writeAttention(inv.out, s.Attention)
	return nil
}

func forwardingText(f report.Forwarding) string {
	way := func(mode report.Mode) string {
		if mode == report.ModeNone {
			return "without source routes"
		}
		return "by " + string(mode)
	}
	ipv6 := way(f.IPv6)
	if f.IPv6ZonesCopied {
		ipv6 += " with copied next hops"
	}
	return fmt.Sprintf("IPv6 %s, IPv4 %s", ipv6, way(f.IPv4))
}

func writeOverview(w io.Writer, s *report.Status) {
	fmt.Fprintf(w, "shinar %s on %s, up %s\n\n", printable(s.Version), printable(s.Host), age(s.Uptime))
	var t table
	c := s.Counts
	t.add("Router-id", s.RouterID.String())
	t.add("Configuration", cmp.Or(s.ConfigFile, "no file"))
	t.add("Forwarding", forwardingText(s.Forwarding))
	t.add("Interfaces", fmt.Sprintf("%d of %d up", c.InterfacesUp, c.Interfaces))
	t.add("Neighbours", strconv.Itoa(c.Neighbours))
	t.add("Routes", fmt.Sprintf("%d learnt, %d installed, %d local", c.Learnt, c.Installed, c.Local))
	if c.Disambiguation > 0 {
		t.add("Disambiguation", fmt.Sprintf("%d in the kernel", c.Disambiguation))
	}
	for _, l := range s.Limits {
		if l.Used > l.Max/2 || l.Refused > 0 {
			t.add("Limit", fmt.Sprintf("%d of %d %s, %d refused", l.Used, l.Max, spaced(l.Name), l.Refused))
		}
	}
	t.flush(w)
}

func writeUplinks(w io.Writer, uplinks []report.Uplink) {
	if len(uplinks) == 0 {
		return
	}
	var t table
	t.add("UPLINK", "DEVICE", "STATE", "SOURCES", "CHECKS")
	for _, u := range uplinks {
		t.add(u.Name, u.Device, string(u.State), commas(u.Sources), commas(u.Checks))
	}
	fmt.Fprintln(w)
	t.flush(w)
}

func writeSources(w io.Writer, sources []report.Source) {
	if len(sources) == 0 {
		return
	}
	var t table
	t.add("SOURCE", "METRIC", "TABLE", "WAY OUT")
	for _, s := range sources {
		var number, exitMetric string
		if s.Table != 0 {
			number = fmt.Sprint(s.Table)
		}
		if s.Exit != nil {
			exitMetric = metric(s.Exit)
		}
		t.add(s.Prefix.String(), exitMetric, number, wayOut(s.Exit))
	}
	fmt.Fprintln(w)
	t.flush(w)
}

func writeDeprecations(w io.Writer, deprecated []report.Deprecation) {
	if len(deprecated) == 0 {
		return
	}
	var t table
	t.add("DEPRECATED", "INTERFACE", "WHY")
	for _, d := range deprecated {
		t.add(d.Prefix.String(), d.Interface, d.Why())
	}
	fmt.Fprintln(w)
	t.flush(w)
}

func wayOut(exit *report.Route) string {
	switch {
	case exit == nil:
		return "no default route"
	case exit.Origin == report.OriginLearnt:
		return fmt.Sprintf("%s, to router %s", hop(exit.Type, exit.NextHop, exit.Interface), exit.RouterID)
	case exit.Uplink != "":
		return "this router's uplink " + exit.Uplink
	case exit.Interface != "":
		return "this router's own route " + hop(exit.Type, exit.NextHop, exit.Interface)
	}
	return "this router's own route"
}

func writeAttention(w io.Writer, items []report.Attention) {
	if len(items) == 0 {
		fmt.Fprint(w, "\nNothing needs attention.\n")
		return
	}
	fmt.Fprint(w, "\nNeeds attention:\n")
	for _, a := range items {
		fmt.Fprintf(w, "\n  %s: %s\n    Cause: %s\n    Next:  %s\n",
			printable(a.Subject), printable(spaced(string(a.Kind))), printable(a.Cause), printable(a.NextStep))
	}
}
