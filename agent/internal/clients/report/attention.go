package report

import (
	"fmt"
	"net/netip"
	"strings"
)

// Attention is something that keeps traffic from flowing as it could. Programs
// go by its kind and subject; the cause and next step are sentences for people.
type Attention struct {
	Kind     Kind   `json:"kind"`
	Subject  string `json:"subject"`
	Cause    string `json:"cause"`
	NextStep string `json:"next_step"`
}

// Kind is a class of trouble.
type Kind string

const (
	KindNameUnresolved  Kind = "name_unresolved"
	KindLinkDown        Kind = "link_down"
	KindNoLinkLocal     Kind = "no_link_local"
	KindSendFailed      Kind = "send_failed"
	KindNothingHeard    Kind = "nothing_heard"
	KindOneWayLink      Kind = "one_way_link"
	KindWrongKey        Kind = "wrong_key"
	KindNoInterfaces    Kind = "no_interfaces"
	KindRouteFiltered   Kind = "route_filtered"
	KindRouteRefused    Kind = "route_refused"
	KindUplinkDark      Kind = "uplink_dark"
	KindUplinkDown      Kind = "uplink_down"
	KindUplinkUnchecked Kind = "uplink_unchecked"
	KindUplinkUnreached Kind = "uplink_unreached"
	KindForeignRule     Kind = "foreign_rule"
	KindFlowsStuck      Kind = "flows_stuck"
	KindLimitReached    Kind = "limit_reached"
	KindClash           Kind = "clash"
	KindSysctl          Kind = "sysctl"
	KindReloadFailed    Kind = "reload_failed"
)

// NameUnresolved is for a name in the configuration that stands for no device.
func NameUnresolved(name string) Attention {
	return Attention{KindNameUnresolved, name,
		"No device or running network interface goes by this name.",
		"Compare it with 'ip link' or, on OpenWrt, 'ifstatus " + name + "'. It is taken up as soon as it appears."}
}

// RouteFiltered is for the routes heard on an interface that a filter chain,
// "in" or "install", denies. The prefixes are those of any one of them.
func RouteFiltered(chain, iface string, destination, source netip.Prefix) Attention {
	return Attention{KindRouteFiltered, iface,
		fmt.Sprintf("An '%s' filter denies routes heard here, such as %s.", chain, key(destination, source)),
		fmt.Sprintf("If you want them, put an '%s' filter that allows them first: the first match decides.", chain)}
}

// RouteRefused is for count routes that the kernel would not take. The prefixes
// and the kernel's error are those of any one of them.
func RouteRefused(count int, destination, source netip.Prefix, reason string) Attention {
	which := "this route, so it is"
	if count > 1 {
		which = fmt.Sprintf("this route and %d more, so they are", count-1)
	}
	return Attention{KindRouteRefused, key(destination, source),
		fmt.Sprintf("The kernel refused %s neither used nor announced: %s.", which, reason),
		refusalAdvice(reason) + " shinar keeps trying."}
}

// KernelWriteFailed is for a failure that cannot be laid to one route, such as
// that of a rule or a removal.
func KernelWriteFailed(reason string) Attention {
	return Attention{KindRouteRefused, "kernel",
		"The kernel refused a change, so some packets may go the wrong way: " + reason + ".",
		refusalAdvice(reason) + " shinar keeps trying."}
}

// refusalAdvice goes by the text of the error.
func refusalAdvice(reason string) string {
	reason = strings.ToLower(reason)
	switch {
	case strings.Contains(reason, "not permitted"):
		return "Run shinar as root, or with CAP_NET_ADMIN."
	case strings.Contains(reason, "comes first"):
		return "Remove the other route, or give it a worse metric than kernel_priority."
	case strings.Contains(reason, "exists"), strings.Contains(reason, "another owner"):
		return "Remove the other route that has the same prefix and metric, or change kernel_priority."
	case strings.Contains(reason, "memory"), strings.Contains(reason, "limit"), strings.Contains(reason, "too many"):
		return "Make room, or take fewer routes with an 'in' filter."
	case strings.Contains(reason, "not supported"), strings.Contains(reason, "policy routing"):
		return "Use a kernel with policy routing: CONFIG_IP_MULTIPLE_TABLES and CONFIG_IPV6_MULTIPLE_TABLES."
	}
	return "Check that any pref-src is an address of this router, and that the next hop is on the link."
}

// LimitReached is for a limit that has lately turned a newcomer away. The
// option is the one that raises it, if there is one.
func LimitReached(l Limit, option string) Attention {
	next := "Find the neighbour that floods this router, then filter it or require a key on its link."
	if option != "" {
		next = "Raise " + option + " if the network is that large. If not, filter the neighbour that floods this router."
	}
	return Attention{KindLimitReached, l.Name,
		fmt.Sprintf("The limit of %d %s was reached. What worked is kept, and newcomers are refused (%d so far).",
			l.Max, strings.ReplaceAll(l.Name, "_", " "), l.Refused),
		next}
}

// TooManyClients is for a socket that is full, and has turned a client away.
func TooManyClients(l Limit) Attention {
	item := LimitReached(l, "")
	item.NextStep = "Find the program that leaves its connections open: 'ss -txp' lists them."
	return item
}

// Clash is for another owner's use of a table or a rule priority in shinar's
// range. The subject is such as "table 5001" or "rule priority 5064".
func Clash(subject string) Attention {
	return Attention{KindClash, subject,
		"Another program uses it too, which may send packets the wrong way.",
		"See 'ip rule' and 'ip -6 rule', then move first_table_number or first_rule_priority to a free range."}
}

// Sysctl is for a kernel setting that lacks the value that routing needs.
func Sysctl(name, want string) Attention {
	cause := "Routing needs it to be " + want + ", and shinar may not set it."
	if strings.HasSuffix(name, ".forwarding") {
		cause += " Until then it announces only what leads to this router's own addresses."
	}
	return Attention{KindSysctl, name, cause,
		"Run 'sysctl -w " + name + "=" + want + "' where that is allowed."}
}

// ReloadFailed is for a file that the latest reload refused.
func ReloadFailed(file string, err error) Attention {
	first, _, _ := strings.Cut(err.Error(), "\n")
	return Attention{KindReloadFailed, file,
		"The last reload failed, so the configuration from before it still runs: " + strings.TrimSuffix(first, ".") + ".",
		"Mend what 'shinar check -c " + file + "' reports, then reload."}
}
