// Package agent is the running daemon. It builds the parts under internal, and
// carries values between them; it decides nothing itself. loop.go has the flow.
//
// One goroutine, the loop, owns all state. Other goroutines serve clients, and
// reach that state only by handing the loop a function to call.
package agent

import (
	"math/rand/v2"
	"time"

	"shinar/agent/internal/clients/babeldsock"
	"shinar/agent/internal/clients/control"
	"shinar/agent/internal/clients/events"
	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/clients/views"
	"shinar/agent/internal/config"
	"shinar/agent/internal/routing/adverts"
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
	"shinar/agent/internal/system/calls"
	"shinar/agent/internal/system/logs"
	"shinar/agent/internal/system/ndisc"
	"shinar/agent/internal/system/openwrt"
	"shinar/agent/internal/system/poll"
	"shinar/agent/internal/system/state"
	"shinar/kernel"
	"shinar/protocol"
)

type agent struct {
	options Options
	config  *config.Config
	process views.Process
	netifd  openwrt.Netifd
	ending  ending

	// What wraps the system.
	log       *logs.Logger
	started   time.Time
	memory    uint64 // the machine's, in octets
	poller    *poll.Poller
	calls     *calls.Queue
	kernel    *kernel.Kernel
	bus       *openwrt.Service
	discovery *ndisc.Port

	// What routes.
	router     *protocol.Router
	identity   *identity.Keeper
	links      links.Table
	transport  *transport.Transport
	uplinks    uplink.Monitor
	exits      *exits.Table
	origins    origins.Table
	forwarding *forwarding.Table
	lans       *lans.Table
	adverts    *adverts.Table
	homenet    *homenet.Homenet
	flows      flows.Tracker
	sweeper    flows.Sweeper
	limits     limits.Tracker

	// What answers clients.
	view     *views.View
	feed     report.Feed
	events   *events.Publisher
	control  *control.Server
	monitors *babeldsock.Server
}

// now is monotonic: routers boot with a wrong clock, and then step it.
func (a *agent) now() time.Duration { return time.Since(a.started) }

// systemRandom is the runtime's ChaCha8, which the kernel seeds, so it serves for nonces too.
type systemRandom struct{}

func (systemRandom) Uint64() uint64 { return rand.Uint64() }

// build makes the parts, once the kernel, the router and the identity are there.
func (a *agent) build(saved state.State) {
	a.transport = transport.New(a.router, transport.UDP(a.poller, a.memory), a.now, a.log)
	a.exits = exits.New()
	a.forwarding = forwarding.New()
	a.lans = lans.New(saved.LANs, state.SinceBoot()-a.now())
	a.adverts = adverts.New(systemRandom{})
	a.discovery = ndisc.NewPort(a.poller, a.hearOnLAN)
	a.homenet = homenet.New(homenet.UDP(a.poller), a.now, systemRandom{}, a.log)
	a.view = &views.View{
		Now: a.now, Config: func() *config.Config { return a.config },
		Router: a.router, Kernel: a.kernel, Identity: a.identity, Links: &a.links, Transport: a.transport,
		Uplinks: &a.uplinks, Exits: a.exits, Origins: &a.origins, Forwarding: a.forwarding, Limits: &a.limits,
		LANs:    a.lans,
		Homenet: a.homenet,
		Sweeper: &a.sweeper,
	}
	a.events = events.New(&a.feed, a.view, a.log)
}
