package openwrt

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"shinar/internal/testbed"
	"shinar/scripts/internal/slaac"
)

// A host is an ordinary Linux machine, which configures its interface lan from
// Router Advertisements.
type host struct {
	*slaac.Host
	t *testing.T
}

func newHost(t *testing.T, node *testbed.Node) *host {
	h := &host{Host: slaac.NewHost(t, node.Iface("lan")), t: t}
	h.Sysctl("net/ipv6/conf/lan/router_solicitations", "-1") // the routers boot later
	return h
}

// dhclientScript does what Debian's does to addresses, and nothing else.
const dhclientScript = `#!/bin/sh
case $reason in
BOUND6 | RENEW6 | REBIND6)
	[ "$new_max_life" = 0 ] && exec ip address delete "$new_ip6_address" dev lan
	ip address replace "$new_ip6_address" dev lan valid_lft "$new_max_life" preferred_lft "$new_preferred_life" ;;
DEPREF6) ip address change "$cur_ip6_address" dev lan preferred_lft 0 ;;
EXPIRE6) ip address delete "$old_ip6_address" dev lan ;;
esac
exit 0
`

// startDHCPv6 has the host lease addresses too, or with -P a prefix.
func (h *host) startDHCPv6(flags ...string) *testbed.Process {
	script := h.WriteFile("dhclient-script", dhclientScript)
	if err := os.Chmod(script, 0o755); err != nil {
		h.t.Fatal(err)
	}
	flags = append(flags, "-6", "-d", "--no-pid", "-cf", "/dev/null", "-sf", script, "-lf", filepath.Join(h.Dir, "leases"), "lan")
	return h.Start(needProgram(h.t, "dhclient"), flags...)
}

// connectsFrom returns an error unless a new connection to the Internet works, and
// comes from this prefix. On a busy machine a try may run out of time.
func (h *host) connectsFrom(prefix string) (err error) {
	for range 4 {
		err = h.Connect(testbed.Server6, prefix)
		if !os.IsTimeout(err) {
			break
		}
	}
	return err
}

// waitToConnectFrom waits until connectsFrom is content, and logs how long that took.
func (h *host) waitToConnectFrom(prefix, after string) {
	h.t.Helper()
	start := time.Now()
	testbed.Eventually(h.t, 3*testbed.Patience, func() error { return h.connectsFrom(prefix) })
	h.t.Logf("%s: %s connects after %.1f s", after, h, time.Since(start).Seconds())
}

// keepsConnectingFrom fails the test if any new connection fails while f runs, or in
// the time that odhcpd then needs to send a wrong advertisement.
func (h *host) keepsConnectingFrom(prefix, during string, f func()) {
	h.t.Helper()
	done, verdict := make(chan struct{}), make(chan error, 1)
	go func() {
		var err error
		for err == nil {
			select {
			case <-done:
				verdict <- nil
				return
			case <-time.After(100 * time.Millisecond):
				err = h.connectsFrom(prefix)
			}
		}
		verdict <- err
	}()
	func() {
		defer close(done)
		f()
		time.Sleep(5 * time.Second)
	}()
	if err := <-verdict; err != nil {
		h.t.Errorf("during %s: %v", during, err)
		h.waitToConnectFrom(prefix, "recovery from "+during)
	}
}

// An address is one of a node's, with the seconds that it has left.
type address struct {
	Addr      netip.Addr `json:"local"`
	Bits      int        `json:"prefixlen"`
	Preferred uint32     `json:"preferred_life_time"`
	Valid     uint32     `json:"valid_life_time"`
}

// waitForAddress waits until a node has an address in prefix that is as wanted.
func waitForAddress(t *testing.T, node *testbed.Node, prefix string, wanted func(address) bool) (found address) {
	t.Helper()
	testbed.Eventually(t, 3*testbed.Patience, func() error {
		var links []struct {
			Addresses []address `json:"addr_info"`
		}
		if err := json.Unmarshal([]byte(node.IP("-json -6 address show to %s", prefix)), &links); err != nil {
			return err
		}
		for _, link := range links {
			for _, found = range link.Addresses {
				if found.Addr.IsValid() && wanted(found) {
					return nil
				}
			}
		}
		return fmt.Errorf("%s has no such address in %s: %+v", node, prefix, links)
	})
	return found
}

func preferred(a address) bool  { return a.Preferred > 0 }
func deprecated(a address) bool { return a.Preferred == 0 }
func leased(a address) bool     { return a.Bits == 128 }
