package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"shinar/internal/testbed"
)

// wantFailure checks that a command gave one line on stderr, and nothing else.
func wantFailure(t *testing.T, d *testbed.Daemon, words, command string, args ...string) {
	t.Helper()
	stdout, stderr, status := d.Try(command, args...)
	if status != 1 || stdout != "" || strings.Count(stderr, "\n") != 1 || !strings.Contains(stderr, words) {
		t.Errorf("%s: exit %d, stdout %q, stderr %q; want one line with %q", command, status, stdout, stderr, words)
	}
}

func TestControlSocketAcrossRestarts(t *testing.T) {
	t.Parallel()
	a, b, _ := linkedEnds(t)
	d := a.Speak(testbed.Shinar, testbed.Quick)
	b.Speak(testbed.Shinar, testbed.Quick)
	waitEndsJoined(a, b)

	before := a.Snapshot()
	wantFailure(t, d, "another daemon", "run", "-c", d.ConfigFile)
	if after := a.Snapshot(); after != before {
		t.Errorf("a second daemon changed the kernel from\n%s\nto\n%s", before, after)
	}
	d.Ask("status")

	d.Kill()
	wantFailure(t, d, "not running", "status")
	d.Start().Ask("status")

	d.Stop()
	if _, err := os.Lstat(d.Socket); err == nil {
		t.Error("the socket is left behind")
	}
	for _, command := range []string{"status", "interfaces", "neighbours", "routes", "monitor", "metrics", "reload"} {
		wantFailure(t, d, "not running", command)
	}
	wantFailure(t, d, "not running", "explain", "--json", farEnd6)
}

func TestControlSocketIsRootsAlone(t *testing.T) {
	t.Parallel()
	a, _, _ := linkedEnds(t)
	// The directory is open to all, so that only the socket's own mode protects it.
	dir := t.TempDir()
	if err := errors.Join(os.Chmod(filepath.Dir(dir), 0o755), os.Chmod(dir, 0o755)); err != nil {
		t.Fatal(err)
	}
	a.Run("install", "-m", "755", testbed.Binary(t, testbed.Shinar), dir+"/shinar")
	d := a.Prepare(testbed.Shinar, a.Config(testbed.Shinar, testbed.Quick))
	d.Socket, d.Wrapper = dir+"/s", []string{"sh", "-c", `umask 0; exec "$0" "$@"`}
	d.Start()

	asNobody := func() (string, error) {
		cmd := exec.Command(dir+"/shinar", "status", "-s", d.Socket)
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
		out, err := cmd.CombinedOutput()
		if cmd.ProcessState == nil {
			testbed.Missing(t, "needs root, to act as another user: %v", err)
		}
		return string(out), err
	}
	if out, err := asNobody(); err == nil || strings.Count(out, "\n") != 1 || !strings.Contains(out, "permission denied") {
		t.Errorf("another user got %q, %v", out, err)
	}
	if err := os.Chmod(d.Socket, 0o666); err != nil {
		t.Fatal(err)
	}
	if out, err := asNobody(); err != nil {
		t.Errorf("something other than the mode keeps others out: %q, %v", out, err)
	}
}

func TestReloadCommand(t *testing.T) {
	t.Parallel()
	a, _, _ := linkedEnds(t)
	d := a.Speak(testbed.Shinar, testbed.Quick)
	wantRxcost := func(want int) {
		t.Helper()
		var doc struct{ Interfaces []struct{ Rxcost int } }
		if d.JSON(&doc, "interfaces"); doc.Interfaces[0].Rxcost != want {
			t.Errorf("rxcost is %d, want %d", doc.Interfaces[0].Rxcost, want)
		}
	}
	s := quickWith("option rxcost '200'")
	s.General = "option diversity 'true'"
	d.Configure(a.Config(testbed.Shinar, s))
	if stdout, stderr, status := d.Try("reload"); status != 0 || stdout != "Reloaded.\n" ||
		!strings.Contains(stderr, ":3: warning: diversity") {
		t.Errorf("exit %d, stdout %q, stderr %q", status, stdout, stderr)
	}
	wantRxcost(200)

	d.Configure(a.Config(testbed.Shinar, quickWith("option rxcost '300'", "option hello_intervall '1'")))
	wantFailure(t, d, d.ConfigFile+":8: ", "reload")
	wantRxcost(200)
}

