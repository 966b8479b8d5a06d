package babeldsock

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/clients/report/reporttest"
	"shinar/agent/internal/config"
)

type client struct {
	t    *testing.T
	conn net.Conn
	in   *bufio.Reader
}

func connect(t *testing.T, network, address string) *client {
	t.Helper()
	conn, err := net.Dial(network, address)
	if err == nil {
		t.Cleanup(func() { conn.Close() })
		err = conn.SetDeadline(time.Now().Add(time.Minute))
	}
	if err != nil {
		t.Fatal(err)
	}
	c := &client{t, conn, bufio.NewReader(conn)}
	c.answer()
	return c
}

func (c *client) line() string {
	c.t.Helper()
	line, err := c.in.ReadString('\n')
	if err != nil {
		c.t.Fatal(err)
	}
	return line
}

func (c *client) answer() (text string) {
	c.t.Helper()
	for !strings.HasSuffix(text, "ok\n") && !strings.HasSuffix(text, "bad\n") {
		text += c.line()
	}
	return text
}

func (c *client) ask(command string) string {
	c.t.Helper()
	fmt.Fprintln(c.conn, command)
	return c.answer()
}

func (c *client) wantHangUp() {
	c.t.Helper()
	if _, err := io.Copy(io.Discard, c.in); err != nil {
		c.t.Errorf("waiting for the end: %v", err)
	}
}

func configure(t *testing.T, s *Server, monitors ...config.Monitor) {
	t.Helper()
	if err := s.Configure(monitors); err != nil {
		t.Fatal(err)
	}
}

func start(t *testing.T, d report.Daemon) (s *Server, path string) {
	s, path = New(amendable{d}, func(string, ...any) {}), filepath.Join(t.TempDir(), "s")
	t.Cleanup(s.Close)
	configure(t, s, config.Monitor{Path: path})
	return s, path
}

func TestMonitorFollowsChanges(t *testing.T) {
	d := reporttest.New()
	_, path := start(t, d)
	c := connect(t, "unix", path)
	dump := c.ask("monitor")
	for _, e := range []*report.Event{
		{Action: report.Change, Interface: &d.Links[0]},
		{Action: report.Change, Neighbour: &d.Peers[0]},
		{Action: report.Remove, Route: &d.Table[0]},
		{Action: report.Remove, Route: &d.Table[4]},
	} {
		d.Publish(&report.Event{Action: report.Add, Source: &d.State.Sources[0]}) // babeld has no such line
		d.Publish(e)
		want := map[report.Action]string{report.Change: "change", report.Remove: "flush"}[e.Action]
		if got, rest, _ := strings.Cut(c.line(), " "); got != want || !strings.Contains(dump, "add "+rest) {
			t.Errorf("got %s %s, want %s and a line of the dump", got, rest, want)
		}
	}

	for range 500 {
		d.Publish(&report.Event{Action: report.Change, Route: &d.Table[0]})
	}
	c.ask("unmonitor")
	d.WaitFollowed(t, report.AllTopics, false)
	if got := c.ask(""); got != "ok\n" {
		t.Errorf("after unmonitor came %q", got)
	}
}

func TestStalledMonitorIsCutOffAlone(t *testing.T) {
	d := reporttest.New()
	_, path := start(t, d)
	stalled, live := connect(t, "unix", path), connect(t, "unix", path)
	stalled.ask("monitor")
	live.ask("monitor")
	const burst = 512
	for range 2 * report.MaxBacklog / burst {
		for range burst {
			d.Publish(&report.Event{Action: report.Change, Route: &d.Table[0]})
		}
		for range burst {
			live.line()
		}
	}
	stalled.wantHangUp()
}

func TestReconfigure(t *testing.T) {
	s, path := start(t, reporttest.New())
	c := connect(t, "unix", path)
	wantAnswer := func(want string) {
		t.Helper()
		if got := c.ask("interface eth0"); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	wantAnswer("bad\n")

	taken, err := net.Listen("tcp", "[::1]:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	port := config.Monitor{Port: taken.Addr().(*net.TCPAddr).AddrPort().Port()}
	writable, second := config.Monitor{Path: path, Writable: true}, config.Monitor{Path: path + "2"}
	if err := s.Configure([]config.Monitor{writable, second, port}); err == nil ||
		!strings.Contains(err.Error(), "already in use") {
		t.Errorf("on a taken port: %v", err)
	}
	wantAnswer("bad\n")

	taken.Close()
	configure(t, s, writable, second, port)
	wantAnswer("ok\n")
	overTCP := connect(t, "tcp", taken.Addr().String())

	configure(t, s, port)
	c.wantHangUp()
	if left, _ := filepath.Glob(path + "*"); len(left) > 0 {
		t.Errorf("left behind: %q", left)
	}
	if got := overTCP.ask("interface eth0"); got != "bad\n" {
		t.Errorf("the read-only port said %q", got)
	}

	s.Close()
	overTCP.wantHangUp()
	configure(t, s, port)
	connect(t, "tcp", taken.Addr().String())
}

// hesitant greets a client only when it is told to.
type hesitant struct {
	*reporttest.Daemon
	greet chan struct{}
}

func (d hesitant) Status() (report.Status, error) {
	<-d.greet
	return d.Daemon.Status()
}

func TestClientThatNeverReadsIsObeyed(t *testing.T) {
	d := hesitant{reporttest.New(), make(chan struct{})}
	s, path := start(t, d)
	configure(t, s, config.Monitor{Path: path, Writable: true})
	conn, err := net.Dial("unix", path)
	if err != nil {
		t.Fatal(err)
	}
	fmt.Fprint(conn, "interface a\nflush interface mesh0\n")
	conn.Close()
	close(d.greet)
	for deadline := time.Now().Add(20 * time.Second); len(d.Changes()) < 2; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("only %q was done", d.Changes())
		}
	}
}
