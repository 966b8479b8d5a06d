package control

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"path/filepath"
	"strings"
	"testing"

	"shinar/agent/internal/clients/localsock"
	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/clients/report/reporttest"
)

func serve(t *testing.T, d report.Daemon) (*Server, Client) {
	c := Client{Path: filepath.Join(t.TempDir(), "s")}
	s, err := Listen(c.Path)
	if err != nil {
		t.Fatal(err)
	}
	s.Serve(d)
	t.Cleanup(s.Close)
	return s, c
}

func dial(t *testing.T, c Client) *localsock.Conn {
	conn, err := localsock.Dial(c.Path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn
}

func wantError(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want an error with %q", err, words)
	}
}

func TestBadRequests(t *testing.T) {
	_, c := serve(t, reporttest.New())
	for line, want := range map[string]string{
		"dump":                                   "bad request",
		strings.Repeat(" ", 100*maxRequest):      "longer than 1024",
		`{"command":"halt"}`:                     `no command "halt"`,
		`{"command":"explain"}`:                  "destination address is needed",
		`{"command":"routes","cursor":-1}`:       "bad request",
		`{"command":"routes","source":"::/129"}`: "neither a prefix nor an address",
	} {
		conn := dial(t, c)
		if _, err := io.WriteString(conn, line+"\n"); err != nil {
			t.Fatal(err)
		}
		wantError(t, c.receive(json.NewDecoder(conn), nil), want)
	}
}

func TestSilentClientsAreLimitedAndTimedOut(t *testing.T) {
	t.Parallel()
	s, c := serve(t, reporttest.New())
	var silent []*localsock.Conn
	for range localsock.MaxClients {
		silent = append(silent, dial(t, c))
	}
	_, err := c.Status()
	wantError(t, err, "too many clients")
	if l := s.Limit(); l.Used != l.Max || l.Refused != 1 {
		t.Errorf("limit: %+v", l)
	}
	for _, conn := range silent {
		wantError(t, c.receive(json.NewDecoder(conn), nil), "timeout")
	}
}

func TestSecondDaemonIsRefused(t *testing.T) {
	_, c := serve(t, reporttest.New())
	_, err := Listen(c.Path)
	wantError(t, err, c.Path+": another daemon")
	if status, err := c.Status(); err != nil || status.Host != "gw-a" {
		t.Errorf("the first daemon now says %+v, %v", status, err)
	}
}

func TestMonitorEnds(t *testing.T) {
	event := &report.Event{Action: report.Add, Route: &report.Route{}}
	for name, c := range map[string]struct {
		onEvent func(*Server, *reporttest.Daemon) error
		want    string
	}{
		"client leaves": {func(*Server, *reporttest.Daemon) error { return errors.New("enough") }, "enough"},
		"daemon stops":  {func(s *Server, _ *reporttest.Daemon) error { s.Close(); return nil }, "hung up"},
		"client lags": {func(_ *Server, d *reporttest.Daemon) error {
			for d.Wants(report.TopicRoutes) {
				d.Publish(event)
			}
			return nil
		}, report.ErrOverflow.Error()},
	} {
		t.Run(name, func(t *testing.T) {
			d := reporttest.New()
			s, client := serve(t, d)
			done := make(chan error)
			go func() {
				done <- client.Monitor(report.AllTopics, func(*report.Event) error { return c.onEvent(s, d) })
			}()
			d.WaitFollowed(t, report.TopicRoutes, true)
			d.Publish(event)
			wantError(t, <-done, c.want)
			d.WaitFollowed(t, report.AllTopics, false)
		})
	}
}

func FuzzRequest(f *testing.F) {
	for _, command := range []string{"status", "interfaces", "neighbours", "reload", "routes", "explain", "monitor"} {
		f.Add(`{"command":"` + command +
			`","destination":"2001:db8::1","source":"fd00::1","origin":"local","cursor":1,"topics":4}` + "\n")
	}
	d := reporttest.New()
	f.Fuzz(func(t *testing.T, input string) {
		in := strings.NewReader(input)
		req, err := readRequest(in)
		if read := len(input) - in.Len(); read > maxRequest {
			t.Fatalf("read %d octets", read)
		}
		if err != nil {
			return
		}
		var out bytes.Buffer
		err = respond(t.Context(), d, req, struct {
			io.Reader
			io.Writer
		}{in, &out})
		if answered := json.Valid(out.Bytes()) && bytes.Count(out.Bytes(), []byte("\n")) == 1; answered != (err == nil) {
			t.Errorf("reply %q with error %v", &out, err)
		}
		if d.Wants(report.AllTopics) {
			t.Error("a subscription is left")
		}
	})
}
