package babeldsock

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/google/go-cmp/cmp"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/clients/report/reporttest"
)

const (
	greeting = "BABEL 1.0\nversion shinar-1.2.3\nhost gw-a\nmy-id 02:00:00:00:00:00:00:0a\nok\n"

	interfaceLines = `add interface mesh0 up true ipv6 fe80::a ipv4 192.0.2.1
add interface mesh1 up true ipv6 fe80::a
add interface vpn up false
`
	neighbourLines = `add neighbour ID address fe80::1 if mesh0 reach ffff ureach 0000 rxcost 96 txcost 96 cost 96
add neighbour ID address fe80::1 if mesh1 reach f7ff ureach 0000 rxcost 260 txcost 256 rtt 12.045 rttcost 2 cost 262
`
	dumpLines = interfaceLines + neighbourLines + "add xroute ::/0-2001:db8:a::/48 prefix ::/0 from 2001:db8:a::/48 metric 0\n" +
		"add route ID prefix ::/0 from 2001:db8:b::/48 installed no" + origin + "262 refmetric 166 via fe80::1 if mesh1\n" +
		installedLines
	installedLines = "" +
		"add route ID prefix ::/0 from 2001:db8:b::/48 installed yes" + origin + "96 refmetric 0 via fe80::1 if mesh0\n" +
		"add route ID prefix 2001:db8:b:1::/64 from ::/0 installed yes" + origin + "96 refmetric 0 via fe80::1 if mesh0\n" +
		"add route ID prefix 0.0.0.0/0 from 0.0.0.0/0 installed yes" + origin + "224 refmetric 128 via fe80::1 if mesh0\n"
	origin = " id 02:00:00:00:00:00:00:0b metric "
)

var ids = regexp.MustCompile(` (neighbour|route) [0-9a-f]+ `)

// amendable adds this protocol's statements to a daemon. Each fails, with words
// that show what was asked.
type amendable struct{ report.Daemon }

func (amendable) Amend(keyword string, args []string) error {
	return fmt.Errorf("%s %q", keyword, args)
}
func (amendable) OpenLog(path string) error { return errors.New("open " + path) }
func (amendable) ReopenLog() error          { return errors.New("reopen") }

// converse returns what a client that sends the input reads after the greeting.
func converse(t *testing.T, d report.Daemon, writable bool, input string) string {
	var out strings.Builder
	s := &session{daemon: amendable{d}, writable: new(atomic.Bool), privileged: func() bool { return false }, conn: struct {
		io.ReadCloser
		io.Writer
	}{io.NopCloser(strings.NewReader(input)), &out}}
	s.writable.Store(writable)
	s.run(t.Context())
	rest, ok := strings.CutPrefix(out.String(), greeting)
	if !ok {
		t.Fatalf("no greeting in %q", rest)
	}
	return rest
}

func TestCommands(t *testing.T) {
	for _, c := range []struct {
		input, want string
		writable    bool
		changes     []string
	}{
		{input: "dump\n", want: dumpLines + "ok\n"},
		{input: " dump\t# all of it\r\n", want: dumpLines + "ok\n"},
		{input: "monitor\nmonitor\nunmonitor\nunmonitor\n", want: dumpLines + "ok\n" + dumpLines + "ok\nok\nok\n"},
		{input: "dump-interfaces\ndump-neighbors\n", want: interfaceLines + "ok\n" + neighbourLines + "ok\n"},
		{input: "dump-installed-routes\n", want: installedLines + "ok\n"},
		{input: "dump-routable-neighbors\n", want: strings.SplitAfter(neighbourLines, "\n")[0] + "ok\n"},
		{input: "\n# nothing\n", want: "ok\nok\n"},
		{input: "dump now\nquit now\nDUMP\n\"dump\n\n", want: "bad\nbad\nbad\nbad\nok\n"},
		{input: "quit\ndump\n"},
		{input: strings.Repeat(" ", maxLine) + "dump\n"},
		{input: "interface eth0\nflush interface mesh0\nkey id k\n", want: "bad\nbad\nbad\n"},

		{writable: true, input: "flush interface mesh0"},
		{writable: true, input: "POST / HTTP/1.1\r\n\r\nflush interface mesh0\n"},
		{
			writable: true, input: "interface eth0\ninterface \"a\\\"b\" key \"my key\"\nflush interface mesh0\n",
			want:    "ok\nok\nok\n",
			changes: []string{"add eth0 []", `add a"b ["key" "my key"]`, "flush mesh0"},
		},
		{writable: true, input: "interface\ninterface eth0 rxcost\nflush mesh0\nin deny\n", want: "bad\nbad\nbad\nbad\n"},
		{writable: true, input: "flush interface eth9\n", want: "no No such interface\n"},
		{writable: true, input: "key id k#x\nreopen-logfile\nreopen-logfile x\n",
			want: "no key [\"id\" \"k\"]\nno reopen\nbad\n"},
		{writable: true, input: "log-file /x\n", want: "no only root may name a file for the daemon to write\n"},
	} {
		d := reporttest.New()
		d.Table = append(d.Table, report.Route{Origin: report.OriginLearnt, Type: report.TypeUnreachable, Installed: true})
		got := ids.ReplaceAllString(converse(t, d, c.writable, c.input), " $1 ID ")
		if diff := cmp.Diff(c.want, got) + cmp.Diff(c.changes, d.Changes()); diff != "" {
			t.Errorf("%q (-want +got):\n%s", c.input, diff)
		}
	}
}

