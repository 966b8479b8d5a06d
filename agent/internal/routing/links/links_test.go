package links

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
	"shinar/kernel"
	"shinar/protocol/wire"
)

const (
	onEth0 = "config interface\n option ifname eth0\n"
	blind  = "config general\n option link_detect false\n" + onEth0
	sharp  = "config general\n option link_detect true\n" + onEth0
)

func parse(t *testing.T, text string) *config.Config {
	t.Helper()
	c, diagnostics := config.Parse("shinar", text)
	if err := diagnostics.Err(); err != nil {
		t.Fatal(err)
	}
	return c
}

func addresses(prefixes ...string) []kernel.Address {
	var all []kernel.Address
	for _, p := range prefixes {
		all = append(all, kernel.Address{Prefix: netip.MustParsePrefix(p)})
	}
	return all
}

func eth0() kernel.Link {
	return kernel.Link{Index: 2, Name: "eth0", MTU: 1500, Up: true, Carrier: true, Addresses: addresses("fe80::2/64", "10.0.0.2/24")}
}

func TestWhatAChangeDoesToBabel(t *testing.T) {
	abruptly, withLeave := []Stop{{Index: 2}}, []Stop{{Index: 2, TakeLeave: true}}
	tests := []struct {
		name   string
		config string
		change func(*kernel.Link)
		state  report.InterfaceState // none, if it is no interface any more
		stop   []Stop
	}{
		{"nothing", sharp, func(*kernel.Link) {}, report.InterfaceUp, nil},
		{"a new MTU", sharp, func(l *kernel.Link) { l.MTU = 1280 }, report.InterfaceUp, nil},
		{"down", sharp, func(l *kernel.Link) { l.Up, l.Carrier = false, false }, report.InterfaceDown, abruptly},
		{"no carrier", sharp, func(l *kernel.Link) { l.Carrier = false }, report.InterfaceNoCarrier, abruptly},
		{"no carrier, unheeded", blind, func(l *kernel.Link) { l.Carrier = false }, report.InterfaceUp, nil},
		{"a flap that is over", sharp, func(l *kernel.Link) { l.Flaps++ }, report.InterfaceUp, abruptly},
		{"a flap, unheeded", blind, func(l *kernel.Link) { l.Flaps++ }, report.InterfaceUp, nil},
		{"a tentative address", sharp, func(l *kernel.Link) { l.Addresses[0].Tentative = true }, report.InterfaceNoLinkLocal, abruptly},
		{"passive", sharp + " option passive true\n", func(*kernel.Link) {}, report.InterfacePassive, withLeave},
		{"another name", sharp, func(l *kernel.Link) { l.Name = "eth1" }, "", withLeave},
		{"deleted", sharp, func(l *kernel.Link) { *l = kernel.Link{Index: 1, Name: "lo"} }, "", abruptly},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			var table Table
			table.Update(0, []kernel.Link{eth0()}, nil, parse(t, sharp))
			link := eth0()
			tt.change(&link)
			changes := table.Update(time.Minute, []kernel.Link{link}, nil, parse(t, tt.config))

			if !slices.Equal(changes.Stop, tt.stop) {
				t.Errorf("stops: %v, want %v", changes.Stop, tt.stop)
			}
			if tt.state == "" {
				if len(changes.Removed) != 1 || len(table.Interfaces()) != 0 {
					t.Errorf("removed: %v; left: %v", changes.Removed, table.Interfaces())
				}
				return
			}
			i, stillUp := table.Interfaces()[0], tt.state == report.InterfaceUp
			if i.State != tt.state || (i.Since == 0) != stillUp || (len(changes.Changed) == 0) != stillUp {
				t.Errorf("%s since %v, with %d changes; want %s", i.State, i.Since, len(changes.Changed), tt.state)
			}
			if (len(table.Speaking()) == 1) != stillUp {
				t.Errorf("speaking: %v", table.Speaking())
			}
		})
	}
}

func TestAnInterfaceKeepsItsAddressesWhileItHasThem(t *testing.T) {
	var table Table
	for _, step := range []struct {
		addresses       []string
		linkLocal, ipv4 string
	}{
		{[]string{"2001:db8::1/64", "fe80::2/64"}, "fe80::2", "invalid IP"},
		{[]string{"fe80::1/64", "fe80::2/64", "10.0.0.2/24"}, "fe80::2", "10.0.0.2"},
		{[]string{"fe80::1/64", "10.0.0.1/24", "10.0.0.2/24"}, "fe80::1", "10.0.0.2"},
	} {
		link := eth0()
		link.Addresses = addresses(step.addresses...)
		table.Update(0, []kernel.Link{link}, nil, parse(t, onEth0))
		if i := table.Interfaces()[0]; i.LinkLocal.String() != step.linkLocal || i.IPv4.String() != step.ipv4 {
			t.Errorf("of %v, it uses %v and %v", step.addresses, i.LinkLocal, i.IPv4)
		}
	}
}

func TestNetifdsNameComesBeforeADevices(t *testing.T) {
	var table Table
	port := kernel.Link{Index: 3, Name: "wan"}
	c := parse(t, "config interface\n option ifname wan\n")
	table.Update(0, []kernel.Link{eth0(), port}, nil, c)
	if got := table.Find("wan").Index; got != port.Index {
		t.Errorf("without netifd, wan is link %d", got)
	}
	changes := table.Update(0, []kernel.Link{eth0(), port}, map[string]string{"wan": "eth0"}, c)
	if all := table.Interfaces(); !changes.Renamed || table.Find("wan").Name != "eth0" || len(all) != 1 || all[0].Name != "eth0" {
		t.Errorf("with netifd: %+v, %+v", changes, all)
	}
}

func TestABridgeWithARadioIsWireless(t *testing.T) {
	for want, link := range map[config.LinkType]kernel.Link{
		config.Wired:    {Index: 2, Name: "eth0", Kind: "bridge"},
		config.Wireless: {Index: 2, Name: "eth0", Kind: "bridge", WirelessPort: true},
	} {
		var table Table
		table.Update(0, []kernel.Link{link}, nil, parse(t, onEth0))
		if got := table.Interfaces()[0].Protocol(true).LinkQuality; got != (want == config.Wireless) {
			t.Errorf("a %s link has link quality %v", want, got)
		}
	}
}

func TestAFilterIsReplacedOnlyWhenItsAnswersMayDiffer(t *testing.T) {
	const deny = "config filter\n option type in\n option ip 10.0.0.0/8\n option action deny\n"
	var table Table
	filter := func(text string) *Filter {
		table.Update(0, []kernel.Link{eth0()}, nil, parse(t, text))
		return table.Interfaces()[0].Filter
	}
	open, strict := filter(onEth0), filter(onEth0+deny)
	if open == strict || filter(onEth0+" option rxcost 7\n"+deny) != strict {
		t.Error("the filter must change with the chains, and with nothing else")
	}
	key := wire.Key{Dst: netip.MustParsePrefix("10.1.0.0/16"), Src: netip.MustParsePrefix("0.0.0.0/0")}
	if strict.In(key, wire.RouterID{}, netip.Addr{}) != wire.Infinity || strict.Denied() != key {
		t.Errorf("%v is let in", key)
	}
	if open.In(key, wire.RouterID{}, netip.Addr{}) != 0 || strict.Out(key, wire.RouterID{}) != 0 {
		t.Errorf("%v costs more where no filter names it", key)
	}
}
