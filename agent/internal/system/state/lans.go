package state

import (
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// LANs is what the daemon has done to the LANs' addresses, and why.
type LANs struct {
	// Sources are the source prefixes that have had a way out.
	Sources []Source `json:"sources,omitempty"`
	// Held are other owners' addresses that we have deprecated.
	Held []HeldAddress `json:"held,omitempty"`
	// Own are the addresses that we have added.
	Own []Address `json:"own,omitempty"`
	// Gateways are the other routers that hosts have their prefixes from.
	Gateways []Gateway `json:"gateways,omitempty"`
}

// A Source is a source prefix, and our own uplink for it, if any.
type Source struct {
	Prefix netip.Prefix `json:"prefix"`
	Uplink string       `json:"uplink,omitempty"`
}

// An Address is one of the router's, with the length of its subnet.
type Address struct {
	Ifindex int          `json:"ifindex"`
	Prefix  netip.Prefix `json:"prefix"`
}

// A HeldAddress has the lifetime to restore.
type HeldAddress struct {
	Address
	// PreferredUntil counts from the boot. The largest value is for ever.
	PreferredUntil time.Duration `json:"preferred_until"`
	// Stamp is the kernel's, of our own write. It is zero until that is seen.
	Stamp uint32 `json:"stamp,omitempty"`
}

// A Gateway is another router on a LAN, and the prefixes that it advertised.
type Gateway struct {
	Ifindex  int            `json:"ifindex"`
	Addr     netip.Addr     `json:"address"`
	Prefixes []netip.Prefix `json:"prefixes"`
	Dead     bool           `json:"dead,omitempty"`
}

// SinceBoot reads the clock that one process shares with the next.
func SinceBoot() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // every kernel has it
	return time.Duration(now.Nano())
}
