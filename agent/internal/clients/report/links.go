package report

import "net/netip"

// Interfaces lists the configured interfaces, by name, then the absent ones.
type Interfaces struct {
	Interfaces List[Interface] `json:"interfaces"`
}

// Interface is a link that Babel is configured on. It never holds a secret.
type Interface struct {
	Name           string         `json:"name"`                // the device, or the configured name while there is none
	Configured     string         `json:"configured,omitzero"` // the pattern or netifd name, if it differs
	State          InterfaceState `json:"state"`
	Age            Seconds        `json:"age"`           // time in this state
	Type           string         `json:"type,omitzero"` // wired, wireless or tunnel
	LinkLocal      netip.Addr     `json:"link_local,omitzero"`
	IPv4           netip.Addr     `json:"ipv4,omitzero"`
	MTU            int            `json:"mtu,omitzero"`
	RxCost         uint16         `json:"rxcost"`
	HelloInterval  Seconds        `json:"hello_interval"`
	UpdateInterval Seconds        `json:"update_interval"`
	Keys           List[string]   `json:"key_ids"`
	Neighbours     int            `json:"neighbours"`
	Counters       Traffic        `json:"counters"`

	SendError string     `json:"send_error,omitzero"` // why the latest Hello could not be sent
	Rejected  *Rejection `json:"rejected,omitzero"`   // set for a few Hello intervals after the event
}

// InterfaceState says whether Babel runs on an interface, or why not.
type InterfaceState string

const (
	InterfaceUp          InterfaceState = "up"
	InterfacePassive     InterfaceState = "passive"
	InterfaceNoLinkLocal InterfaceState = "no_link_local"
	InterfaceNoCarrier   InterfaceState = "no_carrier"
	InterfaceDown        InterfaceState = "down"
	InterfaceAbsent      InterfaceState = "absent" // the name resolves to no device
)

// Rejection is the latest packet that failed the MAC test of RFC 8967.
type Rejection struct {
	From   netip.Addr `json:"from"`
	Signed bool       `json:"signed"` // it had a MAC, by none of our keys
}

// Neighbours lists the routers heard, by interface and address.
type Neighbours struct {
	Neighbours List[Neighbour] `json:"neighbours"`
}

// Neighbour is known by its address and interface together: one link-local
// address may be in use on several links.
type Neighbour struct {
	Address      netip.Addr `json:"address"` // without a zone
	Interface    string     `json:"interface"`
	Name         string     `json:"name,omitzero"` // its host name, from Homenet
	Age          Seconds    `json:"age"`           // since it was first heard
	Reach        uint16     `json:"reach"`         // the last 16 multicast Hellos, the latest in the top bit
	UnicastReach uint16     `json:"unicast_reach"` // likewise
	RxCost       uint16     `json:"rxcost"`
	TxCost       uint16     `json:"txcost"`
	Cost         uint16     `json:"cost"`
	RTT          Seconds    `json:"rtt,omitzero"` // zero until measured
	RTTCost      uint16     `json:"rtt_cost"`
}
