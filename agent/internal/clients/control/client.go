package control

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"
	"time"

	"shinar/agent/internal/clients/localsock"
	"shinar/agent/internal/clients/report"
)

// replyPatience allows for a reload that rewrites a large table on a slow CPU.
const replyPatience = 30 * time.Second

// Client asks the daemon that listens at Path. Its errors are meant for people.
type Client struct {
	Path string
}

func (c Client) Status() (doc report.Status, err error) {
	err = c.call(request{Command: "status"}, &doc)
	return doc, err
}

func (c Client) Interfaces() (doc report.Interfaces, err error) {
	err = c.call(request{Command: "interfaces"}, &doc)
	return doc, err
}

func (c Client) Neighbours() (doc report.Neighbours, err error) {
	err = c.call(request{Command: "neighbours"}, &doc)
	return doc, err
}

func (c Client) Homenet() (doc report.Homenet, err error) {
	err = c.call(request{Command: "homenet"}, &doc)
	return doc, err
}

func (c Client) Reload() (doc report.Reloaded, err error) {
	err = c.call(request{Command: "reload"}, &doc)
	return doc, err
}

func (c Client) Routes(f report.RouteFilter, cursor report.Cursor) (doc report.Routes, err error) {
	req := request{Command: "routes", Origin: f.Origin, Cursor: cursor}
	if f.Destination.IsValid() {
		req.Destination = f.Destination.String()
	}
	if f.Source.IsValid() {
		req.Source = f.Source.String()
	}
	err = c.call(req, &doc)
	return doc, err
}

func (c Client) Explain(p report.Packet) (doc report.Explanation, err error) {
	req := request{Command: "explain", Destination: p.Destination.String()}
	if p.Source.IsValid() {
		req.Source = p.Source.String()
	}
	err = c.call(req, &doc)
	return doc, err
}

// Monitor calls visit for each event, until that or the connection fails.
func (c Client) Monitor(topics report.Topics, visit func(*report.Event) error) error {
	conn, dec, err := c.send(request{Command: "monitor", Topics: topics})
	if err != nil {
		return err
	}
	defer conn.Close()
	err = c.receive(dec, nil)
	conn.ReadWithin(0)
	for err == nil {
		var e report.Event
		err = c.receive(dec, &e)
		if err == nil {
			err = visit(&e)
		}
	}
	return err
}

func (c Client) call(req request, result any) error {
	conn, dec, err := c.send(req)
	if err != nil {
		return err
	}
	defer conn.Close()
	return c.receive(dec, result)
}

func (c Client) send(req request) (*localsock.Conn, *json.Decoder, error) {
	conn, err := localsock.Dial(c.Path)
	if err != nil {
		return nil, nil, c.reword(err)
	}
	// If this fails the daemon has hung up, and its reply may say why.
	_ = json.NewEncoder(conn).Encode(req)
	conn.ReadWithin(replyPatience)
	return conn, json.NewDecoder(conn), nil
}

func (c Client) receive(dec *json.Decoder, result any) error {
	r := reply{Result: result}
	if err := dec.Decode(&r); err != nil {
		return c.reword(err)
	}
	if r.Error != "" {
		return errors.New(r.Error)
	}
	return nil
}

func (c Client) reword(err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return fmt.Errorf("the daemon is not running: nothing listens at %s", c.Path)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("permission denied for %s: run this as root, or as the daemon's user", c.Path)
	case errors.Is(err, os.ErrDeadlineExceeded), errors.Is(err, syscall.EAGAIN):
		return fmt.Errorf("the daemon at %s does not answer", c.Path)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, syscall.ECONNRESET):
		return fmt.Errorf("the daemon at %s hung up; it may have stopped", c.Path)
	}
	return fmt.Errorf("%s: %w", c.Path, err)
}
