// Package openwrt joins the daemon to the rest of an OpenWrt system, all through
// ubus. It serves the objects shinar and babeld, follows what netifd knows, sends
// an event as a source prefix is gained or lost, has the firewall admit Babel, and
// has odhcpd give short leases. On a machine without ubus it does nothing and says
// nothing.
//
// Each of those jobs compares what is with what should be, and mends the
// difference. Events only say when to look, so none can be missed, and a restart
// of ubusd or netifd needs no code of its own.
package openwrt

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/system/logs"
	"shinar/agent/internal/system/ubus"
)

// Options are the settings that a reload may change.
type Options struct {
	Port         uint16 // Babel's UDP port
	HomenetPort  uint16 // HNCP's, or zero while Homenet is off
	BabeldObject bool   // serve the object babeld too
}

// ports returns the UDP ports that the firewall must admit.
func (o Options) ports() []uint16 {
	if o.HomenetPort == 0 {
		return []uint16{o.Port}
	}
	return []uint16{o.Port, o.HomenetPort}
}

const (
	retryInterval = 5 * time.Second // after a job has failed
	closeTimeout  = 2 * time.Second
)

// Service is the daemon's presence on ubus.
type Service struct {
	daemon      report.Daemon
	log         *logs.Logger
	options     atomic.Pointer[Options]
	shortLeases atomic.Pointer[[]string] // the devices that need them
	stop        context.CancelCauseFunc
	done        chan struct{}

	daemonChanged alarm // its interfaces, sources or options
	netifdChanged alarm // or the devices that need short leases

	// These outlive a connection, and belong to the goroutine that runs sessions.
	netifd    follower
	leases    leases
	sources   sources
	firewall  firewall
	complaint string // the latest failure that was logged
}

// errRestart is the cause of a Close that a new process will follow.
var errRestart = errors.New("planned restart")

// Join connects to the ubusd at socket, in the background. It calls tell with what
// netifd knows, from a goroutine of its own, at first and on each change.
func Join(socket string, daemon report.Daemon, options Options, log *logs.Logger, tell func(Netifd)) *Service {
	s := newService(daemon, options, log, tell, systemFiles)
	s.start(socket)
	return s
}

func newService(daemon report.Daemon, options Options, log *logs.Logger, tell func(Netifd), files files) *Service {
	s := &Service{
		daemon:        daemon,
		log:           log,
		done:          make(chan struct{}),
		daemonChanged: newAlarm(),
		netifdChanged: newAlarm(),
		netifd:        follower{files: files, tell: tell},
		leases:        newLeases(files, log),
	}
	s.options.Store(&options)
	s.shortLeases.Store(new([]string))
	return s
}

func (s *Service) start(socket string) {
	ctx, stop := context.WithCancelCause(context.Background())
	s.stop = stop
	go func() {
		defer close(s.done)
		ubus.Maintain(ctx, socket, func(conn *ubus.Conn) { s.session(ctx, conn) })
	}()
}

// ReadAgain has netifd asked once more, for it moves a block without saying so.
// It does not wait.
func (s *Service) ReadAgain() { s.netifdChanged.ring() }

// ShortenLeases names all the devices whose DHCPv6 hosts must hear within a minute
// that a prefix is deprecated. A host hears only when it renews, so a device must
// be named well before that. It does not wait.
func (s *Service) ShortenLeases(devices []string) {
	devices = slices.Compact(slices.Sorted(slices.Values(devices)))
	before := s.shortLeases.Swap(&devices)
	if !slices.Equal(*before, devices) {
		s.netifdChanged.ring()
	}
}

// Reconfigure applies new options, and reads odhcpd's file again. It does not wait.
func (s *Service) Reconfigure(options Options) {
	s.options.Store(&options)
	s.daemonChanged.ring()
	s.netifdChanged.ring()
}

// Close leaves the bus. Unless this is a planned restart, it first reports each
// source prefix lost, shuts the firewall and restores the leases. By now the
// daemon's methods should return report.ErrStopped rather than wait.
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
	if err := s.netifd.watch(conn, s.netifdChanged); err != nil {
		s.complain(err)
		return
	}
	watching, stopWatching := context.WithCancel(ctx)
	defer stopWatching()
	go s.watchDaemon(watching)

	objects := objects{daemon: s.daemon}
	s.netifdChanged.ring()
	var retry <-chan time.Time
	for {
		var err error
		select {
		case <-s.netifdChanged:
			err = errors.Join(s.netifd.update(conn), s.updateLeases(conn))
		case <-s.leases.review:
			err = s.updateLeases(conn)
		case <-s.daemonChanged:
			err = s.update(conn, &objects)
		case <-retry:
			retry = nil
			err = errors.Join(s.netifd.update(conn), s.updateLeases(conn), s.update(conn, &objects))
			if err == nil {
				s.complaint = ""
			}
		case <-conn.Done():
			s.log.Warn("lost the connection to ubusd; reconnecting", "cause", conn.Err())
			return
		case <-ctx.Done():
			if !errors.Is(context.Cause(ctx), errRestart) {
				s.complain(errors.Join(s.sources.announce(conn, nil), shutFirewall(conn), s.leases.restore(conn)))
			}
			return
		}
		s.complain(err)
		if err != nil && retry == nil {
			retry = time.After(retryInterval)
		}
	}
}

func (s *Service) updateLeases(conn *ubus.Conn) error {
	return s.leases.update(conn, *s.shortLeases.Load(), time.Now())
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
		s.firewall.admit(conn, interfaces.Interfaces, options.ports()),
	)
}

// watchDaemon rings s.daemonChanged at once, and on each change until ctx is done.
func (s *Service) watchDaemon(ctx context.Context) {
	for {
		events := s.daemon.Subscribe(report.TopicInterfaces | report.TopicSources)
		var err error
		for err == nil {
			s.daemonChanged.ring()
			_, err = events.Next(ctx)
		}
		events.Close()
		if !errors.Is(err, report.ErrOverflow) {
			return
		}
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
