package homenet

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"shinar/internal/testbed"
	"shinar/protocol/hncp"
	"shinar/scripts/internal/house"
	"shinar/scripts/internal/slaac"
)

// strangePrefix is what strangers delegate.
var strangePrefix = netip.MustParsePrefix("2001:db8:666::/48")

// withKey puts a key on the mesh.
func withKey(config, algorithm, secret string) string {
	return strings.Replace(config, "option ifname 'mesh'", "option ifname 'mesh'\n\tlist key 'k'", 1) +
		fmt.Sprintf("\nconfig key\n\toption id 'k'\n\toption type '%s'\n\toption value '%x'\n", algorithm, secret)
}

func setKey(h *house.House, algorithm, secret string) {
	h.A.Daemon.Configure(withKey(house.Config+house.Uplink, algorithm, secret))
	h.B.Daemon.Configure(withKey(house.Config+house.Uplink, algorithm, secret))
	h.Inner.Daemon.Configure(withKey(house.Config, algorithm, secret))
}

const secret, otherSecret = "the-house-secret-0123456789abcde", "another-secret-of-32-characters!"

// This shows that the strangers of the other tests would get in, if they were let.
func TestStrangerOnAnOpenLinkNumbersTheHouse(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	h := house.New(t, nw)
	h.Start()
	waitOnline(t, h)
	s := newStranger(t, h.Mesh.Join(nw.Host("stranger"), "mesh"), h.A.Iface("mesh"), 7)
	lan, server := h.Inner.Iface("lan").Capture(), netip.MustParseAddr("2001:db8:666::53")
	s.publish(s.id, s.greet(testbed.Patience), connectionTLV(strangePrefix, tlv(38, tlv(23, server.AsSlice()))))
	eventually(t, func() error {
		return house.CheckNumbered(h.Links()[1:], house.PrefixA, house.PrefixB, house.ULA, strangePrefix.String())
	})

	// Hosts are kept off the prefix, and its DNS server, until Babel has a way out for it.
	told := func(usable bool) error {
		if servers := lastServers(lan); slices.Contains(servers, server) != usable {
			return fmt.Errorf("hosts are told of the DNS servers %v", servers)
		}
		return slaac.CheckPreferred(h.Inner.Host.Iface, strangePrefix.String(), usable)
	}
	eventually(t, func() error { return told(false) })
	h.B.Daemon.Reload(routingOnly + "config uplink wan\n")
	h.B.AddRoute("::/0 from %v via %v dev wan", strangePrefix, h.B.ISP.Iface("line").LinkLocal())
	eventually(t, func() error { return told(true) })
}

// lastServers returns the DNS servers that the last Router Advertisement gives a lifetime (RFC 8106).
func lastServers(c *testbed.Capture) (servers []netip.Addr) {
	const nextHeader, icmp, options, optionRDNSS = 20, 54, 70, 25
	for _, f := range c.Frames() {
		if len(f.Data) < options || f.Data[nextHeader] != syscall.IPPROTO_ICMPV6 || f.Data[icmp] != 134 {
			continue
		}
		servers = nil
		for rest := f.Data[options:]; len(rest) > 0; rest = rest[8*int(rest[1]):] {
			if rest[0] == optionRDNSS && binary.BigEndian.Uint32(rest[4:]) > 0 {
				for addr := range slices.Chunk(rest[8:8*int(rest[1])], 16) {
					servers = append(servers, netip.AddrFrom16([16]byte(addr)))
				}
			}
		}
	}
	return servers
}

