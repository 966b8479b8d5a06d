package openwrt

import (
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"shinar/agent/internal/clients/report"
)

// longRoutes returns routes whose every field is as long as it can be.
func longRoutes(count int) []report.Route {
	long := netip.MustParseAddr("fe80:1111:2222:3333:4444:5555:6666:1000")
	routes := make([]report.Route, count)
	for i, addr := 0, long; i < count; i, addr = i+1, addr.Next() {
		routes[i] = report.Route{
			Destination: netip.PrefixFrom(addr, 128), Source: netip.PrefixFrom(long, 128),
			Origin: report.OriginLearnt, Neighbour: long, NextHop: long.Next(), Selected: true,
		}
	}
	return routes
}

func TestShinarObject(t *testing.T) {
	r := newRouter(t)
	r.status.Counters.BytesSent = 1 << 33
	r.Table, r.ReloadErr = longRoutes(600), errors.New("bad file")
	r.start(standard)
	r.answers("shinar", "status", `{"ubus_rpc_session":"0"}`, `"bytes_sent":8589934592`)
	r.answers("shinar", "interfaces", "{}", `{"interfaces":[]}`)
	r.answers("shinar", "neighbours", "{}", `{"neighbours":[]}`)
	r.answers("shinar", "routes", "{}", `"next":256}`)
	r.answers("shinar", "routes", `{"cursor":256}`, `"next":512}`)
	r.answers("shinar", "routes", `{"destination":"fe80:1111:2222:3333:4444:5555:6666:1250"}`, `:1250/128"`)
	r.answers("shinar", "explain", `{"destination":"192.0.2.1","source":"192.0.2.2"}`,
		`"destination":"192.0.2.1","source":"192.0.2.2"`)
	for _, call := range [][2]string{
		{"routes", `{"cursor":-1}`},
		{"routes", `{"source":"lan"}`},
		{"routes", `{"destination":7}`},
		{"explain", `{}`},
		{"explain", `{"destination":"::1","source":"192.0.2.1"}`},
	} {
		r.answers("shinar", call[0], call[1], "invalid argument")
	}
	r.answers("shinar", "reload", "{}", "unknown error")
}

func TestBabeldObject(t *testing.T) {
	r := newRouter(t)
	id, via := report.RouterID{7: 1}, netip.MustParseAddr("fe80::1")
	r.status = report.Status{Version: "1.0", Host: "a", RouterID: id}
	r.Peers = []report.Neighbour{
		{Address: via, Interface: "wg0", Reach: 0xffff, RxCost: 96, TxCost: 97, RTT: report.Seconds(1500 * time.Microsecond)},
		{Address: via, Interface: "wg1"},
	}
	prefix := netip.MustParsePrefix
	r.Table = []report.Route{
		{Destination: prefix("::/0"), Source: prefix("2001:db8::/48"), Origin: report.OriginLocal, Metric: 5},
		{Destination: prefix("2001:db8::/64"), Source: prefix("::/0"), Origin: report.OriginLearnt, Type: report.TypeUnreachable},
		{
			Destination: prefix("192.0.2.0/24"), Source: prefix("0.0.0.0/0"), Origin: report.OriginLearnt,
			Metric: 100, SmoothedMetric: 101, RefMetric: 4, RouterID: id, Seqno: 65535,
			Age:       report.Seconds(2500 * time.Millisecond),
			Neighbour: via, NextHop: netip.MustParseAddr("192.0.2.1"), Installed: true, Feasible: true,
		},
	}
	r.start(Options{Port: 6696, BabeldObject: true})
	r.answers("babeld", "get_info", "{}", `{"babeld_version":"shinar-1.0","my_id":"00:00:00:00:00:00:00:01","host":"a"}`)
	r.answers("babeld", "get_neighbours", "{}", `{"IPv4":[],"IPv6":[{"address":"fe80::1","dev":"wg0","hello_reach":65535,`+
		`"uhello_reach":0,"rxcost":96,"txcost":97,"rtt":"1.500","if_up":true},{"address":"fe80::1","dev":"wg1",`)
	r.answers("babeld", "get_xroutes", "{}", `{"IPv4":[],"IPv6":[{"address":"::/0","src_prefix":"2001:db8::/48","metric":5}]}`)
	r.answers("babeld", "get_routes", "{}", `{"IPv4":[{"address":"192.0.2.0/24","src_prefix":"0.0.0.0/0","route_metric":100,`+
		`"route_smoothed_metric":101,"refmetric":4,"id":"00:00:00:00:00:00:00:01","seqno":65535,"age":2,"via":"fe80::1",`+
		`"nexthop":"192.0.2.1","installed":true,"feasible":true}],"IPv6":[]}`)
	r.answers("babeld", "add_interface", "{}", "invalid argument")
	r.answers("babeld", "add_interface", `{"ifname":"wg2"}`, "<nil>")
	if got := r.Changes(); !slices.Equal(got, []string{"add wg2 []"}) {
		t.Errorf("changes: %q", got)
	}
}

func TestBabeldRoutesFitOneMessageAndKeepTheDefault(t *testing.T) {
	r := newRouter(t)
	r.Table = longRoutes(10_000)
	r.Table[7000].Destination = netip.MustParsePrefix("::/0")
	r.start(Options{Port: 6696, BabeldObject: true})
	r.answers("babeld", "get_info", "{}", "my_id")
	reply, err := r.client.Call("babeld", "get_routes", nil)
	r.must(err)
	var got struct {
		IPv6      []struct{ Address string }
		Truncated bool
	}
	r.must(reply.Decode(&got))
	if len(got.IPv6) != maxBabeldRoutes || !got.Truncated || got.IPv6[0].Address != "::/0" {
		t.Errorf("got %d routes, the first %v; truncated: %v", len(got.IPv6), got.IPv6[0], got.Truncated)
	}
}