type explanation struct {
	Winner         struct{ Destination, Source, Interface string }
	Losers         []struct{ Reason string }
	Disambiguation *struct{ Destination, Source string }
	Kernel         struct{ Interface string }
	Agrees         bool
}

// String gives the winner, the kernel's interface and the losers' reasons.
func (x explanation) String() string {
	return fmt.Sprint(x.Winner, x.Kernel, x.Losers, " agrees ", x.Agrees, " entry ", x.Disambiguation != nil)
}

// betweenNeighbours starts a router with scripted neighbours on to-isp and to-plain.
func betweenNeighbours(nw *testbed.Network, general string) (r *testbed.Node, d *testbed.Daemon,
	neighbours []*testbed.Neighbour) {
	r = nw.Router("r")
	for _, far := range nw.Routers("isp", "plain") {
		nw.Link(r, far)
		neighbours = append(neighbours, far.To(r).Neighbour())
	}
	s := testbed.Quick
	s.General = general
	d = r.Speak(testbed.Shinar, s)
	for _, neighbour := range neighbours {
		neighbour.WaitHeard()
	}
	return r, d, neighbours
}

func TestExplain(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ general, all, lan, site, host, server, source, stranger string }{
		"IPv6 subtrees": {"", "::/0", "2001:db8:1::/64", "2001:db8:a::/48", "2001:db8:1::2", testbed.Server6, "2001:db8:a::7",
			"2001:db8:e::7"},
		"IPv6 rules": {
			"option ipv6_subtrees 'false'",
			"::/0", "2001:db8:1::/64", "2001:db8:a::/48", "2001:db8:1::2", testbed.Server6, "2001:db8:a::7", "2001:db8:e::7",
		},
		"IPv4": {"", "0.0.0.0/0", "10.1.0.0/24", "192.0.2.0/24", "10.1.0.2", testbed.Server4, "192.0.2.7", "198.51.100.7"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			nw := testbed.New(t)
			r, d, neighbours := betweenNeighbours(nw, c.general)
			nw.LAN(r, "h", c.lan)
			explains := func(want, destination, source string) {
				t.Helper()
				pollJSON(t, d, func(x explanation) error {
					if x.String() != want {
						return fmt.Errorf("%s from %s:\ngot  %v\nwant %s", destination, source, x, want)
					}
					return nil
				}, "explain", destination, "from", source)
			}
			explains("{  } {} [] agrees true entry false", c.server, c.source)

			neighbours[0].Announce(testbed.Key(c.all, c.site))
			neighbours[1].Announce(testbed.Key(c.all, ""))
			explains(fmt.Sprintf("{%s %s to-isp} {to-isp} [{shorter_source}] agrees true entry false", c.all, c.site), c.server,
				c.source)
			explains(fmt.Sprintf("{%s %[1]s to-plain} {to-plain} [{other_source}] agrees true entry false", c.all), c.server,
				c.stranger)
			explains(fmt.Sprintf("{%s %s lan} {lan} [{shorter_destination} {shorter_destination}] agrees true entry %t",
				c.lan, c.all, name != "IPv6 subtrees"), c.host, c.source)
			text := d.Ask("explain", c.host, "from", c.source)
			if strings.Contains(text, "passes the lookup on") == (name == "IPv6 subtrees") {
				t.Errorf("only rule tables have a throw to tell of:\n%s", text)
			}

			// Another program's rule now comes before shinar's.
			r.AddRoute("%s dev lan table 77", c.all)
			r.AddRule(testbed.Rule{Priority: 100, Src: netip.MustParsePrefix(c.site), Table: 77})
			explains(fmt.Sprintf("{%s %s to-isp} {lan} [{shorter_source}] agrees false entry false", c.all, c.site), c.server,
				c.source)
			if text := d.Ask("explain", c.server, "from", c.source); !strings.Contains(text, "on lan in table 77 (DISAGREES)") {
				t.Errorf("the disagreement is not flagged:\n%s", text)
			}
		})
	}
}

