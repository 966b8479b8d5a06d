package cli

import (
	"fmt"
	"io"

	"golang.org/x/sys/unix"

	"shinar/agent/internal/clients/report"
)

func (inv *invocation) explain() error {
	destination, source, err := destinationFrom(inv.args)
	if err != nil {
		return err
	}
	packet, err := report.ParsePacket(destination, source)
	if err != nil {
		return usageError{err}
	}
	x, err := inv.daemon.Explain(packet)
	if err != nil {
		return err
	}
	if inv.json {
		return inv.writeJSON(x)
	}

	fmt.Fprintf(inv.out, "%s\n\n", printable(x.Summary))
	var t table
	if w := x.Winner; w != nil {
		t.add("Route", describe(w)+", "+owner(w))
	} else if x.Kernel.Type != report.TypeLocal {
		t.add("Route", "none")
	}
	if d := x.Disambiguation; d != nil {
		t.add("Disambiguation", disambiguation(d))
	}
	if r := x.Rule; r != nil {
		t.add("Rule", fmt.Sprintf("%d: %s", r.Priority, r.Text))
	}
	t.add("Kernel", kernelAnswer(&x))
	t.flush(inv.out)
	writeLosers(inv.out, x.Losers)
	if !x.Agrees && x.Kernel.Error == "" && x.Rule == nil {
		fmt.Fprint(inv.out, "\nIf this lasts, look for another program's rule in 'ip rule' and 'ip -6 rule', "+
			"and see 'shinar status'.\n")
	}
	return nil
}

func owner(r *report.Route) string {
	switch {
	case r.Installed && r.Type == report.TypeUnreachable && r.Origin == report.OriginLearnt:
		return "held for a moment after its retraction"
	case r.Installed && r.Type == report.TypeUnreachable && !r.Selected:
		return "since the uplink of this source is down"
	case r.Origin == report.OriginLearnt && r.RouterID == report.RouterID{}:
		return "kept from before the restart"
	case r.Origin == report.OriginLearnt:
		return "learnt from router " + r.RouterID.String()
	case r.Origin == report.OriginLocal:
		return "announced by this router"
	case r.Protocol == unix.RTPROT_KERNEL:
		return "connected"
	case r.Protocol == unix.RTPROT_BOOT, r.Protocol == unix.RTPROT_STATIC:
		return "static"
	}
	return fmt.Sprintf("of kernel protocol %d", r.Protocol)
}

func disambiguation(d *report.Disambiguation) string {
	text := fmt.Sprintf("%s from %s%s", d.Destination, d.Source, inTable(d.Table))
	if d.Type == report.TypeThrow {
		return text + " passes the lookup on to the next rule"
	}
	return text + " stands in for the route"
}

func inTable(number uint32) string {
	switch number {
	case unix.RT_TABLE_UNSPEC, unix.RT_TABLE_MAIN, unix.RT_TABLE_LOCAL:
		return ""
	}
	return fmt.Sprintf(" in table %d", number)
}

func kernelAnswer(x *report.Explanation) string {
	k := &x.Kernel
	if k.Error != "" {
		return "could not be asked"
	}
	text := hop(k.Type, k.NextHop, k.Interface) + inTable(k.Table)
	if !x.Source.IsValid() && k.Source.IsValid() {
		text += ", with source " + k.Source.String()
	}
	if x.Agrees {
		return text + " (agrees)"
	}
	return text + " (DISAGREES)"
}

func writeLosers(w io.Writer, losers []report.Loser) {
	if len(losers) > 0 {
		fmt.Fprint(w, "\nRoutes that lost:\n")
	}
	for _, l := range losers {
		fmt.Fprintf(w, "  %s, %s\n    because %s\n", printable(describe(&l.Route)), owner(&l.Route), printable(l.Why))
	}
}
