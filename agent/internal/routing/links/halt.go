package links

import (
	"net/netip"
	"slices"

	"shinar/kernel"
	"shinar/protocol/wire"
)

// lastResort loses to any route that can be forwarded.
const lastResort wire.Metric = 0x7000

// A halt keeps a link from attracting packets that the kernel would not forward.
type halt struct {
	ipv4, ipv6 bool
	own        []netip.Addr // the router's, which need no forwarding
}

func haltOf(l Link, found []kernel.Link) halt {
	h := halt{ipv4: l.Halt.IPv4 != "", ipv6: l.Halt.IPv6 != ""}
	if h.ipv4 || h.ipv6 {
		for _, device := range found {
			h.own = append(h.own, Link{Link: device}.UsableAddresses()...)
		}
	}
	return h
}

func (h halt) equal(other halt) bool {
	return h.ipv4 == other.ipv4 && h.ipv6 == other.ipv6 && slices.Equal(h.own, other.own)
}

// cost is added to the metric with which a destination is announced.
func (h halt) cost(dst netip.Prefix) wire.Metric {
	halted := h.ipv6
	if dst.Addr().Is4() {
		halted = h.ipv4
	}
	switch {
	case !halted:
		return 0
	case dst.Bits() == 0 || !slices.ContainsFunc(h.own, dst.Contains):
		return wire.Infinity
	case dst.IsSingleIP():
		return 0
	}
	return lastResort // it may be the only way to this router
}
