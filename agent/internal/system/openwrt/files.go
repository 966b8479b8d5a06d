package openwrt

import (
	"net/netip"
	"os"
	"path/filepath"
	"slices"

	"shinar/uci"
)

// files are the directories of other programs' configuration. As for libuci, the
// first that has a file wins. A file that cannot be read counts as empty: its own
// program is the one to complain.
type files []string

var systemFiles = files{"/var/run/uci", "/etc/config"}

// A section holds the last value of each option.
type section map[string]string

func (f files) sections(name, kind string) []section {
	var found []section
	for _, s := range f.read(name).Sections {
		if s.Type != kind {
			continue
		}
		options := section{}
		for _, option := range s.Options {
			options[option.Name] = option.Values[len(option.Values)-1].Text
		}
		if options["interface"] == "" {
			options["interface"] = s.Name
		}
		found = append(found, options)
	}
	return found
}

func (f files) read(name string) *uci.File {
	for _, dir := range f {
		text, err := os.Open(filepath.Join(dir, name))
		if err != nil {
			continue
		}
		file, err := uci.Read(text)
		text.Close()
		if err == nil {
			return file
		}
	}
	return &uci.File{}
}

// ula returns the router's ula_prefix. netifd's dump has only the blocks of it.
func (f files) ula() netip.Prefix {
	for _, globals := range f.sections("network", "globals") {
		prefix, err := netip.ParsePrefix(globals["ula_prefix"])
		if err == nil && prefix.Addr().Is6() {
			return prefix.Masked()
		}
	}
	return netip.Prefix{}
}

// A server is what odhcpd is set to do on one of netifd's interfaces.
type server struct {
	advertises bool
	dhcpv6     bool
	dhcpv4     bool // as a rule dnsmasq does that
}

// servers reads /etc/config/dhcp, and returns them by netifd's name.
func (f files) servers() map[string]server {
	mainDHCP := false
	for _, general := range f.sections("dhcp", "odhcpd") {
		mainDHCP = slices.Contains([]string{"1", "true"}, general["maindhcp"])
	}
	serves := func(mode string) bool { return mode == "server" || mode == "hybrid" }
	servers := map[string]server{}
	for _, pool := range f.sections("dhcp", "dhcp") {
		servers[pool["interface"]] = server{
			advertises: serves(pool["ra"]),
			dhcpv6:     serves(pool["dhcpv6"]),
			dhcpv4:     mainDHCP && serves(pool["dhcpv4"]),
		}
	}
	return servers
}