// The kernel is right on these tables, so any disagreement is a false alarm.
func TestExplainAgreesOnRandomTables(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ general, all, destinations, sources string }{
		"IPv6 subtrees": {"", "::/0", "2001:db8:%x00::1/34", "fd00:0:%x00::1/34"},
		"IPv6 rules":    {"option ipv6_subtrees 'false'", "::/0", "2001:db8:%x00::1/34", "fd00:0:%x00::1/34"},
		"IPv4":          {"", "0.0.0.0/0", "10.%d.0.1/10", "172.%d.0.1/10"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			rng := rand.New(rand.NewPCG(6, 696))
			address := func(pattern string) netip.Prefix { return netip.MustParsePrefix(fmt.Sprintf(pattern, 8*rng.IntN(8))) }
			prefix := func(pattern string) string {
				if p := address(pattern); rng.IntN(4) > 0 {
					return netip.PrefixFrom(p.Addr(), p.Bits()+rng.IntN(4)).Masked().String()
				}
				return c.all
			}
			nw := testbed.New(t)
			r, d, neighbours := betweenNeighbours(nw, c.general)
			nw.LAN(r, "h")
			for _, neighbour := range neighbours {
				for i := range 15 {
					key := testbed.Key(prefix(c.destinations), prefix(c.sources))
					if neighbour.Announce(key); i%5 == 0 {
						neighbour.Retract(key)
					}
				}
			}
			for i, route := range []string{"%s dev lan", "%s dev lan", "blackhole %s", "prohibit %s"} {
				r.AddRoute(route+" proto %d metric %d", prefix(c.destinations), 4+i%2*8, 500*(i+1))
			}

			winners := make(map[string]bool)
			for range 40 {
				destination, source := address(c.destinations).Addr().String(), address(c.sources).Addr().String()
				pollJSON(t, d, func(x explanation) error {
					winners[x.Winner.Interface] = true
					if !x.Agrees {
						return errors.New(d.Ask("explain", destination, "from", source))
					}
					return nil
				}, "explain", destination, "from", source)
			}
			if len(winners) < 3 {
				t.Errorf("the table is too dull: the packets leave by %v", winners)
			}
		})
	}
}

// twinLinks returns a router with links x and y, on both of which a neighbour
// with the address fe80::1 announces the default routes of two source prefixes.
func twinLinks(t *testing.T, s testbed.Settings) (*testbed.Node, *testbed.Daemon) {
	nw := testbed.New(t)
	r := nw.Router("r")
	for _, name := range []string{"x", "y"} {
		far := nw.Router(name)
		nw.LinkAs(r, name, far, "mesh")
		end := far.Iface("mesh")
		end.DelAddr(end.LinkLocal().String() + "/64")
		end.AddAddr("fe80::1/64")
		far.AddRoute("unreachable ::/0 from 2001:db8:a::/48")
		far.AddRoute("unreachable ::/0 from 2001:db8:b::/48")
		far.Speak(testbed.Shinar, testbed.Quick)
	}
	return r, r.Speak(testbed.Shinar, s)
}

// waitListed waits until a command's JSON has, under the command's name, entries
// whose fields have just the wanted values. No field may be empty.
func waitListed(t *testing.T, d *testbed.Daemon, command, fields string, want ...string) {
	t.Helper()
	words := strings.Fields(command)
	pollJSON(t, d, func(doc map[string][]map[string]any) error {
		var got []string
		for _, entry := range doc[words[0]] {
			var values []string
			for _, field := range strings.Fields(fields) {
				values = append(values, fmt.Sprint(entry[field]))
			}
			got = append(got, strings.Join(values, " "))
			for field, value := range entry {
				if value == nil || value == "" {
					t.Fatalf("%s: %s is empty in %v", command, field, entry)
				}
			}
		}
		if slices.Sort(got); !slices.Equal(got, want) {
			return fmt.Errorf("%s lists %q, want %q", command, got, want)
		}
		return nil
	}, words[0], words[1:]...)
	if table := d.Ask(words[0], words[1:]...); strings.Count(table, "\n") != 1+len(want) {
		t.Errorf("%s should have %d rows:\n%s", command, len(want), table)
	}
}

