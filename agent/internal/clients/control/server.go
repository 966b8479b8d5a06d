// Package control is the socket between the command line and the daemon.
//
// A connection carries one request, a line of JSON, and one reply, likewise.
// The exception is monitor, whose empty first reply is followed by one for each
// event. The protocol is private: programs should read the command line's
// --json output.
package control

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"shinar/agent/internal/clients/localsock"
	"shinar/agent/internal/clients/report"
)

// DefaultPath is where the socket is unless -s says otherwise.
const DefaultPath = "/var/run/shinar.sock"

const (
	maxRequest      = 1024 // octets
	requestPatience = 5 * time.Second
)

type request struct {
	Command     string        `json:"command"`
	Destination string        `json:"destination,omitzero"`
	Source      string        `json:"source,omitzero"`
	Origin      report.Origin `json:"origin,omitzero"`
	Cursor      report.Cursor `json:"cursor,omitzero"`
	Topics      report.Topics `json:"topics,omitzero"`
}

type reply struct {
	Result any    `json:"result,omitzero"`
	Error  string `json:"error,omitzero"`
}

// Server is the daemon's end of the socket.
type Server struct {
	listener *localsock.Listener
	service  localsock.Service
	stop     func()
}

// Listen claims the socket, or fails if another daemon has it. Clients wait
// until Serve is called.
func Listen(path string) (*Server, error) {
	l, err := localsock.ListenUnix(path)
	if err != nil {
		return nil, fmt.Errorf("control socket %s: %w", path, err)
	}
	return &Server{listener: l, stop: l.Close}, nil
}

// Serve answers clients in the background.
func (s *Server) Serve(d report.Daemon) {
	s.service.Refusal = `{"error":"the daemon has too many clients; close some monitors"}` + "\n"
	s.stop = s.service.Serve(s.listener, func(ctx context.Context, c *localsock.Conn) {
		c.ReadWithin(requestPatience)
		req, err := readRequest(c)
		c.ReadWithin(0)
		if err == nil {
			err = respond(ctx, d, req, c)
		}
		if err != nil {
			_ = json.NewEncoder(c).Encode(reply{Error: err.Error()}) // the client may be gone
		}
	})
}

// Limit returns the bound on clients and its use.
func (s *Server) Limit() report.Limit {
	used, refused := s.service.Load()
	return report.Limit{Name: "control_clients", Used: used, Max: localsock.MaxClients, Refused: uint64(refused)}
}

// Close removes the socket and hangs up on its clients. It does not wait.
func (s *Server) Close() {
	s.stop()
}

func readRequest(r io.Reader) (req request, err error) {
	line, err := bufio.NewReaderSize(r, maxRequest).ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		return req, fmt.Errorf("the request is longer than %d octets", maxRequest)
	}
	if err == nil {
		err = json.Unmarshal(line, &req)
	}
	if err != nil {
		return req, fmt.Errorf("bad request: %w", err)
	}
	return req, nil
}

func respond(ctx context.Context, d report.Daemon, req request, c io.ReadWriter) error {
	if req.Command == "monitor" {
		return monitor(ctx, d, req.Topics, c)
	}
	result, err := answer(d, req)
	if err != nil {
		return err
	}
	return json.NewEncoder(c).Encode(reply{Result: result})
}

func answer(d report.Daemon, req request) (any, error) {
	switch req.Command {
	case "status":
		return d.Status()
	case "interfaces":
		return d.Interfaces()
	case "neighbours":
		return d.Neighbours()
	case "homenet":
		return d.Homenet()
	case "reload":
		return d.Reload()
	case "routes":
		filter, err := report.ParseRouteFilter(req.Destination, req.Source)
		if err != nil {
			return nil, err
		}
		filter.Origin = req.Origin
		return d.Routes(filter, req.Cursor)
	case "explain":
		packet, err := report.ParsePacket(req.Destination, req.Source)
		if err != nil {
			return nil, err
		}
		return d.Explain(packet)
	}
	return nil, fmt.Errorf("the running daemon has no command %q", req.Command)
}

func monitor(ctx context.Context, d report.Daemon, topics report.Topics, c io.ReadWriter) error {
	sub := d.Subscribe(topics)
	defer sub.Close()
	go func() {
		// The client has nothing more to say, so this waits for it to leave.
		_, _ = c.Read(make([]byte, 1))
		sub.Close()
	}()

	w := bufio.NewWriter(c)
	enc := json.NewEncoder(w)
	if err := enc.Encode(reply{}); err != nil {
		return err
	}
	for {
		if err := w.Flush(); err != nil {
			return err
		}
		events, err := sub.Next(ctx)
		if errors.Is(err, context.Canceled) {
			return nil
		} else if err != nil {
			return err
		}
		for _, e := range events {
			if err := enc.Encode(reply{Result: e}); err != nil {
				return err
			}
		}
	}
}
