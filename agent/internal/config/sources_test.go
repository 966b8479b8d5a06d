package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"shinar/agent/internal/policy"
)

// inFolder moves to a new folder that has some files.
func inFolder(t *testing.T, files map[string]string) {
	t.Helper()
	t.Chdir(t.TempDir())
	for name, text := range files {
		expect(t, os.MkdirAll(filepath.Dir(name), 0o700), nil)
		expect(t, os.WriteFile(name, []byte(lines(text)), 0o600), nil)
	}
}

func mustLoad(t *testing.T, s Sources) *Config {
	t.Helper()
	c, diagnostics := s.Load()
	if c == nil {
		t.Fatal(diagnostics.Err())
	}
	return c
}

// places lists where diagnostics point.
func places(ds Diagnostics) (all []string) {
	for _, d := range ds {
		place, _, _ := strings.Cut(d.String(), ": ")
		all = append(all, place)
	}
	return all
}

func TestFilesAreReadInOrder(t *testing.T) {
	inFolder(t, map[string]string{
		"a": "debug 1|import-table 1|interface x rxcost 1 unicast yes|in ip ::/0 metric 1|key id k1 value 00" + secretHex,
		"b": "config general|option debug 2|option import_table 2|config interface x|option rxcost 2|list key k1|" +
			keySection + inFilter + "option action deny",
	})
	c, diagnostics := Load("a", "b")
	want := "debug 2|import-table 1|import-table 2|interface x rxcost 2 unicast yes key k1|in ip ::/0 metric 1|in deny|" +
		keyStatement
	expect(t, meaning(c), meaning(mustParse(t, want)))
	expect(t, diagnostics[0].String(), "b:7: warning: key 'k1' replaces the one on line 5 of a")
}

func TestEveryFileIsChecked(t *testing.T) {
	inFolder(t, map[string]string{"a": "#|debug x|interface x key k", "b": "config general|option debug x", "c": "debug 1"})
	c, diagnostics := Load("a", "absent", "b", "c")
	expect(t, c == nil, true)
	expect(t, places(diagnostics), []string{"a:2", "a:3", "absent", "b:2"})
}

func TestConfFileThenConfDirThenUCI(t *testing.T) {
	inFolder(t, map[string]string{
		"etc/shinar": inFilter +
			"option if e|config general|option debug 4|option conf_dir d/|option conf_file babeld.conf",
		"etc/babeld.conf":    "in if a|debug 1|kernel-priority 1",
		"etc/d/20.conf":      "in if c|debug 3",
		"etc/d/10.conf":      "in if b|kernel-priority 2",
		"etc/d/30.conf":      inFilter + "option if d|config general|option conf_file ../shinar",
		"etc/d/10.conf.bak":  "in deny",
		"etc/d/.swap.conf":   "in deny",
		"etc/d/x.conf/.conf": "in deny",
	})
	c, diagnostics := Load("etc/shinar")
	expect(t, meaning(c), meaning(mustParse(t, "in if a|in if b|in if c|in if d|in if e|debug 4|kernel-priority 2")))
	expect(t, places(diagnostics), []string{"etc/d/30.conf:5"})
	expect(t, c.IncludeDirs, []string{"etc", "etc/d"})
}

func TestMissingConfFileIsAWarning(t *testing.T) {
	inFolder(t, map[string]string{"f": "config general|option conf_file absent|option conf_dir neither"})
	c, diagnostics := Load("f")
	expect(t, c != nil, true)
	expect(t, places(diagnostics), []string{"f:2", "f:3"})
}

func flags(text string) (all []Flag) {
	for word := range strings.SplitSeq(text, "|") {
		all = append(all, Flag{word[0], word[1:]})
	}
	return all
}

func TestFlags(t *testing.T) {
	c := mustLoad(t, Sources{AsBabeld: true, Flags: flags("mff02::9|p1|k2|S/s|d3|g4|G/g|M5|t6|T7|T8|r|l|Cin deny|D|L/l|I")})
	expect(t, meaning(c), meaning(mustParse(t, `protocol-group ff02::9|protocol-port 1|kernel-priority 2|state-file /s|debug 3
		local-path-readwrite /g|smoothing-half-life 5|export-table 6|import-table 7|import-table 8|random-id yes|in deny`)))
	expect(t, c.Process, Process{Daemonise: true, LogFile: "/l"})

	c = mustLoad(t, Sources{AsBabeld: true})
	expect(t, []string{c.StateFile, c.Process.PidFile}, []string{"/var/lib/babel-state", "/var/run/babeld.pid"})

	_, diagnostics := Sources{Flags: flags("p0|h0|Cin dney")}.Load()
	expect(t, places(diagnostics), []string{"-p", "-h", "-C"})
}

func TestFilesOverrideFlags(t *testing.T) {
	inFolder(t, map[string]string{
		"f": `pid-file ""|interface a|interface b type wired|interface c hello-interval 3 split-horizon yes`,
	})
	c := mustLoad(t, Sources{AsBabeld: true, Flags: flags("I/p|h1|H2|w|s"), Files: []string{"f"}})
	expect(t, c.Process.PidFile, "")
	for name, want := range map[string][]any{
		"a": {Wireless, time.Second, 4 * time.Second, false},
		"b": {Wired, 2 * time.Second, 8 * time.Second, false},
		"c": {Wireless, 3 * time.Second, 12 * time.Second, true},
	} {
		i := resolve(t, c, name)
		expect(t, []any{i.Type, i.HelloInterval, i.UpdateInterval, i.SplitHorizon}, want)
	}

	c = mustLoad(t, Sources{Flags: flags("Cdefault type tunnel|w|h1|Cinterface a")})
	i, _ := c.Resolve(policy.Link{Device: "a"}, true)
	expect(t, []any{i.Type, i.HelloInterval}, []any{Tunnel, 4 * time.Second})
}
