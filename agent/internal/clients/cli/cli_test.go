package cli

import (
	"bufio"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"shinar/agent/internal/clients/control"
	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/clients/report/reporttest"
)

var update = flag.Bool("update", false, "rewrite the transcripts in testdata")

func serve(t *testing.T, d report.Daemon) (server *control.Server, socket string) {
	socket = filepath.Join(t.TempDir(), "s")
	server, err := control.Listen(socket)
	if err != nil {
		t.Fatal(err)
	}
	server.Serve(d)
	t.Cleanup(server.Close)
	return server, socket
}

// shinar runs a command line. In place of the daemon, run prints its options.
func shinar(args ...string) (stdout, stderr string, status int) {
	var out, errs strings.Builder
	status = Program{Version: "1.2.3", Stdout: &out, Stderr: &errs, RunDaemon: func(o RunOptions) error {
		_, err := fmt.Fprintf(&out, "%+v\n", o)
		return err
	}}.Main(args)
	return out.String(), errs.String(), status
}

// TestTranscripts runs each "$ shinar" line of the files in testdata, beside a
// daemon at SOCKET. Lines on stderr are marked with "!".
func TestTranscripts(t *testing.T) {
	d := reporttest.New()
	d.Warnings = []string{"/etc/config/shinar:3: warning: diversity has no effect"}
	_, socket := serve(t, d)
	t.Chdir("testdata")
	files, _ := filepath.Glob("*.txt")
	if len(files) == 0 {
		t.Fatal("no transcripts")
	}
	for _, file := range files {
		want, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		var got strings.Builder
		for line := range strings.Lines(string(want)) {
			args, ok := strings.CutPrefix(line, "$ shinar")
			if !ok {
				continue
			}
			stdout, stderr, status := shinar(strings.Fields(strings.ReplaceAll(args, "SOCKET", socket))...)
			got.WriteString(line + stdout)
			for line := range strings.Lines(stderr) {
				got.WriteString(strings.TrimSpace("! "+line) + "\n")
			}
			fmt.Fprintf(&got, "[exit %d]\n\n", status)
		}
		if *update {
			err = os.WriteFile(file, []byte(got.String()), 0o644)
		} else if diff := cmp.Diff(string(want), got.String()); diff != "" {
			err = errors.New(diff)
		}
		if err != nil {
			t.Errorf("%s (-want +got, mend with -update):\n%v", file, err)
		}
	}
}

func TestManualShowsRealOutput(t *testing.T) {
	d := reporttest.New()
	d.House = house()
	_, socket := serve(t, d)
	examples := regexp.MustCompile("(?m)^\\$ shinar (.*)\n([^$`]*)").FindAllStringSubmatch(manual(t, "commands.md"), -1)
	if len(examples) == 0 {
		t.Fatal("no examples")
	}
	for _, example := range examples {
		got, _, _ := shinar(strings.Fields(example[1] + " -s " + socket)...)
		if diff := cmp.Diff(strings.TrimSpace(example[2]), strings.TrimSpace(got)); diff != "" {
			t.Errorf("%s (-manual +got):\n%s", example[1], diff)
		}
	}
}

func TestRoutesBeyondOneRun(t *testing.T) {
	for _, n := range []int{0, sortedRun, sortedRun + 300} {
		d := &reporttest.Daemon{}
		d.Grow(n)
		_, socket := serve(t, d)
		stdout, _, _ := shinar("routes", "-s", socket, "--json")
		var doc report.Routes
		if err := json.Unmarshal([]byte(stdout), &doc); err != nil || doc.Routes == nil || len(doc.Routes) != n {
			t.Errorf("JSON has %d of %d routes: %v", len(doc.Routes), n, err)
		}
		if stdout, _, _ := shinar("routes", "-s", socket); strings.Count(stdout, "\n") != n+1 {
			t.Errorf("the table has %d lines for %d routes", strings.Count(stdout, "\n"), n)
		}
	}
}

const hostile = "a\x1b[2J\u009b\u202e\x7f\r\U000e0001\"\\z"

func wantPrintable(t *testing.T, what, text string) {
	t.Helper()
	unprintable := func(r rune) bool { return r != '\n' && !strconv.IsPrint(r) }
	if strings.ContainsFunc(text, unprintable) || !strings.Contains(text, "[2J") {
		t.Errorf("%s should show the name, escaped: %q", what, text)
	}
}

