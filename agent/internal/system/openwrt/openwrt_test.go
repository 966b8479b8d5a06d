package openwrt

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/system/logs"
	"shinar/agent/internal/system/ubus"
)

var standard = Options{Port: 6696}

func TestNamesFollowNetifd(t *testing.T) {
	r := newRouter(t)
	r.start(standard)
	r.answers("shinar", "status", "{}", "router_id")

	netifd := r.startNetifd(`{"interface":"mesh","proto":"static","device":"eth0","l3_device":"eth0"}`)
	r.expect("map[mesh:eth0]")
	for _, step := range [][2]string{
		{`"proto":"static","device":"br-lan","l3_device":"br-lan"`, "map[mesh:br-lan]"},
		{`"proto":"pppoe","device":"eth1"`, "map[]"},
		{`"proto":"pppoe","device":"eth1","l3_device":"pppoe-wan"`, "map[mesh:pppoe-wan]"},
		{`"proto":"pppoe","device":"mesh"`, "map[mesh:]"},
		{`"proto":"dhcp","device":"eth2"`, "map[mesh:eth2]"},
	} {
		r.change(func() { r.dump = `{"interface":"mesh",` + step[0] + `}` })
		r.bus.Notify(netifdObject, "interface.update")
		r.expect(step[1])
		if got := fmt.Sprint(ReadNetifd(r.bus.Socket).Names); got != step[1] {
			t.Errorf("ReadNetifd: %s, want %s", got, step[1])
		}
	}

	// The names stand while netifd is away, and a new netifd is subscribed to.
	netifd.Close()
	r.answers(netifdObject, "dump", "{}", "not found")
	r.startNetifd(`{"interface":"mesh","l3_device":"eth3"}`)
	r.expect("map[mesh:eth3]")
	r.change(func() { r.dump = "" })
	r.bus.Notify(netifdObject, "interface.down")
	r.expect("map[]")
}

func (r *router) setSources(usable ...string) {
	sources := []report.Source{{Prefix: netip.MustParsePrefix("2001:db8:dead::/48")}}
	for _, prefix := range usable {
		sources = append(sources, report.Source{Prefix: netip.MustParsePrefix(prefix), Exit: &report.Route{}})
	}
	r.change(func() { r.status.Sources = sources })
	r.Publish(&report.Event{Source: &report.Source{}})
}

func event(action, prefix string) string {
	return fmt.Sprintf(`shinar.source {"action":%q,"prefix":%q}`, action, prefix)
}

func TestSourceEvents(t *testing.T) {
	const a, b, c = "2001:db8:a::/48", "2001:db8:b::/48", "192.0.2.0/24"
	r := newRouter(t)
	r.setSources(a)
	r.start(standard)
	r.expect(event("add", a))
	r.setSources(a, b, c)
	r.expect(event("add", b), event("add", c))
	r.setSources(b)
	r.expect(event("remove", a), event("remove", c))
	r.service.Close(false)
	r.expect(event("remove", b))
}

// setInterfaces takes words of the form name=state.
func (r *router) setInterfaces(words string) {
	var interfaces []report.Interface
	for word := range strings.FieldsSeq(words) {
		name, state, _ := strings.Cut(word, "=")
		interfaces = append(interfaces, report.Interface{Name: name, State: report.InterfaceState(state)})
	}
	r.change(func() { r.interfaces = interfaces })
	r.Publish(&report.Event{Interface: &report.Interface{}})
}

func TestFirewallAdmitsOnlyBabelInterfaces(t *testing.T) {
	r := newRouter(t)
	r.setInterfaces("wg1=up eth0=no_link_local lan=passive guest=no_carrier wg*=absent")
	r.start(standard)
	r.expect("firewall [eth0:6696 wg1:6696]")
	r.setInterfaces("wg1=no_carrier eth0=down wg2=up")
	r.expect("firewall [eth0:6696 wg1:6696 wg2:6696]")
	r.setInterfaces("wg1=up eth0=passive")
	r.expect("firewall [wg1:6696]")

	// A planned restart neither shuts the firewall nor reloads it.
	r.service.Close(true)
	r.setSources("::/0")
	r.start(standard)
	r.expect(event("add", "::/0"))

	r.service.Reconfigure(Options{Port: 7000})
	r.expect("firewall [wg1:7000]")
	r.service.Reconfigure(Options{Port: 7000, HomenetPort: 8231})
	r.expect("firewall [wg1:7000 wg1:8231]")
	r.service.Close(false)
	r.expect("firewall []", event("remove", "::/0"))
}

func TestUbusdRestart(t *testing.T) {
	r := newRouter(t)
	r.start(Options{Port: 6696, BabeldObject: true})
	r.answers("babeld", "get_info", "{}", "my_id")
	r.bus.Stop()
	r.expect(`log warn lost the connection to ubusd; reconnecting`)
	r.bus.Start()
	r.connect()
	r.startNetifd(`{"interface":"lan","l3_device":"br-lan"}`)
	r.expect("map[lan:br-lan]")
	r.answers("shinar", "status", "{}", "router_id")
	r.answers("babeld", "get_info", "{}", "my_id")
	r.setSources("::/0")
	r.expect(event("add", "::/0"))
}

func TestBabeldObjectFollowsTheOptionAndWaitsForItsName(t *testing.T) {
	r := newRouter(t)
	realBabeld := r.publish("babeld", map[string]ubus.Method{"other": {}})
	r.start(Options{Port: 6696, BabeldObject: true})
	r.expect(`log warn trouble with ubus cause="another program has the ubus object babeld"`)
	r.answers("shinar", "status", "{}", "router_id")
	realBabeld.Close()
	r.answers("babeld", "get_info", "{}", "my_id")
	r.service.Reconfigure(standard)
	r.answers("babeld", "get_info", "{}", "get_info: not found")
	r.expect()
}

func TestSilentWithoutUbus(t *testing.T) {
	r := newRouter(t)
	socket := filepath.Join(t.TempDir(), "ubus", "ubus.sock")
	s := Join(socket, r, standard, logs.New(logs.Stream(r)), func(Netifd) { r.note("names") })
	<-s.done
	s.Reconfigure(standard)
	s.Close(false)
	if netifd := ReadNetifd(socket); netifd.Present {
		t.Errorf("netifd: %v", netifd)
	}
	r.expect()
}
