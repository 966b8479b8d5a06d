package agent

import (
	"errors"
	"os"
	"os/signal"
	"syscall"
	"time"

	"shinar/agent/internal/clients/babeldsock"
	"shinar/agent/internal/clients/control"
	"shinar/agent/internal/clients/views"
	"shinar/agent/internal/routing/transport"
	"shinar/agent/internal/system/calls"
	"shinar/agent/internal/system/logs"
	"shinar/agent/internal/system/memory"
	"shinar/agent/internal/system/openwrt"
	"shinar/agent/internal/system/poll"
	"shinar/agent/internal/system/ubus"
)

// Options are what the command line gives the daemon.
type Options struct {
	ConfigFile string   // empty for none
	Socket     string   // the control socket's path
	Interfaces []string // besides those of the file
	Version    string
	Syslog     bool // log there, not to standard error
}

// An ending says whether the loop goes on, and if not, what becomes of our routes.
type ending uint8

const (
	running ending = iota
	stopping
	restarting
)

// Run routes until a signal ends it. SIGHUP reloads the configuration. SIGTERM
// and SIGINT retract and remove every route. SIGUSR2 leaves them all in place,
// for the next process to take over.
func Run(options Options) error {
	signals := make(chan os.Signal, 8)
	signal.Notify(signals, syscall.SIGHUP, syscall.SIGTERM, syscall.SIGINT, syscall.SIGUSR2)
	signal.Ignore(syscall.SIGPIPE) // routing outlives the reader of its log
	defer signal.Stop(signals)
	memory.Tune()

	sink := logs.Stream(os.Stderr)
	if options.Syslog {
		sink = logs.Syslog(logs.SyslogPath, logs.Logd(ubus.DefaultSocket, sink))
	}
	a := &agent{
		options: options, process: views.Process{Version: options.Version, ConfigFile: options.ConfigFile},
		log: logs.New(sink), memory: memory.Total(), started: time.Now(),
	}

	var err error
	a.config, _, err = a.loadConfig()
	if err != nil {
		return err
	}
	a.poller, err = poll.New()
	if err != nil {
		return err
	}
	defer a.poller.Close()
	a.calls = calls.New(a.poller.Wake)

	// The sockets come first: they show whether another daemon owns the routes
	// that we are about to adopt.
	a.control, err = control.Listen(options.Socket)
	if err != nil {
		return err
	}
	defer a.control.Close()
	if err := transport.CheckPort(a.config.Port); err != nil {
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
	stopBounces := a.transport.FollowBounces(a.poller)
	defer stopBounces()
	a.control.Serve(daemon{a})
	a.bus = openwrt.Join(ubus.DefaultSocket, daemon{a}, a.busOptions(), a.log, func(netifd openwrt.Netifd) {
		a.calls.Call(func() { a.followNetifd(netifd) })
	})
	go a.relaySignals(signals)

	err = a.run()
	return errors.Join(err, a.stopRouting())
}

func (a *agent) relaySignals(signals <-chan os.Signal) {
	for {
		select {
		case s := <-signals:
			a.calls.Call(func() { a.handleSignal(s) })
		case <-a.calls.Closed():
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
