package uplink

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
	"shinar/agent/internal/system/echo"
)

func addrs(text string) (list []netip.Addr) {
	for word := range strings.FieldsSeq(text) {
		list = append(list, netip.MustParseAddr(word))
	}
	return list
}

func section(name, checks, sources string) config.Uplink {
	u := config.Uplink{Name: name, Checks: addrs(checks)}
	for word := range strings.FieldsSeq(sources) {
		u.Sources = append(u.Sources, netip.MustParsePrefix(word))
	}
	return u
}

// link returns a running device with a default route from each source.
func link(index int, own, sources string) Link {
	l := Link{Index: index, Name: fmt.Sprint("eth", index), Running: true, Addrs: addrs(own)}
	for _, src := range section("", "", sources).Sources {
		via := netip.MustParseAddr(fmt.Sprint("fe80::", index))
		if src.Addr().Is4() {
			via = netip.AddrFrom4([4]byte{100, 64, byte(index), 1})
		}
		l.Defaults = append(l.Defaults, Default{Src: src, Via: via})
	}
	return l
}

// A router is a Monitor in virtual time, with ISPs that answer as told.
type router struct {
	Monitor
	t       *testing.T
	now     time.Duration
	answers func(echo.Way, echo.Probe) bool
	refuses func(echo.Probe) bool // nil for none
	direct  bool                  // the direct path is open
	sent    int
	sockets int

	deprecated string
}

type fakePinger struct {
	*router
	way     echo.Way
	replies []uint16
}

func (f *fakePinger) Close() { f.sockets-- }

func (f *fakePinger) CloseDirect() { f.direct = false }

func (f *fakePinger) Send(p echo.Probe, number uint16) error {
	if f.refuses != nil && f.refuses(p) {
		return errors.New("operation not permitted")
	}
	f.sent++
	f.direct = f.direct || p.Direct
	if f.answers(f.way, p) {
		f.replies = append(f.replies, number)
	}
	return nil
}

func (f *fakePinger) Receive() (answered []uint16) {
	answered, f.replies = f.replies, nil
	return answered
}

func newRouter(t *testing.T) *router {
	r := &router{t: t, answers: func(echo.Way, echo.Probe) bool { return true }}
	r.open = func(w echo.Way, _ bool) (pinger, error) {
		r.sockets++
		return &fakePinger{router: r, way: w}, nil
	}
	t.Cleanup(func() {
		if r.Close(); r.sockets != 0 {
			t.Errorf("%d sockets left open", r.sockets)
		}
	})
	return r
}

func (r *router) update(links map[string]Link, local string, uplinks ...config.Uplink) {
	r.Update(uplinks, func(name string) Link { return links[name] }, Addresses{addrs(local), addrs(r.deprecated)})
}

// run lets time pass, and counts the changes that Advance reports.
func (r *router) run(span time.Duration) (changes int) {
	end := r.now + span
	for due, ok := r.Deadline(); ok && due <= end; due, ok = r.Deadline() {
		r.now = max(r.now, due)
		if r.Advance(r.now) {
			changes++
		}
	}
	r.now = end
	return changes
}

// want compares the routes, each written as its source, with "!" before it if
// it is not up and "@" and the interface after it if the kernel may need steering to it.
func (r *router) want(routes string, states ...report.UplinkState) {
	r.t.Helper()
	var got []string
	for _, route := range r.Routes() {
		text := route.Key.Src.String()
		if !route.Up {
			text = "!" + text
		} else if route.Configured || slices.ContainsFunc(r.Paths(), func(p Route) bool { return p.Key == route.Key && p != route }) {
			text += fmt.Sprint("@", route.Ifindex)
		}
		got = append(got, text)
	}
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(strings.FieldsSeq(routes))) {
		r.t.Errorf("at %v the routes are %v, want [%s]", r.now, got, routes)
	}
	status, _ := r.Status()
	for i, want := range states {
		if status[i].State != want {
			r.t.Errorf("at %v %s is %s, want %s", r.now, status[i].Name, status[i].State, want)
		}
	}
}

