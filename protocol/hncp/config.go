package hncp

import (
	"net/netip"
	"slices"
	"time"

	"shinar/protocol"
	"shinar/protocol/hncp/internal/assign"
	"shinar/protocol/hncp/internal/tlv"
)

// Port is HNCP's UDP port.
const Port = 8231

// Group returns HNCP's multicast group.
func Group() netip.Addr { return netip.AddrFrom16([16]byte{0xff, 0x02, 15: 0x11}) }

// A NodeID names a router. Its text is eight hexadecimal digits.
type NodeID = tlv.NodeID

// Config is all that a router knows of itself.
type Config struct {
	Name    string
	Version string
	Links   []Link

	// Delegations are the prefixes of our own uplinks.
	Delegations []Delegation

	// ULA, if valid, is the prefix that we propose as the house's.
	ULA netip.Prefix

	// Reserved are in use on this router, so no link may be numbered from them.
	Reserved []netip.Prefix
}

// A Link is an interface that is ready for use.
type Link struct {
	Index int
	Name  string // unique, and the same after a reboot

	// LinkLocal is where we speak HNCP from. A link without one is a LAN of
	// hosts: HNCP is neither sent nor heard on it, and it is served first.
	LinkLocal netip.Addr

	// Assign gives the link a /64 from each delegated prefix.
	Assign bool

	// Fixed are addresses that the router has on the link by another's doing.
	// The /64 of each counts as the link's.
	Fixed []netip.Addr

	Keys                []protocol.MACKey
	AcceptBadSignatures bool
}

// A Delegation is a prefix to number links from. A lifetime that never ends is
// protocol.Never.
type Delegation struct {
	Prefix                     netip.Prefix
	Uplink                     string
	ValidUntil, PreferredUntil time.Duration
	DNS                        []netip.Addr
}

// An Assignment is a /64 that is ready for use on one of our links.
type Assignment struct {
	Index   int
	Prefix  netip.Prefix
	Address netip.Addr // ours in Prefix
	Fixed   bool       // Address is one of Link.Fixed
	From    Delegated
}

// A Packet is the payload of a UDP datagram. Its addresses have no zone.
type Packet struct {
	Interface int
	From, To  netip.AddrPort
	Data      []byte
}

// State is what keeps a router from renumbering when it starts again. It is
// meant to be stored as JSON, and changes only when a link gets a new /64, the
// house a new ULA, or the router a new id.
type State struct {
	ID    NodeID        `json:"id"`
	ULA   ulaState      `json:"ula"`
	Picks assign.Memory `json:"picks"`
}

// Equal reports whether there is no need to store t in place of s.
func (s State) Equal(t State) bool {
	return s.ID == t.ID && s.ULA == t.ULA && slices.Equal(s.Picks, t.Picks)
}

// A Limit is a bound on what neighbours can make us remember.
type Limit struct {
	Name      string
	Used, Max int
	Refused   uint64
}
