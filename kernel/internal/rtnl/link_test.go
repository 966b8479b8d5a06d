package rtnl

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/jsimonetti/rtnetlink/v2"
	"golang.org/x/sys/unix"
)

// These tests run on a big-endian processor too: see scripts/mips.

var sampleLink = Link{Index: 3, Master: 7, MTU: 1500, Name: "wan", Kind: "veth", Flags: unix.IFF_UP}

// linkMessage describes sampleLink, with other attributes before its own.
func linkMessage(family uint8, others []byte) []byte {
	b := []byte{family, 0, 0, 0}
	for _, word := range []uint32{3, unix.IFF_UP, 0} {
		b = native.AppendUint32(b, word)
	}
	b = append(b, others...)
	b = appendString(b, unix.IFLA_IFNAME, "wan")
	b = appendUint32(b, unix.IFLA_MTU, 1500)
	b = appendUint32(b, unix.IFLA_MASTER, 7)
	info := appendString(AppendAttribute(nil, unix.IFLA_INFO_DATA, []byte{1}), unix.IFLA_INFO_KIND, "veth")
	return AppendAttribute(b, unix.IFLA_LINKINFO|unix.NLA_F_NESTED, info)
}

func TestALinkThatTheLibraryCannotDecodeIsNotHidden(t *testing.T) {
	for what, attribute := range map[string][]byte{
		"longer statistics":        AppendAttribute(nil, unix.IFLA_STATS, make([]byte, 400)),
		"longer 64-bit statistics": AppendAttribute(nil, unix.IFLA_STATS64, make([]byte, 800)),
		"a wider counter":          AppendAttribute(nil, unix.IFLA_CARRIER_CHANGES, make([]byte, 8)),
		"a short address":          AppendAttribute(nil, unix.IFLA_ADDRESS, []byte{1, 2}),
		"a broken list of names":   AppendAttribute(nil, unix.IFLA_PROP_LIST, []byte{1}),
	} {
		body := linkMessage(unix.AF_UNSPEC, attribute)
		var m rtnetlink.LinkMessage
		if m.UnmarshalBinary(body) == nil && m.Attributes.Name == sampleLink.Name {
			t.Errorf("%s: the library copes, so this tests nothing", what)
		}
		got, ok := ParseLink(body)
		if diff := cmp.Diff(sampleLink, got); !ok || diff != "" {
			t.Errorf("with %s: accepted %v\n%s", what, ok, diff)
		}
	}
}

func TestOnlyWholeLinksAreAcceptedInEitherByteOrder(t *testing.T) {
	mac := []byte{2, 0, 0, 0, 0, 1}
	body := linkMessage(unix.AF_UNSPEC, AppendAttribute(nil, unix.IFLA_ADDRESS, mac))
	body[1] = 0xff // padding, which the library takes for half of the family
	if got, ok := ParseLink(body); !ok || got.Index != sampleLink.Index || !slices.Equal(got.HardwareAddr, mac) {
		t.Errorf("a whole link is read as %+v, accepted %v", got, ok)
	}
	for what, body := range map[string][]byte{
		"a bridge port":    linkMessage(unix.AF_BRIDGE, nil),
		"a wireless event": linkMessage(unix.AF_UNSPEC, appendUint32(nil, unix.IFLA_WIRELESS, 1)),
	} {
		if got, ok := ParseLink(body); ok {
			t.Errorf("%s is read as %+v", what, got)
		}
	}
}

var sampleAddress = Address{
	Index: 3, Prefix: netip.MustParsePrefix("2001:db8::1/64"), Peer: netip.MustParseAddr("2001:db8::2"),
	Flags: unix.IFA_F_NODAD | unix.IFA_F_NOPREFIXROUTE, Metric: 7, Protocol: 42, Valid: Infinite, Preferred: 600,
}

func TestAddressesComeBackAsWritten(t *testing.T) {
	for _, want := range []Address{sampleAddress, {Index: 1, Prefix: netip.MustParsePrefix("192.0.2.1/24"), Valid: 1}} {
		body, err := marshalAddress(want)
		if got, ok := ParseAddress(appendUint32(body, 999, 1)); err != nil || !ok || got != want {
			t.Errorf("%+v comes back as %+v, error %v", want, got, err)
		}
	}
}
