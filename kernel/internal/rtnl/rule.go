package rtnl

import (
	"errors"
	"net/netip"

	"golang.org/x/sys/unix"

	"shinar/kernel/internal/fib"
)

// A Rule is a rule as the kernel tells it.
type Rule struct {
	fib.Rule
	IPv4 bool
	// Protocol is -1 if the kernel is too old to record it.
	Protocol int
	// Selective means that it looks at more of a packet than its addresses.
	Selective bool
}

const sizeofRuleHeader = 12

// parseRule decodes a rule.
func parseRule(body []byte) (r Rule, ok bool) {
	if len(body) < sizeofRuleHeader || body[0] != unix.AF_INET && body[0] != unix.AF_INET6 {
		return r, false
	}
	r.IPv4, r.Protocol, r.Selective = body[0] == unix.AF_INET, -1, body[3] != 0
	r.Action, r.Invert = fib.Action(body[7]), native.Uint32(body[8:])&unix.FIB_RULE_INVERT != 0
	var src netip.Addr
	table, target := uint32(body[4]), uint32(0)
	for kind, v := range attributes(body[sizeofRuleHeader:]) {
		switch kind {
		case unix.FRA_SRC:
			src = v.addr()
		case unix.FRA_PRIORITY:
			r.Priority = v.uint32()
		case unix.FRA_TABLE:
			table = v.uint32()
		case unix.FRA_GOTO:
			target = v.uint32()
		case unix.FRA_PROTOCOL:
			if len(v) == 1 {
				r.Protocol = int(v[0])
			}
		case unix.FRA_SUPPRESS_PREFIXLEN, unix.FRA_SUPPRESS_IFGROUP:
			r.Selective = r.Selective || v.index() != -1
		case unix.FRA_DST, unix.FRA_PAD:
		default:
			r.Selective = true
		}
	}
	if r.Target = table; r.Action == fib.Goto {
		r.Target = target
	}
	if body[2] != 0 {
		r.Src = prefixOf(body[0], src, body[2])
	}
	if r.Selective || body[1] != 0 {
		r.Extra = string(body)
	}
	return r, true
}

// Rules returns the rules of a family: none, if the kernel cannot have any.
func (c *Conn) Rules(ipv4 bool) (rules []Rule, err error) {
	err = c.dump(unix.RTM_GETRULE, family(ipv4), sizeofRuleHeader, func() { rules = nil }, func(m Message) {
		if r, ok := parseRule(m.Body); ok && r.IPv4 == ipv4 {
			rules = append(rules, r)
		}
	})
	if errors.Is(err, unix.EAFNOSUPPORT) || errors.Is(err, unix.EOPNOTSUPP) {
		return nil, nil
	}
	return rules, err
}

// WriteRule adds or deletes a rule of ours.
func (c *Conn) WriteRule(op fib.Op, r Rule) error {
	b := appendHeader(nil, unix.RTM_NEWRULE, unix.NLM_F_ACK|unix.NLM_F_CREATE|unix.NLM_F_EXCL)
	if op == fib.Delete {
		b = appendHeader(nil, unix.RTM_DELRULE, unix.NLM_F_ACK)
	}
	err := c.execute(appendRule(b, r), nil)
	if harmless(op, err) {
		return nil
	}
	return err
}

func appendRule(b []byte, r Rule) []byte {
	if r.Extra != "" {
		return append(b, r.Extra...)
	}
	var flags uint32
	if r.Invert {
		flags = unix.FIB_RULE_INVERT
	}
	b = append(b, family(r.IPv4), 0, prefixLength(r.Src), 0, unix.RT_TABLE_UNSPEC, 0, 0, uint8(r.Action))
	b = native.AppendUint32(b, flags)
	b = appendPrefix(b, unix.FRA_SRC, r.Src)
	b = appendUint32(b, unix.FRA_PRIORITY, r.Priority)
	switch r.Action {
	case fib.Lookup:
		b = appendUint32(b, unix.FRA_TABLE, r.Target)
	case fib.Goto:
		b = appendUint32(b, unix.FRA_GOTO, r.Target)
	}
	return appendAttribute(b, unix.FRA_PROTOCOL, []byte{fib.Protocol})
}
