package oracle

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"testing"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"shinar/internal/testbed"
)

// A Packet is one that comes in to be forwarded.
type Packet struct {
	Dst, Src netip.Addr
	In       string
	Mark     uint32
}

// A Fate is what the kernel does with a packet: a gateway, or else an error.
type Fate struct {
	Via netip.Addr
	Err unix.Errno
}

// A Rule is a policy routing rule, with the selectors that VPNs and multi-WAN programs use.
type Rule struct {
	Priority uint32
	Action   uint8
	Target   uint32 // a table, or the priority of a goto
	Shortest uint32 // one more than suppress_prefixlength
	Invert   bool
	Src, Dst netip.Prefix
	In       string
	Mark     uint32
}

// A Policy changes the rules of one family in a node, and looks packets up through them.
type Policy struct {
	t      testing.TB
	node   *testbed.Node
	conn   *netlink.Conn
	family uint8
}

// NewPolicy opens that of a node.
func NewPolicy(t testing.TB, node *testbed.Node, ipv4 bool) *Policy {
	p := &Policy{t: t, node: node, family: unix.AF_INET6}
	if ipv4 {
		p.family = unix.AF_INET
	}
	var err error
	node.Do(func() { p.conn, err = netlink.Dial(unix.NETLINK_ROUTE, nil) })
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { p.conn.Close() })
	return p
}

// Add adds a rule.
func (p *Policy) Add(r Rule) { p.change(unix.RTM_NEWRULE, r) }

// Delete deletes a rule that Add has added.
func (p *Policy) Delete(r Rule) { p.change(unix.RTM_DELRULE, r) }

func (p *Policy) change(kind netlink.HeaderType, r Rule) {
	header := []byte{p.family, byte(max(r.Dst.Bits(), 0)), byte(max(r.Src.Bits(), 0)), 0, 0, 0, 0, r.Action}
	var flags uint32
	if r.Invert {
		flags = unix.FIB_RULE_INVERT
	}
	attrs := netlink.NewAttributeEncoder()
	attrs.Uint32(unix.FRA_PRIORITY, r.Priority)
	attrs.Uint8(unix.FRA_PROTOCOL, unix.RTPROT_STATIC)
	switch r.Action {
	case unix.FR_ACT_TO_TBL:
		attrs.Uint32(unix.FRA_TABLE, r.Target)
	case unix.FR_ACT_GOTO:
		attrs.Uint32(unix.FRA_GOTO, r.Target)
	}
	if r.Shortest > 0 {
		attrs.Uint32(unix.FRA_SUPPRESS_PREFIXLEN, r.Shortest-1)
	}
	if r.Src.IsValid() {
		attrs.Bytes(unix.FRA_SRC, r.Src.Addr().AsSlice())
	}
	if r.Dst.IsValid() {
		attrs.Bytes(unix.FRA_DST, r.Dst.Addr().AsSlice())
	}
	if r.In != "" {
		attrs.String(unix.FRA_IIFNAME, r.In)
	}
	if r.Mark != 0 {
		attrs.Uint32(unix.FRA_FWMARK, r.Mark)
	}
	request := netlink.Header{Type: kind, Flags: netlink.Request | netlink.Acknowledge}
	if _, err := p.ask(request, binary.NativeEndian.AppendUint32(header, flags), attrs); err != nil {
		p.t.Fatalf("rule %+v: %v", r, err)
	}
}

func (p *Policy) ask(request netlink.Header, header []byte, attrs *netlink.AttributeEncoder) ([]byte, error) {
	body, err := attrs.Encode()
	if err != nil {
		return nil, err
	}
	replies, err := p.conn.Execute(netlink.Message{Header: request, Data: append(header, body...)})
	if err != nil {
		return nil, err
	}
	return replies[0].Data, nil
}

// Lookup asks the kernel for the fate of a packet.
func (p *Policy) Lookup(packet Packet) (fate Fate) {
	bits := byte(packet.Dst.BitLen())
	header := append([]byte{p.family, bits, bits}, make([]byte, unix.SizeofRtMsg-3)...)
	attrs := netlink.NewAttributeEncoder()
	attrs.Bytes(unix.RTA_DST, packet.Dst.AsSlice())
	attrs.Bytes(unix.RTA_SRC, packet.Src.AsSlice())
	attrs.Uint32(unix.RTA_IIF, uint32(p.node.Iface(packet.In).Index))
	attrs.Uint32(unix.RTA_MARK, packet.Mark)
	reply, err := p.ask(netlink.Header{Type: unix.RTM_GETROUTE, Flags: netlink.Request}, header, attrs)
	if errors.As(err, &fate.Err) {
		return fate
	}
	if err != nil {
		p.t.Fatal(err)
	}
	answer, err := netlink.NewAttributeDecoder(reply[unix.SizeofRtMsg:])
	if err != nil {
		p.t.Fatal(err)
	}
	for answer.Next() {
		if answer.Type() == unix.RTA_GATEWAY {
			fate.Via, _ = netip.AddrFromSlice(answer.Bytes())
		}
	}
	return fate
}

// Packets returns one for each cell of the space that random prefixes divide, each with a
// random mark and one of the links.
func (t *Table) Packets(links ...string) (packets []Packet) {
	for d := range 1 << dstBits {
		for s := range 2 << srcBits {
			dst, src := address(t.dsts, dstBits, d, 1), address(t.srcs[s%2], srcBits, s/2, 1)
			packets = append(packets, Packet{dst, src, links[t.Rand.IntN(len(links))], t.Rand.Uint32N(3)})
		}
	}
	return packets
}

// Rule returns a random rule before the main table's, which may select the link or look
// up one of the tables. Its priority lies before, among or after a daemon's own.
func (t *Table) Rule(link string, tables ...uint32) Rule {
	r := Rule{Action: unix.FR_ACT_TO_TBL, Target: tables[t.Rand.IntN(len(tables))]}
	r.Priority = []uint32{1000, 5010, 5100, 32760}[t.Rand.IntN(4)] + t.Rand.Uint32N(6)
	for range t.Rand.IntN(3) {
		switch t.Rand.IntN(4) {
		case 0:
			r.Mark = 1 + t.Rand.Uint32N(2)
		case 1:
			r.In = link
		case 2:
			r.Src = t.within(t.srcs[t.Rand.IntN(2)], srcBits, 0).Masked()
		case 3:
			r.Dst = t.within(t.dsts, dstBits, 0).Masked()
		}
		r.Invert = t.Rand.IntN(4) == 0
	}
	switch t.Rand.IntN(10) {
	case 0:
		r.Action, r.Target = unix.FR_ACT_PROHIBIT, 0
	case 1:
		r.Action, r.Target = unix.FR_ACT_GOTO, 32766
	case 2, 3:
		r.Shortest = 1
	}
	return r
}
