package protocol

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"shinar/protocol/internal/mac"
	"shinar/protocol/wire"
)

// Config holds what applies to a Router as a whole.
type Config struct {
	RouterID wire.RouterID

	// Group and Port are where multicast packets go. They default to Babel's.
	Group netip.Addr
	Port  uint16

	// SmoothingHalfLife is how fast the smoothed metric follows the real one
	// (RFC 8966 appendix A.3). Zero turns hysteresis off.
	SmoothingHalfLife time.Duration

	// V4ViaV6 says that the kernel takes IPv4 routes with IPv6 next hops.
	V4ViaV6 bool

	// ReflectMetric makes a new metric a Change, as a new next hop is.
	ReflectMetric bool

	Limits Limits
}

// Limits bound what neighbours can make a Router remember. Zero is no limit.
type Limits struct {
	Routes         int
	SourcePrefixes int
	Neighbours     int // on each interface
}

// Interface describes a link that is ready for Babel.
type Interface struct {
	Index     int
	LinkLocal netip.Addr
	IPv4      netip.Addr // our next hop for IPv4 routes, if there is one
	MTU       int

	Cost           wire.Metric // the rxcost of a neighbour heard without loss
	LinkQuality    bool        // use ETX, not 2-out-of-3
	SplitHorizon   bool
	HelloInterval  time.Duration
	UpdateInterval time.Duration

	// ProbeInterval, unless zero, is how often the neighbours that carry
	// traffic are asked for an Acknowledgment. One that stays silent for seven
	// such intervals is given up.
	ProbeInterval time.Duration

	Unicast           bool // send all but multicast Hellos to each neighbour
	ProbeMTU          bool // pad Hellos to the MTU
	V4ViaV6           bool // announce IPv4 routes even with no IPv4 address
	RFC6126Compatible bool // send no Unicast Hello and no mandatory sub-TLV
	LegacySources     bool // carry source prefixes in TLVs 13 to 15

	// The delay metric of RFC 9616. RTTDecay is a sample's weight, out of 256.
	Timestamps     bool
	RTTMin, RTTMax time.Duration
	RTTDecay       int
	MaxRTTPenalty  wire.Metric

	Keys                []MACKey
	AcceptBadSignatures bool

	// Filter may be nil. Routes are filtered afresh when it is replaced by a
	// value that differs by ==, and its answers must not change otherwise.
	Filter Filter
}

// A Filter is the routing policy of one interface.
type Filter interface {
	// In returns what to add to the metric of a route that a neighbour offers.
	// Infinity keeps the route from being selected.
	In(key wire.Key, id wire.RouterID, neighbour netip.Addr) wire.Metric

	// Out returns what to add to the metric of a route that we announce.
	// Infinity keeps it from being announced.
	Out(key wire.Key, id wire.RouterID) wire.Metric
}

type allowAll struct{}

func (allowAll) In(wire.Key, wire.RouterID, netip.Addr) wire.Metric { return 0 }
func (allowAll) Out(wire.Key, wire.RouterID) wire.Metric            { return 0 }

// A MACKey is a key for RFC 8967.
type MACKey struct {
	Algorithm Algorithm
	Secret    []byte
}

// An Algorithm is a way to compute a MAC.
type Algorithm uint8

// The algorithms of RFC 8967 section 4.1.
const (
	HMACSHA256 Algorithm = iota
	BLAKE2s128
)

// Why Receive drops a packet on an interface that has keys.
var (
	ErrUnsigned   = mac.ErrUnsigned
	ErrWrongKey   = mac.ErrWrongKey
	ErrReplayed   = mac.ErrReplayed
	ErrChallenged = mac.ErrChallenged
)

// maxKeys keeps the MACs from filling the smallest packet.
const maxKeys = 8

// validate checks c and returns its keys, ready for use.
func (c *Interface) validate() ([]mac.Key, error) {
	switch {
	case !c.LinkLocal.Is6() || !c.LinkLocal.IsLinkLocalUnicast():
		return nil, errors.New("no IPv6 link-local address")
	case c.HelloInterval <= 0 || c.UpdateInterval <= 0 || c.Cost == 0:
		return nil, errors.New("the cost and the intervals must be positive")
	case len(c.Keys) > maxKeys:
		return nil, fmt.Errorf("more than %d keys", maxKeys)
	}
	var keys []mac.Key
	for _, k := range c.Keys {
		prepare := mac.HMACSHA256
		if k.Algorithm == BLAKE2s128 {
			prepare = mac.BLAKE2s128
		}
		key, err := prepare(k.Secret)
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	return keys, nil
}

// carries reports whether the link's packet format has room for k.
func (c *Interface) carries(k wire.Key) bool {
	return !k.IsSpecific() || c.LegacySources || !c.RFC6126Compatible
}

func (c *Interface) hasUnicastHellos() bool { return !c.RFC6126Compatible && !c.LegacySources }

// unicastsIHUs reports whether IHUs go to each neighbour. With timestamps they
// can go only where a Hello does (RFC 9616 section 3.2).
func (c *Interface) unicastsIHUs() bool { return c.Unicast && (c.hasUnicastHellos() || !c.Timestamps) }

// nextHop returns the next hop that we announce for k, if we have one
// (RFC 9229 section 2.1).
func (c *Interface) nextHop(k wire.Key) netip.Addr {
	viaIPv6 := !c.IPv4.IsValid() && c.V4ViaV6 && !c.LegacySources
	if k.Dst.Addr().Is4() && !viaIPv6 {
		return c.IPv4
	}
	return c.LinkLocal
}

// exportCost returns what announcing a route here adds to its metric, or
// Infinity if it cannot be announced.
func (c *Interface) exportCost(k wire.Key, id wire.RouterID) wire.Metric {
	if !c.carries(k) || !c.nextHop(k).IsValid() {
		return wire.Infinity
	}
	return c.Filter.Out(k, id)
}
