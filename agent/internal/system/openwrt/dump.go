package openwrt

import (
	"net/netip"
	"slices"
	"time"

	"shinar/agent/internal/system/ubus"
)

const netifdObject = "network.interface"

// ReadNetifd asks netifd once, so that a daemon's first decisions, those of its
// filters above all, are made with its names and prefixes known.
func ReadNetifd(socket string) Netifd {
	conn, err := ubus.Dial(socket)
	if err != nil {
		return Netifd{}
	}
	defer conn.Close()
	netifd, _ := readNetifd(conn, systemFiles) // a Service tries again, and reports a failure
	return netifd
}

func readNetifd(conn *ubus.Conn, files files) (Netifd, error) {
	dump, err := readDump(conn)
	if err != nil {
		return Netifd{}, err
	}
	now := time.Now()
	servers := files.servers()
	netifd := Netifd{Present: true, Names: Names{}, ULA: files.ula()}
	for _, entry := range dump {
		i := entry.describe(now)
		i.Advertised = servers[i.Name].advertises
		netifd.Interfaces = append(netifd.Interfaces, i)
		if i.Device != "" || entry.Device == entry.Name {
			netifd.Names[i.Name] = i.Device
		}
	}
	return netifd, nil
}

func readDump(conn *ubus.Conn) ([]dumpedInterface, error) {
	reply, err := conn.Call(netifdObject, "dump", nil)
	if err != nil {
		return nil, err
	}
	var dump struct {
		Interfaces []dumpedInterface `json:"interface"`
	}
	err = reply.Decode(&dump)
	return dump.Interfaces, err
}

// dumpedInterface is an interface as netifd's dump has it.
type dumpedInterface struct {
	Name   string `json:"interface"`
	Up     bool   `json:"up"`
	Proto  string `json:"proto"`
	Device string `json:"device"`
	Data   struct {
		LeaseTime any `json:"leasetime"` // anyone may put anything here
	} `json:"data"`

	// These are there only while it is up.
	L3Device  string        `json:"l3_device"`
	Addresses []dumpedLease `json:"ipv6-address"`
	Delegated []dumpedLease `json:"ipv6-prefix"`
	Blocks    []dumpedLease `json:"ipv6-prefix-assignment"`
	DNS       []string      `json:"dns-server"`
}

func (d dumpedInterface) describe(now time.Time) Interface {
	i := Interface{Name: d.Name, Device: d.ipDevice(), Up: d.Up}
	for _, prefix := range d.Delegated {
		i.Delegated = prefix.appendTo(i.Delegated, prefix.Address, now)
	}
	for _, address := range d.Addresses {
		i.Addresses = address.appendTo(i.Addresses, address.Address, now)
	}
	for _, block := range d.Blocks {
		i.Blocks = block.appendTo(i.Blocks, block.Address, now)
		i.Addresses = block.appendTo(i.Addresses, block.Local.Address, now)
	}
	for _, text := range d.DNS {
		if server, err := netip.ParseAddr(text); err == nil {
			i.DNS = append(i.DNS, server)
		}
	}
	return i
}

// ipDevice returns the device that carries the interface's IP traffic, if known.
func (d dumpedInterface) ipDevice() string {
	if d.L3Device == "" && runsOnDevice(d.Proto) {
		return d.Device
	}
	return d.L3Device
}

// runsOnDevice reports whether a protocol puts IP on the interface's own device.
// Such an interface keeps its name while it is down. PPPoE and tunnels do not:
// their device is the link beneath, where Babel has no business.
func runsOnDevice(proto string) bool {
	return slices.Contains([]string{"static", "none", "dhcp", "dhcpv6"}, proto)
}

// dumpedLease is an address, a prefix or a block.
type dumpedLease struct {
	Address   netip.Addr `json:"address"`
	Mask      int        `json:"mask"`
	Preferred *int32     `json:"preferred"` // seconds left, or nil for ever
	Valid     *int32     `json:"valid"`
	Local     struct {
		Address netip.Addr `json:"address"`
	} `json:"local-address"` // the router's own in a block, once the device has it
}

// appendTo adds a Lease of addr with d's mask and lifetimes, if there is an addr.
func (d dumpedLease) appendTo(leases []Lease, addr netip.Addr, now time.Time) []Lease {
	prefix := netip.PrefixFrom(addr, d.Mask)
	if !prefix.IsValid() {
		return leases
	}
	return append(leases, Lease{Prefix: prefix, PreferredUntil: until(d.Preferred, now), ValidUntil: until(d.Valid, now)})
}

// until turns seconds left into a time. They are negative for a prefix that has
// expired, and that netifd is about to drop.
func until(seconds *int32, now time.Time) time.Time {
	if seconds == nil {
		return time.Time{}
	}
	return now.Add(time.Duration(*seconds) * time.Second)
}
