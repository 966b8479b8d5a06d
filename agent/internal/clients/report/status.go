package report

import "net/netip"

// Status is the state of the router as a whole.
type Status struct {
	Version    string            `json:"version"`
	Host       string            `json:"host"`
	RouterID   RouterID          `json:"router_id"`
	Seqno      uint16            `json:"seqno"`
	Uptime     Seconds           `json:"uptime"`
	ConfigFile string            `json:"config_file,omitzero"`
	Forwarding Forwarding        `json:"forwarding"`
	Counts     Counts            `json:"counts"`
	Limits     List[Limit]       `json:"limits"`
	Counters   Counters          `json:"counters"`
	Homenet    bool              `json:"homenet,omitzero"` // HNCP runs
	Uplinks    List[Uplink]      `json:"uplinks"`
	Sources    List[Source]      `json:"sources"`
	Deprecated List[Deprecation] `json:"deprecated"`
	Attention  List[Attention]   `json:"attention"`
}

// Forwarding says how each family's source-specific routes are installed.
type Forwarding struct {
	IPv6 Mode `json:"ipv6"`
	IPv4 Mode `json:"ipv4"`
	// IPv6ZonesCopied means that IPv6 conflict zones copy the next hop, because the
	// kernel's throw routes are unsafe.
	IPv6ZonesCopied bool `json:"ipv6_zones_copied,omitzero"`
}

// Mode is a way to make the kernel forward destination-first.
type Mode string

const (
	ModeSubtrees Mode = "subtrees" // the kernel's own source-specific routes
	ModeRules    Mode = "rules"    // a rule and a table for each source prefix
	ModeNone     Mode = "none"     // the kernel has neither, so source-specific routes are refused
)

// Counts are the sizes of the router's tables.
type Counts struct {
	Interfaces     int `json:"interfaces"`
	InterfacesUp   int `json:"interfaces_up"` // up or passive
	Neighbours     int `json:"neighbours"`
	Learnt         int `json:"routes_learnt"`
	Installed      int `json:"routes_installed"`
	Local          int `json:"routes_local"`
	Disambiguation int `json:"disambiguation_entries"`
}

// Limit is a bound on one kind of state.
type Limit struct {
	Name    string `json:"name"` // a plural noun in snake_case, such as source_prefixes
	Used    int    `json:"used"`
	Max     int    `json:"max"`
	Refused uint64 `json:"refused"` // newcomers turned away since the start
}

// Counters only grow while the daemon runs.
type Counters struct {
	Traffic
	KernelWrites  uint64 `json:"kernel_writes"`
	KernelErrors  uint64 `json:"kernel_errors"`
	KernelRepairs uint64 `json:"kernel_repairs"` // routes and rules put back after a change from outside
	Reloads       uint64 `json:"reloads"`
}

// Traffic counts Babel packets.
type Traffic struct {
	PacketsSent            uint64 `json:"packets_sent"`
	PacketsReceived        uint64 `json:"packets_received"`
	BytesSent              uint64 `json:"bytes_sent"`
	BytesReceived          uint64 `json:"bytes_received"`
	PacketsMalformed       uint64 `json:"packets_malformed"`
	PacketsUnauthenticated uint64 `json:"packets_unauthenticated"`
	SendErrors             uint64 `json:"send_errors"`
}

// Uplink is a link to an ISP whose default routes are announced while it works.
type Uplink struct {
	Name    string             `json:"name"` // as configured
	Device  string             `json:"device,omitzero"`
	State   UplinkState        `json:"state"`
	Sources List[netip.Prefix] `json:"sources"` // of its default routes
	Checks  List[netip.Addr]   `json:"checks"`  // echo targets
	// NeverAnswered says of a dark uplink that its targets have not answered yet.
	NeverAnswered bool `json:"never_answered,omitzero"`
}

// UplinkState says whether an uplink is announced, or why not.
type UplinkState string

const (
	UplinkUp       UplinkState = "up"
	UplinkChecking UplinkState = "checking" // waiting for enough answers
	UplinkDark     UplinkState = "dark"     // its checks go unanswered
	UplinkDown     UplinkState = "down"     // no device, carrier or default route
)

// Source is a source prefix in use, and the way that its packets leave for the
// Internet. ::/0 and 0.0.0.0/0 stand for all other sources, and are listed when
// they have a default route.
type Source struct {
	Prefix netip.Prefix `json:"prefix"`
	Table  uint32       `json:"table,omitzero"` // with ModeRules
	Exit   *Route       `json:"exit,omitzero"`  // the default route from Prefix, local or selected
}
