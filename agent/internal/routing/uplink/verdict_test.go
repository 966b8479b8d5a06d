package uplink

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/system/echo"
)

const (
	oldPrefix, newPrefix = "2001:db8:1::/56", "2001:db8:2::/56"
	inOld, inNew         = "2001:db8:1::1", "2001:db8:2::1"
	target6, target4     = "2001:db8:f::1", "203.0.113.1"
)

func silence(echo.Way, echo.Probe) bool { return false }

func answerAll(echo.Way, echo.Probe) bool { return true }

func answerOnly(from string) func(echo.Way, echo.Probe) bool {
	return func(_ echo.Way, p echo.Probe) bool { return slices.Contains(addrs(from), p.From) }
}

func (r *router) wantVerdicts(want ...Verdict) {
	r.t.Helper()
	var got []Verdict
	for _, route := range r.Routes() {
		got = append(got, route.Verdict)
	}
	if !slices.Equal(got, want) {
		r.t.Errorf("at %v the verdicts are %v, want %v", r.now, got, want)
	}
}

func (r *router) wantAttention(words ...string) {
	r.t.Helper()
	_, items := r.Status()
	if !slices.EqualFunc(items, words, func(item report.Attention, word string) bool { return strings.Contains(item.Cause, word) }) {
		r.t.Errorf("attention is %v, want %q", items, words)
	}
}

// delegate gives "wan" a default route from each prefix, and a check.
func (r *router) delegate(prefixes, local string) {
	r.update(map[string]Link{"wan": link(1, "", prefixes)}, local, section("wan", target6, ""))
}

// restart hands the Monitor's memories to a new one, as the state file does.
func (r *router) restart() {
	r.t.Helper()
	var memories []Memory
	text, err := json.Marshal(r.Memories())
	if err != nil || json.Unmarshal(text, &memories) != nil {
		r.t.Fatalf("the memories %s do not survive JSON: %v", text, err)
	}
	r.Close()
	r.Monitor = Monitor{open: r.open}
	r.Restore(memories)
}

func TestTargetsThatNeverAnsweredProveNothing(t *testing.T) {
	r := newRouter(t)
	r.answers = silence
	r.delegate(oldPrefix, inOld)
	r.run(time.Minute)
	r.wantVerdicts(Doubtful)

	r.answers = answerAll
	r.run(2 * time.Second)
	r.wantVerdicts(Working) // with no hold time

	r.answers = silence
	r.run(4 * time.Second)
	r.wantVerdicts(Dark)

	r.update(map[string]Link{"wan": link(1, "", oldPrefix)}, inOld, section("wan", "2001:db8:f::99", ""))
	r.wantVerdicts(Doubtful)
}

func TestDarknessOutlivesARestart(t *testing.T) {
	for _, wentDark := range []bool{true, false} {
		r := newRouter(t)
		r.delegate(oldPrefix, inOld)
		r.run(2 * time.Second)
		r.answers = silence
		if wentDark {
			r.run(4 * time.Second)
		}
		r.restart()
		r.delegate(oldPrefix, inOld)
		r.wantVerdicts(map[bool]Verdict{true: Dark, false: Working}[wentDark])
		r.run(4 * time.Second)
		r.wantVerdicts(Dark)
		r.answers = answerAll
		r.run(2 * time.Second)
		r.wantVerdicts(Working)
	}
}

func TestDarknessOutlivesRestartsAndRedialsInAnyOrder(t *testing.T) {
	for _, events := range []string{"restart down", "down restart", "restart down restart", "down restart down"} {
		t.Run(events, func(t *testing.T) {
			r := newRouter(t)
			r.delegate(oldPrefix, inOld)
			r.run(2 * time.Second)
			r.answers = silence
			r.run(4 * time.Second)
			prefix, local := oldPrefix, inOld
			for event := range strings.FieldsSeq(events) {
				if event == "restart" {
					r.restart()
				} else {
					prefix, local = "", ""
				}
				r.delegate(prefix, local)
			}
			r.delegate(oldPrefix, inOld)
			r.wantVerdicts(Dark)
		})
	}
}

func TestNewPrefixAfterAnOutageIsTakenAtOnce(t *testing.T) {
	r := newRouter(t)
	r.delegate(oldPrefix, inOld)
	for range 4 {
		r.answers = answerAll
		r.run(3 * time.Minute)
		r.answers = silence
		r.run(10 * time.Second)
	}
	r.answers = answerOnly(inNew)
	r.delegate(oldPrefix+" "+newPrefix, inOld+" "+inNew)
	r.wantVerdicts(Dark, Working)
	r.run(time.Minute)
	r.want("!"+oldPrefix+" "+newPrefix, report.UplinkUp)
	r.wantAttention(oldPrefix)
}

