package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"shinar/internal/testbed"
)

type attentionItem struct {
	Kind, Subject, Cause string
	NextStep             string `json:"next_step"`
}

// pollJSON runs a command until check is content with what it prints.
func pollJSON[T any](t *testing.T, d *testbed.Daemon, check func(T) error, command string, args ...string) {
	t.Helper()
	testbed.Eventually(t, testbed.Patience, func() error {
		var doc T
		d.JSON(&doc, command, args...)
		err := check(doc)
		if err != nil {
			time.Sleep(200 * time.Millisecond) // each look costs a process
		}
		return err
	})
}

// waitAttention waits until status has just these items, each a kind and a
// subject, and returns them.
func waitAttention(t *testing.T, d *testbed.Daemon, want ...string) (items []attentionItem) {
	t.Helper()
	pollJSON(t, d, func(status struct{ Attention []attentionItem }) error {
		items = status.Attention
		if !slices.EqualFunc(items, want, func(a attentionItem, want string) bool { return a.Kind+" "+a.Subject == want }) {
			return fmt.Errorf("%s asks attention for %+v, want %q", d, items, want)
		}
		return nil
	}, "status")
	return items
}

// provoke waits until status has just one item, whose cause has the clue in it.
// It then mends the fault, and waits until the item has gone.
func provoke(t *testing.T, d *testbed.Daemon, want, clue string, mend func()) {
	t.Helper()
	item := waitAttention(t, d, want)[0]
	if !strings.Contains(item.Cause, clue) || item.NextStep == "" {
		t.Errorf("%+v should mention %q, and have a next step", item, clue)
	}
	if text := d.Ask("status"); !strings.HasSuffix(text, item.NextStep+"\n") {
		t.Errorf("status should end with the next step:\n%s", text)
	}
	mend()
	waitAttention(t, d)
}

func TestAttentionForLinks(t *testing.T) {
	t.Parallel()
	a, b, link := linkedEnds(t)
	end := a.To(b)
	linkLocal := end.LinkLocal().String()
	end.Rename("spare")
	da, db := a.Speak(testbed.Shinar, testbed.Quick.On("to-b")), b.Speak(testbed.Shinar, testbed.Quick)
	provoke(t, da, "name_unresolved to-b", "No device", func() { end.Rename("to-b") })
	waitEndsJoined(a, b)

	end.Down()
	provoke(t, da, "link_down to-b", "switched off", end.Up)
	link.Cut()
	provoke(t, da, "link_down to-b", "no carrier", link.Restore)
	end.DelAddr(end.LinkLocal().String() + "/64")
	provoke(t, da, "no_link_local to-b", "link-local", func() { end.AddAddr(linkLocal + "/64") })
	waitEndsJoined(a, b)

	// To a, this is a firewall that drops Babel on its way in.
	link.Filter(func(f testbed.Frame) (time.Duration, bool) { return 0, f.From == end || f.Babel() == nil })
	waitAttention(t, da, "nothing_heard to-b")
	provoke(t, db, "one_way_link to-a", linkLocal, link.Restore)
	waitAttention(t, da)
	waitEndsJoined(a, b)
}

func TestAttentionForSendErrors(t *testing.T) {
	t.Parallel()
	a, b, _ := linkedEnds(t)
	nft := testbed.Need(t, "nft")
	a.Run(nft, "add table ip6 t; add chain ip6 t out { type filter hook output priority 0; }; "+
		"add rule ip6 t out udp dport 6696 drop")
	d := a.Speak(testbed.Shinar, testbed.Settings{Hello: 200 * time.Millisecond})
	b.Speak(testbed.Shinar, testbed.Quick)
	provoke(t, d, "send_failed to-b", "not permitted", func() {
		pollJSON(t, d, func(status struct{ Counters map[string]int }) error {
			if n := status.Counters["send_errors"]; n < 20 {
				return fmt.Errorf("only %d send errors", n)
			}
			return nil
		}, "status")
		a.Run(nft, "delete table ip6 t")
	})
	waitEndsJoined(a, b)
	if n := strings.Count(d.Log(), "not permitted"); n == 0 || n > 10 {
		t.Errorf("%d log lines for 20 send errors or more:\n%s", n, d.Log())
	}
}

