package e2e

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"shinar/internal/testbed"
	"shinar/protocol/wire"
)

// These tests give babeld and shinar the same babeld.conf, kernel routes and
// neighbours, and compare what the two announce and install.

var configurations = flag.Int("configurations", 12, "how many random files TestSameAsBabeld tries")

// offered is what each neighbour announces.
var offered = []wire.Key{
	testbed.Key("::/0", ""), testbed.Key("::/0", "2001:db8:5::/48"), testbed.Key("2001:db8:1::/48", ""),
	testbed.Key("2001:db8:1:1::/64", ""), testbed.Key("2001:db8:2::/48", "2001:db8:5:1::/64"), testbed.Key("fd00:1::1/128", ""),
	testbed.Key("0.0.0.0/0", ""), testbed.Key("10.1.0.0/16", ""), testbed.Key("10.1.1.0/24", ""),
	testbed.Key("172.16.0.1/32", ""),
}

// held is what the router's kernel has from others.
var held = []string{
	"unreachable 2001:db8:3::/48 proto 4", "2001:db8:3:1::/64 dev west proto 3",
	"2001:db8:4::/48 from 2001:db8:5::/48 dev east proto 12",
	"2001:db8:6::/48 dev east proto 4 table 7", "unreachable 10.3.0.0/16 proto 4", "10.3.1.0/24 dev west proto 3",
	"10.4.0.0/16 dev east proto 12", "10.6.0.0/16 dev west proto 4 table 7", "fd00:1::1/128 dev east proto 12 table 7",
}

// A witness is a neighbour that offers routes, and notes what the router tells it.
type witness struct {
	name string
	peer *testbed.Peer
	addr netip.Addr

	mu    sync.Mutex
	facts map[string]fact // by subject
}

type fact struct {
	value string
	heard time.Time
}

// memory is how long a fact lasts. A route that split horizon hides is not always
// retracted, so only what is repeated counts.
const memory = 2 * time.Second

func (w *witness) speak(done <-chan struct{}, id byte, rxcost wire.Metric, keys []wire.Key) {
	interval := wire.IntervalOf(time.Minute) // so long that no stall of the test counts as a loss
	for seqno, tick := wire.Seqno(1), time.Tick(50*time.Millisecond); ; seqno++ {
		var b wire.Builder
		b.Reset(w.addr)
		b.Hello(wire.Hello{Seqno: seqno, Interval: interval})
		b.IHU(wire.IHU{Rxcost: rxcost, Interval: interval})
		for i, key := range keys {
			// Each neighbour is the nearer to half of the routes, by a margin that no other figure can make a tie.
			u := wire.Update{Key: key, RouterID: wire.RouterID{2, 7: id}, Seqno: 1, Interval: interval, NextHop: w.addr}
			u.Metric = wire.Metric((i+int(id))%2*40 + int(id))
			if key.Dst.Addr().Is4() {
				u.NextHop = netip.AddrFrom4([4]byte{192, 0, id, 2})
			}
			if seqno > 16 && seqno%4 == 0 { // once a full history of Hellos has settled the cost
				b.Update(u)
			}
		}
		w.peer.Send(b.Bytes())
		select {
		case <-tick:
		case <-done:
			return
		}
	}
}

func (w *witness) listen(done <-chan struct{}) {
	var p wire.Parser
	for {
		select {
		case <-done:
			return
		default:
		}
		packet, sender := w.peer.Receive(200 * time.Millisecond)
		if packet == nil || p.Reset(packet, sender) != nil {
			continue
		}
		for p.Next() {
			w.hear(&p)
		}
	}
}

func (w *witness) hear(p *wire.Parser) {
	w.mu.Lock()
	defer w.mu.Unlock()
	note := func(subject string, value ...any) { w.facts[subject] = fact{fmt.Sprint(value...), time.Now()} }
	switch u := &p.Update; {
	case p.Type == wire.TypeHello && p.Hello.Interval != 0 && !p.Hello.Unicast:
		note("hello interval", p.Hello.Interval)
	case p.Type == wire.TypeIHU:
		note("rxcost", p.IHU.Rxcost)
	case p.Type != wire.TypeUpdate || u.Key.IsWildcard():
	case u.Metric == wire.Infinity:
		delete(w.facts, fmt.Sprint(u.Key))
	default:
		note(fmt.Sprint(u.Key), "metric ", u.Metric, " id ", u.RouterID)
	}
}

// A specimen is one daemon between two witnesses.
type specimen struct {
	router    *testbed.Node
	keys      []wire.Key
	witnesses []*witness
}

