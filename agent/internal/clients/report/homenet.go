package report

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// Homenet is the whole house, as this router knows it from HNCP.
type Homenet struct {
	Enabled    bool                   `json:"enabled"`
	ID         string                 `json:"id,omitzero"` // this router's node id
	Routers    List[HomenetRouter]    `json:"routers"`
	Delegated  List[DelegatedPrefix]  `json:"delegated"`
	Links      List[HomenetLink]      `json:"links"`
	Neighbours List[HomenetNeighbour] `json:"neighbours"`
	Limits     List[Limit]            `json:"limits"`
	Traffic    Traffic                `json:"traffic"` // of HNCP
}

// HomenetRouter is known by its id. Names may repeat, or be missing.
type HomenetRouter struct {
	ID       string `json:"id"`
	Name     string `json:"name,omitzero"`
	Self     bool   `json:"self"`
	Software string `json:"software"`
}

// DelegatedPrefix is one that the house numbers its links from.
type DelegatedPrefix struct {
	Prefix    netip.Prefix     `json:"prefix"`
	Kind      string           `json:"kind"`   // isp or ula
	Router    string           `json:"router"` // the id of its publisher
	Uplink    string           `json:"uplink,omitzero"`
	State     PrefixState      `json:"state"`
	Valid     *Seconds         `json:"valid,omitzero"` // what is left, unless it is for ever
	Preferred *Seconds         `json:"preferred,omitzero"`
	DNS       List[netip.Addr] `json:"dns"`
}

// PrefixState says whether hosts use a prefix for new connections.
type PrefixState string

const (
	PrefixPreferred  PrefixState = "preferred"
	PrefixDeprecated PrefixState = "deprecated" // it has no way out
	PrefixPending    PrefixState = "pending"    // a /64 that other routers may yet object to
	PrefixLeaving    PrefixState = "leaving"    // a delegated prefix that is no longer published
)

// HomenetLink is a link anywhere in the house.
type HomenetLink struct {
	Kind     string           `json:"kind"` // lan or transit
	Ends     List[LinkEnd]    `json:"ends"`
	Prefixes List[LinkPrefix] `json:"prefixes"`
	// Without lists the delegated prefixes that have no /64 left for it.
	Without List[netip.Prefix] `json:"without"`
}

// LinkEnd is a router on a link. Other programs do not name their interfaces.
type LinkEnd struct {
	Router    string `json:"router"`
	Interface string `json:"interface,omitzero"`
}

// LinkPrefix is a link's share of a delegated prefix.
type LinkPrefix struct {
	Prefix    netip.Prefix `json:"prefix"`
	Delegated netip.Prefix `json:"delegated"`
	State     PrefixState  `json:"state"`
}

// HomenetNeighbour says which router has a link-local address.
type HomenetNeighbour struct {
	Interface string     `json:"interface"`
	Address   netip.Addr `json:"address"`
	Router    string     `json:"router"`
	Name      string     `json:"name,omitzero"`
}

// RouterName returns a router's name or, if that would not tell it from the
// others, its id.
func (h *Homenet) RouterName(id string) string {
	at := slices.IndexFunc(h.Routers, func(r HomenetRouter) bool { return r.ID == id })
	if at < 0 {
		return id
	}
	name := h.Routers[at].Name
	if slices.ContainsFunc(h.Routers, func(r HomenetRouter) bool { return r.Name == name && r.ID != id }) {
		return id
	}
	return cmp.Or(name, id)
}

// LinkName names a link by its ends, such as "attic:eth0 cellar:eth1".
func (h *Homenet) LinkName(l HomenetLink) string {
	var ends []string
	for _, e := range l.Ends {
		ends = append(ends, strings.TrimSuffix(h.RouterName(e.Router)+":"+e.Interface, ":"))
	}
	return strings.Join(ends, " ")
}

const (
	KindNoPrefixLeft  Kind = "no_prefix_left"
	KindHomenetFailed Kind = "homenet_failed"
)

// NoPrefixLeft is for a link that some delegated prefixes have no room for.
func NoPrefixLeft(name string, l HomenetLink) Attention {
	prefixes := strings.ReplaceAll(strings.Trim(fmt.Sprint(l.Without), "[]"), " ", " and ")
	cause := "No /64 of " + prefixes + " is left for this link"
	if l.Kind != "lan" {
		return Attention{KindNoPrefixLeft, name, cause + ", as LANs come first.",
			"A link between routers needs none: take 'assign' off it. If it has hosts, ask the ISP for a /56."}
	}
	return Attention{KindNoPrefixLeft, name, cause + ", so its hosts cannot use that ISP.",
		"Ask the ISP for a /56, or take 'assign' off another LAN. On OpenWrt, set 'ip6assign' to 64 on the gateway's LANs: " +
			"netifd keeps a /60 for each by default."}
}

// HomenetMute is for a link on which HNCP cannot be spoken.
func HomenetMute(iface string, err error) Attention {
	return Attention{KindHomenetFailed, iface,
		"HNCP cannot be sent here, so the routers on this link get no prefixes through this one: " + err.Error() + ".",
		"Stop any other Homenet daemon, such as hnetd, and let UDP port 8231 out through the firewall. shinar keeps trying."}
}

// NothingDelegated is for an uplink that carries IPv6 and brings the house no prefix.
func NothingDelegated(uplink string) Attention {
	return Attention{KindHomenetFailed, uplink,
		"This uplink has an IPv6 default route but no known prefix of /64 or more, so no LAN gets addresses from its ISP.",
		"Name the ISP's prefix in the uplink's 'source' option. On OpenWrt, see that wan6 is delegated one."}
}

// HomenetForgetful is for a state file that cannot be written.
func HomenetForgetful(path string, err error) Attention {
	return Attention{KindHomenetFailed, path,
		"The links' prefixes cannot be stored, so some may change at the next start: " + err.Error() + ".",
		"Make room, or set state_file to a place that can be written and outlasts a reboot. shinar keeps trying."}
}
