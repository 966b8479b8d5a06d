package adverts

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"shinar/agent/internal/system/ndisc"
)

var (
	subnet = netip.MustParsePrefix("2001:db8:a:1::/64")
	house  = netip.MustParsePrefix("2001:db8:a::/48")
	server = netip.MustParseAddr("2001:db8:a::53")
	host   = netip.MustParseAddr("fe80::10")
)

func lan() Link {
	return Link{
		Index: 2, LinkLocal: netip.MustParseAddr("fe80::1"), Router: true,
		Prefixes: []Prefix{{subnet, ndisc.Forever, ndisc.Forever}}, Routes: []netip.Prefix{house}, Servers: []netip.Addr{server},
	}
}

type rig struct {
	*Table
	t   *testing.T
	now time.Duration
}

func newRig(t *testing.T, l Link) *rig {
	r := &rig{Table: New(rand.NewPCG(1, 2)), t: t}
	r.Update(0, []Link{l})
	return r
}

func (r *rig) only(packets []ndisc.Packet) ndisc.Advert {
	r.t.Helper()
	if len(packets) != 1 {
		r.t.Fatalf("%d packets, want one", len(packets))
	}
	advert, err := ndisc.ParseAdvert(packets[0].Data)
	if err != nil {
		r.t.Fatal(err)
	}
	return advert
}

// next returns the next multicast, and how long it was in coming.
func (r *rig) next() (ndisc.Advert, time.Duration) {
	r.t.Helper()
	wait := max(r.Deadline()-r.now, 0)
	r.now += wait
	return r.only(r.Advance(r.now)), wait
}

func settledRig(t *testing.T) *rig {
	r := newRig(t, lan())
	for range 1 + repeats {
		r.next()
	}
	r.now += time.Minute
	return r
}

func TestAdvertisementsStartAtOnceAndGrowRare(t *testing.T) {
	r := newRig(t, lan())
	first, wait := r.next()
	prefixes := []ndisc.Prefix{{Prefix: subnet, Valid: 5400 * time.Second, Preferred: 2700 * time.Second}}
	if wait != 0 || first.Lifetime != 2700*time.Second || !slices.Equal(first.Prefixes, prefixes) {
		t.Errorf("after %v: %+v", wait, first)
	}
	for i := range 100 {
		_, wait := r.next()
		if i < repeats && wait != repeatInterval || i >= repeats && (wait < minInterval || wait > maxInterval) {
			t.Fatalf("advertisement %d came after %v", i+2, wait)
		}
	}
}

func TestNewsGoesOutAtOnce(t *testing.T) {
	tests := []struct {
		name   string
		change func(*Link)
		told   func(ndisc.Advert) bool
	}{
		{"a prefix is deprecated", func(l *Link) { l.Prefixes[0].PreferredUntil = 0 }, func(a ndisc.Advert) bool {
			return a.Prefixes[0] == ndisc.Prefix{Prefix: subnet, Valid: validLimit}
		}},
		{"a lease is cut", func(l *Link) { l.Prefixes[0].PreferredUntil = 5 * time.Minute }, func(a ndisc.Advert) bool {
			return a.Prefixes[0].Preferred > 0 && a.Prefixes[0].Preferred < 5*time.Minute
		}},
		{"a prefix has gone", func(l *Link) { l.Prefixes = nil }, func(a ndisc.Advert) bool {
			return slices.Equal(a.Prefixes, []ndisc.Prefix{{Prefix: subnet}})
		}},
		{"a route has gone", func(l *Link) { l.Routes = nil }, func(a ndisc.Advert) bool {
			return slices.Equal(a.Routes, []ndisc.Route{{Prefix: house}})
		}},
		{"a server has gone", func(l *Link) { l.Servers = nil }, func(a ndisc.Advert) bool {
			return slices.Equal(a.Servers, []ndisc.Server{{Addr: server}})
		}},
		{"no default route is left", func(l *Link) { l.Router = false }, func(a ndisc.Advert) bool { return a.Lifetime == 0 }},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			r, l := settledRig(t), lan()
			tt.change(&l)
			r.Update(r.now, []Link{l})
			if advert, wait := r.next(); wait != 0 || !tt.told(advert) {
				t.Errorf("after %v: %+v", wait, advert)
			}
			r.Update(r.now, []Link{lan()})
			if advert, wait := r.next(); wait > repeatInterval || wait < newsGap || tt.told(advert) {
				t.Errorf("changed back, after %v: %+v", wait, advert)
			}
		})
	}
}

