package links

import (
	"fmt"
	"net/netip"
	"testing"

	"shinar/agent/internal/config"
	"shinar/kernel"
)

func namedLinks(names ...string) (found []kernel.Link) {
	for i, name := range names {
		found = append(found, kernel.Link{
			Index: i + 1, Name: name, Up: true, Carrier: true, MTU: 1500,
			Addresses: []kernel.Address{{Prefix: netip.MustParsePrefix("fe80::1/64")}},
		})
	}
	return found
}

func TestUnmatchedNamesAreToldOnce(t *testing.T) {
	c, _ := config.Parse("f", "config interface\n option ifname 'eht0 eth1 lna wg* vpn'\nconfig uplink wan66")
	more, _ := c.WithNames("Eth1")
	var table Table
	for _, step := range []struct {
		config *config.Config
		want   []Unmatched
	}{
		{c, []Unmatched{{"eht0", "eth0"}, {"lna", "lan"}, {"vpn", ""}, {"wan66", "wan6"}}},
		{c, nil},
		{more, []Unmatched{{"Eth1", "eth1"}}},
	} {
		got := table.Update(0, namedLinks("eth0", "eth1", "br-lan"), map[string]string{"lan": "br-lan", "wan6": "eth0"}, step.config)
		if fmt.Sprint(got.Unmatched) != fmt.Sprint(step.want) {
			t.Errorf("got %v, want %v", got.Unmatched, step.want)
		}
	}
}

func TestRenamedLinkStopsUnderItsOldName(t *testing.T) {
	c, _ := config.Default().WithNames("mesh*")
	for name, speaking := range map[string]int{"mesh1": 1, "other": 0} {
		var table Table
		table.Update(0, namedLinks("mesh0"), nil, c)
		changes := table.Update(0, namedLinks(name), nil, c)
		if len(changes.Stop) != 1 || table.Name(1) != "mesh0" {
			t.Errorf("%s: the stops are %v, under the name %s", name, changes.Stop, table.Name(1))
		}
		table.Stopped()
		if len(table.Speaking()) != speaking || table.Name(1) != name {
			t.Errorf("%s: Babel goes on with %v, under the name %s", name, table.Speaking(), table.Name(1))
		}
	}
}
