// Package openwrt joins the daemon to the rest of an OpenWrt system, all through
// ubus. It serves the objects shinar and babeld, follows netifd's names, sends
// an event as a source prefix is gained or lost, and has the firewall admit
// Babel. On a machine without ubus it does nothing and says nothing.
//
// Each of those jobs compares what is with what should be, and mends the
// difference. Events only say when to look, so none can be missed, and a restart
// of ubusd or netifd needs no code of its own.
package openwrt

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/system/logs"
	"shinar/agent/internal/system/ubus"
)

// Options are the settings that a reload may change.
type Options struct {
	Port         uint16 // Babel's UDP port
	BabeldObject bool   // serve the object babeld too
}

const (
	retryInterval = 5 * time.Second // after a job has failed
	closeTimeout  = 2 * time.Second
)

// Service is the daemon's presence on ubus.
type Service struct {
	daemon  report.Daemon
	log     *logs.Logger
	options atomic.Pointer[Options]
	changed alarm // the daemon's interfaces, sources or options
	stop    context.CancelCauseFunc
	done    chan struct{}

	// These outlive a connection, and belong to the goroutine that runs sessions.
	netifd    netifd
	sources   sources
	firewall  firewall
	complaint string // the latest failure that was logged
}

// errRestart is the cause of a Close that a new process will follow.
var errRestart = errors.New("planned restart")

// Start connects to the ubusd at socket, in the background. It calls names with
// netifd's names, from a goroutine of its own, at first and on each change.
func Start(socket string, daemon report.Daemon, options Options, log *logs.Logger, names func(Names)) *Service {
	ctx, stop := context.WithCancelCause(context.Background())
	s := &Service{
		daemon:  daemon,
		log:     log,
		changed: newAlarm(),
		stop:    stop,
		done:    make(chan struct{}),
		netifd:  netifd{tell: names},
	}
	s.options.Store(&options)
	go func() {
		defer close(s.done)
		ubus.Maintain(ctx, socket, func(conn *ubus.Conn) { s.session(ctx, conn) })
	}()
	return s
}

// Reconfigure applies new options. It does not wait.
func (s *Service) Reconfigure(options Options) {
	s.options.Store(&options)
	s.changed.ring()
}

// Close leaves the bus. Unless this is a planned restart, it first reports each
// source prefix lost and shuts the firewall. By now the daemon's methods should
// return report.ErrStopped rather than wait.
func (s *Service) Close(restart bool) {
	if restart {
		s.stop(errRestart)
	} else {
		s.stop(nil)
	}
	select {
	case <-s.done:
	case <-time.After(closeTimeout):
	}
}

// session does the service's jobs for as long as one connection lasts.
func (s *Service) session(ctx context.Context, conn *ubus.Conn) {
	netifdChanged := newAlarm()
	if err := s.netifd.watch(conn, netifdChanged); err != nil {
		s.complain(err)
		return
	}
	watching, stopWatching := context.WithCancel(ctx)
	defer stopWatching()
	go s.watchDaemon(watching)

	objects := objects{daemon: s.daemon}
	netifdChanged.ring()
	var retry <-chan time.Time
	for {
		var err error
		select {
		case <-netifdChanged:
			err = s.netifd.update(conn)
		case <-s.changed:
			err = s.update(conn, &objects)
		case <-retry:
			if retry, err = nil, errors.Join(s.netifd.update(conn), s.update(conn, &objects)); err == nil {
				s.complaint = ""
			}
		case <-conn.Done():
			s.log.Warn("lost the connection to ubusd; reconnecting")
			return
		case <-ctx.Done():
			if !errors.Is(context.Cause(ctx), errRestart) {
				s.complain(errors.Join(s.sources.announce(conn, nil), shutFirewall(conn)))
			}
			return
		}
		if s.complain(err); err != nil && retry == nil {
			retry = time.After(retryInterval)
		}
	}
}

// update brings the bus up to date with the daemon.
func (s *Service) update(conn *ubus.Conn, objects *objects) error {
	options := s.options.Load()
	status, err := s.daemon.Status()
	if err != nil {
		return err
	}
	interfaces, err := s.daemon.Interfaces()
	if err != nil {
		return err
	}
	return errors.Join(
		objects.publish(conn, options.BabeldObject),
		s.sources.announce(conn, status.Sources),
		s.firewall.admit(conn, interfaces.Interfaces, options.Port),
	)
}

// watchDaemon rings s.changed at once, and on each change until ctx is done.
func (s *Service) watchDaemon(ctx context.Context) {
	for err := report.ErrOverflow; errors.Is(err, report.ErrOverflow); {
		events := s.daemon.Subscribe(report.TopicInterfaces | report.TopicSources)
		for err = nil; err == nil; _, err = events.Next(ctx) {
			s.changed.ring()
		}
		events.Close()
	}
}

// complain logs a failure, but not again and again.
func (s *Service) complain(err error) {
	if err == nil || errors.Is(err, report.ErrStopped) || errors.Is(err, ubus.ErrClosed) {
		return
	}
	if err.Error() != s.complaint {
		s.complaint = err.Error()
		s.log.Warn("trouble with ubus", "cause", s.complaint)
	}
}

// An alarm wakes its reader once, however often it has been rung.
type alarm chan struct{}

func newAlarm() alarm { return make(alarm, 1) }

func (a alarm) ring() {
	select {
	case a <- struct{}{}:
	default:
	}
}
