package rtnl

import (
	"errors"
	"math"
	"net/netip"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"shinar/kernel/internal/fib"
)

// A Rule is a rule as the kernel tells it.
type Rule struct {
	fib.Rule
	IPv4 bool
	// Protocol is -1 if the kernel is too old to record it, and the rule lacks our mark.
	Protocol int
}

// ownRuleFlag marks our rules before Linux 4.17, which brought FRA_PROTOCOL. Those
// kernels give the flag no meaning, but keep it and list it.
const ownRuleFlag = 1 << 30

// parseRule decodes a rule, so that appendRule can write the same one again.
func parseRule(body []byte) (r Rule, ok bool) {
	h, attrs, ok := parseRouteHeader(body)
	if !ok || h.family != unix.AF_INET && h.family != unix.AF_INET6 {
		return Rule{}, false
	}
	r.IPv4, r.Protocol, r.TOS = h.family == unix.AF_INET, -1, h.tos
	r.Action, r.Invert = fib.Action(h.kind), h.flags&unix.FIB_RULE_INVERT != 0
	if h.flags&ownRuleFlag != 0 {
		r.Protocol = fib.Protocol
	}
	if r.Action == fib.Lookup {
		r.Target = uint32(h.table)
	}
	var src, dst netip.Addr
	for kind, v := range Attributes(attrs) {
		switch kind {
		case unix.FRA_SRC:
			src = v.addr()
		case unix.FRA_DST:
			dst = v.addr()
		default:
			r.parseAttribute(kind, v)
		}
	}
	if h.srcBits != 0 {
		r.Src = prefixOf(h.family, src, h.srcBits)
	}
	if h.dstBits != 0 {
		r.Dst = prefixOf(h.family, dst, h.dstBits)
	}
	return r, true
}

func (r *Rule) parseAttribute(kind uint16, v value) {
	const unset = math.MaxUint32
	switch kind {
	case unix.FRA_PAD:
	case unix.FRA_PRIORITY:
		r.Priority = v.uint32()
	case unix.FRA_TABLE:
		if r.Action == fib.Lookup {
			r.Target = v.uint32()
		}
	case unix.FRA_GOTO:
		if r.Action == fib.Goto {
			r.Target = v.uint32()
		}
	case unix.FRA_PROTOCOL:
		if len(v) == 1 {
			r.Protocol = int(v[0])
		}
	case unix.FRA_IIFNAME:
		r.In = unix.ByteSliceToString(v)
	case unix.FRA_OIFNAME:
		r.Out = unix.ByteSliceToString(v)
	case unix.FRA_FWMARK:
		r.Mark = v.uint32()
	case unix.FRA_FWMASK:
		r.Mask = v.uint32()
	case unix.FRA_SUPPRESS_PREFIXLEN:
		if v.index() >= 0 {
			r.Shortest = uint8(min(v.uint32()+1, math.MaxUint8))
		}
	case unix.FRA_SUPPRESS_IFGROUP:
		if v.uint32() != unset {
			r.Extra += string(AppendAttribute(nil, kind, v))
		}
	default:
		r.Extra += string(AppendAttribute(nil, kind, v))
	}
}

// appendRule appends the body of a request about a rule of ours.
func appendRule(b []byte, r Rule, flags uint32) []byte {
	h := routeHeader{
		family: family(r.IPv4), dstBits: prefixLength(r.Dst), srcBits: prefixLength(r.Src),
		tos: r.TOS, kind: uint8(r.Action), flags: flags,
	}
	if r.Invert {
		h.flags |= unix.FIB_RULE_INVERT
	}
	b = h.appendTo(b)
	b = appendPrefix(b, unix.FRA_SRC, r.Src)
	b = appendPrefix(b, unix.FRA_DST, r.Dst)
	b = appendUint32(b, unix.FRA_PRIORITY, r.Priority)
	switch r.Action {
	case fib.Lookup:
		b = appendUint32(b, unix.FRA_TABLE, r.Target)
	case fib.Goto:
		b = appendUint32(b, unix.FRA_GOTO, r.Target)
	}
	b = appendString(b, unix.FRA_IIFNAME, r.In)
	b = appendString(b, unix.FRA_OIFNAME, r.Out)
	if r.Mark != 0 || r.Mask != 0 {
		b = appendUint32(b, unix.FRA_FWMARK, r.Mark)
		b = appendUint32(b, unix.FRA_FWMASK, r.Mask)
	}
	if r.Shortest != 0 {
		b = appendUint32(b, unix.FRA_SUPPRESS_PREFIXLEN, uint32(r.Shortest-1))
	}
	b = append(b, r.Extra...)
	return AppendAttribute(b, unix.FRA_PROTOCOL, []byte{fib.Protocol})
}

// Rules returns the rules of a family in the kernel's order: none, if it cannot have any.
func (c *Conn) Rules(ipv4 bool) (rules []Rule, err error) {
	err = c.dump(unix.RTM_GETRULE, family(ipv4), unix.SizeofRtMsg, func() { rules = nil }, func(m Message) {
		if r, ok := parseRule(m.Body); ok && r.IPv4 == ipv4 {
			rules = append(rules, r)
		}
	})
	if unsupported(err) {
		return nil, nil
	}
	return rules, err
}

// unsupported reports whether a dump failed because the kernel has no such objects.
func unsupported(err error) bool {
	return errors.Is(err, unix.EAFNOSUPPORT) || errors.Is(err, unix.EOPNOTSUPP)
}

// WriteRule adds a rule of ours after all others of its priority, even if it has a
// twin there, or deletes the first that matches.
func (c *Conn) WriteRule(op fib.Op, r Rule) error {
	var flags uint32
	if c.release.before(4, 17) {
		flags = ownRuleFlag
	}
	m := request(unix.RTM_NEWRULE, netlink.Create, appendRule(nil, r, flags))
	if op == fib.Delete {
		m = request(unix.RTM_DELRULE, 0, m.Data)
	}
	if err := c.change(m); !harmless(op, err) {
		return err
	}
	return nil
}
