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
		return f.setWords(rest)
	}
	options := append([]option{ignoreOption(), chain}, f.selectors()...)
	return append(options, define("action", KindText, f.setWords).byDefault("allow"))
}

func (f *filterDraft) selectors() []option {
	options := append(f.rangeOptions("", &f.Dst), f.rangeOptions("src_", &f.Src)...)
	return append(options,
		address("neigh", f.setNeighbour),
		routerID("id", &f.RouterID),
		integer("proto", 0, 255, func(n uint32) { f.Protocol = uint8(n) }).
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
			if f.Deny, f.Metric = n == infinity, uint16(n); f.Deny {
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

// setWords reads selectors and actions in babeld's own syntax.
func (f *filterDraft) setWords(text string) (result error) {
	options := append(f.actions(), f.selectors()...)
	for words := strings.Fields(text); len(words) > 0; words = words[1:] {
		word := strings.ToLower(words[0])
		o := find(options, strings.ReplaceAll(word, "-", "_"))
		switch {
		case word == "allow" || word == "deny":
			f.Deny, f.Metric = word == "deny", 0
		case word == "local":
			f.Local = true
		case o == nil:
			actions := []string{"allow", "deny", "metric", "src-prefix", "table", "pref-src"}
			return fmt.Errorf("%s is not one of %s%s", quote(words[0]), strings.Join(actions, ", "), suggest(word, actions))
		case len(words) == 1:
			return fmt.Errorf("%s needs a value after it, inside the same quotes", word)
		default:
			words = words[1:]
			if err := o.set(words[0]); err != nil {
				if result = fmt.Errorf("%s: %w", word, err); !isRemark(err) {
					return result
				}
			}
		}
	}
	return result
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
	if f.Local && f.Protocol != 0 {
		f.Local = false
		l.warnf(s.Line, "proto overrides local, as in babeld: the filter matches no local address; remove one of them")
	}
	if f.Family == policy.AnyFamily && (f.Dst != policy.Range{} || f.Src != policy.Range{}) {
		f.Family = policy.IPv6
		l.warnf(s.Line, "a filter with a length but no prefix matches only IPv6, as in babeld; add option ip '::/0' or '0.0.0.0/0'")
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
