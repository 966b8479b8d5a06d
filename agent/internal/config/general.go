package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"time"
)

// General holds the options of the general section.
type General struct {
	RouterID          [8]byte // zero unless configured
	RandomID          bool
	Port              uint16
	Group             netip.Addr
	LinkDetect        bool
	SmoothingHalfLife time.Duration // 0 turns hysteresis off
	ShutdownDelay     time.Duration // between retracting routes and removing them
	StateFile         string
	Debug             int

	IPv6Subtrees        Switch
	FirstRulePriority   uint32
	FirstTableNumber    uint32
	KernelPriority      uint32
	ReflectKernelMetric bool
	ExportTable         uint32
	ImportTables        []uint32 // never empty, and free of duplicates
	SkipKernelSetup     bool

	MaxRoutes                int // 0: follow the machine's memory
	MaxSourcePrefixes        int
	MaxDisambiguationEntries int // 0: follow the machine's memory
	MaxNeighbours            int // on each interface

	Monitors     []Monitor
	UbusBindings bool
}

// Monitor is a place where babeld's monitoring protocol is served: a TCP port
// on loopback, or a Unix socket.
type Monitor struct {
	Port     uint16 // 0 if Path is set
	Path     string
	Writable bool
}

func (g *General) options() []option {
	const (
		foreground = "shinar stays in the foreground, under procd or systemd, unless it is called as babeld"
		diversity  = "diversity routing is not part of standard Babel, and babeld dropped it in 1.13"
		maxCount   = 1<<31 - 1
	)
	return []option{
		routerID("router_id", &g.RouterID),
		flag("random_id", &g.RandomID),
		uint16Option("protocol_port", &g.Port, 1, 0xffff).byDefault("6696"),
		address("protocol_group", g.setGroup).byDefault("ff02::1:6"),
		flag("link_detect", &g.LinkDetect).byDefault("true"),
		duration("smoothing_half_life", KindSeconds, &g.SmoothingHalfLife, 0, 3600).orInteger().byDefault("4"),
		duration("shutdown_delay_ms", KindMilliseconds, &g.ShutdownDelay, 0, 0xffff).orInteger().byDefault("0"),
		filePath("state_file", g.setStateFile).byDefault("/var/run/shinar.state"),
		intOption("debug", &g.Debug, 0, 255).byDefault("0"),

		switchOption("ipv6_subtrees", &g.IPv6Subtrees),
		// Our rules must all precede the main table's, at 32766.
		uint32Option("first_rule_priority", &g.FirstRulePriority, 1, 32500).byDefault("5000"),
		uint32Option("first_table_number", &g.FirstTableNumber, 1, maxCount).byDefault("5000"),
		uint32Option("kernel_priority", &g.KernelPriority, 0, maxCount).byDefault("0"),
		flag("reflect_kernel_metric", &g.ReflectKernelMetric),
		outputTable("export_table", &g.ExportTable).byDefault("254"),
		tableOption("import_table", g.addImport).list().byDefault("254"),
		flag("skip_kernel_setup", &g.SkipKernelSetup),

		intOption("max_routes", &g.MaxRoutes, 0, maxCount).byDefault("0"),
		intOption("max_source_prefixes", &g.MaxSourcePrefixes, 1, 0xffff).byDefault("256"),
		intOption("max_disambiguation_entries", &g.MaxDisambiguationEntries, 0, maxCount).byDefault("0"),
		intOption("max_neighbours", &g.MaxNeighbours, 1, 0xffff).byDefault("256"),

		g.monitorPort("local_port", false),
		g.monitorPort("local_port_readwrite", true),
		g.monitorPath("local_path", false),
		g.monitorPath("local_path_readwrite", true),
		flag("ubus_bindings", &g.UbusBindings),

		// The loader has read these before the rest of the file.
		filePath("conf_file", func(string) error { return nil }).legacy(),
		filePath("conf_dir", func(string) error { return nil }).legacy(),

		unused("allow_duplicates", "shinar never installs a learnt route beside one that it redistributes, which can flap"),
		unused("kernel_check_interval", "shinar follows the kernel's events, and reads the tables again if it missed one"),
		unused("daemonise", foreground),
		unused("pid_file", foreground),
		unused("log_file", "shinar logs to standard error or the system log, unless it is called as babeld"),
		unused("diversity", diversity),
		unused("diversity_factor", diversity),
		unused("keep_unfeasible", "shinar always keeps unfeasible routes, to fail over sooner"),
		unused("protocol_buffer_size", "shinar sizes its sockets' buffers by the machine's memory"),
		unused("max_update_retry", "shinar settles for itself when to send an update again"),
	}
}

// setStateFile takes an empty path for no file at all.
func (g *General) setStateFile(path string) error {
	g.StateFile = cmp.Or(path, os.DevNull)
	return nil
}

func (g *General) setGroup(a netip.Addr) error {
	if !a.Is6() || !a.IsMulticast() {
		return fmt.Errorf("%s is not an IPv6 multicast address such as ff02::1:6", a)
	}
	g.Group = a
	return nil
}

func (g *General) addImport(table uint32) {
	if !slices.Contains(g.ImportTables, table) {
		g.ImportTables = append(g.ImportTables, table)
	}
}

func (g *General) monitorPort(name string, writable bool) option {
	return integer(name, 1, 0xffff, func(port uint32) {
		g.addMonitor(Monitor{Port: uint16(port), Writable: writable})
	})
}

func (g *General) monitorPath(name string, writable bool) option {
	return filePath(name, func(path string) error {
		if path == "" || len(path) > 107 {
			return errors.New("the path of a socket must be from 1 to 107 bytes long")
		}
		g.addMonitor(Monitor{Path: path, Writable: writable})
		return nil
	})
}

// addMonitor lets the last mention of an address decide, as babeld does.
func (g *General) addMonitor(m Monitor) {
	for i, old := range g.Monitors {
		if old.Port == m.Port && old.Path == m.Path {
			g.Monitors[i] = m
			return
		}
	}
	g.Monitors = append(g.Monitors, m)
}
