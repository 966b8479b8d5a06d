// Package slaac gives a testbed hosts that configure themselves from Router
// Advertisements, and routers that send them as OpenWrt does.
package slaac

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/jsimonetti/rtnetlink/v2"

	"shinar/internal/testbed"
)

const (
	port = 8080
	// attempt is how long one connection may take. It is the precision of Await.
	attempt = 100 * time.Millisecond
)

// A Host is an ordinary Linux host: its kernel makes its addresses and picks among them.
type Host struct {
	*testbed.Node
	Iface *testbed.Iface
	t     testbed.T
}

// NewHost has the node of an interface configure itself there.
func NewHost(t testbed.T, i *testbed.Iface) *Host {
	t.Helper()
	i.Down()
	i.Node.Sysctl("net/ipv6/conf/"+i.Name+"/accept_ra", "1")
	i.Node.Sysctl("net/ipv6/conf/"+i.Name+"/router_solicitations", "3")
	i.Up()
	return &Host{Node: i.Node, Iface: i, t: t}
}

// Serve has a node accept the connections of hosts, and echo what they send.
func Serve(t testbed.T, n *testbed.Node) {
	t.Helper()
	var listener net.Listener
	var err error
	n.Do(func() { listener, err = net.Listen("tcp6", fmt.Sprintf("[::]:%d", port)) })
	if err != nil {
		t.Fatalf("%s: %v", n, err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer conn.Close()
				_, _ = io.Copy(conn, conn) // until the host hangs up
			}()
		}
	}()
}

// Dial opens a new connection to a node that Serves, from the address that the kernel picks.
func (h *Host) Dial(dst string, timeout time.Duration) (conn net.Conn, err error) {
	h.Do(func() { conn, err = net.DialTimeout("tcp6", net.JoinHostPort(dst, fmt.Sprint(port)), timeout) })
	return conn, err
}

// Connect returns an error unless a new connection works, from a source in the prefix.
func (h *Host) Connect(dst, from string) error {
	conn, err := h.Dial(dst, attempt)
	if err != nil {
		return err
	}
	defer conn.Close()
	source := conn.LocalAddr().(*net.TCPAddr).AddrPort().Addr()
	if !netip.MustParsePrefix(from).Contains(source) {
		return fmt.Errorf("%s connects from %s, not from %s", h, source, from)
	}
	return nil
}

// Await returns how long it takes until Connect succeeds.
func (h *Host) Await(dst, from string) time.Duration {
	h.t.Helper()
	start := time.Now()
	testbed.Eventually(h.t, testbed.Patience, func() error { return h.Connect(dst, from) })
	return time.Since(start)
}

// An Address is a global IPv6 address of an interface.
type Address struct {
	Prefix           netip.Prefix // the whole address, and the length of its subnet
	Valid, Preferred time.Duration
}

// Forever is an infinite lifetime.
const Forever = 0xffffffff * time.Second

// Addresses returns those of an interface.
func Addresses(i *testbed.Iface) ([]Address, error) {
	var conn *rtnetlink.Conn
	var err error
	i.Node.Do(func() { conn, err = rtnetlink.Dial(nil) })
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	return readAddresses(conn, i.Index)
}

func readAddresses(conn *rtnetlink.Conn, index int) ([]Address, error) {
	messages, err := conn.Address.List()
	var all []Address
	for _, m := range messages {
		addr, _ := netip.AddrFromSlice(m.Attributes.Address)
		if int(m.Index) != index || !addr.Is6() || addr.Is4In6() || !addr.IsGlobalUnicast() {
			continue
		}
		lifetimes := m.Attributes.CacheInfo
		all = append(all, Address{
			Prefix: netip.PrefixFrom(addr, int(m.PrefixLength)),
			Valid:  time.Duration(lifetimes.Valid) * time.Second, Preferred: time.Duration(lifetimes.Preferred) * time.Second,
		})
	}
	return all, err
}

// ErrNoAddress is the error of Find.
var ErrNoAddress = errors.New("no address")

// Find returns the first address of an interface within a prefix.
func Find(i *testbed.Iface, within string) (Address, error) {
	all, err := Addresses(i)
	for _, a := range all {
		if netip.MustParsePrefix(within).Contains(a.Prefix.Addr()) {
			return a, nil
		}
	}
	return Address{}, errors.Join(err, fmt.Errorf("%s has %w in %s", i, ErrNoAddress, within))
}

// CheckPreferred returns an error unless an interface has an address within a prefix,
// which is preferred or deprecated as wanted.
func CheckPreferred(i *testbed.Iface, within string, want bool) error {
	a, err := Find(i, within)
	if err == nil && (a.Preferred > 0) != want {
		return fmt.Errorf("%s has %s with a preferred lifetime of %v", i, a.Prefix, a.Preferred)
	}
	return err
}