func newSpecimen(t *testing.T, kind testbed.Kind, conf string, rxcosts [2]wire.Metric, keys []wire.Key) *specimen {
	nw := testbed.New(t)
	s := &specimen{router: nw.Router(string(kind)), keys: keys}
	done := make(chan struct{})
	var running sync.WaitGroup
	for i, name := range []string{"west", "east"} {
		node, id := nw.Router(name), byte(i+1)
		nw.LinkAs(s.router, name, node, "eth0")
		s.router.Iface(name).AddAddr(fmt.Sprintf("192.0.%d.1/24", id), fmt.Sprintf("2001:db8:f%d::1/64", id))
		end := node.Iface("eth0")
		w := &witness{name: name, peer: end.Peer(), addr: end.LinkLocal(), facts: make(map[string]fact)}
		s.witnesses = append(s.witnesses, w)
		defer running.Go(func() { w.speak(done, id, rxcosts[i], keys) }) // once the daemon is there
		running.Go(func() { w.listen(done) })
	}
	t.Cleanup(func() { close(done); running.Wait() })
	for _, route := range held {
		s.router.AddRoute("%s", route)
	}
	d := s.router.Prepare(kind, "")
	// With no state_file in its text, the testbed would add one in UCI.
	d.Configure(fmt.Sprintf("# state_file\nstate-file %q\nrouter-id 02:00:00:00:00:00:00:0a\nsmoothing-half-life 0\n%s",
		d.StateFile, conf))
	d.Start()
	return s
}

// conduct lists what the router announces and has installed. It leaves out the
// entries that only make shinar's lookups destination-first.
func (s *specimen) conduct() (lines []string) {
	for _, w := range s.witnesses {
		w.mu.Lock()
		maps.DeleteFunc(w.facts, func(_ string, f fact) bool { return time.Since(f.heard) > memory })
		for subject, f := range w.facts {
			lines = append(lines, fmt.Sprintf("tells %s: %s %s", w.name, subject, f.value))
		}
		w.mu.Unlock()
	}
	for _, r := range s.router.BabelRoutes() {
		key := wire.Plain(r.Dst)
		if r.Src.IsValid() {
			key.Src = r.Src
		}
		if r.Type == "" && slices.Contains(s.keys, key) {
			r.OnLink = false
			if r.Via.Is6() {
				r.Via = netip.Addr{} // the device tells the neighbour, whose address varies
			}
			lines = append(lines, "installs "+r.String())
		}
	}
	slices.Sort(lines)
	return lines
}

// settle runs both daemons until judge has been content with their conduct for a while.
func settle(t *testing.T, conf string, rxcosts [2]wire.Metric, keys []wire.Key, judge func(babeld, shinar []string) error) {
	t.Logf("neighbours' rxcosts %v, and:\n%s", rxcosts, conf)
	babeld, shinar := newSpecimen(t, testbed.Babeld, conf, rxcosts, keys), newSpecimen(t, testbed.Shinar, conf, rxcosts, keys)
	since := time.Now().Add(time.Second) // when the first routes are offered
	testbed.Eventually(t, testbed.Patience, func() error {
		time.Sleep(200 * time.Millisecond)
		theirs := babeld.conduct()
		err := judge(theirs, shinar.conduct())
		if strings.Count(fmt.Sprint(theirs), "rxcost") < 2 {
			err = fmt.Errorf("babeld has not heard both neighbours: %q", theirs)
		}
		switch {
		case err != nil && time.Now().After(since):
			since = time.Now()
		case err == nil && time.Since(since) < memory:
			err = fmt.Errorf("the two have agreed for only %v", time.Since(since))
		}
		return err
	})
	t.Logf("babeld:\n%s", strings.Join(babeld.conduct(), "\n"))
}

func TestSameAsBabeld(t *testing.T) {
	t.Parallel()
	var all sync.WaitGroup
	turns := make(chan struct{}, 6) // they mostly wait, so more run at once than -parallel allows
	for seed := range uint64(*configurations) {
		turns <- struct{}{}
		all.Go(func() {
			defer func() { <-turns }()
			t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
				a := author{rand.New(rand.NewPCG(seed, 0))}
				rxcosts := [2]wire.Metric{pick(a, wire.Metric(96), 256, 512), pick(a, wire.Metric(96), 256, 512)}
				settle(t, a.file(), rxcosts, offered, func(babeld, shinar []string) error {
					if diff := cmp.Diff(babeld, shinar); diff != "" {
						return fmt.Errorf("-babeld +shinar:\n%s", diff)
					}
					return nil
				})
			})
		})
	}
	all.Wait()
}

// The random files keep clear of these differences. Each must be real, and a row of
// the manual's table.
func TestDifferencesFromBabeld(t *testing.T) {
	t.Parallel()
	manual, err := os.ReadFile("../../docs/migration.md")
	if err != nil {
		t.Fatal(err)
	}
	const links = "default hello-interval 0.2\ninterface west\ninterface east\n"
	var all sync.WaitGroup
	for _, tt := range []struct{ row, conf, shinarAlone string }{
		{"A table number past 255", "export-table 1000", "table 1000"},
		{"Source-specific IPv4 routes", "", "tells east: 10.9.0.0/16 from 10.5.0.0/16"},
		{"`ipv6_subtrees 'false'`", "ipv6-subtrees false", "tells east: ::/0 from 2001:db8:5::/48"},
		{"An `install` filter with `if` or `id`", "install if east deny", "tells east: 2001:db8:1::/48 metric 137"},
		{"`*`, `?` and `[` in an interface's name", "interface w* rxcost 8", "tells west: rxcost 8"},
	} {
		if !strings.Contains(string(manual), "\n| "+tt.row+" |") {
			t.Errorf("the manual has no row %q", tt.row)
		}
		all.Go(func() {
			t.Run(tt.row, func(t *testing.T) {
				keys := append(slices.Clone(offered), testbed.Key("10.9.0.0/16", "10.5.0.0/16"))
				settle(t, links+tt.conf, [2]wire.Metric{96, 96}, keys, func(babeld, shinar []string) error {
					if strings.Contains(fmt.Sprint(babeld), tt.shinarAlone) ||
						!strings.Contains(fmt.Sprint(shinar), tt.shinarAlone) {
						return fmt.Errorf("only shinar should have %q (-babeld +shinar):\n%s", tt.shinarAlone,
							cmp.Diff(babeld, shinar))
					}
					return nil
				})
			})
		})
	}
	all.Wait()
}

