package config

import (
	"net/netip"
	"testing"

	"shinar/agent/internal/policy"
)

func TestFilterRules(t *testing.T) {
	prefix, addr := netip.MustParsePrefix, netip.MustParseAddr
	v4 := func(dst policy.Range) policy.Rule {
		return policy.Rule{Selector: policy.Selector{Family: policy.IPv4, Dst: dst}}
	}
	v6 := func(dst, src policy.Range) policy.Rule {
		return policy.Rule{Selector: policy.Selector{Family: policy.IPv6, Dst: dst, Src: src}}
	}
	var all policy.Range
	for text, want := range map[string]policy.Rule{
		"":                     {},
		"option le 128":        {},
		"option le 24":         v6(policy.Range{Below: 25}, all),
		"option src_eq 0":      v6(all, policy.Range{Below: 1}),
		"option ip default":    v6(policy.Range{Within: prefix("::/0")}, all),
		"option ip 192.0.2.1":  v4(policy.Range{Within: prefix("192.0.2.1/32")}),
		"option ip 10.1.2.3/8": v4(policy.Range{Within: prefix("10.0.0.0/8")}),
		"option ge 8|option ip 0.0.0.0/0|option le 24|option eq 16": v4(policy.Range{Within: prefix("0.0.0.0/0"), AtLeast: 16,
			Below: 17}),
		"option src_ip fd00::/8|option src_ge 9|option src_le 64": v6(all,
			policy.Range{Within: prefix("fd00::/8"), AtLeast: 9, Below: 65}),
		"option neigh fe80::1|option id 1-2-3-4-5-6-7-8|option if 'wg*'": {
			Selector: policy.Selector{Neighbour: addr("fe80::1"), RouterID: [8]byte{1, 2, 3, 4, 5, 6, 7, 8}, Link: "wg*"},
		},
		"option proto boot":                     {Selector: policy.Selector{Protocol: 3}},
		"option proto 4|option local 1":         {Selector: policy.Selector{Protocol: 4}},
		"option action 'local deny'":            {Selector: policy.Selector{Local: true}, Action: policy.Action{Deny: true}},
		"option action 'metric 65535'":          {Action: policy.Action{Deny: true}},
		"option action 'deny metric 5'":         {Action: policy.Action{Metric: 5}},
		"list action allow|list action 'deny '": {Action: policy.Action{Deny: true}},
		"option action 'table 1000 pref-src 192.0.2.1'": {
			Selector: policy.Selector{Family: policy.IPv4}, Action: policy.Action{Table: 1000, PrefSrc: addr("192.0.2.1")},
		},
		"option action 'src-prefix 192.0.2.0/24'": {
			Selector: policy.Selector{Family: policy.IPv4}, Action: policy.Action{Source: prefix("192.0.2.0/24")},
		},
	} {
		t.Run(text, func(t *testing.T) {
			expect(t, mustParse(t, "config filter|option type in|"+text).Filters.In, policy.Chain{want})
		})
	}
}

func TestFiltersJoinTheirChainsInOrder(t *testing.T) {
	c := mustParse(t, `
		config filter|option type out|option action 'metric 1'
		config filter|option type install|option action 'metric 2'
		config filter|option type out|option action deny|option ignore true
		config filter|option type 'redistribute metric 3'
		config general|list out 'metric 4'`)
	metric := func(m uint16) policy.Rule { return policy.Rule{Action: policy.Action{Metric: m}} }
	expect(t, c.Filters, policy.Policy{
		Out: policy.Chain{metric(1), metric(4)}, Install: policy.Chain{metric(2)}, Redistribute: policy.Chain{metric(3)},
	})
}
