package cli

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"shinar/agent/internal/clients/report"
)

func (inv *invocation) metrics() error {
	status, err := inv.daemon.Status()
	if err != nil {
		return err
	}
	interfaces, err1 := inv.daemon.Interfaces()
	neighbours, err2 := inv.daemon.Neighbours()
	if err := errors.Join(err1, err2); err != nil {
		return err
	}
	var m exposition
	m.router(&status)
	for i := range interfaces.Interfaces {
		m.link(&interfaces.Interfaces[i])
	}
	for i := range neighbours.Neighbours {
		m.neighbour(&neighbours.Neighbours[i])
	}
	if status.Homenet {
		house, err := inv.daemon.Homenet()
		if err != nil {
			return err
		}
		m.homenet(&house)
	}
	m.write(inv.out)
	return nil
}

func (m *exposition) router(s *report.Status) {
	m.add("info", "Always 1; the labels describe the router.", labels("version", s.Version, "router_id", s.RouterID.String(),
		"ipv6_forwarding", string(s.Forwarding.IPv6), "ipv4_forwarding", string(s.Forwarding.IPv4)), 1)
	m.add("uptime_seconds", "Time since the daemon started.", "", s.Uptime.Decimal())
	m.add("routes_learnt", "Routes heard from neighbours.", "", s.Counts.Learnt)
	m.add("routes_installed", "Routes put in the kernel.", "", s.Counts.Installed)
	m.add("routes_local", "Routes that this router originates.", "", s.Counts.Local)
	m.add("disambiguation_entries", "Kernel entries that keep lookups destination-first.", "", s.Counts.Disambiguation)
	m.add("kernel_writes_total", "Changes sent to the kernel.", "", s.Counters.KernelWrites)
	m.add("kernel_errors_total", "Changes that the kernel refused.", "", s.Counters.KernelErrors)
	m.add("kernel_repairs_total", "Routes and rules put back after a change from outside.", "", s.Counters.KernelRepairs)
	m.add("reloads_total", "Successful reloads.", "", s.Counters.Reloads)
	for _, l := range s.Limits {
		of := labels("limit", l.Name)
		m.add("limit_used", "Use of a bounded resource.", of, l.Used)
		m.add("limit_max", "Bound on a resource.", of, l.Max)
		m.add("limit_refused_total", "Newcomers turned away at the bound.", of, l.Refused)
	}
	for _, u := range s.Uplinks {
		of := labels("uplink", u.Name)
		m.add("uplink_up", "Whether the uplink's default routes are announced.", of, oneIf(u.State == report.UplinkUp))
	}
	for _, source := range s.Sources {
		of := labels("source", source.Prefix.String())
		m.add("source_has_exit", "Whether the source prefix has a default route.", of, oneIf(source.Exit != nil))
	}
	m.add("prefixes_deprecated", "How many of the LANs' prefixes hosts are told to stop using.", "", len(s.Deprecated))
	for _, d := range s.Deprecated {
		of := labels("prefix", d.Prefix.String(), "interface", d.Interface, "reason", string(d.Reason))
		m.add("prefix_deprecated", "Always 1; the labels say which prefix is deprecated, and why.", of, 1)
	}
	m.add("attention_items", "How many things need attention.", "", len(s.Attention))
	for _, a := range s.Attention {
		m.add("attention", "Always 1; the labels say what needs attention.",
			labels("kind", string(a.Kind), "subject", a.Subject), 1)
	}
}

func (m *exposition) link(i *report.Interface) {
	of, c := labels("interface", i.Name), &i.Counters
	up := i.State == report.InterfaceUp || i.State == report.InterfacePassive
	m.add("interface_up", "Whether the interface is up or passive.", of, oneIf(up))
	m.add("interface_neighbours", "Routers heard on the interface.", of, i.Neighbours)
	m.add("packets_sent_total", "Babel packets sent.", of, c.PacketsSent)
	m.add("packets_received_total", "Babel packets received.", of, c.PacketsReceived)
	m.add("sent_bytes_total", "Size of the Babel packets sent.", of, c.BytesSent)
	m.add("received_bytes_total", "Size of the Babel packets received.", of, c.BytesReceived)
	m.add("packets_malformed_total", "Packets that could not be parsed.", of, c.PacketsMalformed)
	m.add("packets_unauthenticated_total", "Packets that failed authentication.", of, c.PacketsUnauthenticated)
	m.add("send_errors_total", "Packets that could not be sent.", of, c.SendErrors)
}

func (m *exposition) neighbour(n *report.Neighbour) {
	of := labels("interface", n.Interface, "address", n.Address.String())
	m.add("neighbour_rxcost", "How well the neighbour is heard; 65535 is not at all.", of, n.RxCost)
	m.add("neighbour_txcost", "How well the neighbour hears this router.", of, n.TxCost)
	m.add("neighbour_cost", "Cost of the link to the neighbour.", of, n.Cost)
	if n.RTT > 0 {
		m.add("neighbour_rtt_seconds", "Smoothed round-trip time.", of, n.RTT.Decimal())
	}
}

func oneIf(b bool) int {
	if b {
		return 1
	}
	return 0
}

// exposition gathers samples in any order, and writes them as Prometheus's text
// format wants them: grouped by metric, and no series twice.
type exposition struct {
	names  []string
	lines  map[string][]string // by name
	series map[string]bool
}

// add takes a name that ends in _total for a counter's.
func (m *exposition) add(name, help, labels string, value any) {
	name = "shinar_" + name
	if m.lines == nil {
		m.lines, m.series = make(map[string][]string), make(map[string]bool)
	}
	if m.lines[name] == nil {
		kind := "gauge"
		if strings.HasSuffix(name, "_total") {
			kind = "counter"
		}
		m.names = append(m.names, name)
		m.lines[name] = []string{"# HELP " + name + " " + help, "# TYPE " + name + " " + kind}
	}
	if series := name + labels; !m.series[series] {
		m.series[series] = true
		m.lines[name] = append(m.lines[name], fmt.Sprint(series, " ", value))
	}
}

func (m *exposition) write(w io.Writer) {
	for _, name := range m.names {
		fmt.Fprintln(w, strings.Join(m.lines[name], "\n"))
	}
}

// labels formats names and values, which alternate.
func labels(pairs ...string) string {
	var list []string
	for i := 0; i < len(pairs); i += 2 {
		// Of printable text, %q escapes just what the format does: \ and ".
		list = append(list, fmt.Sprintf("%s=%q", pairs[i], printable(pairs[i+1])))
	}
	return "{" + strings.Join(list, ",") + "}"
}
