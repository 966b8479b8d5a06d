package openwrt

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"shinar/agent/internal/system/logs"
	"shinar/agent/internal/system/ubus"
)

const (
	shortened = `{"leasetime":"60.0s"}`
	restored  = `{"leasetime":false}`
)

func lanWith(data string) string {
	return `{"interface":"lan","up":true,"l3_device":"br-lan","data":` + data + `}`
}

// startLAN starts a netifd whose one interface has this data, and notes new data.
func (r *router) startLAN(data string) {
	r.configure("dhcp", stockDHCP)
	r.startNetifd(lanWith(data))
	r.publish(netifdObject+".lan", map[string]ubus.Method{"set_data": {Serve: func(args ubus.Fields) (any, error) {
		r.change(func() { r.dump = lanWith(text(args)) })
		r.note("%s", text(args))
		return nil, nil
	}}})
}

func TestShortLeasesLastUntilACleanStop(t *testing.T) {
	r := newRouter(t)
	r.startLAN("{}")
	r.start(standard)
	r.service.ShortenLeases([]string{"br-lan", "eth9"})
	r.expect("map[lan:br-lan]", shortened)

	r.change(func() { r.dump = lanWith("{}") }) // as after ifup
	r.bus.Notify(netifdObject, "interface.update")
	r.expect(shortened)

	r.service.Close(true)
	r.change(func() { r.netifd = Netifd{} })
	r.start(standard)
	r.expect("map[lan:br-lan]")
	r.service.Close(false)
	r.expect(restored)
}

func TestShortLeasesEndAMinuteAfterTheNeed(t *testing.T) {
	r := newRouter(t)
	r.startLAN(shortened) // by a daemon that was killed
	l, start := newLeases(files{r.etc}, logs.New(logs.Stream(r))), time.Now()
	for _, step := range []struct {
		second        time.Duration
		devices, want string
	}{
		{0, "", ""},
		{59, "", ""},
		{60, "", restored},
		{70, "br-lan", shortened},
		{500, "br-lan", ""},
		{510, "", ""},
		{560, "", restored},
	} {
		r.must(l.update(r.client, strings.Fields(step.devices), start.Add(step.second*time.Second)))
		r.expect(strings.Fields(step.want)...)
		if watching := l.review != nil; watching == (step.want == restored) {
			t.Errorf("at %d s, watching is %v", step.second, watching)
		}
	}
}

func TestLeasesStayLongWhereShortOnesWouldHarm(t *testing.T) {
	const message = `log info DHCPv6 leases stay long, so hosts that have one are slow to leave a dead ISP interface=lan cause=%q`
	because := func(cause string) string { return fmt.Sprintf(message, cause) }
	const host, router = `{"ipv6-addr":[{"address":"2001:db8::9"}]}`, `{"ipv6-prefix":[{"address":"2001:db8:0:4::"}]}`
	for name, test := range map[string]struct {
		data, dhcp, lease string
		want              []string
	}{
		"only hosts": {"{}", stockDHCP, host, []string{shortened}},
		"no DHCPv6":  {"{}", strings.Replace(stockDHCP, "dhcpv6 'server'", "dhcpv6 'disabled'", 1), host, nil},
		"DHCPv4 by odhcpd": {
			"{}", strings.Replace(stockDHCP, "'0'", "'1'", 1), host,
			[]string{because("odhcpd would shorten its DHCPv4 leases too")},
		},
		"a router":      {shortened, stockDHCP, router, []string{restored, because("another router has leased a prefix there")}},
		"another owner": {`{"leasetime":"5m"}`, stockDHCP, host, []string{because("another program has set the lease time")}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRouter(t)
			r.startLAN(test.data)
			r.configure("dhcp", test.dhcp)
			r.publish("dhcp", map[string]ubus.Method{"ipv6leases": {Serve: func(ubus.Fields) (any, error) {
				return json.RawMessage(`{"device":{"br-lan":{"leases":[` + test.lease + `]}}}`), nil
			}}})
			l := newLeases(files{r.etc}, logs.New(logs.Stream(r)))
			for range 2 {
				r.must(l.update(r.client, []string{"br-lan"}, time.Now()))
			}
			r.expect(test.want...)
		})
	}
}
