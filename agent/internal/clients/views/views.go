// Package views takes a read-only look at the daemon's parts, and writes the
// documents of package report. It runs in the loop.
package views

import (
	"net/netip"
	"time"

	"shinar/agent/internal/config"
	"shinar/agent/internal/routing/exits"
	"shinar/agent/internal/routing/flows"
	"shinar/agent/internal/routing/forwarding"
	"shinar/agent/internal/routing/homenet"
	"shinar/agent/internal/routing/identity"
	"shinar/agent/internal/routing/lans"
	"shinar/agent/internal/routing/limits"
	"shinar/agent/internal/routing/links"
	"shinar/agent/internal/routing/origins"
	"shinar/agent/internal/routing/transport"
	"shinar/agent/internal/routing/uplink"
	"shinar/kernel"
	"shinar/protocol"
)

// Kernel is what a View asks of a *kernel.Kernel.
type Kernel interface {
	Status() kernel.Status
	Installed(kernel.Key) bool
	Foreign(dst netip.Prefix) []kernel.Entry
	Explain(dst, src netip.Addr) (kernel.Explanation, error)
}

// A View has no state of its own.
type View struct {
	Now    func() time.Duration
	Config func() *config.Config

	Router     *protocol.Router
	Kernel     Kernel
	Identity   *identity.Keeper
	Links      *links.Table
	Transport  *transport.Transport
	Uplinks    *uplink.Monitor
	Exits      *exits.Table
	Origins    *origins.Table
	Forwarding *forwarding.Table
	LANs       *lans.Table
	Homenet    *homenet.Homenet
	Sweeper    *flows.Sweeper
	Limits     *limits.Tracker
}