func TestWhatIsAnnounced(t *testing.T) {
	const netifd = "2001:db8:1::/56 2001:db8:ff::2/128 0.0.0.0/0"
	for _, tc := range []struct{ name, defaults, sources, want string }{
		{"plain defaults", "::/0 0.0.0.0/0", "", "::/0 0.0.0.0/0"},
		{"netifd's prefixes but not its addresses", netifd, "", "2001:db8:1::/56 0.0.0.0/0"},
		{"two routers on the link", "2001:db8:1::/56 2001:db8:1::/56", "", "2001:db8:1::/56"},
		{"a source restricts its own family", "::/0 0.0.0.0/0", "192.0.2.0/24", "::/0 192.0.2.0/24@1"},
		{"a source beside delegated ones", netifd, "2001:db8:2::/48", "2001:db8:1::/56 2001:db8:2::/48@1 0.0.0.0/0"},
		{"a source that the kernel has", netifd, "2001:db8:ff::2/128", "2001:db8:1::/56 2001:db8:ff::2/128 0.0.0.0/0"},
		{"a source and a plain default too", "0.0.0.0/0", "192.0.2.0/24 0.0.0.0/0", "0.0.0.0/0 192.0.2.0/24@1"},
		{"a source with no default", "::/0", "192.0.2.0/24", "::/0 !192.0.2.0/24"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			r := newRouter(t)
			r.update(map[string]Link{"wan": link(1, "", tc.defaults)}, "", section("wan", "", tc.sources))
			r.want(tc.want, report.UplinkUp)
			if _, ok := r.Deadline(); ok {
				t.Error("an uplink with no check wants a timer")
			}
		})
	}
}

func TestAbsentOrUnplugged(t *testing.T) {
	r, wan := newRouter(t), section("wan", "2001:db8:f::1", "192.0.2.0/24")
	r.update(nil, "", wan)
	r.want("!192.0.2.0/24", report.UplinkDown)

	l := link(1, "2001:db8:ff::2", "2001:db8:1::/56 0.0.0.0/0")
	l.Running = false
	r.update(map[string]Link{"wan": l}, "", wan)
	r.want("!2001:db8:1::/56 !192.0.2.0/24", report.UplinkDown)
	if r.run(time.Minute); r.sent != 0 {
		t.Errorf("%d probes on a link with no carrier", r.sent)
	}
}

func TestWanAndWan6ShareADevice(t *testing.T) {
	r, l := newRouter(t), link(1, "100.64.1.2", "2001:db8:1::/56 0.0.0.0/0")
	r.update(map[string]Link{"wan": l, "wan6": l}, "2001:db8:1::1",
		section("wan6", "2001:db8:f::1", ""), section("wan", "203.0.113.1", "192.0.2.0/24"))
	r.want("2001:db8:1::/56 192.0.2.0/24@1", report.UplinkUp, report.UplinkUp)

	r.answers = func(_ echo.Way, p echo.Probe) bool { return p.To.Is4() }
	r.run(5 * time.Second)
	r.want("!2001:db8:1::/56 192.0.2.0/24@1", report.UplinkDark, report.UplinkUp)
}

func TestCheapestWorkingUplinkServesASharedSource(t *testing.T) {
	r, backup := newRouter(t), section("lte", "", "192.0.2.0/24")
	backup.Metric = 100
	r.update(map[string]Link{"dsl": link(1, "100.64.1.2", "0.0.0.0/0"), "lte": link(2, "100.64.2.2", "0.0.0.0/0")}, "",
		backup, section("dsl", "203.0.113.1", "192.0.2.0/24"))
	r.want("192.0.2.0/24@1")
	r.answers = func(echo.Way, echo.Probe) bool { return false }
	r.run(5 * time.Second)
	r.want("192.0.2.0/24@2", report.UplinkUp, report.UplinkDark)
}

func TestDarknessOutlivesReloadsAndRedials(t *testing.T) {
	r, wan := newRouter(t), section("wan", "2001:db8:f::1", "")
	r.update(map[string]Link{"wan": link(1, "", "2001:db8:1::/56")}, "2001:db8:1::1", wan)
	r.run(2 * time.Second)
	r.answers = func(echo.Way, echo.Probe) bool { return false }
	for range 50 { // However often the system changes, the check goes on.
		r.update(map[string]Link{"wan": link(1, "", "2001:db8:1::/56")}, "2001:db8:1::1", wan)
		r.run(100 * time.Millisecond)
	}
	r.want("!2001:db8:1::/56", report.UplinkDark)

	r.update(nil, "", wan)
	redialled := map[string]Link{"wan": link(2, "", "2001:db8:1::/56")}
	r.update(redialled, "2001:db8:1::1", wan)
	r.answers = func(w echo.Way, p echo.Probe) bool { return w.Ifindex == 2 && p.From == addrs("2001:db8:1::1")[0] }
	r.run(5 * time.Second)
	r.want("!2001:db8:1::/56", report.UplinkChecking)
	if changes := r.run(5 * time.Second); changes != 1 {
		t.Errorf("%d changes reported, want 1", changes)
	}
	r.want("2001:db8:1::/56", report.UplinkUp)

	r.answers = func(echo.Way, echo.Probe) bool { return false }
	r.run(5 * time.Second)
	r.update(redialled, "2001:db8:1::1", section("wan", "", ""))
	r.want("2001:db8:1::/56", report.UplinkUp)
}

