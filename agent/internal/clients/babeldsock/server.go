// Package babeldsock serves the text protocol of babeld's local socket, so that
// the tools written for babeld can watch shinar.
//
// Each client has goroutines of its own, which read the daemon's tables a page
// at a time and its changes through a bounded queue. A client that is slow
// therefore delays nobody else; one that falls too far behind is hung up on.
package babeldsock

import (
	"context"
	"fmt"
	"sync/atomic"

	"shinar/agent/internal/clients/localsock"
	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
)

// Daemon is a running router, with the statements that only this protocol has.
type Daemon interface {
	report.Daemon

	// Amend applies a default, key, link-detect or smoothing-half-life statement.
	// If its words are at fault, the error wraps report.ErrBadOption.
	Amend(keyword string, args []string) error

	OpenLog(path string) error
	ReopenLog() error
}

// Server is all the monitoring sockets. One goroutine calls its methods, and
// none of them waits for a client or for the daemon.
type Server struct {
	daemon    Daemon
	service   localsock.Service
	endpoints map[address]*endpoint
}

// address is a TCP port on ::1, or else the path of a Unix socket.
type address struct {
	port uint16
	path string
}

type endpoint struct {
	listener *localsock.Listener
	writable atomic.Bool
	stop     func() // nil until it is served
}

// New returns a server that does not listen yet. It tells warn of the clients that it fails.
func New(d Daemon, warn func(message string, pairs ...any)) *Server {
	return &Server{daemon: d, service: localsock.Service{Refusal: "no Too many clients\n", Warn: warn}}
}

// Configure opens and closes sockets to match the configuration. The clients of
// one that stays are not disturbed, though they gain or lose the right to write
// at once. On error nothing has changed.
func (s *Server) Configure(monitors []config.Monitor) error {
	next, err := s.open(monitors)
	if err != nil {
		return err
	}
	for addr, e := range s.endpoints {
		if next[addr] == nil {
			e.stop()
		}
	}
	for _, m := range monitors {
		e := next[address{m.Port, m.Path}]
		e.writable.Store(m.Writable)
		if e.stop == nil {
			e.stop = s.service.Serve(e.listener, func(ctx context.Context, c *localsock.Conn) {
				client := session{daemon: s.daemon, conn: c, writable: &e.writable, privileged: c.Privileged, warn: s.service.Warn}
				client.run(ctx)
			})
		}
	}
	s.endpoints = next
	return nil
}

// open returns an endpoint for each monitor, or closes the new ones again.
func (s *Server) open(monitors []config.Monitor) (map[address]*endpoint, error) {
	next := make(map[address]*endpoint)
	for _, m := range monitors {
		addr := address{m.Port, m.Path}
		if e := s.endpoints[addr]; e != nil {
			next[addr] = e
			continue
		}
		l, err := addr.listen()
		if err != nil {
			for _, e := range next {
				if e.stop == nil {
					e.listener.Close()
				}
			}
			return nil, fmt.Errorf("monitoring socket %s: %w", addr, err)
		}
		next[addr] = &endpoint{listener: l}
	}
	return next, nil
}

func (a address) listen() (*localsock.Listener, error) {
	if a.path != "" {
		return localsock.ListenUnix(a.path)
	}
	return localsock.ListenLoopback(a.port)
}

func (a address) String() string {
	if a.path != "" {
		return a.path
	}
	return fmt.Sprintf("[::1]:%d", a.port)
}

// Limit returns the bound on clients and its use.
func (s *Server) Limit() report.Limit {
	used, refused := s.service.Load()
	return report.Limit{Name: "monitoring_clients", Used: used, Max: localsock.MaxClients, Refused: uint64(refused)}
}

// Close stops listening and hangs up on all clients.
func (s *Server) Close() {
	_ = s.Configure(nil) // opens nothing, so cannot fail
}