// An author writes random valid files. Its costs and metrics are all even.
type author struct{ *rand.Rand }

func pick[T any](a author, choices ...T) T { return choices[a.IntN(len(choices))] }

// some returns each of the choices one time in n, in a random order.
func (a author) some(n int, choices ...string) (chosen []string) {
	for _, i := range a.Perm(len(choices)) {
		if a.IntN(n) == 0 {
			chosen = append(chosen, choices[i])
		}
	}
	return chosen
}

func (a author) file() string {
	lines := a.some(4, "export-table "+pick(a, "254", "20", "0x15"), "import-table 7", "import-table 254",
		"kernel-priority "+pick(a, "10", "2000"), "reflect-kernel-metric "+a.boolean(), "link-detect "+a.boolean(),
		"ipv6-subtrees true", "skip-kernel-setup no", "", "# a note")
	lines = append(lines, "default hello-interval 0.2 update-interval 0.6", "interface west", `interface "east"`)
	for range a.IntN(5) {
		lines = append(lines, a.statement(pick(a, "default", "interface west", "interface east"), a.linkOptions()))
	}
	for range a.IntN(10) {
		lines = append(lines, a.filter())
	}
	a.Shuffle(len(lines), func(i, j int) { lines[i], lines[j] = lines[j], lines[i] })
	return strings.Join(lines, pick(a, "\n", "\r\n", " # why\n", "#\n\t"))
}

func (a author) statement(start string, words []string) string {
	return strings.Join(append([]string{start}, words...), pick(a, " ", "\t", "  "))
}

func (a author) boolean() string { return pick(a, "true", "yes", "false", "no", "auto", "default") }

func (a author) linkOptions() []string {
	types, costs := []string{"wired", "wireless", "tunnel", "auto"}, []string{"8", "96", "0x80", "200", "256", "512"}
	return a.some(4, "type "+pick(a, types...), "type "+pick(a, types...), "wired "+a.boolean(),
		"rxcost "+pick(a, costs...), "rxcost "+pick(a, costs...), "link-quality "+a.boolean(), "split-horizon "+a.boolean(),
		"hello-interval "+pick(a, ".1", "0.30"), "unicast "+a.boolean(), "enable-timestamps "+a.boolean(), "faraway "+a.boolean(),
		"rfc6126-compatible "+a.boolean())
}

func (a author) filter() string {
	length := func(lead string, lengths ...string) string {
		return lead + pick(a, "eq ", "le ", "ge ") + pick(a, lengths...)
	}
	words := a.some(5, "if "+pick(a, "west", `"east"`, "absent"))
	prefSrc, newSource := "192.0.1.1", "allow"
	switch a.IntN(3) {
	case 0:
		words = append(words, "ip "+pick(a, "0.0.0.0/0", "10.0.0.0/8", "10.1.0.0/16", "10.3.1.7/16", "192.0.1.1"))
		words = append(words, a.some(3, length("", "0", "16", "24", "32"), length("", "16", "24"))...)
	case 1:
		words = append(words, "ip "+pick(a, "default", "::/0", "2001:db8::/32", "2001:db8:1::/48", "2001:db8:3::/48", "fd00::/8"))
		fallthrough
	default:
		words = append(words, a.some(5, length("", "0", "48", "64", "128"), length("src-", "0", "1", "48", "64"),
			"src-ip "+pick(a, "::/0", "2001:db8:5::/48"))...)
		prefSrc, newSource = "2001:db8:f1::1", "src-prefix 2001:db8:7::/48"
	}
	chain := pick(a, "in", "out", "redistribute", "redistribute", "install")
	id := "id 02:00:00:00:00:00:00:0" + pick(a, "1", "2", "a")
	switch chain {
	case "redistribute":
		words = append(words, a.some(4, "local", "proto "+pick(a, "2", "3", "4", "12"), newSource)...)
	case "install":
		words = slices.DeleteFunc(words, func(w string) bool { return strings.HasPrefix(w, "if ") }) // a known difference
		words = append(words, a.some(3, "table 21", "pref-src "+prefSrc)...)
	default:
		words = append(words, a.some(5, id)...)
	}
	words = append(words, a.some(3, "allow", "deny", "metric "+pick(a, "2", "100", "0x100"))...)
	a.Shuffle(len(words), func(i, j int) { words[i], words[j] = words[j], words[i] })
	return a.statement(chain, words)
}
