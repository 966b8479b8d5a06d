// Package house builds the Homenet house that the tests, the demo and the
// benchmarks share. No link inside it has an address until shinar assigns one.
//
//	isp-a -- hall ---+--- cellar -- isp-b
//	                 | mesh
//	               attic
//
// Each router also has a link named "lan", with an ordinary host.
package house

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"shinar/internal/testbed"
	"shinar/scripts/internal/slaac"
)

// What the ISPs delegate, and where the house's own prefix is.
const (
	PrefixA = "2001:db8:a::/48"
	PrefixB = "2001:db8:b00::/56"
	ULA     = "fd00::/8"
)

// Config is the configuration of every router. A gateway's has Uplink too.
const Config = `
config homenet
	option enabled '1'

config interface
	option ifname 'mesh'
	option assign '1'

config interface
	option ifname 'lan'
	option assign '1'
	option passive '1'

config filter
	option type 'redistribute'
	option local '1'
	option action 'deny'
`

// Uplink is the section that makes a router a gateway.
const Uplink = `
config uplink
	option ifname 'wan'
	list check '` + testbed.Server6 + `'
`

// A House is two gateways and an inner router on one link.
type House struct {
	Internet    *testbed.Internet // which serves the hosts' connections
	Mesh        *testbed.Link
	A, B, Inner *Router
}

// A Router has a daemon that is configured, but at first not running.
type Router struct {
	*testbed.Node
	Daemon *testbed.Daemon
	LAN    *testbed.Link
	Host   *slaac.Host

	// These are a gateway's.
	ISP    *testbed.ISP
	Prefix string
	wan    string // its address on the ISP's line

	t testbed.T
}

// New builds the house, and starts no daemon.
func New(t testbed.T, nw *testbed.Network) *House {
	t.Helper()
	h := &House{Internet: nw.Internet()}
	h.A, h.B, h.Inner = NewRouter(t, nw, "hall"), NewRouter(t, nw, "cellar"), NewRouter(t, nw, "attic")
	slaac.Serve(t, h.Internet.Node)
	h.Mesh = nw.Switch("mesh", h.A.Node, h.B.Node, h.Inner.Node)
	h.A.Subscribe(h.Internet, "a", PrefixA)
	h.B.Subscribe(h.Internet, "b", PrefixB)
	return h
}

// Routers returns the gateways, and then the inner router.
func (h *House) Routers() []*Router { return []*Router{h.A, h.B, h.Inner} }

// Start starts the daemons together.
func (h *House) Start() {
	for _, r := range h.Routers() {
		r.t.Helper()
		r.Daemon.Start()
	}
}

// InUse returns the gateway whose prefix the inner router's host uses for new
// connections, and the other. It waits until there is one, and both ISPs work.
func (h *House) InUse() (used, spare *Router) {
	t, host := h.Inner.t, h.Inner.Host
	t.Helper()
	testbed.Eventually(t, testbed.Patience, func() error {
		if err := h.Inner.Reaches(h.A, h.B); err != nil {
			return err
		}
		used, spare = h.A, h.B
		if host.Connect(testbed.Server6, used.Prefix) == nil {
			return nil
		}
		used, spare = spare, used
		return host.Connect(testbed.Server6, used.Prefix)
	})
	return used, spare
}

// NewRouter adds a router with a LAN and a host. Its host name is the node's.
func NewRouter(t testbed.T, nw *testbed.Network, name string) *Router {
	t.Helper()
	r := &Router{Node: nw.Router(name), t: t}
	r.LAN = nw.LinkAs(r.Node, "lan", nw.Host(name+"-pc"), "eth0")
	r.Host = slaac.NewHost(t, r.LAN.Ends()[1])
	// It takes routes from advertisements, as it would under NetworkManager or systemd-networkd.
	r.Host.Sysctl("net/ipv6/conf/eth0/accept_ra_rt_info_max_plen", "64")
	slaac.Serve(t, r.Host.Node)
	r.Daemon = r.Prepare(testbed.Shinar, Config)
	r.Daemon.Wrapper = []string{"unshare", "--uts", "sh", "-c", `"$0" "$1" && shift && exec "$@"`, testbed.Need(t, "hostname"), name}
	return r
}

// Subscribe makes the router a gateway. The ISP's id is one hexadecimal digit.
func (r *Router) Subscribe(in *testbed.Internet, id, prefix string) {
	r.t.Helper()
	r.Prefix, r.wan = prefix, "2001:db8:ff"+id+"::2/128"
	r.ISP = in.ISP("isp-"+id, r.Node, prefix, r.wan)
	r.DelRoute("::/0")
	r.DelRoute("0.0.0.0/0")
	r.lease()
	r.Daemon.Configure(Config + Uplink)
}

// lease does what a DHCPv6 client would, given an address and a prefix.
func (r *Router) lease() {
	r.t.Helper()
	r.Iface("wan").AddAddr(r.wan)
	for _, source := range []string{r.wan, r.Prefix} {
		r.AddRoute("::/0 from %s via %v dev wan metric 512", source, r.ISP.Iface("line").LinkLocal())
	}
}

// Darken makes a gateway's ISP forward nothing, and leaves its line and its routes alone.
func (r *Router) Darken() { r.ISP.AddRoute("blackhole ::/1") }

// Relight undoes Darken.
func (r *Router) Relight() { r.ISP.DelRoute("blackhole ::/1") }

// PowerOff ends the router without a word. The others' carrier on the mesh stays.
func (r *Router) PowerOff() {
	r.t.Helper()
	r.Iface("mesh").Unplug()
	r.Daemon.Kill()
}

// Boot starts a router whose daemon has ended, with nothing left but what is on flash.
func (r *Router) Boot() {
	r.t.Helper()
	if err := os.Remove(r.Daemon.StateFile); err != nil && !errors.Is(err, fs.ErrNotExist) {
		r.t.Fatalf("%s: %v", r, err)
	}
	r.DelRoutes(r.BabelRoutes()...)
	r.DelRules(slices.DeleteFunc(r.Rules(), func(rule testbed.Rule) bool { return rule.Proto != testbed.ProtoBabel })...)
	for _, i := range r.Ifaces() {
		i.Down()
		i.Plug()
		i.Up()
	}
	if r.ISP != nil {
		r.lease()
	}
	r.Daemon.Start()
}

// Reaches returns an error unless the router's host has a preferred address from
// each of the gateways, whose packets reach the Internet and are answered.
func (r *Router) Reaches(gateways ...*Router) error {
	for _, g := range gateways {
		address, err := slaac.Find(r.Host.Iface, g.Prefix)
		if err != nil {
			return err
		}
		if address.Preferred == 0 {
			return fmt.Errorf("%s has %v deprecated", r.Host, address.Prefix)
		}
		if err := r.connectFrom(address.Prefix.Addr()); err != nil {
			return err
		}
	}
	return nil
}

func (r *Router) connectFrom(source netip.Addr) (err error) {
	dialer := net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(source, 0)), Timeout: 100 * time.Millisecond}
	var conn net.Conn
	r.Host.Do(func() { conn, err = dialer.Dial("tcp6", net.JoinHostPort(testbed.Server6, "8080")) })
	if err != nil {
		return err
	}
	return conn.Close()
}
