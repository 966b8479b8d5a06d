package links

import (
	"net/netip"
	"testing"

	"shinar/kernel"
	"shinar/protocol/wire"
)

func TestALinkThatDoesNotForwardAttractsOnlyOurOwnPackets(t *testing.T) {
	device := kernel.Link{
		Halt:      kernel.Halt{IPv4: "net.ipv4.conf.all.forwarding"},
		Addresses: []kernel.Address{{Prefix: netip.MustParsePrefix("192.0.2.1/24")}},
	}
	f := Filter{halt: haltOf(Link{Link: device}, []kernel.Link{device})}
	for dst, want := range map[string]wire.Metric{
		"192.0.2.1/32": 0, "192.0.2.0/24": lastResort, "198.51.100.0/24": wire.Infinity, "0.0.0.0/0": wire.Infinity, "::/0": 0,
	} {
		if got := f.Out(wire.Plain(netip.MustParsePrefix(dst)), wire.RouterID{}); got != want {
			t.Errorf("%s costs %d more, want %d", dst, got, want)
		}
	}
}
