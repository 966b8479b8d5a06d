package transport

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
	"shinar/agent/internal/routing/links"
	"shinar/agent/internal/system/logs"
	"shinar/agent/internal/system/udp"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

var (
	group     = netip.MustParseAddrPort("[ff02::1:6]:6696")
	ours      = netip.MustParseAddr("fe80::1")
	neighbour = netip.MustParseAddrPort("[fe80::2]:6696")
	hello     = []byte{42, 2, 0, 8, 4, 6, 0, 0, 0, 1, 1, 144}
)

const index = 2

type datagram struct {
	from netip.AddrPort
	to   netip.Addr
	data []byte
}

// A rig is a Transport with one link, whose socket it plays.
type rig struct {
	*Transport
	links links.Table
	now   time.Duration
	log   strings.Builder

	openError, sendError error
	isOpen               bool
	ready                func()
	waiting              []datagram
	sent                 int
}

type socket struct{ *rig }

func (s socket) Close() { s.isOpen = false }

func (s socket) Send([]byte, netip.Addr, netip.Addr) error {
	s.sent++
	return s.sendError
}

func (s socket) Receive([]byte) ([]byte, netip.AddrPort, netip.Addr, error) {
	if len(s.waiting) == 0 {
		return nil, netip.AddrPort{}, netip.Addr{}, udp.ErrEmpty
	}
	d := s.waiting[0]
	s.waiting = s.waiting[1:]
	return d.data, d.from, d.to, nil
}

func newRig(t *testing.T, options string, openError error) *rig {
	c, diagnostics := config.Parse("shinar", "config interface\n option ifname eth0\n"+options)
	if err := diagnostics.Err(); err != nil {
		t.Fatal(err)
	}
	r := &rig{openError: openError}
	address := kernel.Address{Prefix: netip.PrefixFrom(ours, 64)}
	link := kernel.Link{Index: index, Name: "eth0", MTU: 1500, Up: true, Carrier: true, Addresses: []kernel.Address{address}}
	r.links.Update(0, []kernel.Link{link}, nil, c)

	open := func(_ links.Link, _ netip.AddrPort, ready func()) (Socket, error) {
		r.isOpen, r.ready = r.openError == nil, ready
		return socket{r}, r.openError
	}
	router := protocol.New(protocol.Config{RouterID: wire.RouterID{2}}, rand.NewPCG(1, 2))
	r.Transport = New(router, open, func() time.Duration { return r.now }, logs.New(logs.Stream(&r.log)))
	r.Run(r.links.Speaking(), group, true)
	return r
}

func (r *rig) pass(duration time.Duration) {
	for end := r.now + duration; r.now < end; r.now += 100 * time.Millisecond {
		r.router.Advance(r.now, r.Send)
	}
}

func TestWhatBecomesOfAPacket(t *testing.T) {
	const keyed = " option key k\nconfig key\n option id k\n option type hmac-sha256\n option value 0011223344556677\n"
	tests := []struct {
		name, options string
		datagram      datagram
		neighbours    int
		want          report.Traffic
	}{
		{"a Hello", "", datagram{neighbour, group.Addr(), hello}, 1, report.Traffic{}},
		{"a Hello to us alone", "", datagram{neighbour, ours, hello}, 1, report.Traffic{}},
		{"from another port", "", datagram{netip.AddrPortFrom(neighbour.Addr(), 9), ours, hello}, 0, report.Traffic{}},
		{"to another group", "", datagram{neighbour, netip.IPv6LinkLocalAllNodes(), hello}, 0, report.Traffic{}},
		{"cut short", "", datagram{neighbour, ours, hello[:3]}, 0, report.Traffic{PacketsMalformed: 1}},
		{"unsigned", keyed, datagram{neighbour, ours, hello}, 0, report.Traffic{PacketsUnauthenticated: 1}},
	}
	for _, tt := range tests {
		r := newRig(t, tt.options, nil)
		r.waiting = []datagram{tt.datagram}
		r.ready()
		tt.want.PacketsReceived, tt.want.BytesReceived = 1, uint64(len(tt.datagram.data))
		if got := r.Record(index).Traffic; got != tt.want || len(r.router.Neighbours()) != tt.neighbours {
			t.Errorf("%s: counted %+v, with the neighbours %v", tt.name, got, r.router.Neighbours())
		}
	}
}

func TestAFloodIsTakenInBatches(t *testing.T) {
	r := newRig(t, "", nil)
	for range 100 {
		r.waiting = append(r.waiting, datagram{neighbour, ours, hello})
	}
	r.ready()
	if taken := 100 - len(r.waiting); taken != receiveBatch {
		t.Errorf("%d packets in one turn", taken)
	}
}

func TestAFailureToSendIsLoggedOnceAndShownWhileItLasts(t *testing.T) {
	r := newRig(t, "", nil)
	r.sendError = errors.New("operation not permitted")
	r.pass(time.Minute)
	record, logged := r.Record(index), strings.Count(r.log.String(), "not permitted")
	if record.SendError == nil || record.Traffic.SendErrors != uint64(r.sent) || logged != 1 {
		t.Errorf("after %d failures: %+v, and the log:\n%s", r.sent, record, &r.log)
	}
	r.sendError = nil
	r.pass(5 * time.Second)
	if err := r.Record(index).SendError; err != nil {
		t.Errorf("after a Hello got out: %v", err)
	}
}

func TestASocketThatCannotBeOpenedIsTriedAgain(t *testing.T) {
	r := newRig(t, "", errors.New("no buffer space"))
	r.pass(reopenDelay)
	if r.Deadline() != r.now || r.Record(index).SendError == nil || r.sent > 0 {
		t.Fatalf("due at %v, with %+v", r.Deadline(), r.Record(index))
	}
	r.openError = nil
	r.Run(r.links.Speaking(), group, true)
	r.pass(time.Second)
	if r.Deadline() != protocol.Never || r.sent == 0 {
		t.Errorf("due at %v, with %d packets sent", r.Deadline(), r.sent)
	}
}

func TestAStoppedLinkFallsSilentAndStillCounts(t *testing.T) {
	for _, takeLeave := range []bool{false, true} {
		r := newRig(t, "", nil)
		r.pass(time.Second)
		before := r.sent
		r.Stop(links.Stop{Index: index, TakeLeave: takeLeave})
		r.Forget(index)
		r.pass(time.Minute)
		if r.isOpen || (r.sent > before) != takeLeave || r.Traffic().PacketsSent != uint64(r.sent) {
			t.Errorf("taking leave: %v; open: %v; sent %d, then %d; counted %+v", takeLeave, r.isOpen, before, r.sent, r.Traffic())
		}
	}
}
