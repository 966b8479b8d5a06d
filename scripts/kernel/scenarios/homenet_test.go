package scenarios

import (
	"errors"
	"fmt"
	"testing"

	"shinar/internal/testbed"
	"shinar/scripts/internal/slaac"
)

const homenetConfig = `
config general
	option ipv6_subtrees '%s'
config homenet
	option enabled '1'
config interface
	option ifname 'mesh'
	option hello_interval '2'
	option assign '1'
config interface
	option ifname 'lan'
	option passive '1'
	option assign '1'
config uplink
	option ifname 'wan'
	list source '%s'
	list check '%s'
`

// No link inside this house has an address until Homenet assigns one.
func TestHomenetAddresses(t *testing.T) {
	const prefixA, prefixB = "2001:db8:a::/48", "2001:db8:b::/48"
	inSubtreeSettings(t, func(t *testing.T, subtrees string) {
		nw := testbed.New(t)
		internet := nw.Internet()
		a, b := &gateway{Node: nw.Router("a")}, &gateway{Node: nw.Router("b")}
		nw.LinkAs(a.Node, "mesh", b.Node, "mesh")
		host := slaac.NewHost(t, nw.LinkAs(a.Node, "lan", nw.Host("h"), "eth0").Ends()[1])
		nw.LinkAs(b.Node, "lan", nw.Host("k"), "eth0")
		internet.ISP("isp-a", a.Node, prefixA)
		ispB := internet.ISP("isp-b", b.Node, prefixB)
		for g, prefix := range map[*gateway]string{a: prefixA, b: prefixB} {
			g.untouched = g.Snapshot()
			g.daemon = g.Shinar(fmt.Sprintf(homenetConfig, subtrees, prefix, testbed.Server6))
		}
		waitPreferred := func(prefix string, want bool) {
			t.Helper()
			testbed.Eventually(t, 2*testbed.Patience, func() error { return slaac.CheckPreferred(host.Iface, prefix, want) })
		}
		waitPath := func(prefix, path string) {
			t.Helper()
			waitPreferred(prefix, true)
			address, err := slaac.Find(host.Iface, prefix)
			if err != nil {
				t.Fatal(err)
			}
			host.WaitPath(address.Prefix.Addr().String(), testbed.Server6, path)
		}

		waitPath(prefixA, "h a isp-a internet")
		waitPath(prefixB, "h a b isp-b internet")
		ispB.Line.Silence()
		waitPreferred(prefixB, false)
		waitPath(prefixA, "h a isp-a internet")
		ispB.Line.Restore()
		waitPath(prefixB, "h a b isp-b internet")

		a.stopCleanly(t)
		for _, prefix := range []string{prefixA, prefixB} {
			if left, err := slaac.Find(a.Iface("lan"), prefix); !errors.Is(err, slaac.ErrNoAddress) {
				t.Errorf("after SIGTERM the LAN has %v (error %v)", left.Prefix, err)
			}
		}
	})
}