func TestOneWorkingProbeIsEnough(t *testing.T) {
	r := newRouter(t)
	r.answers = func(_ echo.Way, p echo.Probe) bool {
		return p.From == addrs("2001:db8:1::1")[0] && p.To == addrs("2001:db8:f::2")[0]
	}
	r.update(map[string]Link{"wan": link(1, "fe80::9 fd00::2 2001:db8:ff::2", "2001:db8:1::/56")},
		"2001:db8:2::1 2001:db8:1::1", section("wan", "2001:db8:f::1 2001:db8:f::2", ""))
	if changes := r.run(time.Minute); changes != 1 || r.sent != 2+60 {
		t.Errorf("%d changes and %d probes in a minute, want the first answer, and 2 and then one a second", changes, r.sent)
	}
}

func TestWhichAddressMustBeAnswered(t *testing.T) {
	for _, tc := range []struct {
		name, wan, lan, defaults, source, target string
		want                                     report.UplinkState
	}{
		{"a delegated prefix", "2001:db8:ff::2", "2001:db8:1::1", "2001:db8:1::/56", "", "2001:db8:f::1", report.UplinkDark},
		{"with no address in it", "2001:db8:ff::2", "", "2001:db8:1::/56", "", "2001:db8:f::1", report.UplinkUp},
		{"IPv6 behind NAT", "2001:db8:ff::2", "fd00::1", "::/0", "fd00::/48", "2001:db8:f::1", report.UplinkUp},
		{"IPv4", "100.64.1.2", "192.0.2.1", "0.0.0.0/0", "192.0.2.0/24", "203.0.113.1", report.UplinkUp},
	} {
		r := newRouter(t)
		r.answers = func(_ echo.Way, p echo.Probe) bool { return p.From == addrs(tc.wan)[0] }
		r.update(map[string]Link{"wan": link(1, tc.wan, tc.defaults)}, tc.wan+" "+tc.lan, section("wan", tc.target, tc.source))
		r.run(5 * time.Second)
		if status, _ := r.Status(); status[0].State != tc.want {
			t.Errorf("%s: with answers to the link's address alone it is %s, want %s", tc.name, status[0].State, tc.want)
		}
	}
}

func TestSLAACSubnetIsPrivateUnlessALANSharesIt(t *testing.T) {
	r, wan := newRouter(t), link(1, "2001:db8:77::2", "2001:db8:1::/56 2001:db8:77::/64")
	wan.Subnets = []netip.Prefix{netip.MustParsePrefix("2001:db8:77::/64")}
	r.update(map[string]Link{"wan": wan}, "2001:db8:77::2 2001:db8:1::1", section("wan", "", ""))
	r.want("2001:db8:1::/56")
	r.update(map[string]Link{"wan": wan}, "2001:db8:77::2 2001:db8:1::1 2001:db8:77::1", section("wan", "", ""))
	r.want("2001:db8:1::/56 2001:db8:77::/64")
}

func TestACheckThatCannotRunIsReported(t *testing.T) {
	for own, want := range map[string]string{"fe80::9": "no address", "2001:db8:ff::2": "not permitted"} {
		r := newRouter(t)
		r.open = func(echo.Way, bool) (pinger, error) { return nil, errors.New("not permitted") }
		r.update(map[string]Link{"wan": link(1, own, "2001:db8:1::/56")}, "2001:db8:2::1", section("wan", "2001:db8:f::1", ""))
		r.run(time.Minute)
		r.want("2001:db8:1::/56", report.UplinkUp)
		if _, attention := r.Status(); len(attention) != 1 || !strings.Contains(attention[0].Cause, want) {
			t.Errorf("attention is %v, want one item with %q", attention, want)
		}
	}
}

func TestADarkDefaultYieldsToAnotherUplinks(t *testing.T) {
	r := newRouter(t)
	r.answers = func(w echo.Way, _ echo.Probe) bool { return w.Ifindex == 2 }
	lte := link(2, "100.64.2.2", "0.0.0.0/0")
	lte.Defaults[0].Priority = 10
	r.update(map[string]Link{"dsl": link(1, "100.64.1.2", "0.0.0.0/0"), "lte": lte}, "",
		section("lte", "203.0.113.1", ""), section("dsl", "203.0.113.1", ""))
	r.want("0.0.0.0/0@1")
	r.run(5 * time.Second)
	r.want("0.0.0.0/0@2")
}
