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
	"shinar/agent/internal/system/asbabeld"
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

	MoreConfigFiles []string // read after ConfigFile, in order
	AsBabeld        bool     // have babeld's files and signals
	BabeldFlags     []string // each a letter and its value, such as "g33123"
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
// for the next process to take over. With AsBabeld, the signals are babeld's.
func Run(options Options) error {
	signal.Ignore(syscall.SIGPIPE) // routing outlives the reader of its log
	memory.Tune()

	sink := logs.Stream(os.Stderr)
	if options.Syslog {
		sink = logs.Syslog(logs.SyslogPath, logs.Logd(ubus.DefaultSocket, sink))
	}
	a := &agent{
		options: options, process: views.Process{Version: options.Version, ConfigFile: options.ConfigFile},
		log: logs.New(sink), memory: memory.Total(), started: time.Now(),
	}

	if options.AsBabeld {
		return a.runAsBabeld()
	}

	signals, stopSignals := catchSignals()
	defer stopSignals()
	c, diagnostics, err := a.readConfig()
	if err != nil {
		return err
	}
	a.config = c
	a.logWarnings(diagnostics)
	a.control, err = control.Listen(options.Socket)
	if err != nil {
		return err
	}
	return a.serve(func() { go a.relaySignals(signals, a.handleSignal) })
}

// serve starts routing, calls started, and runs the loop to its end.
func (a *agent) serve(started func()) (err error) {
	defer a.control.Close()
	a.poller, err = poll.New()
	if err != nil {
		return err
	}
	defer a.poller.Close()
	a.calls = calls.New(a.poller.Wake)

	// The sockets come first: they show whether another daemon owns the routes
	// that we are about to adopt.
	if err := transport.CheckPort(a.config.Port); err != nil {
		return err
	}
	a.monitors = babeldsock.New(daemon{a}, a.log.Warn)
	defer a.monitors.Close()
	if err := a.monitors.Configure(a.config.Monitors); err != nil {
		return err
	}

	if err := asbabeld.ConvertState(a.config.StateFile, a.config.RouterID); err != nil {
		a.log.Warn("cannot take over babeld's state file", "error", err)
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
	started()

	err = a.run()
	return errors.Join(err, a.stopRouting())
}

// catchSignals keeps the daemon's signals, and any more, from ending the process.
func catchSignals(more ...os.Signal) (caught <-chan os.Signal, stop func()) {
	signals := make(chan os.Signal, 8)
	signal.Notify(signals, append(more, syscall.SIGHUP, syscall.SIGTERM, syscall.SIGINT, syscall.SIGUSR2)...)
	return signals, func() { signal.Stop(signals) }
}

func (a *agent) relaySignals(signals <-chan os.Signal, handle func(os.Signal)) {
	for {
		select {
		case s := <-signals:
			handle(s)
		case <-a.calls.Closed():
			return
		}
	}
}

func (a *agent) handleSignal(s os.Signal) {
	a.calls.Call(func() {
		switch s {
		case syscall.SIGHUP:
			_, _ = a.reload() // it logs the outcome
		case syscall.SIGUSR2:
			a.ending = restarting
		default:
			a.ending = stopping
		}
	})
}
