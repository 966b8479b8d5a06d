package ndisc

import (
	"bytes"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/mdlayher/ndp"
)

var (
	subnet   = netip.MustParsePrefix("2001:db8:a:1::/64")
	house    = netip.MustParsePrefix("2001:db8:a::/48")
	server   = netip.MustParseAddr("2001:db8:a::53")
	hardware = net.HardwareAddr{2, 0, 0, 0, 0, 1}

	ours = Advert{
		Lifetime: 30 * time.Minute, Managed: true, HardwareAddr: hardware,
		Prefixes: []Prefix{{subnet, Forever, time.Hour}},
		Routes:   []Route{{house, time.Minute}},
		Servers:  []Server{{server, time.Second}},
	}
	theirs = ndp.RouterAdvertisement{
		RouterLifetime: 30 * time.Minute, ManagedConfiguration: true,
		Options: []ndp.Option{
			&ndp.LinkLayerAddress{Direction: ndp.Source, Addr: hardware},
			&ndp.PrefixInformation{
				Prefix: subnet.Addr(), PrefixLength: 64, OnLink: true, AutonomousAddressConfiguration: true,
				ValidLifetime: ndp.Infinity, PreferredLifetime: time.Hour,
			},
			&ndp.RouteInformation{Prefix: house.Addr(), PrefixLength: 48, RouteLifetime: time.Minute},
			&ndp.RecursiveDNSServer{Servers: []netip.Addr{server}, Lifetime: time.Second},
		},
	}
)

func TestTheLibraryReadsOurMessages(t *testing.T) {
	message, err := ndp.ParseMessage(ours.Marshal())
	if err != nil || !reflect.DeepEqual(message, &theirs) {
		t.Errorf("it reads %+v (%v), want %+v", message, err, theirs)
	}
	message, err = ndp.ParseMessage(Solicitation())
	if _, ok := message.(*ndp.RouterSolicitation); !ok || !IsSolicitation(Solicitation()) {
		t.Errorf("it reads a solicitation as %+v (%v)", message, err)
	}
}

func TestWeReadTheLibrarysMessages(t *testing.T) {
	fuller := theirs
	fuller.Options = append(slices.Clone(theirs.Options),
		ndp.NewMTU(1492), &ndp.PrefixInformation{Prefix: house.Addr(), PrefixLength: 48, OnLink: true})
	message, err := ndp.MarshalMessage(&fuller)
	if err != nil {
		t.Fatal(err)
	}
	if got, err := ParseAdvert(message); err != nil || !reflect.DeepEqual(got, ours) || IsSolicitation(message) {
		t.Errorf("we read %+v (%v), want %+v", got, err, ours)
	}
}

func TestMalformedAdvertisementsAreRefused(t *testing.T) {
	whole, header := ours.Marshal(), Advert{}.Marshal()
	for name, message := range map[string][]byte{
		"a short header":       header[:advertHeader-1],
		"another type":         slices.Concat([]byte{typeSolicitation}, header[1:]),
		"a code":               slices.Concat([]byte{typeAdvert, 1}, header[2:]),
		"an option cut short":  whole[:len(whole)-optionUnit],
		"half a unit":          slices.Concat(header, []byte{optionPrefix, 1}),
		"an option of nothing": slices.Concat(header, make([]byte, optionUnit)),
	} {
		if advert, err := ParseAdvert(message); err == nil {
			t.Errorf("%s is read as %+v", name, advert)
		}
	}
}

func FuzzParseAdvert(f *testing.F) {
	f.Add(ours.Marshal())
	f.Fuzz(func(t *testing.T, message []byte) {
		advert, err := ParseAdvert(message)
		if err != nil {
			return
		}
		written := advert.Marshal()
		again, err := ParseAdvert(written)
		if err != nil || !bytes.Equal(again.Marshal(), written) {
			t.Errorf("%+v comes back as %+v (%v)", advert, again, err)
		}
	})
}