func TestWhatBecomesOfTheOldPrefix(t *testing.T) {
	const both = inOld + " " + inNew
	for _, tc := range []struct {
		name, target, local, deprecated, answered string
		want                                      Verdict
	}{
		{"both in use", target6, both, "", both, Working},
		{"unanswered", target6, both, "", inNew, Dark},
		{"deprecated, and still carried", target6, both, inOld, both, Working},
		{"deprecated and unanswered", target6, both, inOld, inNew, Superseded},
		{"deprecated, with no check", "", both, inOld, "", Superseded},
		{"deprecated, with no successor", "", both, both, "", Working},
		{"its address is gone", target6, inNew, "", inNew + " 2001:db8:ff::2", Superseded},
		{"its address is gone, with no check", "", inNew, "", "", Superseded},
	} {
		t.Run(tc.name, func(t *testing.T) {
			r, wan := newRouter(t), section("wan", tc.target, "")
			r.update(map[string]Link{"wan": link(1, "2001:db8:ff::2", oldPrefix)}, inOld, wan)
			r.run(time.Minute)
			r.answers = answerOnly(tc.answered)
			for range 2 {
				r.deprecated = tc.deprecated
				r.update(map[string]Link{"wan": link(1, "2001:db8:ff::2", oldPrefix+" "+newPrefix)}, tc.local, wan)
				r.run(5 * time.Second)
				r.wantVerdicts(tc.want, Working)
				if tc.want != Dark {
					r.wantAttention()
				}
				r.restart()
			}
		})
	}
}

func TestGatewaysOfOneLinkAreJudgedApart(t *testing.T) {
	r, l := newRouter(t), link(1, "100.64.1.2", "0.0.0.0/0")
	second := netip.MustParseAddr("100.64.1.254")
	l.Defaults = append(l.Defaults, Default{Src: l.Defaults[0].Src, Via: second, Priority: 10})
	r.answers = func(w echo.Way, _ echo.Probe) bool { return w.Gateway == second }
	r.update(map[string]Link{"wan": l}, "", section("wan", target4, ""))
	r.run(5 * time.Second)
	if routes := r.Routes(); len(routes) != 1 || routes[0].Via != second || routes[0].Verdict != Working {
		t.Errorf("the routes are %v, want a working one by %v", routes, second)
	}
	r.wantAttention("100.64.1.1")
}

func TestALostIPv4PrefixIsNotExcusedByTheLinksAddress(t *testing.T) {
	for _, tc := range []struct {
		name    string
		answers func(echo.Way, echo.Probe) bool
		want    Verdict
	}{
		{"the ISP drops the prefix", answerOnly("100.64.1.2"), Dark},
		{"marks divert what NAT would serve", func(w echo.Way, p echo.Probe) bool {
			return p.Direct && answerOnly("100.64.1.2")(w, p)
		}, Working},
	} {
		t.Run(tc.name, func(t *testing.T) {
			r := newRouter(t)
			r.update(map[string]Link{"wan": link(1, "100.64.1.2", "0.0.0.0/0")}, "192.0.2.1", section("wan", target4, "192.0.2.0/24"))
			r.run(5 * time.Second)
			r.answers = tc.answers
			r.run(5 * time.Second)
			r.wantVerdicts(tc.want)
		})
	}
}

func TestDirectProbesServeOnlyWhileTheOthersFail(t *testing.T) {
	r := newRouter(t)
	r.delegate(oldPrefix, inOld)
	for _, diverted := range []bool{false, true, false} {
		r.answers = func(_ echo.Way, p echo.Probe) bool { return p.Direct || !diverted }
		for range 2 * surveyEvery {
			r.run(time.Second)
			r.wantVerdicts(Working)
		}
		if r.direct != diverted {
			t.Errorf("diverted: %v, direct path open: %v", diverted, r.direct)
		}
	}
}

func TestNoPrivateAddressLeavesWithoutNAT(t *testing.T) {
	r := newRouter(t)
	r.answers = func(_ echo.Way, p echo.Probe) bool {
		if p.Direct && p.From != addrs("192.168.0.2")[0] {
			t.Errorf("a direct probe from %v", p.From)
		}
		return false
	}
	r.update(map[string]Link{"wan": link(1, "192.168.0.2", "0.0.0.0/0")}, "192.168.0.2 10.0.0.1",
		section("wan", target4, "10.0.0.0/8"))
	r.run(5 * time.Second)
	if !r.direct {
		t.Error("no direct probe was sent")
	}
}

type lines []string

func (l *lines) Warn(message string, pairs ...any) { *l = append(*l, fmt.Sprint(message, pairs)) }

func TestProbesThatCannotLeave(t *testing.T) {
	r, log := newRouter(t), new(lines)
	r.Log, r.refuses = log, func(echo.Probe) bool { return true }
	r.delegate(oldPrefix, inOld)
	r.run(time.Minute)
	r.wantVerdicts(Working)
	r.wantAttention("not permitted")
	if len(*log) != 1 || !strings.Contains((*log)[0], "not permitted") {
		t.Errorf("the log has %q, want the error once", *log)
	}

	r.refuses = func(p echo.Probe) bool { return !p.Direct }
	r.run(time.Minute)
	r.wantVerdicts(Working)
	r.wantAttention()

	r.refuses = func(echo.Probe) bool { return true } // Now it is the link that has changed.
	r.run(5 * time.Second)
	r.wantVerdicts(Dark)
	r.wantAttention("not permitted")
}

func TestCheckIntervalSetsThePace(t *testing.T) {
	for interval, within := range map[time.Duration]time.Duration{
		0: 4 * time.Second, 250 * time.Millisecond: time.Second, 30 * time.Second: 62 * time.Second,
	} {
		r, wan := newRouter(t), section("wan", target6, "")
		wan.CheckInterval = interval
		r.update(map[string]Link{"wan": link(1, "", oldPrefix)}, inOld, wan)
		r.run(time.Minute) // The worst moment: a probe has just been answered.
		r.answers = silence
		r.run(within - time.Millisecond)
		r.wantVerdicts(Working)
		r.run(time.Millisecond)
		r.wantVerdicts(Dark)
	}
}
