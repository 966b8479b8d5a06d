package openwrt

import (
	"bytes"
	"slices"
	"strconv"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/system/ubus"
)

// OpenWrt's firewall takes rules from the data of procd's services. Ours are the
// data of a service that runs nothing, because the init script replaces the
// daemon's own service on each reload, and only the daemon knows which devices
// its patterns and netifd's names stand for.
const firewallService = "shinar-firewall"

// rule is a firewall rule, with the options of /etc/config/firewall.
type rule struct {
	Type     string   `json:"type"`
	Src      string   `json:"src"`
	Device   string   `json:"device"`
	Family   string   `json:"family"`
	Proto    string   `json:"proto"`
	SrcIP    string   `json:"src_ip,omitzero"`
	DestPort string   `json:"dest_port,omitzero"`
	ICMPType []string `json:"icmp_type,omitzero"`
	Target   string   `json:"target"`
}

// mldQuery is an ICMPv6 type and code. A switch that snoops stops passing Babel's
// multicast to a router that does not answer it.
const mldQuery = "130/0"

// rules admit UDP ports on the devices, whatever zone those are in, and some ICMPv6:
// what Babel's packets and next hops depend on, and the advertisements that show
// another gateway to be alive.
func rules(devices []string, ports []uint16) []rule {
	var all []rule
	for _, device := range devices {
		accept := func(proto string) rule {
			return rule{Type: "rule", Src: "*", Device: device, Family: "ipv6", Proto: proto, Target: "ACCEPT"}
		}
		for _, port := range ports {
			udp := accept("udp")
			udp.SrcIP, udp.DestPort = "fe80::/10", strconv.Itoa(int(port))
			all = append(all, udp)
		}
		discovery := accept("icmp")
		discovery.ICMPType = []string{"neighbour-solicitation", "neighbour-advertisement", "router-advertisement", mldQuery}
		all = append(all, discovery)
	}
	return all
}

// firewall remembers what procd was last given.
type firewall struct {
	devices []string // sorted
	ports   []uint16 // none at first
}

// admit opens the firewall on the interfaces that speak Babel, and only those.
func (f *firewall) admit(conn *ubus.Conn, interfaces []report.Interface, ports []uint16) error {
	var devices []string
	for _, i := range interfaces {
		switch i.State {
		case report.InterfaceUp, report.InterfaceNoLinkLocal:
			devices = append(devices, i.Name)
		case report.InterfaceDown, report.InterfaceNoCarrier:
			// It stays as it was: a flap must not wait for the firewall to reload.
			if slices.Contains(f.devices, i.Name) {
				devices = append(devices, i.Name)
			}
		}
	}
	slices.Sort(devices)
	if slices.Equal(ports, f.ports) && slices.Equal(devices, f.devices) {
		return nil
	}
	var err error
	if len(devices) == 0 {
		err = shutFirewall(conn)
	} else {
		err = changeRules(conn, "set", map[string]any{"firewall": rules(devices, ports)})
	}
	if err == nil {
		f.devices, f.ports = devices, ports
	}
	return err
}

func shutFirewall(conn *ubus.Conn) error {
	return unlessAbsent(changeRules(conn, "delete", nil))
}

// changeRules sets or deletes our service, and has the firewall reload if that
// made a difference. procd does the latter by itself only from OpenWrt 24.10 on,
// and then folds the two reloads into one.
func changeRules(conn *ubus.Conn, method string, data any) error {
	args := map[string]any{"name": firewallService, "data": data}
	before, err := conn.Call("service", "get_data", args)
	if err != nil {
		return err
	}
	if _, err := conn.Call("service", method, args); err != nil {
		return err
	}
	if after, err := conn.Call("service", "get_data", args); err == nil && bytes.Equal(before, after) {
		return nil
	}
	changed := map[string]any{"type": "config.change", "data": map[string]string{"package": "firewall"}}
	_, err = conn.Call("service", "event", changed)
	return err
}
