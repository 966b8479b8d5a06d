package tlv

import (
	"bytes"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode"

	"shinar/internal/order"
)

// Software begins the user agent of the nodes whose private TLVs are ours.
const Software = "shinar"

// maxText bounds a name or a user agent, in octets.
const maxText = 63

// NodeData is what we understand of the data that a node publishes.
type NodeData struct {
	Peers      []Peer
	KeepAlives []KeepAlive

	// UserAgent is empty if the node publishes no HNCP-Version. So are all the
	// fields below, then (RFC 7788 section 4).
	UserAgent   string
	Connections []Connection
	Assigned    []Assigned
	Name        string
	Address     Address // where Name points; written, but never read

	Links   []Link
	ULARank uint32 // of the ULA among Connections
}

// A Peer says that the publisher's endpoint Local has heard from Remote.
type Peer struct {
	Remote Endpoint
	Local  EndpointID
}

// A KeepAlive is the interval of one endpoint or, for endpoint 0, of the rest.
type KeepAlive struct {
	Endpoint EndpointID
	Interval time.Duration
}

// Assigned is a prefix on one of the publisher's links or, with endpoint 0, a
// prefix that it has taken for something else.
type Assigned struct {
	Endpoint EndpointID
	Priority uint8
	Prefix   netip.Prefix
}

// An Address is one that the publisher has on a link.
type Address struct {
	Endpoint EndpointID
	Addr     netip.Addr
}

// A Link describes an endpoint, so that any router can draw the whole house.
type Link struct {
	Endpoint    EndpointID
	Name        string
	Assign, LAN bool
}

const (
	flagAssign = 1 << iota
	flagLAN
)

// IsOurs reports whether the publisher runs this program.
func (d *NodeData) IsOurs() bool { return strings.HasPrefix(d.UserAgent, Software) }

// ParseNodeData takes what is well formed, in any order, and skips the rest.
// IPv4 prefixes are skipped too. The result does not refer to b.
func ParseNodeData(b []byte) NodeData {
	var d NodeData
	for t, v := range all(b) {
		switch {
		case t == typePeer && len(v) >= 12:
			d.Peers = append(d.Peers, Peer{parseEndpoint(v), EndpointID(be.Uint32(v[8:]))})
		case t == typeKeepAlive && len(v) >= 8:
			interval := time.Duration(be.Uint32(v[4:])) * time.Millisecond
			d.KeepAlives = append(d.KeepAlives, KeepAlive{EndpointID(be.Uint32(v)), interval})
		case t == typeVersion && len(v) >= 4:
			d.UserAgent = text(v[4:])
			if d.UserAgent == "" {
				d.UserAgent = "unknown"
			}
		}
	}
	if d.UserAgent != "" {
		d.parseHNCP(b)
	}
	return d
}

func (d *NodeData) parseHNCP(b []byte) {
	for t, v := range all(b) {
		switch {
		case t == typeConnection:
			if c := parseConnection(v, d.IsOurs()); len(c.Prefixes) > 0 {
				d.Connections = append(d.Connections, c)
			}
		case t == typeAssigned && len(v) >= 6:
			if prefix, _ := parsePrefix(v[5:]); prefix.IsValid() {
				d.Assigned = append(d.Assigned, Assigned{EndpointID(be.Uint32(v)), v[4] & 0x0f, prefix})
			}
		case t == typeName && len(v) >= 17 && len(v) >= 17+int(v[16]):
			d.Name = text(v[17:][:v[16]])
		case t == typeLink && len(v) >= 5 && d.IsOurs():
			d.Links = append(d.Links, Link{EndpointID(be.Uint32(v)), text(v[5:]), v[4]&flagAssign != 0, v[4]&flagLAN != 0})
		case t == typeULARank && len(v) >= 4 && d.IsOurs():
			d.ULARank = be.Uint32(v)
		}
	}
}

// text makes what a stranger wrote fit for a terminal and a log.
func text(b []byte) string {
	return strings.Map(func(r rune) rune {
		if r == unicode.ReplacementChar || !unicode.IsPrint(r) {
			return -1
		}
		return r
	}, string(b[:min(len(b), maxText)]))
}

// parsePrefix reads a length and that many bits, and returns how many octets
// they took. The prefix is invalid if it is truncated or IPv4.
func parsePrefix(v []byte) (netip.Prefix, int) {
	bits := int(v[0])
	end := 1 + (bits+7)/8
	if bits > 128 || end > len(v) {
		return netip.Prefix{}, 0
	}
	var octets [16]byte
	copy(octets[:], v[1:end])
	addr := netip.AddrFrom16(octets)
	if addr.Is4In6() {
		return netip.Prefix{}, 0
	}
	return netip.PrefixFrom(addr, bits).Masked(), end
}

func appendPrefix(b []byte, p netip.Prefix) []byte {
	return append(append(b, byte(p.Bits())), p.Addr().AsSlice()[:(p.Bits()+7)/8]...)
}

// Encode returns d's TLVs in ascending order (RFC 7787 section 7.2.3). Those
// that would take it past limit octets are left out, and counted.
func (d *NodeData) Encode(limit int) (b []byte, omitted int) {
	var tlvs [][]byte
	add := func(t Type, value []byte) { tlvs = append(tlvs, Append(nil, t, value)) }
	for _, p := range d.Peers {
		add(typePeer, words(uint32(p.Remote.Node), uint32(p.Remote.ID), uint32(p.Local)))
	}
	for _, k := range d.KeepAlives {
		add(typeKeepAlive, words(uint32(k.Endpoint), uint32(k.Interval.Milliseconds())))
	}
	if d.UserAgent != "" {
		d.encodeHNCP(add)
	}
	order.Sort(tlvs, bytes.Compare)
	for _, tlv := range slices.CompactFunc(tlvs, bytes.Equal) {
		if len(b)+len(tlv) > limit || len(tlv) > math.MaxUint16 {
			omitted++
			continue
		}
		b = append(b, tlv...)
	}
	return b, omitted
}

func (d *NodeData) encodeHNCP(add func(Type, []byte)) {
	add(typeVersion, append(words(0), text([]byte(d.UserAgent))...)) // we offer none of the four services
	for _, c := range d.Connections {
		add(typeConnection, c.encode())
	}
	for _, a := range d.Assigned {
		add(typeAssigned, appendPrefix(append(words(uint32(a.Endpoint)), a.Priority), a.Prefix))
	}
	addr := d.Address.Addr.As16()
	if d.Address.Addr.IsValid() {
		add(typeAddress, append(words(uint32(d.Address.Endpoint)), addr[:]...))
	}
	if name := text([]byte(d.Name)); name != "" {
		add(typeName, append(append(addr[:], byte(len(name))), name...))
	}
	for _, l := range d.Links {
		var flags byte
		if l.Assign {
			flags |= flagAssign
		}
		if l.LAN {
			flags |= flagLAN
		}
		add(typeLink, append(append(words(uint32(l.Endpoint)), flags), text([]byte(l.Name))...))
	}
	if d.ULARank != 0 {
		add(typeULARank, words(d.ULARank))
	}
}
