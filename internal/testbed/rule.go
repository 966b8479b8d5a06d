package testbed

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// A Rule is a policy routing rule.
type Rule struct {
	Priority int
	Src      netip.Prefix // gives the family too, so "from all" is ::/0 or 0.0.0.0/0
	Iif      string
	Mark     int
	Table    int // 0 for a rule that drops the packet
	Proto    int
}

func (r Rule) String() string {
	return fmt.Sprintf("%d: from %v", r.Priority, r.Src) +
		field("iif", r.Iif) + field("fwmark", r.Mark) + field("lookup", r.Table) + field("proto", r.Proto)
}

// AddRule adds a rule.
func (n *Node) AddRule(r Rule) {
	n.t.Helper()
	n.change("rule "+r.String(), unix.RTM_NEWRULE, netlink.Create, r.encode())
}

// DelRules deletes rules. One that is gone already is no error.
func (n *Node) DelRules(rules ...Rule) {
	n.t.Helper()
	for _, r := range rules {
		if _, err := n.conn.Execute(message(unix.RTM_DELRULE, netlink.Acknowledge, r.encode())); !isGone(err) {
			n.must(err, "rule "+r.String())
		}
	}
}

func isGone(err error) bool { return errors.Is(err, unix.ESRCH) || errors.Is(err, unix.ENOENT) }

func (r Rule) encode() []byte {
	action := byte(unix.FR_ACT_TO_TBL)
	if r.Table == 0 {
		action = unix.FR_ACT_BLACKHOLE
	}
	b := []byte{family(r.Src.Addr()), 0, byte(r.Src.Bits()), 0, 0, 0, 0, action, 0, 0, 0, 0}
	b = append(b, attr(unix.FRA_PRIORITY, u32(r.Priority))...)
	b = append(b, attr(unix.FRA_TABLE, u32(r.Table))...)
	b = append(b, attr(unix.FRA_PROTOCOL, []byte{byte(r.Proto)})...)
	if r.Src.Bits() > 0 {
		b = append(b, attr(unix.FRA_SRC, r.Src.Addr().AsSlice())...)
	}
	if r.Iif != "" {
		b = append(b, attr(unix.FRA_IIFNAME, cstring(r.Iif))...)
	}
	if r.Mark != 0 {
		b = append(b, attr(unix.FRA_FWMARK, u32(r.Mark))...)
	}
	return b
}

// Rules returns the rules of both families.
func (n *Node) Rules() []Rule {
	n.t.Helper()
	var rules []Rule
	for _, b := range n.dumpBothFamilies(unix.RTM_GETRULE) {
		a := parseAttrs(b[unix.SizeofRtMsg:])
		r := Rule{
			Priority: a.int(unix.FRA_PRIORITY),
			Src:      a.prefix(unix.FRA_SRC, b[2]),
			Iif:      a.string(unix.FRA_IIFNAME),
			Mark:     a.int(unix.FRA_FWMARK),
			Table:    a.int(unix.FRA_TABLE),
		}
		if !r.Src.IsValid() {
			r.Src = everything(b[0])
		}
		if proto := a[unix.FRA_PROTOCOL]; proto != nil {
			r.Proto = int(proto[0])
		}
		rules = append(rules, r)
	}
	return rules
}
