package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"shinar/internal/testbed"
	"shinar/protocol/wire"
)

const monitorAddress = "[::1]:33123"

// monitored adds local_port or local_port_readwrite to shinar's settings.
func monitored(option string, s testbed.Settings) testbed.Settings {
	s.General += "\noption " + option + " '33123'"
	return s
}

// monitorClient speaks babeld's monitoring protocol.
type monitorClient struct {
	t        *testing.T
	conn     net.Conn
	lines    *bufio.Scanner
	greeting []string
}

func dialMonitor(t *testing.T, n *testbed.Node, network, address string) *monitorClient {
	t.Helper()
	c := &monitorClient{t: t}
	testbed.Eventually(t, testbed.Patience, func() (err error) {
		n.Do(func() { c.conn, err = net.Dial(network, address) })
		return err
	})
	t.Cleanup(func() { c.conn.Close() })
	if err := c.conn.SetDeadline(time.Now().Add(4 * testbed.Patience)); err != nil {
		t.Fatal(err)
	}
	c.lines = bufio.NewScanner(c.conn)
	c.greeting = c.answer()
	return c
}

// answer returns the lines up to and including the verdict.
func (c *monitorClient) answer() (lines []string) {
	c.t.Helper()
	for c.lines.Scan() {
		line := c.lines.Text()
		lines = append(lines, line)
		if line == "ok" || line == "bad" || strings.HasPrefix(line, "no") {
			return lines
		}
	}
	c.t.Fatalf("no verdict after %d lines: %v", len(lines), c.lines.Err())
	return nil
}

func (c *monitorClient) ask(command string) []string {
	c.t.Helper()
	fmt.Fprintln(c.conn, command)
	return c.answer()
}

// monitorState is what a client knows: the fields of each entry, by its table
// and id.
type monitorState map[string]string

// apply is as strict as any client: only a new entry may be added, and only a
// known one changed or flushed.
func (s monitorState) apply(t *testing.T, lines ...string) {
	t.Helper()
	for _, line := range lines {
		if line == "ok" {
			continue
		}
		words := strings.SplitN(line, " ", 4)
		if len(words) < 4 {
			t.Fatalf("bad line %q", line)
		}
		key := words[1] + " " + words[2]
		if _, known := s[key]; known == (words[0] == "add") {
			t.Errorf("%q, with the entry known: %t", line, known)
		}
		s[key] = words[3]
		if words[0] == "flush" {
			delete(s, key)
		}
	}
}

// vagaries differ between two routers in the same place, but not in form.
var vagaries = regexp.MustCompile(`(?m)^(neighbour|route) [0-9a-f]+\b|\b(reach) [0-9a-f]{4}\b|\b(rtt) \d+\.\d{3}\b`)

