// Package agent is the running daemon. It joins the protocol to the kernel, to
// the sockets and to the configuration.
//
// One goroutine, the loop, owns all state. Other goroutines serve clients, and
// reach that state only by handing the loop a function to call.
package agent

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/signal"
	"syscall"
	"time"

	"shinar/agent/internal/clients/babeldsock"
	"shinar/agent/internal/clients/control"
	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
	"shinar/agent/internal/system/logs"
	"shinar/agent/internal/system/memory"
	"shinar/agent/internal/system/openwrt"
	"shinar/agent/internal/system/poll"
	"shinar/agent/internal/system/ubus"
	"shinar/agent/internal/system/udp"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// Options are what the command line gives the daemon.
type Options struct {
	ConfigFile string   // empty for none
	Socket     string   // the control socket's path
	Interfaces []string // besides those of the file
	Version    string
	Syslog     bool // log there, not to standard error
}

type agent struct {
	options Options
	config  *config.Config

	names   openwrt.Names
	memory  uint64
	log     *logs.Logger
	started time.Time

	router *protocol.Router
	kernel *kernel.Kernel
	loop
	interfaces
	origins   origins
	forwarder forwarder
	uplinks   uplinks
	identity  identity
	events    events
	troubles  troubles
	counters  report.Counters

	control  *control.Server
	monitors *babeldsock.Server
	bus      *openwrt.Service
}

// Run routes until a signal ends it. SIGHUP reloads the configuration. SIGTERM
// and SIGINT retract and remove every route. SIGUSR2 leaves them all in place,
// for the next process to take over.
func Run(options Options) error {
	signals := make(chan os.Signal, 8)
	signal.Notify(signals, syscall.SIGHUP, syscall.SIGTERM, syscall.SIGINT, syscall.SIGUSR2)
	signal.Ignore(syscall.SIGPIPE) // routing outlives the reader of its log
	defer signal.Stop(signals)
	memory.Tune()

	a := &agent{options: options, memory: memory.Total(), started: time.Now()}
	sink := logs.Stream(os.Stderr)
	if options.Syslog {
		sink = logs.Syslog(logs.SyslogPath, sink)
	}
	a.log = logs.New(sink)

	var err error
	if a.config, _, err = a.loadConfig(); err != nil {
		return err
	}
	if a.poller, err = poll.New(); err != nil {
		return err
	}
	defer a.poller.Close()
	a.calls, a.stopped = make(chan func(), 1), make(chan struct{})

	// The sockets come first: they show whether another daemon owns the routes
	// that we are about to adopt.
	if a.control, err = control.Listen(options.Socket); err != nil {
		return err
	}
	defer a.control.Close()
	if err := checkPort(a.config.Port); err != nil {
		return err
	}
	a.monitors = babeldsock.New(daemon{a})
	defer a.monitors.Close()
	if err := a.monitors.Configure(a.config.Monitors); err != nil {
		return err
	}
	if err := a.startRouting(); err != nil {
		return err
	}
	defer a.followBounces()()
	a.control.Serve(daemon{a})
	a.bus = openwrt.Start(ubus.DefaultSocket, daemon{a}, a.busOptions(), a.log, func(names openwrt.Names) {
		_ = a.call(func() { a.setNames(names) }) // too late to matter if it fails
	})
	go a.relaySignals(signals)

	err = a.run()
	return errors.Join(err, a.stopRouting())
}

func checkPort(port uint16) error {
	err := udp.CheckFree(port)
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("UDP port %d is in use: stop the other Babel daemon first", port)
	}
	return err
}

func (a *agent) startRouting() (err error) {
	saved := a.loadState()
	if a.kernel, err = kernel.Open(a.kernelConfig(a.config), saved.Sysctls); err != nil {
		return err
	}
	if err := a.poller.Add(a.kernel.Fd(), a.followKernel); err != nil {
		return errors.Join(err, a.kernel.Detach())
	}
	a.ifaces, a.origins.routes = make(map[int]*iface), make(map[netip.Prefix][]origin)
	a.forwarder, a.uplinks.dead = newForwarder(), make(map[wire.Key]time.Duration)
	a.events.usable = make(map[neighbourID]bool)
	a.names = openwrt.ReadNames(ubus.DefaultSocket)
	a.startRouter(saved)
	a.applyConfig(a.config)
	a.originateAll()
	forwarding := describeForwarding(a.kernel.Status())
	a.log.Info("started", "version", a.options.Version, "router_id", a.identity.routerID, "ipv6", forwarding.IPv6, "ipv4", forwarding.IPv4)
	return nil
}

// drainTime lets the neighbours' traffic move away before our routes go.
const drainTime = 50 * time.Millisecond

func (a *agent) stopRouting() error {
	a.uplinks.monitor.Close()
	if a.ending == restarting {
		a.log.Info("restarting: routes stay in place")
		a.saveFinalState(a.router.Suspend(a.now(), a.send))
		a.closeSockets()
		a.bus.Close(true)
		return a.kernel.Detach()
	}
	a.log.Info("stopping")
	for index := range a.ifaces {
		a.router.Leave(a.now(), index, a.send)
	}
	time.Sleep(max(a.config.ShutdownDelay, drainTime))
	a.closeSockets()
	err := a.kernel.Close()
	a.saveFinalState(nil)
	a.bus.Close(false)
	return err
}

func (a *agent) relaySignals(signals <-chan os.Signal) {
	for {
		select {
		case s := <-signals:
			_ = a.call(func() { a.handleSignal(s) }) // fails only once we are stopping
		case <-a.stopped:
			return
		}
	}
}

func (a *agent) handleSignal(s os.Signal) {
	switch s {
	case syscall.SIGHUP:
		_, _ = a.reload() // it logs the outcome
	case syscall.SIGUSR2:
		a.ending = restarting
	default:
		a.ending = stopping
	}
}
