package config

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"shinar/agent/internal/policy"
	"shinar/uci"
)

// filterDraft is a filter section being read.
type filterDraft struct {
	policy.Rule
	chain string
	line  int
}

func chainNames() []string { return []string{"in", "out", "redistribute", "install"} }

func (f *filterDraft) options() []option {
	// babeld's init script pastes type and action into one statement, so either
	// may carry further words of a rule.
	chain := choice("type", &f.chain, chainNames()...)
	setChain := chain.set
	chain.set = func(text string) error {
		name, rest, _ := strings.Cut(text, " ")
		if err := setChain(name); err != nil {
			return err
		}
		return f.setText(rest)
	}
	options := append([]option{ignoreOption(), chain}, f.selectors()...)
	return append(options, define("action", KindText, f.setText).byDefault("allow"))
}

func (f *filterDraft) selectors() []option {
	options := append(f.rangeOptions("", &f.Dst), f.rangeOptions("src_", &f.Src)...)
	return append(options,
		address("neigh", f.setNeighbour),
		routerID("id", &f.RouterID),
		integer("proto", 0, 255, func(n uint32) { f.Protocol, f.AnyOrigin = uint8(n), false }).
			named("kernel=2", "boot=3", "static=4", "ra=9", "zebra=11", "bird=12", "dhcp=16", "bgp=186", "ospf=188"),
		flag("local", &f.Local),
		pattern("if", func(p policy.Pattern) error { f.Link = p; return nil }),
	)
}

func (f *filterDraft) rangeOptions(lead string, r *policy.Range) []option {
	atLeast := func(n uint32) { r.AtLeast = max(r.AtLeast, uint8(n)) }
	atMost := func(n uint32) {
		if n < 128 && (r.Below == 0 || uint8(n) < r.Below) {
			r.Below = uint8(n) + 1
		}
	}
	return []option{
		prefix(lead+"ip", func(p netip.Prefix) error { r.Within = p; return f.setFamily(p.Addr()) }),
		integer(lead+"eq", 0, 128, func(n uint32) { atLeast(n); atMost(n) }),
		integer(lead+"le", 0, 128, atMost),
		integer(lead+"ge", 0, 128, atLeast),
	}
}

// actions lists the words of an action that take a value.
func (f *filterDraft) actions() []option {
	const infinity = 0xffff
	return []option{
		integer("metric", 0, infinity, func(n uint32) {
			f.Deny, f.Metric = n == infinity, uint16(n)
			if f.Deny {
				f.Metric = 0
			}
		}),
		prefix("src_prefix", func(p netip.Prefix) error { f.Source = p; return f.setFamily(p.Addr()) }),
		outputTable("table", &f.Table),
		address("pref_src", func(a netip.Addr) error { f.PrefSrc = a; return f.setFamily(a) }),
	}
}

func (f *filterDraft) setFamily(a netip.Addr) error {
	family := policy.FamilyOf(a)
	if f.Family != policy.AnyFamily && f.Family != family {
		return errors.New("the filter mixes IPv4 and IPv6; write one filter for each family")
	}
	f.Family = family
	return nil
}

func (f *filterDraft) setNeighbour(a netip.Addr) error {
	f.Neighbour = a
	if !a.Is6() || !a.IsLinkLocalUnicast() {
		return remark(fmt.Sprintf("neighbours are known by their IPv6 link-local address, so %s matches none", a))
	}
	return nil
}

func (f *filterDraft) setText(text string) error { return f.setWords(strings.Fields(text)) }

// setWords reads selectors and actions in babeld's own syntax. It stops at an
// error, and otherwise returns the last remark.
func (f *filterDraft) setWords(words []string) (lastRemark error) {
	options := append(f.actions(), f.selectors()...)
	for ; len(words) > 0; words = words[1:] {
		word := strings.ToLower(words[0])
		o := find(options, underscored(word))
		switch {
		case word == "allow" || word == "deny":
			f.Deny, f.Metric = word == "deny", 0
		case word == "local":
			if f.Protocol != 0 {
				lastRemark = remark("local overrides proto, as in babeld: the filter matches no kernel route; remove one of them")
			}
			f.Local, f.Protocol, f.AnyOrigin = true, 0, false
		case word == "anyproto": // of AREDN's babeld
			f.Local, f.Protocol, f.AnyOrigin = false, 0, true
		case o == nil:
			known := append(names(options), "allow", "deny", "anyproto")
			return fmt.Errorf("%s is neither a selector nor one of allow, deny, metric, src-prefix, table, pref-src%s",
				quote(words[0]), hyphenated(suggest(word, known)))
		case len(words) == 1:
			return fmt.Errorf("%s needs a value after it", word)
		default:
			words = words[1:]
			switch err := o.set(words[0]); {
			case isRemark(err):
				lastRemark = fmt.Errorf("%s: %w", word, err)
			case err != nil:
				return fmt.Errorf("%s: %w", word, err)
			}
		}
	}
	return lastRemark
}

func (l *loader) addFilter(s *uci.Section) {
	f := filterDraft{line: s.Line}
	errorsBefore := len(l.errors)
	l.fill(s, f.options())
	if lookup(s, "type") == nil {
		l.errorf(s.Line, "the filter has no type; add option type, one of %s", strings.Join(chainNames(), ", "))
	}
	if len(l.errors) > errorsBefore || f.chain == "" {
		return
	}
	l.keepFilter(f)
}

func (l *loader) keepFilter(f filterDraft) {
	if f.Local && f.Protocol != 0 {
		f.Local = false
		l.warnf(f.line, "proto overrides local, as in babeld: the filter matches no local address; remove one of them")
	}
	if f.Family == policy.AnyFamily && (f.Dst != policy.Range{} || f.Src != policy.Range{}) {
		f.Family = policy.IPv6
		l.warnf(f.line, "a filter with a length but no prefix matches only IPv6, as in babeld; add %s",
			l.fix(f.line, "option ip '::/0' or '0.0.0.0/0'", "ip ::/0 or ip 0.0.0.0/0"))
	}
	l.filters = append(l.filters, f)

	chain := &l.Filters.In
	switch f.chain {
	case "out":
		chain = &l.Filters.Out
	case "redistribute":
		chain = &l.Filters.Redistribute
	case "install":
		chain = &l.Filters.Install
	}
	*chain = append(*chain, f.Rule)
}