func TestOneAddressOnTwoLinksHidesNothing(t *testing.T) {
	t.Parallel()
	r, d := twinLinks(t, monitored("local_port", testbed.Quick))
	const routeFields = "source neighbour interface metric"
	routes := []string{
		"2001:db8:a::/48 fe80::1 x 96", "2001:db8:a::/48 fe80::1 y 96",
		"2001:db8:b::/48 fe80::1 x 96", "2001:db8:b::/48 fe80::1 y 96",
	}
	waitListed(t, d, "interfaces", "name state neighbours", "x up 1", "y up 1")
	waitListed(t, d, "neighbours", "address interface cost", "fe80::1 x 96", "fe80::1 y 96")
	waitListed(t, d, "routes", routeFields, routes...)
	waitListed(t, d, "routes ::/0 from 2001:db8:b::/48", routeFields, routes[2:]...)
	waitListed(t, d, "routes "+testbed.Server6+" from 2001:db8:a::7", routeFields, routes[:2]...)
	waitListed(t, d, "routes 2001:db8::/32", routeFields)

	entries := make(monitorState)
	entries.apply(t, dialMonitor(t, r, "tcp", monitorAddress).ask("dump")...)
	if len(entries) != 2+2+4 {
		t.Errorf("the monitoring socket should list 2 interfaces, 2 neighbours and 4 routes:\n%s", entries)
	}

	metrics := d.Ask("metrics")
	for _, sample := range []string{
		`shinar_neighbour_cost{interface="x",address="fe80::1"} 96`, `shinar_neighbour_cost{interface="y",address="fe80::1"} 96`,
		`shinar_source_has_exit{source="2001:db8:b::/48"} 1`, "shinar_routes_learnt 4", "shinar_routes_installed 2",
	} {
		if !strings.Contains(metrics, "\n"+sample+"\n") {
			t.Errorf("no %s in\n%s", sample, metrics)
		}
	}
	if strings.Contains(metrics, `shinar_packets_received_total{interface="x"} 0`) {
		t.Errorf("no packet was counted:\n%s", metrics)
	}
}

func TestMonitorCommand(t *testing.T) {
	t.Parallel()
	a, b, link := linkedEnds(t)
	d := a.Speak(testbed.Shinar, testbed.Quick)
	db := b.Speak(testbed.Shinar, testbed.Quick)
	start := func(args ...string) *testbed.Process {
		return a.Start(testbed.Binary(t, testbed.Shinar), append([]string{"monitor", "-s", d.Socket}, args...)...)
	}
	text, sources := start(), start("sources", "--json")
	// Neither prints anything until it has subscribed and something changes.
	testbed.Eventually(t, testbed.Patience, func() error {
		b.AddRoute("unreachable ::/0 from 2001:db8:e::/48")
		time.Sleep(300 * time.Millisecond)
		b.DelRoute("unreachable ::/0 from 2001:db8:e::/48")
		if text.Log() == "" || sources.Log() == "" {
			return errors.New("a monitor is silent")
		}
		return nil
	})

	via := b.To(a).LinkLocal().String()
	b.AddRoute("unreachable ::/0 from 2001:db8:b::/48")
	text.WaitLog("route ::/0 from 2001:db8:b::/48 via " + via + " on to-b, metric 96: installed")
	sources.WaitLog(`{"action":"add","source":{"prefix":"2001:db8:b::/48"`)
	a.AddRoute("unreachable 10.9.0.0/16")
	text.WaitLog("add    route 10.9.0.0/16")
	db.Stop()
	sources.WaitLog(`{"action":"remove","source":{"prefix":"2001:db8:b::/48"`)
	link.Cut()
	text.WaitLog("change interface to-b: no carrier")
	text.WaitLog("remove neighbour " + via + " on to-b")

	for line := range strings.Lines(sources.Log()) {
		var event struct{ Source *struct{} }
		if err := json.Unmarshal([]byte(line), &event); err != nil || event.Source == nil {
			t.Errorf("not a source's event: %q, %v", line, err)
		}
	}
	d.Stop()
	if status := text.Wait(); status != 1 || !strings.HasSuffix(text.Log(), "it may have stopped\n") {
		t.Errorf("when the daemon stops: exit %d after\n%s", status, text.Log())
	}
}
