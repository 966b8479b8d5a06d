package echo

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"shinar/internal/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m.Run) }

type family struct{ name, prefix, from, to, all string }

var (
	ipv6 = family{"IPv6", "2001:db8:1::/48", "2001:db8:1::1", testbed.Server6, "::/0"}
	ipv4 = family{"IPv4", "192.0.2.0/24", "192.0.2.1", testbed.Server4, "0.0.0.0/0"}
)

// A rig is a router with an ISP on "wan", and another link.
type rig struct {
	*testbed.Node
	t      *testing.T
	isp    *testbed.ISP
	way    Way
	probe  Probe
	socket *Socket
	number uint16
}

func newRig(t *testing.T, f family) *rig {
	t.Parallel()
	nw := testbed.New(t)
	r := &rig{Node: nw.Router("g"), t: t, probe: Probe{From: netip.MustParseAddr(f.from), To: netip.MustParseAddr(f.to)}}
	r.isp = nw.Internet().ISP("isp", r.Node, f.prefix)
	nw.Link(r.Node, nw.Host("other"))
	r.Iface("lo").AddAddr(f.from)
	internet, err := r.Lookup(f.to, "")
	if err != nil {
		t.Fatal(err)
	}
	r.way = Way{r.Iface("wan").Index, "wan", internet.Via}
	return r
}

func (r *rig) ping() (err error) {
	r.Do(func() {
		if r.socket == nil {
			r.socket, err = Open(r.way, r.probe.To.Is4())
			if err != nil {
				return
			}
			r.t.Cleanup(r.socket.Close)
		}
		err = r.socket.Send(r.probe, r.number)
	})
	if err != nil {
		return err
	}
	time.Sleep(20 * time.Millisecond)
	if got := r.socket.Receive(); !slices.Contains(got, r.number) {
		return fmt.Errorf("probe %d: answers to %v", r.number, got)
	}
	return nil
}

func (r *rig) wantAnswer() {
	r.t.Helper()
	r.number++
	testbed.Eventually(r.t, testbed.Patience, r.ping)
}

func (r *rig) wantSilence() {
	r.t.Helper()
	r.number++
	testbed.Consistently(r.t, 300*time.Millisecond, func() error {
		if r.ping() == nil {
			return errors.New("answered")
		}
		return nil
	})
}

// The routing table is made as unhelpful as shinar makes it for a dark uplink,
// and prefers another link besides.
func TestEchoLeavesByItsLinkWhateverTheRoutes(t *testing.T) {
	for _, tc := range []struct {
		family
		onLink string // a default route with no gateway, as on PPP or WireGuard
	}{{ipv6, ""}, {ipv4, ""}, {ipv6, "::/0 from 2001:db8:1::/48"}, {ipv4, "0.0.0.0/0"}} {
		for _, direct := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s,gateway=%v,direct=%v", tc.name, tc.onLink == "", direct), func(t *testing.T) {
				r := newRig(t, tc.family)
				r.probe.Direct = direct
				if tc.onLink != "" {
					r.DelRoute("%s", tc.all)
					r.AddRoute("%s dev wan metric 512", tc.onLink)
					r.IP("neighbour add %s dev wan lladdr %s", tc.to, strings.Fields(r.isp.IP("-brief link show line"))[2])
					r.way.Gateway = netip.Addr{}
				}
				r.wantAnswer()
				r.AddRoute("%s dev to-other", tc.to)
				r.wantAnswer()
				r.DelRoute("%s dev to-other", tc.to)
				r.ReplaceRoute("unreachable %s", tc.all)
				r.wantAnswer()
				r.ReplaceRoute("unreachable %s metric 1", cmp.Or(tc.onLink, tc.all))
				r.wantAnswer()
				r.AddRoute("unreachable %s table 5000", tc.all)
				r.AddRule(testbed.Rule{Priority: 5000, Src: netip.MustParsePrefix(tc.prefix), Table: 5000})
				r.wantAnswer()

				r.isp.ReplaceRoute("unreachable %s", tc.all) // The ISP's own "unreachable" is no answer.
				r.wantSilence()
			})
		}
	}
}

func TestDirectPathPassesMarksRulesAndTheFirewall(t *testing.T) {
	for _, f := range []family{ipv6, ipv4} {
		t.Run(f.name, func(t *testing.T) {
			nft := testbed.Need(t, "nft")
			r := newRig(t, f)
			r.AddRule(testbed.Rule{Priority: 2001, Src: netip.MustParsePrefix(f.all), Mark: 0x100})
			r.Run(nft, `table inet other {
				chain out { type route hook output priority -150; meta l4proto icmp mark set 0x100; icmpv6 type echo-request mark set 0x100; }
				chain in { type filter hook input priority 0; icmp type echo-reply drop; icmpv6 type echo-reply drop; }
			}`)
			r.wantSilence()
			r.IP("neighbour flush dev wan")
			r.probe.Direct = true
			r.wantAnswer()
			r.socket.CloseDirect()
			r.wantAnswer()
		})
	}
}

func TestDirectPathTakesIPv4ToAnIPv6Gateway(t *testing.T) {
	r := newRig(t, ipv4)
	r.way.Gateway, r.probe.Direct = r.isp.Iface("line").LinkLocal(), true
	r.wantAnswer()
}

func TestSendErrorsAreReturned(t *testing.T) {
	for _, f := range []family{ipv6, ipv4} {
		t.Run(f.name, func(t *testing.T) {
			r := newRig(t, f)
			r.Run(testbed.Need(t, "nft"), "table inet other { chain out { type filter hook output priority 0; policy drop; }; }")
			if err := r.ping(); !errors.Is(err, unix.EPERM) {
				t.Errorf("through a closed firewall: %v, want EPERM", err)
			}
		})
	}
}

func FuzzParseReply(f *testing.F) {
	token := [8]byte{1, 2, 3, 4, 5, 6, 7, 8}
	reply := append(append(make([]byte, tokenOffset), token[:]...), 0, 9)
	f.Add(true, true, append([]byte{0: 0x45, 19: 0}, reply...))
	f.Add(false, false, append([]byte{reply6}, reply[1:]...))
	f.Fuzz(func(t *testing.T, is4, withHeader bool, packet []byte) {
		ours, stranger := codec{is4: is4, token: token}, codec{is4: is4}
		_, first := ours.parseReply(packet, withHeader)
		if _, second := stranger.parseReply(packet, withHeader); first && second {
			t.Error("two sockets took the same reply")
		}
	})
}
