package openwrt

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"shinar/internal/testbed"
	"shinar/scripts/internal/wrt"
)

func TestUbusAgreesWithTheCommandLine(t *testing.T) {
	r := newTransit(t, wrt.Opkg).route()
	moving := cmpopts.IgnoreMapEntries(func(key string, _ any) bool {
		return slices.Contains([]string{"age", "uptime", "counters", "reach", "used"}, key)
	})
	anyOrder := cmpopts.SortSlices(func(a, b any) bool { return fmt.Sprint(key(a)) < fmt.Sprint(key(b)) })
	for _, call := range []struct{ method, args, words string }{
		{"status", "{}", ""},
		{"interfaces", "{}", ""},
		{"neighbours", "{}", ""},
		{"routes", "{}", ""},
		{"explain", fmt.Sprintf(`{"destination":%q,"source":%q}`, ipv4B, ipv4A), ipv4B + " from " + ipv4A},
	} {
		testbed.Eventually(t, testbed.Patience, func() error {
			var overUbus, printed map[string]any
			r.Ubus(&overUbus, "shinar", call.method, call.args)
			if err := json.Unmarshal([]byte(r.Sh("shinar "+call.method+" --json "+call.words)), &printed); err != nil {
				return err
			}
			if diff := cmp.Diff(printed, overUbus, moving, anyOrder); diff != "" {
				return fmt.Errorf("%s:\n%s", call.method, diff)
			}
			return nil
		})
	}
	r.wantRefusal(`ubus call shinar explain '{"destination":"nowhere"}'`, "is not an IP address")
}

// key tells apart the entries of a list of routes or neighbours.
func key(entry any) []any {
	fields, _ := entry.(map[string]any)
	return []any{fields["destination"], fields["source"], fields["interface"]}
}

func TestUbusdRestart(t *testing.T) {
	r := newTransit(t, wrt.Opkg).route()
	pid := r.pid()
	r.withoutLoss(func() {
		r.Sh("kill -KILL $(pidof ubusd)")
		r.WaitSh("ubus call shinar status && ubus call network.interface dump && ubus call service list")
	})
	r.Sh("uci delete network.east; uci commit; ubus call network reload")
	r.waitForJSON("shinar interfaces", `@.interfaces[@.state="absent"].name`, "east")
	if now := r.pid(); now != pid {
		t.Errorf("process %s became %s", pid, now)
	}
}

func TestBabeldObject(t *testing.T) {
	r := newTransit(t, wrt.Opkg).route()
	r.wantRefusal("ubus list babeld", "Not found")
	r.Sh("uci set shinar.@general[0].ubus_bindings=true; uci delete shinar.east; uci commit; service shinar reload")
	r.waitForJSON("babeld get_neighbours", "@.IPv6[*].dev", "eth0")
	r.Sh(`ubus call babeld add_interface '{"ifname":"eth1"}'`)
	r.waitForJSON("babeld get_neighbours", "@.IPv6[*].dev", "eth0 eth1")
	r.waitForJSON("babeld get_routes", `@.IPv4[@.src_prefix="192.0.2.0/24" && @.installed=true].address`, "198.51.100.0/24")
	r.waitForJSON("babeld get_info", "@.babeld_version", "shinar-"+oldVersion)
	r.Sh("uci set shinar.west.announce=1; uci commit; ip address add 2001:db8:e::1/64 dev eth0; shinar reload")
	r.waitForJSON("babeld get_xroutes", "@.IPv6[*].address", "2001:db8:e::/64")
}

func TestLargeTable(t *testing.T) {
	const count = 10_000 // four times what one message holds
	r := newTransit(t, wrt.Opkg).route()
	r.Sh("uci set shinar.@general[0].ubus_bindings=true; uci commit; shinar reload")
	routes := make([]testbed.Route, count)
	for i := range routes {
		routes[i], _ = testbed.ParseRoute(fmt.Sprintf("2001:db8:f:%x::/64 dev lo proto 4", i))
	}
	r.b.AddRoutes(routes...)
	r.waitForJSON("shinar status", "@.counts.routes_installed", fmt.Sprint(count+4))

	seen := map[netip.Prefix]bool{}
	for cursor, more := 0, true; more; more = cursor != 0 {
		var page struct {
			Routes []struct{ Destination netip.Prefix }
			Next   int
		}
		r.Ubus(&page, "shinar", "routes", fmt.Sprintf(`{"destination":"2001:db8:f::/48","cursor":%d}`, cursor))
		for _, route := range page.Routes {
			seen[route.Destination] = true
		}
		cursor = page.Next
	}
	if len(seen) != count {
		t.Errorf("the pages held %d routes", len(seen))
	}
	r.waitForJSON("babeld get_routes", "@.truncated", "true")
	r.wantRefusal("logread | grep 'shinar.*ubus'", "")
}
