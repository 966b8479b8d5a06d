package homenet

import (
	"math/rand/v2"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"shinar/agent/internal/config"
	"shinar/agent/internal/routing/links"
	"shinar/agent/internal/system/logs"
	"shinar/agent/internal/system/openwrt"
	"shinar/agent/internal/system/state"
	"shinar/agent/internal/system/udp"
	"shinar/kernel"
	"shinar/protocol/hncp"
)

const (
	mesh = iota + 1
	lan
	wan
)

const inner = `
config homenet
	option enabled 1
config interface mesh
	option assign 1
config interface lan
	option assign 1
	option passive 1
`

const gateway = inner + "config uplink wan\n"

var (
	prefix  = netip.MustParsePrefix
	ispA    = prefix("2001:db8:a::/48")
	ispB    = prefix("2001:db8:b::/48")
	started = time.Unix(1e9, 0)
)

// A rig is routers in virtual time, whose links named "mesh" are one.
type rig struct {
	t       *testing.T
	now     time.Duration
	routers []*router
}

type router struct {
	*Homenet
	rig       *rig
	system    System
	links     []kernel.Link
	stateFile string
	lost      []netip.Prefix
	log       strings.Builder

	sockets map[int]*socket
	openErr error
}

func newRig(t *testing.T) *rig { return &rig{t: t} }

func (g *rig) router(name, text string) *router {
	number := byte(len(g.routers) + 1)
	r := &router{rig: g, sockets: make(map[int]*socket), stateFile: filepath.Join(g.t.TempDir(), "state")}
	for i, device := range []string{"mesh", "lan", "wan"} {
		linkLocal := netip.AddrFrom16([16]byte{0xfe, 0x80, 14: number, 15: byte(i + 1)})
		r.links = append(r.links, kernel.Link{
			Index: i + 1, Name: device, Up: true, Carrier: true, HardwareAddr: net.HardwareAddr{0, 0, 0, 0, number, byte(i)},
			Addresses: []kernel.Address{{Prefix: netip.PrefixFrom(linkLocal, 64), Permanent: true}},
		})
	}
	r.system = System{Host: name, Version: "test", Started: started, Links: new(links.Table)}
	r.system.Lost = func(p netip.Prefix) bool { return slices.Contains(r.lost, p) }
	g.routers = append(g.routers, r)
	r.start(text)
	g.t.Cleanup(func() { r.Close(false) })
	return r
}

func (r *router) start(text string, leases ...state.Source) {
	log := logs.New(func(_ time.Time, _ logs.Level, line string) { r.log.WriteString(line + "\n") })
	r.Homenet = New(r.open, func() time.Duration { return r.rig.now }, rand.NewPCG(uint64(len(r.rig.routers)), 1), log)
	r.Restore(leases)
	r.reload(text)
}

func (r *router) reload(text string) {
	c, problems := config.Parse("test", text)
	if err := problems.Err(); err != nil {
		r.rig.t.Fatal(err)
	}
	r.system.Config = c.WithStateFile(r.stateFile)
	r.sync()
}

func (r *router) sync() {
	r.system.Links.Update(r.rig.now, r.links, r.system.Netifd.Names, r.system.Config)
	r.Configure(r.system)
}

func (r *router) addAddress(index int, address string, permanent bool) {
	r.links[index-1].Addresses = append(r.links[index-1].Addresses, kernel.Address{Prefix: prefix(address), Permanent: permanent})
	r.sync()
}

// delegate has netifd say that the uplink has just these prefixes.
func (r *router) delegate(leases ...openwrt.Lease) {
	wan6 := openwrt.Interface{Name: "wan6", Device: "wan", Up: true, Delegated: leases, DNS: []netip.Addr{resolver}}
	r.system.Netifd.Present, r.system.Netifd.Interfaces = true, []openwrt.Interface{wan6}
	r.sync()
}

var resolver = netip.MustParseAddr("2001:db8::53")

// from returns a link's assignment in a prefix, or the zero one.
func (r *router) from(index int, delegated netip.Prefix) Assignment {
	for _, a := range r.Assignments() {
		if a.Index == index && a.Delegated == delegated {
			return a
		}
	}
	return Assignment{}
}

func (g *rig) run(d time.Duration) {
	for end := g.now + d; g.now < end; {
		next := end
		for _, r := range g.routers {
			r.Advance()
			for len(r.store.writing) < cap(r.store.writing) { // a write takes no virtual time
				time.Sleep(time.Millisecond)
			}
		}
		for _, r := range g.routers {
			next = min(next, r.Deadline())
		}
		g.now = max(next, g.now+time.Millisecond)
	}
}

type socket struct {
	*router
	index   int
	ready   func()
	waiting []hncp.Packet
}

func (r *router) open(index int, _ string, ready func()) (Socket, error) {
	if r.openErr != nil {
		return nil, r.openErr
	}
	r.sockets[index] = &socket{router: r, index: index, ready: ready}
	return r.sockets[index], nil
}

func (s *socket) Close() { delete(s.sockets, s.index) }

func (s *socket) SendTo(data []byte, from netip.Addr, to netip.AddrPort) error {
	for _, r := range s.rig.routers {
		far := r.sockets[s.index]
		if far != nil && far != s && (to.Addr().IsMulticast() || to.Addr() == r.links[s.index-1].Addresses[0].Prefix.Addr()) {
			far.deliver(hncp.Packet{From: netip.AddrPortFrom(from, hncp.Port), To: to, Data: data})
		}
	}
	return nil
}

func (s *socket) deliver(packets ...hncp.Packet) {
	s.waiting = append(s.waiting, packets...)
	s.ready()
}

func (s *socket) Receive([]byte) (data []byte, from netip.AddrPort, to netip.Addr, err error) {
	if len(s.waiting) == 0 {
		return nil, from, to, udp.ErrEmpty
	}
	p := s.waiting[0]
	s.waiting = s.waiting[1:]
	return p.Data, p.From, p.To.Addr(), nil
}
