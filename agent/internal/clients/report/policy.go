package report

import (
	"fmt"
	"net/netip"
)

// Rule is another program's policy routing rule.
type Rule struct {
	IPv4     bool   `json:"ipv4"`
	Priority uint32 `json:"priority"`
	Text     string `json:"text"`             // as ip-rule(8) writes it
	Program  string `json:"program,omitzero"` // a guess at its owner
}

func (r Rule) String() string {
	if r.Program == "" {
		return fmt.Sprintf("rule %d (%s)", r.Priority, r.Text)
	}
	return fmt.Sprintf("rule %d (%s), probably %s's", r.Priority, r.Text, r.Program)
}

func (r Rule) command() string {
	if r.IPv4 {
		return "ip rule"
	}
	return "ip -6 rule"
}

func (r Rule) attention(cause, next string) Attention {
	return Attention{KindForeignRule, fmt.Sprintf("%s %d", r.command(), r.Priority), cause + ": " + r.String() + ".", next}
}

// RuleDiverts is for a rule that takes packets from a route of ours.
func RuleDiverts(r Rule, destination, source netip.Prefix) Attention {
	return r.attention(fmt.Sprintf("Packets that the route %s should carry go elsewhere", key(destination, source)),
		fmt.Sprintf("If that is not meant, narrow the rule, or let routes other than defaults come first: "+
			"'%s add pref %d lookup main suppress_prefixlength 0'.", r.command(), max(r.Priority, 2)-1))
}

// RuleLeadsToDark is for a rule that sends packets to a dark uplink, where shinar may not step in.
func RuleLeadsToDark(r Rule) Attention {
	return r.attention("Packets are still sent to an uplink that is dark",
		"Have the program that made the rule check the uplink too, as mwan3 does with track_ip, or remove the rule.")
}

// RuleCrowded is for a rule beside which ours cannot be placed.
func RuleCrowded(r Rule) Attention {
	return r.attention("shinar's rules cannot go between two that share a priority, so some packets may miss its routes",
		"Give that rule a priority of its own; '"+r.command()+"' lists them.")
}

// UplinkUnreached is for an uplink whose default route forwarded packets never meet.
func UplinkUnreached(name string, destination, source netip.Prefix) Attention {
	command := Rule{IPv4: destination.Addr().Is4()}.command()
	return Attention{KindUplinkUnreached, name,
		fmt.Sprintf("No rule leads all forwarded packets to the table of its route %s, "+
			"and a copy in the main table would come before another program's rule.", key(destination, source)),
		fmt.Sprintf("Add a last rule for that table: '%s add pref 80000 lookup TABLE'.", command)}
}

// UplinkStranded is for a failed uplink that gets no stand-in, because of the rule for a table.
func UplinkStranded(destination netip.Prefix, table uint32) Attention {
	command := Rule{IPv4: destination.Addr().Is4()}.command()
	return Attention{KindForeignRule, fmt.Sprintf("%s lookup %d", command, table),
		fmt.Sprintf("The uplink gets no stand-in: one in the main table would take packets from the later rule for table %d.", table),
		"Give that rule a priority below 32766, after one for 'lookup main suppress_prefixlength 0'; '" + command + "' lists them."}
}

// UplinkBlocked is for an uplink whose default route lies behind one that rejects packets.
func UplinkBlocked(name string, destination, source netip.Prefix) Attention {
	return Attention{KindUplinkUnreached, name,
		fmt.Sprintf("Another route for %s comes first and rejects its packets, so it is not announced.", key(destination, source)),
		"Remove that route, or give it a worse metric. If it is a VPN's kill switch, bring the VPN up."}
}

// FlowsStuck is for connection-tracking entries that cannot be deleted.
func FlowsStuck(reason string) Attention {
	return Attention{KindFlowsStuck, "conntrack",
		"The way out has changed, but flows that began before keep their old NAT address: " + reason + ".",
		"Give the kernel nf_conntrack_netlink (on OpenWrt, install kmod-nf-conntrack-netlink), and shinar CAP_NET_ADMIN."}
}
