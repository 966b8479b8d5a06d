package views

import (
	"cmp"
	"errors"
	"slices"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/routing/forwarding"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

func (p Process) troubles() []report.Attention {
	var attention []report.Attention
	if p.Monitors.Used >= p.Monitors.Max && p.Monitors.Refused > 0 {
		attention = append(attention, report.TooManyClients(p.Monitors))
	}
	if p.ReloadError != nil {
		attention = append(attention, report.ReloadFailed(p.ConfigFile, p.ReloadError))
	}
	return attention
}

// unresolvedFilters finds the names in filters that stand for no link.
func (v *View) unresolvedFilters() []report.Attention {
	var attention []report.Attention
	seen, f := slices.Clone(v.Config().Names()), &v.Config().Filters
	for _, rule := range slices.Concat(f.In, f.Out, f.Redistribute, f.Install) {
		name := rule.Link
		if name == "" || name.Wild() || slices.Contains(seen, name) {
			continue
		}
		seen = append(seen, name)
		if !v.Links.Resolves(name) {
			attention = append(attention, report.NameUnresolved(string(name)))
		}
	}
	return attention
}

// routeTroubles tells of the routes that a filter or the kernel keeps out.
func (v *View) routeTroubles() []report.Attention {
	var example wire.Key
	refused, denied := 0, make(map[int]wire.Key)
	for key, r := range v.Forwarding.Refused() {
		switch {
		case !v.stillRefused(key):
		case errors.Is(r.Err, forwarding.ErrDenied):
			denied[r.Ifindex] = first(denied[r.Ifindex], key)
		default:
			refused++
			example = first(example, key)
		}
	}

	var attention []report.Attention
	for _, i := range v.Links.Interfaces() {
		if v.Router.Filtered(i.Index) > 0 {
			key := i.Filter.Denied()
			attention = append(attention, report.RouteFiltered("in", i.Name, key.Dst, key.Src))
		}
		if key, ok := denied[i.Index]; ok {
			attention = append(attention, report.RouteFiltered("install", i.Name, key.Dst, key.Src))
		}
	}
	if refused > 0 {
		cause := v.Forwarding.Refusal(example).Err.Error()
		attention = append(attention, report.RouteRefused(refused, example.Dst, example.Src, cause))
	}
	return attention
}

func (v *View) stillRefused(key wire.Key) bool {
	refused := false
	v.Router.Lookup(key, func(r protocol.Route) { refused = refused || r.Refused })
	return refused
}

// first keeps an example the same from one look to the next. Its x may be zero.
func first(x, y wire.Key) wire.Key {
	if x.Dst.IsValid() && cmp.Or(x.Dst.Compare(y.Dst), x.Src.Compare(y.Src)) < 0 {
		return x
	}
	return y
}

func kernelTroubles(k kernel.Status) []report.Attention {
	var attention []report.Attention
	for _, clash := range k.Clashes {
		attention = append(attention, report.Clash(clash))
	}
	for _, err := range [...]error{k.IPv6.Err, k.IPv4.Err} {
		if err != nil {
			attention = append(attention, report.KernelWriteFailed(err.Error()))
		}
	}
	for _, o := range k.Obstacles {
		switch rule := report.Rule(o.Rule); o.Cause {
		case kernel.Diverts:
			attention = append(attention, report.RuleDiverts(rule, o.Dst, o.Src))
		case kernel.LeadsToDark:
			attention = append(attention, report.RuleLeadsToDark(rule))
		case kernel.Crowded:
			attention = append(attention, report.RuleCrowded(rule))
		}
	}
	for _, sysctl := range k.Sysctls {
		attention = append(attention, report.Sysctl(sysctl.Name, sysctl.Want))
	}
	return attention
}

// exitTroubles tells what keeps traffic from a working uplink.
func (v *View) exitTroubles() []report.Attention {
	var attention []report.Attention
	for _, r := range v.Exits.Unreached() {
		attention = append(attention, report.UplinkUnreached(r.Uplink, r.Key.Dst, r.Key.Src))
	}
	for _, r := range v.Exits.Blocked() {
		attention = append(attention, report.UplinkBlocked(r.Uplink, r.Key.Dst, r.Key.Src))
	}
	for r, table := range v.Exits.Stranded() {
		attention = append(attention, report.UplinkStranded(r.Key.Dst, table))
	}
	if err := v.Sweeper.Err(); err != nil {
		attention = append(attention, report.FlowsStuck(err.Error()))
	}
	return attention
}