func TestAttentionForKeys(t *testing.T) {
	t.Parallel()
	keyed := func(digit string) testbed.Settings {
		s := quickWith("option key 'k'")
		s.Extra = "config key\noption id 'k'\noption type 'hmac-sha256'\noption value '" + strings.Repeat(digit, 64) + "'\n"
		return s
	}
	for clue, wrong := range map[string]testbed.Settings{"none of this link's keys": keyed("2"), "not signed": testbed.Quick} {
		t.Run(clue, func(t *testing.T) {
			t.Parallel()
			a, b, _ := linkedEnds(t)
			da, db := a.Speak(testbed.Shinar, keyed("1")), b.Speak(testbed.Shinar, wrong)
			provoke(t, da, "wrong_key to-b", clue, func() { db.Reload(b.Config(testbed.Shinar, keyed("1"))) })
			waitEndsJoined(a, b)
		})
	}
}

func TestAttentionForTooManyDisambiguationEntries(t *testing.T) {
	t.Parallel()
	s := withSubtrees("false")
	s.General += "\noption max_disambiguation_entries '2'"
	f := newFork(t).start(s)
	f.neighbours[0].Announce(testbed.Key("2001:db8:1::/48", ""), testbed.Key("2001:db8:2::/48", ""),
		testbed.Key("2001:db8:3::/48", ""))
	f.router.WaitRoute("2001:db8:3::1", transitA6, "to-x")
	f.neighbours[1].Announce(testbed.Key("::/0", "2001:db8:a::/48"))
	waitSaid(t, f.daemon, "status", "Raise max_disambiguation_entries")
	f.router.WaitRoute(beyondC6, transitA6, "")
	f.router.WaitRoute("2001:db8:3::1", transitA6, "to-x")

	f.daemon.Reload(f.router.Config(testbed.Shinar, withSubtrees("false").On("to-x", "to-y")))
	f.router.WaitRoute(beyondC6, transitA6, "to-y")
	waitAttention(t, f.daemon)
}

func TestAttentionForRoutes(t *testing.T) {
	t.Parallel()
	const far = "2001:db8:b::/64"
	filter := func(chain, action string) testbed.Settings {
		s := testbed.Quick
		s.Extra = fmt.Sprintf("config filter\noption type '%s'\noption ip '%s'\noption action '%s'\n", chain, far, action)
		return s
	}
	for _, chain := range []string{"in", "install"} {
		t.Run("denied by "+chain, func(t *testing.T) {
			t.Parallel()
			a, b, _ := linkedEnds(t)
			d := a.Speak(testbed.Shinar, filter(chain, "deny"))
			b.Speak(testbed.Shinar, testbed.Quick)
			provoke(t, d, "route_filtered to-b", "'"+chain+"' filter denies routes heard here, such as "+far, func() {
				d.Reload(a.Config(testbed.Shinar, testbed.Quick))
			})
			waitEndsJoined(a, b)
		})
	}
	t.Run("refused by the kernel", func(t *testing.T) {
		t.Parallel()
		a, b, _ := linkedEnds(t)
		d := a.Speak(testbed.Shinar, filter("install", "pref-src 2001:db8:c::1"))
		b.Speak(testbed.Shinar, testbed.Quick)
		provoke(t, d, "route_refused "+far, "kernel refused", func() {
			if table := d.Ask("routes", far); !strings.Contains(table, "refused: ") {
				t.Errorf("routes does not show the refusal:\n%s", table)
			}
			a.Iface("lo").AddAddr("2001:db8:c::1")
		})
		waitEndsJoined(a, b)
	})
}

func TestAttentionForLimits(t *testing.T) {
	t.Parallel()
	a, b, _ := linkedEnds(t)
	for i := range 3 {
		b.AddRoute("unreachable ::/0 from 2001:db8:%d::/48", i+1)
	}
	narrow := testbed.Quick
	narrow.General = "option max_source_prefixes '2'"
	d := a.Speak(testbed.Shinar, narrow)
	b.Speak(testbed.Shinar, testbed.Quick)
	provoke(t, d, "limit_reached source_prefixes", "limit of 2 source prefixes", func() {
		d.Reload(a.Config(testbed.Shinar, testbed.Quick))
	})
	waitEndsJoined(a, b)
}