func (s monitorState) String() string {
	var lines []string
	for key, fields := range s {
		lines = append(lines, vagaries.ReplaceAllString(key+" "+fields, "$1$2$3 *"))
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}

func dumpOf(c *monitorClient) monitorState {
	s := make(monitorState)
	s.apply(c.t, c.ask("dump")...)
	return s
}

// Both daemons take the same place in the same network, one after the other.
func TestMonitoringSocketSaysWhatBabeldSays(t *testing.T) {
	t.Parallel()
	a, b, _ := linkedEnds(t)
	a.To(b).AddAddr("192.0.2.1/24")
	b.To(a).AddAddr("192.0.2.2/24")
	a.Own(nearEnd4 + "/24")
	b.Own(farEnd4 + "/24")
	a.AddRoute("unreachable ::/0 from 2001:db8:a::/48")
	b.AddRoute("unreachable ::/0 from 2001:db8:b::/48")
	b.Speak(testbed.Babeld, quickWith("enable-timestamps true"))

	session := func(c *monitorClient) string {
		var dump string
		testbed.Eventually(t, testbed.Patience, func() error {
			dump = dumpOf(c).String()
			if strings.Count(dump, "installed yes") != 3 || strings.Count(dump, "xroute") != 3 ||
				!strings.Contains(dump, " rtt ") {
				return fmt.Errorf("not settled:\n%s", dump)
			}
			return nil
		})
		text := regexp.MustCompile(`(?m)^version \S+$`).ReplaceAllString(strings.Join(c.greeting, "\n"), "version") + "\n" +
			dump + "\n"
		for _, line := range c.ask("dump") {
			text += strings.Fields(line + " .")[1] + " "
		}
		for _, command := range []string{
			"", "# a comment", "unmonitor", "nonsense", "dump it", "in deny",
			"interface", "interface x rxcost", "interface x colour blue",
			"flush", "flush interface x", "interface x type wired update-interval 300", "flush interface x", "flush interface x",
		} {
			text += fmt.Sprintf("\n%s: %s", command, c.ask(command))
		}
		fmt.Fprintln(c.conn, "quit")
		return fmt.Sprint(text, "\nmore after quit: ", c.lines.Scan(), c.lines.Err())
	}

	s := quickWith("enable-timestamps true").On("to-b", "absent")
	s.General = "router-id 02:00:00:00:00:00:00:0a"
	babeld := a.Speak(testbed.Babeld, s)
	want := session(dialMonitor(t, a, "unix", babeld.Socket))
	babeld.Stop()

	s.Interface = "option enable_timestamps 'true'"
	s.General = "option router_id '02:00:00:00:00:00:00:0a'\noption local_path_readwrite '" + a.Dir + "/monitor'"
	a.Speak(testbed.Shinar, s)
	if got := session(dialMonitor(t, a, "unix", a.Dir+"/monitor")); got != want {
		t.Errorf("shinar says\n%s\n\nbabeld says\n%s", got, want)
	}
}

func TestMonitoringSocketStreamsAndManagesInterfaces(t *testing.T) {
	t.Parallel()
	a, b, _ := linkedEnds(t)
	b.Speak(testbed.Babeld, testbed.Quick)
	d := a.Shinar(a.Config(testbed.Shinar, testbed.Quick.On("absent")))
	listeners := func() string { return a.Run(testbed.Need(t, "ss"), "-Hltn") }
	if got := listeners(); got != "" {
		t.Errorf("nothing should listen unless configured:\n%s", got)
	}
	reload := func(option string) {
		d.Configure(a.Config(testbed.Shinar, monitored(option, testbed.Quick.On("absent"))))
		d.Ask("reload")
	}
	reload("local_port")
	if got := listeners(); strings.Count(got, "\n") != 1 || !strings.Contains(got, monitorAddress) {
		t.Errorf("only %s should listen:\n%s", monitorAddress, got)
	}

	watcher, manager := dialMonitor(t, a, "tcp", monitorAddress), dialMonitor(t, a, "tcp", monitorAddress)
	command := func(line, want string) {
		t.Helper()
		if got := manager.ask(line); got[0] != want {
			t.Fatalf("%s: %q, want %q", line, got, want)
		}
	}
	followed := make(monitorState)
	followed.apply(t, watcher.ask("monitor")...)
	catchUp := func() {
		t.Helper()
		testbed.Eventually(t, testbed.Patience, func() error {
			followed.apply(t, watcher.ask("")...)
			if dump := dumpOf(manager); followed.String() != dump.String() {
				return fmt.Errorf("the changes add up to\n%s\nbut the dump is\n%s", followed, dump)
			}
			return nil
		})
	}

	command("interface to-b", "bad")
	reload("local_port_readwrite")
	command("interface to-b type wired hello-interval 0.5", "ok")
	waitEndsJoined(a, b)
	catchUp()

	a.AddRoute("unreachable 10.9.0.0/16")
	a.To(b).AddAddr("192.0.2.1/24")
	command("interface to-b rxcost 200", "ok")
	waitListed(t, d, "neighbours", "rxcost", "200")
	reload("local_port_readwrite") // of a file that lacks the interface
	waitListed(t, d, "neighbours", "rxcost", "200")
	catchUp()

	a.DelRoute("unreachable 10.9.0.0/16")
	command("flush interface to-b", "ok")
	waitListed(t, d, "neighbours", "rxcost")
	a.WaitRoute(farEnd6, "", "")
	catchUp()

	// A configured name stays listed as its device comes and goes.
	a.To(b).Rename("absent")
	waitListed(t, d, "interfaces", "name state", "absent up")
	catchUp()
	a.Iface("absent").Delete()
	waitListed(t, d, "interfaces", "name state", "absent absent")
	catchUp()
}

func TestMonitoringClientsNeverDelayRouting(t *testing.T) {
	const routes, clients = 10_000, 20
	a, b, _ := linkedEnds(t)
	d := a.Speak(testbed.Shinar, monitored("local_port", testbed.Settings{Hello: 2 * time.Second}))
	neighbour := b.To(a).Neighbour()
	neighbour.WaitHeard()
	keys := make([]wire.Key, routes)
	for i := range keys {
		keys[i] = testbed.Key(fmt.Sprintf("2001:db8:f:%x::/64", i), "")
	}
	neighbour.Announce(keys...)
	a.WaitRoute(keys[routes-1].Dst.Addr().Next().String(), "", "to-b")
	hellos, before := a.To(b).Hellos(), d.Usage().RSS

	// One client never reads, one reads slowly, and the others keep up.
	for i := range clients {
		c := dialMonitor(t, a, "tcp", monitorAddress)
		fmt.Fprintln(c.conn, "monitor")
		go func() {
			for err := error(nil); i > 0 && err == nil; {
				_, err = io.CopyN(io.Discard, c.conn, 1<<16)
				if i == 1 {
					time.Sleep(500 * time.Millisecond)
				}
			}
		}()
	}
	for round := range 5 {
		churned := keys[round*routes/5:][:routes/5]
		neighbour.Retract(churned...)
		// This is "echo dump | nc", which closes its half at once.
		c := dialMonitor(t, a, "tcp", monitorAddress)
		fmt.Fprintln(c.conn, "dump")
		if err := c.conn.(*net.TCPConn).CloseWrite(); err != nil {
			t.Fatal(err)
		}
		neighbour.Announce(churned...)
		dump, lines := make(monitorState), c.answer()
		if dump.apply(t, lines...); len(dump) < routes-len(churned) || lines[len(lines)-1] != "ok" || c.lines.Scan() {
			t.Errorf("a dump had %d entries, and ended in %q", len(dump), lines[len(lines)-1])
		}
	}
	if got := dialMonitor(t, a, "tcp", monitorAddress).ask("dump-neighbors"); len(got) != 2 {
		t.Errorf("dump-neighbors gave %q", got)
	}

	gap, growth := hellos.LongestGap(), d.Usage().PeakRSS-before
	t.Logf("longest Hello gap %.2f intervals; memory grew by %d kB", gap, growth>>10)
	if gap > 1.5 || neighbour.Dropped() > 0 {
		t.Errorf("a Hello came after %.2f intervals, and the neighbour was dropped %d times", gap, neighbour.Dropped())
	}
	if growth > 24<<20 && !testbed.RaceDetector() {
		t.Errorf("memory grew by %d MB", growth>>20)
	}
}

// Each client starts to monitor while routes come and go, and must end with what a
// dump shows.
func TestMonitorStartsUnderChurn(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	r, n := nw.Router("r"), nw.Router("n")
	link := nw.Link(r, n)
	r.Speak(testbed.Shinar, monitored("local_port_readwrite", testbed.Quick))
	neighbour := n.To(r).Neighbour()
	neighbour.WaitHeard()
	var keys []wire.Key
	for i := range 1000 {
		keys = append(keys, testbed.Key(fmt.Sprintf("2001:db8:%x::/48", i+1), ""))
	}
	neighbour.Announce(keys...)

	done := make(chan struct{})
	var churn sync.WaitGroup
	churn.Go(func() {
		for some := range slices.Chunk(slices.Repeat(keys, 3), 20) {
			neighbour.Retract(some...)
			neighbour.Announce(some[5:]...)
			select {
			case <-done:
				return
			case <-time.After(2 * time.Millisecond):
			}
		}
	})
	states := make(map[*monitorClient]monitorState)
	for range 12 {
		c := dialMonitor(t, r, "tcp", monitorAddress)
		states[c] = make(monitorState)
		states[c].apply(t, c.ask("monitor")...)
	}
	close(done)
	churn.Wait()

	asker := dialMonitor(t, r, "tcp", monitorAddress)
	for _, change := range []func(){func() {}, link.Delete} {
		change()
		for c, state := range states {
			testbed.Eventually(t, testbed.Patience, func() error {
				state.apply(t, c.ask("")...)
				if diff := cmp.Diff(dumpOf(asker).String(), state.String()); diff != "" {
					return fmt.Errorf("-dump +monitor:\n%.2000s", diff)
				}
				return nil
			})
		}
	}
}

func TestStatementsAtRunTime(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	a, b := nw.Router("a"), nw.Router("b")
	nw.Link(a, b)
	a.Own("2001:db8:a::1/64")
	b.Own("2001:db8:b::1/64")
	const key = "key id k type hmac-sha256 value 000102030405060708090a0b0c0d0e0f"
	b.Babeld(key + "\ninterface to-a key k hello-interval 0.5\nredistribute")
	d := a.Speak(testbed.Shinar, monitored("local_port_readwrite", testbed.Quick))
	c, log := dialMonitor(t, a, "tcp", monitorAddress), filepath.Join(a.Dir, "log")
	tell := func(want string, statements ...string) {
		t.Helper()
		for _, statement := range statements {
			if got := c.ask(statement); !strings.HasPrefix(got[0], want) {
				t.Fatalf("%s: got %q, want %s", statement, got, want)
			}
		}
	}
	tell("bad", "default key k", "link-detect maybe", "redistribute deny", "export-table 5")
	tell("no log file", "log-file /absent/log")
	tell("ok", key, "default key k rxcost 200", "link-detect false", "smoothing-half-life 0", "log-file "+log)
	b.WaitPath("2001:db8:b::1", "2001:db8:a::1", "b a")

	if err := os.Rename(log, log+".1"); err != nil {
		t.Fatal(err)
	}
	tell("ok", "reopen-logfile")
	d.Ask("reload")
	if text, _ := os.ReadFile(log); !strings.Contains(string(text), "reloaded") {
		t.Errorf("the new log has %q", text)
	}
	waitListed(t, d, "interfaces", "rxcost key_ids", "200 [k]")
}

// The daemon is held still, so that it sees only the link's new name, and not the steps to it.
func TestMonitorFollowsARenamedLink(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	a, b := nw.Router("a"), nw.Router("b")
	nw.LinkAs(a, "mesh0", b, "to-a")
	b.Own("2001:db8:b::1/64")
	b.Speak(testbed.Babeld, testbed.Quick)
	s := monitored("local_port", testbed.Quick.On("mesh*", "mseh0"))
	s.General += "\noption link_detect 'false'"
	d := a.Speak(testbed.Shinar, s)
	d.WaitLog("no link is called mseh0, so it is taken up when one appears; did you mean mesh0?")
	a.WaitRoute("2001:db8:b::1", "", "mesh0")

	end, watcher, asker := a.Iface("mesh0"), dialMonitor(t, a, "tcp", monitorAddress), dialMonitor(t, a, "tcp", monitorAddress)
	followed := make(monitorState)
	followed.apply(t, watcher.ask("monitor")...)
	for _, step := range []struct{ name, routedBy string }{{"mesh1", "mesh1"}, {"other", ""}, {"mesh0", "mesh0"}} {
		d.Signal(syscall.SIGSTOP)
		end.Rename(step.name)
		d.Signal(syscall.SIGCONT)
		a.WaitRoute("2001:db8:b::1", "", step.routedBy)
		testbed.Eventually(t, testbed.Patience, func() error {
			followed.apply(t, watcher.ask("")...)
			if diff := cmp.Diff(dumpOf(asker).String(), followed.String()); diff != "" {
				return fmt.Errorf("as %s (-dump +monitor):\n%s", step.name, diff)
			}
			return nil
		})
	}
}
