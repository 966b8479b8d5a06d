package config

import (
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"shinar/agent/internal/policy"
)

const secretHex = "6d61792d6e657665722d62652d7072696e746564" // "may-never-be-printed"

// lines lets a test write a file on one line, with | for each newline.
func lines(text string) string { return strings.ReplaceAll(text, "|", "\n") + "\n" }

func mustParse(t *testing.T, text string) *Config {
	t.Helper()
	c, diagnostics := Parse("f", lines(text))
	if c == nil {
		t.Fatal(diagnostics.Err())
	}
	return c
}

func expect(t *testing.T, got, want any) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{})); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
}

func TestDefaults(t *testing.T) {
	want := General{
		Port: 6696, Group: netip.MustParseAddr("ff02::1:6"), LinkDetect: true,
		SmoothingHalfLife: 4 * time.Second, StateFile: "/var/run/shinar.state",
		FirstRulePriority: 5000, FirstTableNumber: 5000, ExportTable: 254, ImportTables: []uint32{254},
		MaxSourcePrefixes: 256, MaxNeighbours: 256,
	}
	expect(t, Default().General, want)
	expect(t, mustParse(t, "config general").General, want)
}

func TestEveryGeneralOption(t *testing.T) {
	c := mustParse(t, `config general
		option router_id '02:11:22:33:44:55'
		option random_id yes
		option protocol_port 6697
		option protocol_group 'ff02::cca6'
		option link_detect off
		option smoothing_half_life 0
		option shutdown_delay_ms 250
		option state_file '/tmp/a b'
		option debug 2
		option ipv6_subtrees 0
		option first_rule_priority 100
		option first_table_number 1000
		option kernel_priority 7
		option reflect_kernel_metric 1
		option export_table 1000000
		option import_table 'main 7 7'
		option skip_kernel_setup TRUE
		option max_routes 1
		option max_source_prefixes 2
		option max_disambiguation_entries 3
		option max_neighbours 4
		option local_port 33123
		option local_port_readwrite 33123
		option local_path '/run/ro'
		option local_path_readwrite '/run/rw'
		option ubus_bindings enabled`)
	expect(t, c.General, General{
		RouterID: [8]byte{2, 0x11, 0x22, 0xff, 0xfe, 0x33, 0x44, 0x55}, RandomID: true,
		Port: 6697, Group: netip.MustParseAddr("ff02::cca6"), ShutdownDelay: 250 * time.Millisecond,
		StateFile: "/tmp/a b", Debug: 2, IPv6Subtrees: Off, FirstRulePriority: 100, FirstTableNumber: 1000,
		KernelPriority: 7, ReflectKernelMetric: true, ExportTable: 1000000, ImportTables: []uint32{254, 7},
		SkipKernelSetup: true, MaxRoutes: 1, MaxSourcePrefixes: 2, MaxDisambiguationEntries: 3, MaxNeighbours: 4,
		Monitors:     []Monitor{{Port: 33123, Writable: true}, {Path: "/run/ro"}, {Path: "/run/rw", Writable: true}},
		UbusBindings: true,
	})
}

func TestUplinks(t *testing.T) {
	c := mustParse(t, `config uplink wan
		config uplink|option ifname wan6|option check '2001:db8::53 192.0.2.53'|list source 192.0.2.0/24|option metric 9
		option check_interval 0.25
		config uplink|option ignore 1`)
	expect(t, c.Uplinks, []Uplink{{Name: "wan", CheckInterval: time.Second}, {
		Name: "wan6", Metric: 9, CheckInterval: 250 * time.Millisecond,
		Checks:  []netip.Addr{netip.MustParseAddr("2001:db8::53"), netip.MustParseAddr("192.0.2.53")},
		Sources: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")},
	}})
}

func TestBabeldFile(t *testing.T) {
	data, err := os.ReadFile("testdata/babeld")
	if err != nil {
		t.Fatal(err)
	}
	for name, text := range map[string]string{
		"as it is":    string(data),
		"via Windows": "\ufeff" + strings.NewReplacer("\n", "\r\n", "node", "n\xf8de").Replace(string(data)),
	} {
		t.Run(name, func(t *testing.T) {
			c, diagnostics := Parse("f", text)
			if c == nil {
				t.Fatal(diagnostics.Err())
			}
			var warned []int
			for _, d := range diagnostics {
				warned = append(warned, d.Line)
			}
			expect(t, warned, []int{6, 18, 29, 46})
			expect(t, c.Names(), []policy.Pattern{"mesh0", "wg0"})
			expect(t, c.ImportTables, []uint32{42, 100})

			mesh, tunnel := resolve(t, c, "mesh0"), resolve(t, c, "wg0")
			expect(t, []any{mesh.RxCost, mesh.HelloInterval, mesh.UpdateInterval},
				[]any{uint16(256), 4 * time.Second, 30 * time.Second})
			expect(t, []any{tunnel.MaxRTTPenalty, tunnel.Keys[0].String()}, []any{uint16(200), "k1 (blake2s128)"})
			expect(t, c.Filters.Redistribute.Eval(&policy.Route{Dst: netip.MustParsePrefix("::/0"), Origin: policy.Kernel,
				Protocol: 4}).Action,
				policy.Action{Metric: 128, Source: netip.MustParsePrefix("2001:db8:1::/48")})
		})
	}
}

func TestLoadNamesTheFile(t *testing.T) {
	dir := t.TempDir()
	for path, cause := range map[string]string{
		filepath.Join(dir, "absent"): "no such file or directory",
		dir:                          "is a directory",
	} {
		c, diagnostics := Load(path)
		if err := diagnostics.Err(); c != nil || err == nil || err.Error() != path+": "+cause {
			t.Errorf("got %v, want %s", err, cause)
		}
	}
}

func TestSchemaDefaultsAreValid(t *testing.T) {
	for _, section := range sectionTypes() {
		for _, o := range optionsOf(section) {
			if o.Default == "" {
				continue
			}
			if err := o.set(o.Default); err != nil {
				t.Errorf("%s.%s: %v", section, o.Name, err)
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	data, err := os.ReadFile("testdata/babeld")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(string(data))
	for _, o := range Schema() {
		f.Add(lines("config " + o.Section + " x|list " + o.Name + " '1" + o.Default + "'"))
	}
	for _, tt := range append(errorCases, warningCases...) {
		f.Add(lines(tt.text))
	}
	f.Fuzz(func(t *testing.T, text string) { checkAnyText(t, text) })
}

// checkAnyText parses a text, which must be either refused by cause, or usable.
func checkAnyText(t *testing.T, text string) *Config {
	c, diagnostics := Parse("f", text)
	if (c == nil) != (diagnostics.Err() != nil) {
		t.Fatalf("config %v with %v", c, diagnostics)
	}
	for _, d := range diagnostics {
		if strings.ContainsFunc(d.Message, func(r rune) bool { return r < ' ' || r > '~' }) {
			t.Fatalf("unprintable message %q", d.Message)
		}
	}
	if c == nil {
		return nil
	}
	for _, name := range c.Names() {
		i, ok := c.Resolve(policy.Link{Device: string(name)}, false)
		usable := i.HelloInterval > 0 && i.UpdateInterval > 0 && i.RxCost > 0 && i.RTTMax > i.RTTMin
		if ok && !usable {
			t.Fatalf("unusable settings %+v", i)
		}
		for _, k := range i.Keys {
			if len(k.Secret()) == 0 {
				t.Fatal("empty key")
			}
		}
	}
	return c
}