func TestKeyedLinkTakesNothingFromStrangers(t *testing.T) {
	t.Parallel()
	for _, algorithm := range []string{"hmac-sha256", "blake2s128"} {
		t.Run(algorithm, func(t *testing.T) {
			t.Parallel()
			nw := testbed.New(t)
			h := house.New(t, nw)
			setKey(h, algorithm, secret)
			mesh := h.Inner.Iface("mesh").Capture()
			h.Start()
			waitOnline(t, h)
			before := numberingOf(t, h.Inner.LAN)

			s := newStranger(t, h.Mesh.Join(nw.Host("stranger"), "mesh"), h.Inner.Iface("mesh"), 7)
			if s.greet(time.Second) != nil {
				t.Error("an unsigned request was answered")
			}
			s.publish(s.id, s.peerOf(hncpOf(mesh)[0].Payload), connectionTLV(strangePrefix))
			next := house.NewRouter(t, nw, "next-door")
			h.Mesh.Join(next.Node, "mesh")
			next.Daemon.Configure(withKey(house.Config, algorithm, otherSecret))
			next.Daemon.Start()

			testbed.Consistently(t, 5*time.Second, func() error {
				return errors.Join(checkRouters(h.Inner, "attic", "cellar", "hall"), before.check(t, h.Inner.LAN))
			})
			if refused := h.Inner.Plan().Traffic.Unauthenticated; refused < 3 {
				t.Errorf("only %d packets are counted as unauthenticated", refused)
			}
			must(t, checkRouters(next, "next-door"))
		})
	}
}

func TestReplayBringsNoRouterBack(t *testing.T) {
	t.Parallel()
	h := house.New(t, testbed.New(t))
	setKey(h, "hmac-sha256", secret)
	mesh := h.A.Iface("mesh")
	recorded := mesh.Capture()
	h.Start()
	waitOnline(t, h)
	datagrams := hncpOf(recorded)
	h.A.Daemon.Stop()
	conn := h.A.ListenUDP(fmt.Sprint("[::]:", hncp.Port))
	replay := func(r *house.Router) {
		counted := r.Plan().Traffic
		for _, d := range datagrams {
			_, err := conn.WriteToUDPAddrPort(d.Payload, netip.AddrPortFrom(d.Dst.Addr().WithZone(fmt.Sprint(mesh.Index)), hncp.Port))
			must(t, err)
		}
		testbed.Consistently(t, 3*time.Second, func() error { return checkState(r, house.PrefixA, "") })
		if got := r.Plan().Traffic; got.Received < counted.Received+5 {
			t.Errorf("the replay went unheard: %+v, then %+v", counted, got)
		}
	}
	eventually(t, func() error { return checkState(h.Inner, house.PrefixA, "") })
	replay(h.Inner)
	if h.Inner.Plan().Traffic.Unauthenticated == 0 {
		t.Error("no replay is counted")
	}

	// A router that has forgotten all counters asks for proof, which a recording cannot give.
	h.B.Daemon.Stop()
	h.Inner.PowerOff()
	h.Inner.Boot()
	replay(h.Inner)
}

func TestNoHNCPOnAnUplinkOrALAN(t *testing.T) {
	t.Parallel()
	h := house.New(t, testbed.New(t))
	// Not even a section that would have Babel and a /64 on the uplink changes that.
	h.A.Daemon.Configure(house.Config + house.Uplink + "\nconfig interface\n\toption ifname '*'\n\toption assign '1'\n")
	wan, lan := h.A.Iface("wan"), h.A.Iface("lan")
	sent := []*testbed.Capture{wan.Capture(), lan.Capture()}
	h.Start()
	waitOnline(t, h)
	for _, s := range []*stranger{newStranger(t, h.A.ISP.Iface("line"), wan, 7), newStranger(t, h.A.Host.Iface, lan, 8)} {
		if s.greet(2*time.Second) != nil {
			t.Errorf("%v has answered", s.target)
		}
	}
	// Nor is it heard from afar.
	afar := newStranger(t, h.Inner.Host.Iface, lan, 9)
	afar.target = netip.AddrPortFrom(netip.MustParseAddr(addressOf(t, h.A.Iface("mesh"), house.PrefixA)), hncp.Port)
	if afar.greet(2*time.Second) != nil {
		t.Errorf("%v has answered", afar.target)
	}
	for _, c := range sent {
		if datagrams := hncpOf(c); len(datagrams) > 0 {
			t.Errorf("HNCP was sent from %v", datagrams[0].Src)
		}
	}
	if subnets, _ := house.Subnets(wan); len(subnets) != 1 {
		t.Errorf("the uplink has %v", subnets)
	}
}
