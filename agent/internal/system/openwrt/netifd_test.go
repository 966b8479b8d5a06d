package openwrt

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"shinar/internal/testbed"
)

const (
	stockDHCP = `
config odhcpd 'odhcpd'
	option maindhcp '0'
config dhcp 'lan'
	option interface 'lan'
	option dhcpv4 'server'
	option dhcpv6 'server'
	option ra 'server'
config dhcp 'wan'
	option interface 'wan'
	option ignore '1'
`
	stockDump = `
{"interface":"lan","up":true,"proto":"static","device":"br-lan","l3_device":"br-lan","ipv6-prefix-assignment":[
	{"address":"2001:db8:a::","mask":60,"preferred":3000,"valid":4000,"local-address":{"address":"2001:db8:a::1","mask":60}},
	{"address":"fd00:1::","mask":60,"local-address":{}}]},
{"interface":"wan","up":false,"proto":"dhcp","device":"eth1","data":{"leasetime":600}},
{"interface":"wan6","up":true,"proto":"dhcpv6","device":"eth1","l3_device":"eth1","dns-server":["2001:db8::53","junk"],
	"ipv6-address":[{"address":"2001:db8:f::2","mask":128,"preferred":100,"valid":200}],
	"ipv6-prefix":[
		{"address":"2001:db8:a::","mask":48,"preferred":3000,"valid":4000},
		{"address":"2001:db8:dead::","mask":48,"preferred":0,"valid":-1}]}`
)

// summary prints leases with their lifetimes to the nearest 100 s.
func summary(leases ...Lease) string {
	left := func(end time.Time) string {
		if end.IsZero() {
			return "forever"
		}
		return fmt.Sprint(int(time.Until(end).Round(100 * time.Second).Seconds()))
	}
	var words []string
	for _, l := range leases {
		words = append(words, fmt.Sprint(l.Prefix, " ", left(l.PreferredUntil), " ", left(l.ValidUntil)))
	}
	return strings.Join(words, ", ")
}

func TestWhatNetifdKnows(t *testing.T) {
	r := newRouter(t)
	r.configure("network", "config globals 'globals'\n\toption ula_prefix 'fd00:1::/48'\n")
	r.configure("dhcp", stockDHCP)
	r.startNetifd(stockDump)
	r.start(standard)
	r.expect("map[lan:br-lan wan:eth1 wan6:eth1]")

	n := get(r, &r.netifd)
	lan, wan6 := n.On("br-lan")[0], n.On("eth1")[1]
	address, _ := n.Address("br-lan", netip.MustParseAddr("2001:db8:a::1"))
	_, onWAN := n.Address("eth1", address.Prefix.Addr())
	for _, check := range [][2]any{
		{n.ULA.String(), "fd00:1::/48"},
		{summary(lan.Blocks...), "2001:db8:a::/60 3000 4000, fd00:1::/60 forever forever"},
		{summary(lan.Addresses...), "2001:db8:a::1/60 3000 4000"},
		{summary(address), "2001:db8:a::1/60 3000 4000"},
		{onWAN, false},
		{summary(wan6.Addresses...), "2001:db8:f::2/128 100 200"},
		{summary(wan6.Delegated...), "2001:db8:a::/48 3000 4000, 2001:db8:dead::/48 0 0"},
		{fmt.Sprint(wan6.Delegated[0].Deprecated(time.Now()), wan6.Delegated[1].Deprecated(time.Now())), "false true"},
		{lan.Blocks[1].Deprecated(time.Now()), false},
		{fmt.Sprint(wan6.DNS), "[2001:db8::53]"},
		{fmt.Sprint(lan.Advertised, wan6.Advertised), "true false"},
	} {
		if check[0] != check[1] {
			t.Errorf("got %v, want %v", check[0], check[1])
		}
	}

	// A new ip6hint moves a block with no notification.
	r.change(func() {
		r.dump = strings.Replace(stockDump, `"2001:db8:a::","mask":60`, `"2001:db8:a:10::","mask":60`, 1)
	})
	r.service.ReadAgain()
	testbed.Eventually(t, testbed.Patience, func() error {
		if block := get(r, &r.netifd).On("br-lan")[0].Blocks[0].Prefix; block.String() != "2001:db8:a:10::/60" {
			return fmt.Errorf("block %v", block)
		}
		return nil
	})
}

func TestOnlyARealChangeOfLifetimeCounts(t *testing.T) {
	in := func(seconds time.Duration) time.Time { return time.Now().Add(seconds * time.Second) }
	for name, test := range map[string]struct {
		a, b time.Time
		same bool
	}{
		"read twice":       {in(600), in(599), true},
		"renewed":          {in(600), in(900), false},
		"for ever":         {time.Time{}, time.Time{}, true},
		"no longer":        {time.Time{}, in(600), false},
		"still deprecated": {in(-60), in(0), true},
		"just deprecated":  {in(1), in(0), false},
	} {
		if got := sameEnd(test.a, test.b); got != test.same {
			t.Errorf("%s: same is %v", name, got)
		}
	}
}
