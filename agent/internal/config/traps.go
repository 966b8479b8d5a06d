package config

import (
	"maps"
	"slices"

	"shinar/agent/internal/policy"
)

// warnOfTraps looks for settings that are legal but seldom what was meant.
func (l *loader) warnOfTraps() {
	// Sections that repeat a name add up, as OpenWrt's script writes one for each option.
	merged := make(map[policy.Pattern]settings)
	for _, s := range l.interfaces {
		for _, name := range s.names {
			merged[name] = merged[name].with(s.settings...)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(merged)) {
		l.checkInterface(l.defaults.with(merged[name]...))
	}
	for i := range l.filters {
		l.checkFilter(&l.filters[i])
		l.checkShadow(i)
	}
	l.checkLocalDeny()
}

func (l *loader) checkInterface(merged settings) {
	i := l.resolve(merged, false)
	warn := func(applies bool, name, message string) {
		if values := merged.values(name); applies && values != nil {
			l.warnf(values[0].Line, "%s: %s", name, message)
		}
	}
	warn(i.MaxRTTPenalty > 0 && !i.Timestamps, "max_rtt_penalty",
		"it has no effect without timestamps; set enable_timestamps, or type 'tunnel'")
	for _, name := range []string{"rtt_min", "rtt_max"} {
		warn(i.RTTMax <= i.RTTMin, name, "rtt_max must exceed rtt_min, and is taken to be 10 ms more")
	}
	warn(i.AcceptBadSignatures && len(i.Keys) == 0, "accept_bad_signatures",
		"it has no effect on an interface without a key")
	warn(i.AcceptBadSignatures && len(i.Keys) > 0, "accept_bad_signatures",
		"anyone on the link can inject routes; turn it off once every router has the key")
	warn(i.V4ViaV6 == On && i.SourceFormat == Legacy, "v4_via_v6",
		"it has no effect with source_format 'legacy', whose routers do not know it; give the link an IPv4 address")
	warn(i.Assign && !l.homenetChosen, "assign", "it has no effect until a homenet section has option enabled '1'")
	warn(!i.FastProbe, "probe_interval", "it has no effect unless fast_probe is on")
	warn(i.UpdateInterval < i.HelloInterval, "update_interval",
		"it is shorter than hello_interval, so the whole table is sent more often than Hellos")
}

func (l *loader) checkFilter(f *filterDraft) {
	redistribute := f.chain == "redistribute"
	never := func(applies bool, why string) {
		if applies {
			l.warnf(f.line, "the filter never matches: %s", why)
		}
	}
	never(!redistribute && (f.Local || f.Protocol != 0), "local and proto belong in a redistribute filter")
	never(f.chain != "in" && f.Neighbour.IsValid(), "neigh belongs in an in filter")
	never(redistribute && f.RouterID != [8]byte{}, "kernel routes have no router-id")
	never(f.Dst.Empty(f.Family), "no prefix fits ip, eq, le and ge together")
	never(f.Src.Empty(f.Family), "no prefix fits src_ip, src_eq, src_le and src_ge together")

	idle := func(applies bool, action, where string) {
		if applies {
			l.warnf(f.line, "%s has no effect in a filter of type %s; it belongs in %s", action, f.chain, where)
		}
	}
	idle(!redistribute && f.Source.IsValid(), "src-prefix", "redistribute")
	idle(f.chain != "install" && f.Table != 0, "table", "install")
	idle(f.chain != "install" && f.PrefSrc.IsValid(), "pref-src", "install")
	idle(f.chain == "install" && f.Metric != 0, "metric", "in")
}

// checkShadow warns of a filter that an earlier one leaves nothing to match.
func (l *loader) checkShadow(n int) {
	const window = 256 // keeps a huge file from taking quadratic time
	f := &l.filters[n]
	for i := max(0, n-window); i < n; i++ {
		if earlier := &l.filters[i]; earlier.chain == f.chain && earlier.Covers(&f.Selector) {
			l.warnf(f.line, "the filter never matches: the one on %s comes first and takes all its routes",
				l.mention(earlier.line, f.line))
			return
		}
	}
}

// checkLocalDeny warns of a blanket "redistribute deny" that is not joined by
// a blanket rule for local addresses, which it does not cover.
func (l *loader) checkLocalDeny() {
	line := 0
	for i := range l.filters {
		f := &l.filters[i]
		blanket := f.Selector
		blanket.Family, blanket.Local = policy.AnyFamily, false
		if f.chain != "redistribute" || !blanket.Covers(new(policy.Selector)) {
			continue
		}
		if f.Local || f.AnyOrigin {
			return
		}
		if f.Deny && line == 0 {
			line = f.line
		}
	}
	if line > 0 {
		l.warnf(line, "redistribute deny does not cover local addresses, which are still announced, the WAN's too; %s",
			l.fix(line, "for 'local deny', add a redistribute filter with option local 'true' and option action 'deny'",
				"add redistribute local deny"))
	}
}