func TestNamesCannotDriveTheTerminal(t *testing.T) {
	d := reporttest.New()
	d.State.Host, d.State.Uplinks[0].Name, d.Links[0].Name, d.Peers[0].Interface = hostile, hostile, hostile, hostile
	d.Table[0].Refusal, d.Table[1].Interface, d.Evidence.Kernel.Interface = hostile, hostile, hostile
	d.State.Attention = []report.Attention{{Subject: hostile, Cause: hostile, NextStep: hostile}}
	d.ReloadErr, d.House = errors.New(hostile), house()
	d.House.Routers[0].Name, d.Peers[0].Name = hostile, hostile
	_, socket := serve(t, d)
	for _, command := range []string{
		"status", "interfaces", "neighbours", "routes", "explain 2001:db8::1 from 2001:db8:b::1", "reload", "homenet",
	} {
		for _, form := range []string{"", " --json"} {
			stdout, stderr, _ := shinar(strings.Fields(command + form + " -s " + socket)...)
			wantPrintable(t, command+form, stdout+stderr)
		}
	}
	stdout, _, _ := shinar("metrics", "-s", socket)
	wantPrintable(t, "metrics", stdout)

	stdout, _, _ = shinar("status", "--json", "-s", socket)
	var status report.Status
	if err := json.Unmarshal([]byte(stdout), &status); err != nil || status.Host != hostile {
		t.Errorf("JSON gives the host as %q, %v", status.Host, err)
	}
}

func TestMonitor(t *testing.T) {
	d := reporttest.New()
	d.Links[2].Name = hostile
	events := []*report.Event{
		{Action: report.Add, Interface: &d.Links[2]},
		{Action: report.Change, Neighbour: &d.Peers[1]},
		{Action: report.Add, Route: &d.Table[1]},
		{Action: report.Remove, Source: &d.State.Sources[0]},
		{Action: report.Change, Uplink: &report.Uplink{Name: "wan", State: report.UplinkDark}},
	}
	for args, want := range map[string][]string{
		"": {
			`add    interface a\x1b[2J\u009b\u202e\x7f\r\U000e0001"\z: absent`,
			"change neighbour fe80::1 on mesh1: reach f7ff, rxcost 260, txcost 256, cost 262",
			"add    route ::/0 from 2001:db8:b::/48 via fe80::1 on mesh0, metric 96: installed",
			"remove source 198.51.100.0/24",
			"change uplink wan: dark",
		},
		"sources uplinks --json": {
			`{"action":"remove","source":{"prefix":"198.51.100.0/24","table":5000}}`,
			`{"action":"change","uplink":{"name":"wan","state":"dark","sources":[],"checks":[]}}`,
		},
	} {
		server, socket := serve(t, d)
		r, w := io.Pipe()
		var stderr strings.Builder
		status := make(chan int)
		go func() {
			status <- Program{Stdout: w, Stderr: &stderr}.Main(strings.Fields("monitor -s " + socket + " " + args))
		}()
		d.WaitFollowed(t, report.AllTopics, true)
		for _, e := range events {
			d.Publish(e)
		}
		lines := bufio.NewScanner(r)
		for _, line := range want {
			lines.Scan()
			if !strings.HasSuffix(lines.Text(), line) {
				t.Errorf("got  %s\nwant %s", lines.Text(), line)
			}
		}
		server.Close()
		r.Close()
		if got := <-status; got != exitFailure || !strings.Contains(stderr.String(), "hung up") {
			t.Errorf("when the daemon stops: exit %d, %q", got, &stderr)
		}
		d.WaitFollowed(t, report.AllTopics, false)
	}
}

func TestLostOutputIsAFailure(t *testing.T) {
	r, w := io.Pipe()
	r.Close()
	if status := (Program{Stdout: w, Stderr: io.Discard}).Main([]string{"version"}); status != exitFailure {
		t.Errorf("exit %d", status)
	}
}

func TestCheckReportsEveryLine(t *testing.T) {
	t.Chdir("testdata")
	for file, want := range map[string][]string{
		"bad.uci":     {"bad.uci:2: warning: ", "bad.uci:6: ", "bad.uci:7: "},
		"missing.uci": {"missing.uci: "},
	} {
		stdout, stderr, status := shinar("check", "-c", file)
		said := slices.Collect(strings.Lines(stderr))
		if status != exitFailure || stdout != "" || !slices.EqualFunc(said, want, strings.HasPrefix) {
			t.Errorf("%s: exit %d, stdout %q, stderr:\n%s", file, status, stdout, stderr)
		}
	}
}