func TestAttentionForUplinks(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	a, b := nw.Router("a"), nw.Router("b")
	nw.Link(a, b)
	a.Own(nearEnd6 + "/64")
	b.Speak(testbed.Shinar, testbed.Quick)
	isp := nw.Internet().ISP("isp", a, "2001:db8:a::/48")
	s := testbed.Quick.On("to-b")
	s.Extra = "config uplink\noption ifname 'wan'\nlist source '2001:db8:a::/48'\nlist check '" + testbed.Server6 + "'\n"
	d := a.Speak(testbed.Shinar, s)
	b.WaitRoute(testbed.Server6, nearEnd6, "to-a")
	if text := d.Ask("status"); !strings.Contains(text, "this router's uplink wan") {
		t.Errorf("status does not name the way out:\n%s", text)
	}
	wantExplained := func(words string) {
		t.Helper()
		text := d.Ask("explain", testbed.Server6, "from", "2001:db8:a:1::7")
		if !strings.Contains(text, words) || !strings.Contains(text, "(agrees)") {
			t.Errorf("explain should say %q, and the kernel agree:\n%s", words, text)
		}
	}
	wantExplained("on wan, metric 0, announced by this router\nKernel")
	isp.Line.Silence()
	provoke(t, d, "uplink_dark wan", testbed.Server6, func() {
		wantExplained("since the uplink of this source is down")
		if text := d.Ask("status"); !strings.Contains(text, "no default route") {
			t.Errorf("status does not list the stranded prefix:\n%s", text)
		}
		isp.Line.Restore()
	})
	isp.Line.Cut()
	provoke(t, d, "uplink_down wan", "no usable default route", isp.Line.Restore)
}

func TestAttentionForTheRouterItself(t *testing.T) {
	t.Parallel()
	a, b, _ := linkedEnds(t)
	b.Speak(testbed.Shinar, testbed.Quick)
	good := a.Config(testbed.Shinar, testbed.Quick)
	d := a.Shinar("")
	provoke(t, d, "no_interfaces configuration", "No interface", func() { d.Reload(good) })

	d.Reload(good + "config interface\n\toption rxcost 'cheap'\n")
	provoke(t, d, "reload_failed "+d.ConfigFile, "cheap", func() { d.Reload(good) })

	foreign := testbed.Rule{Priority: 100, Src: netip.MustParsePrefix("192.0.2.0/24"), Table: 5000}
	a.AddRule(foreign)
	provoke(t, d, "clash table 5000", "Another program", func() { a.DelRules(foreign) })

	d.Configure(a.Config(testbed.Shinar, monitored("local_port", testbed.Quick)))
	d.Ask("reload")
	var admitted *monitorClient
	for range 32 {
		admitted = dialMonitor(t, a, "tcp", monitorAddress)
	}
	if got := dialMonitor(t, a, "tcp", monitorAddress).greeting; got[0] != "no Too many clients" {
		t.Errorf("one client too many got %q", got)
	}
	provoke(t, d, "limit_reached monitoring_clients", "limit of 32", func() { admitted.conn.Close() })
}

func TestAttentionForSysctls(t *testing.T) {
	t.Parallel()
	a, b, _ := linkedEnds(t)
	b.Speak(testbed.Shinar, testbed.Quick)
	for _, name := range []string{"ipv4/ip_forward", "ipv4/conf/all/accept_redirects", "ipv6/conf/all/accept_redirects"} {
		a.Sysctl("net/"+name, "0")
	}
	d := a.Prepare(testbed.Shinar, a.Config(testbed.Shinar, testbed.Quick))
	d.Wrapper = []string{"unshare", "-m", "sh", "-c", `mount --bind -o ro /proc/sys /proc/sys && exec "$0" "$@"`}
	provoke(t, d.Start(), "sysctl net.ipv4.conf.all.forwarding", "to be 1", func() { a.Sysctl("net/ipv4/ip_forward", "1") })
}