func TestEveryEntryHasItsOwnID(t *testing.T) {
	d := reporttest.New()
	d.Grow(1000)
	distinct := make(map[string]bool)
	for _, id := range ids.FindAllString(converse(t, d, false, "dump\n"), -1) {
		distinct[id] = true
	}
	if want := 2 + 4 + 1000; len(distinct) != want {
		t.Errorf("%d distinct ids, want %d", len(distinct), want)
	}
}

func TestNameStaysOneField(t *testing.T) {
	d := reporttest.New()
	d.Links = []report.Interface{{Name: "a b\nok\x1b"}}
	if got, want := converse(t, d, false, "dump-interfaces\n"), "add interface a_b_ok_ up false\nok\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestPrintTables(t *testing.T) {
	d := reporttest.New()
	d.Peers, d.Table = d.Peers[1:], append(d.Table[:1], d.Table[3:]...)
	d.Table[1].NextHop = d.Links[0].IPv4
	var out strings.Builder
	const want = `
My id 02:00:00:00:00:00:00:0a seqno 0
Neighbour fe80::1 dev mesh1 reach f7ff ureach 0000 rxcost 260 txcost 256 rtt 12.045 rttcost 2.
::/0 from 2001:db8:a::/48 metric 0 (exported)
::/0 from 2001:db8:b::/48 metric 262 (262) refmetric 166 id 02:00:00:00:00:00:00:0b seqno 0 age 0 via mesh1` +
		` neigh fe80::1 (feasible)
0.0.0.0/0 from 0.0.0.0/0 metric 224 (224) refmetric 128 id 02:00:00:00:00:00:00:0b seqno 0 age 0 via mesh0 neigh fe80::1` +
		" nexthop 192.0.2.1 (installed)\n"
	if err := PrintTables(&out, d); err != nil || out.String() != want {
		t.Errorf("%v\n%s", err, cmp.Diff(want, out.String()))
	}
}

func FuzzSession(f *testing.F) {
	for _, seed := range []string{"dump\nquit\n", "monitor\r\nunmonitor # x\n", "interface \"e\\\"\" type wired\n",
		"flush interface mesh0\n"} {
		f.Add(seed, true)
		f.Add(seed, false)
	}
	f.Fuzz(func(t *testing.T, input string, writable bool) {
		d := reporttest.New()
		replies := 0
		for line := range strings.Lines(converse(t, d, writable, input)) {
			if line == "ok\n" || line == "bad\n" || strings.HasPrefix(line, "no ") {
				replies++
			} else if !strings.HasPrefix(line, "add ") {
				t.Errorf("stray line %q", line)
			}
		}
		lines := strings.Count(input, "\n")
		mayHangUp := strings.Contains(input, "q") || strings.Contains(input, "H") || len(input) >= maxLine
		if replies > lines || replies < lines && !mayHangUp {
			t.Errorf("%d replies to %d lines", replies, lines)
		}
		if !writable && len(d.Changes()) > 0 {
			t.Errorf("a read-only client did %q", d.Changes())
		}
		if d.Wants(report.AllTopics) {
			t.Error("a subscription is left")
		}
	})
}