func TestARenewalIsNoNews(t *testing.T) {
	l := lan()
	l.Prefixes[0].PreferredUntil = time.Hour
	r := newRig(t, l)
	r.next()
	due := r.Deadline()
	r.Update(r.now, []Link{lan()})
	if r.Deadline() != due {
		t.Errorf("the next advertisement moved from %v to %v", due, r.Deadline())
	}
}

func TestAShortLeaseIsAdvertisedBeforeItRunsOut(t *testing.T) {
	r := settledRig(t)
	for range 10 {
		l := lan()
		l.Prefixes[0].PreferredUntil = r.now + time.Minute
		r.Update(r.now, []Link{l})
		if _, wait := r.next(); wait > 20*time.Second {
			t.Fatalf("a wait of %v", wait)
		}
	}
}

func TestAWithdrawalEndsOnceHostsHaveForgotten(t *testing.T) {
	r, l := settledRig(t), lan()
	l.Prefixes = nil
	r.Update(r.now, []Link{l})
	for until := r.now + validLimit; r.now < until; {
		if advert, _ := r.next(); (len(advert.Prefixes) == 1) != (r.now < until) {
			t.Fatalf("%v before the end: %+v", until-r.now, advert.Prefixes)
		}
	}
}

func TestARouterThatHasJustStartedDoesNotDismissItself(t *testing.T) {
	l := lan()
	l.Router, l.Unsure = false, true
	r := newRig(t, l)
	if r.Deadline() != ndisc.Forever || r.Solicited(0, ndisc.Packet{Ifindex: l.Index, From: host}) != nil {
		t.Error("it speaks before it knows whether it has a default route")
	}
	if last := r.Update(0, nil); last != nil {
		t.Errorf("it takes a leave of hosts that never heard it: %v", last)
	}
}

func TestAFloodOfSolicitationsDrawsFewAnswers(t *testing.T) {
	r, answers := settledRig(t), 0
	for i := range 1000 {
		for _, p := range r.Solicited(r.now+time.Duration(i)*time.Millisecond, ndisc.Packet{Ifindex: 2, From: host}) {
			answers++
			if p.To != host {
				t.Fatalf("an answer to %v", p.To)
			}
		}
	}
	if _, wait := r.next(); answers != answerBurst+int(time.Second/answerGap) || wait > multicastGap {
		t.Errorf("%d answers, and a multicast for the rest after %v", answers, wait)
	}
}

func TestTheLastAdvertisementLeavesThePrefixes(t *testing.T) {
	r := settledRig(t)
	last := r.only(r.Update(r.now, nil))
	if last.Lifetime != 0 || len(last.Prefixes) > 0 || !slices.Equal(last.Routes, []ndisc.Route{{Prefix: house}}) {
		t.Errorf("the last is %+v", last)
	}
}

func TestAnAdvertisementFitsTheLeastMTU(t *testing.T) {
	r := newRig(t, lan())
	for i := range byte(100) {
		l, addr := lan(), netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 0, i})
		l.HardwareAddr = make([]byte, 6)
		l.Prefixes[0].Prefix, l.Routes[0], l.Servers[0] = netip.PrefixFrom(addr, 64), netip.PrefixFrom(addr, 48), addr
		r.Update(r.now, []Link{l})
		advert, _ := r.next()
		if size := len(advert.Marshal()); size > 1280-40 || advert.Prefixes[0].Prefix != l.Prefixes[0].Prefix {
			t.Fatalf("%d octets, with the prefixes %v", size, advert.Prefixes)
		}
	}
}

func TestRoutersThatAskTogetherAreAllAnswered(t *testing.T) {
	r, from := settledRig(t), host
	for range answerBurst {
		from = from.Next()
		r.only(r.Solicited(r.now, ndisc.Packet{Ifindex: 2, From: from}))
	}
}

func TestNothingIsSentAfterYielding(t *testing.T) {
	r := settledRig(t)
	r.Yield()
	if last := r.Update(r.now, nil); r.Deadline() != ndisc.Forever || last != nil {
		t.Errorf("due at %v, and sent %v", r.Deadline(), last)
	}
}
