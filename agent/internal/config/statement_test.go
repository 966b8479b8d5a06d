package config

import (
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"shinar/agent/internal/policy"
)

const keyStatement = "key id k1 type hmac-sha256 value " + secretHex + "|"

// meaning prints all that a configuration decides.
func meaning(c *Config) string {
	text := fmt.Sprintf("%+v\n%+v\n", c.General, c.Filters)
	for _, name := range slices.Sorted(slices.Values(c.Names())) {
		i, _ := c.Resolve(policy.Link{Device: string(name)}, false)
		text += fmt.Sprintf("%s %+v\n", name, i)
	}
	for _, id := range slices.Sorted(maps.Keys(c.keys)) {
		text += fmt.Sprintf("%s %x\n", id, c.keys[id].Secret())
	}
	return text
}

func TestStatementsMeanWhatSectionsDo(t *testing.T) {
	const otherKey = "key id k2 type blake2s128 value 00" + secretHex + "|"
	for _, tt := range []struct{ conf, uci string }{
		{"# nothing||  \t", ""},
		{"interface eth0#note", "config interface eth0"},
		{"\tinterface  \"eth\\0\"rxcost 0x10\r", "config interface eth0|option rxcost 16"},
		{`state-file "/tmp/a \\ b#c" # note`, `config general|option state_file '/tmp/a \ b#c'`},
		{"import-table 7|import-table 8|export-table 9|export-table 10",
			"config general|option import_table '7 8'|option export_table 10"},
		{"link-detect auto|random-id yes|random-id default", "config general|option link_detect 0"},
		{"local-path /run/s|local-port-readwrite 1|local-port 2", "config general|option local_port 2"},
		{"interface a rxcost 1 unicast yes|interface a rxcost 2 unicast auto",
			"config interface a|option rxcost 2|option unicast 1"},
		{"interface a rxcost 1|default rxcost 2 type tunnel|default type wired",
			"config interface a|option rxcost 1|option type wired"},
		{"interface a unicast yes unicast auto", "config interface a"},
		{"interface a type wired wired no type tunnel", "config interface a|option type tunnel"},
		{"interface a wired no type auto", "config interface a"},
		{"interface a type tunnel|interface a wired auto", "config interface a|option type wireless"},
		{"interface a hello-interval .5 rtt-max 200.", "config interface a|option hello_interval 0.5|option rtt_max 200"},
		{"interface a passive yes announce true", "config interface a|option passive 1|option announce 1"},
		{"flush interface a|interface a|flush interface a", "config interface a"},
		{"key id k1 type blake2s128 value 01|interface a key k1|" + keyStatement, keySection + "config interface a|list key k1"},
		{keyStatement + otherKey + "interface a key k2 key k1", keySection + "config interface a|list key k1|" +
			"config key k2|option type blake2s128|option value 00" + secretHex},
		{"redistribute", "config filter|option type redistribute"},
		{"redistribute proto 4 local deny", redistributes + "option local 1|option action deny"},
		{"redistribute local proto 4", redistributes + "option proto 4"},
		{`in deny if "wg0" metric 5 ip default le 64 le 48`,
			inFilter + "option if wg0|option ip ::/0|option le 48|option action 'metric 5'"},
		{"redistribute local anyproto proto 4", redistributes + "option proto 4"},
		{"smoothing-half-life 0x10|shutdown-delay-ms +5",
			"config general|option smoothing_half_life 16|option shutdown_delay_ms 5"},
		{`state-file ""`, "config general|option state_file /dev/null"},
		{"in metric 65535", inFilter + "option action deny"},
	} {
		if got, want := meaning(mustParse(t, tt.conf)), meaning(mustParse(t, tt.uci)); got != want {
			t.Errorf("%q means\n%swant\n%s", tt.conf, got, want)
		}
	}
}

func TestInterfaceCalledDefault(t *testing.T) {
	c := mustParse(t, "interface default rxcost 5|interface a")
	expect(t, []uint16{resolve(t, c, "default").RxCost, resolve(t, c, "a").RxCost}, []uint16{5, 96})
}

func TestBabeldConfViaWindows(t *testing.T) {
	data, err := os.ReadFile("testdata/babeld.conf")
	if err != nil {
		t.Fatal(err)
	}
	plain, diagnostics := Parse("f", string(data))
	expect(t, diagnostics, Diagnostics(nil))
	saved, diagnostics := Parse("f", "\ufeff"+strings.NewReplacer("\n", "\r\n", "node", "n\xf8de").Replace(string(data)))
	expect(t, diagnostics, Diagnostics(nil))
	expect(t, meaning(saved), meaning(plain))
	expect(t, resolve(t, saved, "wg0").HelloInterval, 2500*time.Millisecond)
	expect(t, saved.Filters.Redistribute[1].Dst.Within, netip.MustParsePrefix("10.0.0.0/8"))
}

var statementErrors = []diagnosticCase{
	{"interfce eth0", 1, "did you mean 'interface'?"},
	{"debug 1|locl-port 1", 2, "did you mean 'local-port'?"},
	{"debug 1|fee 5", 2, "unknown statement 'fee'; it belongs to Althea's"},
	{"config general|option fee 5", 2, "it belongs to Althea's"},
	{"debug 1|v4-over-v6 true", 2, "calls it v4-via-v6"},
	{"!|hostname r1|router babel| network eth0", 3, "FRR's"},
	{"debug 1|config general", 2, "one syntax"},
	{"interface a|rxcost 5", 2, "on the same line"},
	{"interface a \\", 1, "join the two"},
	{"interface", 1, "name is missing"},
	{`interface "a b"`, 1, "not the name of an interface"},
	{`interface "a`, 1, "never closed"},
	{"interface \u201ca\u201d", 1, "curly quote"},
	{"debug 1|\x1b[32mdebug 2", 2, "colour codes"},
	{"interface a wired perhaps", 1, "wired: 'perhaps' is neither"},
	{"interface a b", 1, "'b' has no value"},
	{"interface a helo-interval 1", 1, "'helo-interval'; did you mean 'hello-interval'?"},
	{"interface a hello-interval 1s", 1, "hello-interval: '1s' is not"},
	{"interface a debug 1", 1, "a line of its own"},
	{"interface a _note 1", 1, "unknown option"},
	{"interface a ignore true", 1, "UCI alone"},
	{"interface a key k", 1, "no key has the id 'k'"},
	{"key type blake2s128 value " + secretHex, 1, "key id NAME"},
	{"key id k " + secretHex + " 1 value " + secretHex, 1, "may be a key"},
	{"debug", 1, "missing"},
	{"import-table 1 2", 1, "one value"},
	{"conf-file /etc/x", 1, "a -c of its own"},
	{"debug 1|dump", 2, "monitoring socket"},
	{"in srcip ::/0", 1, "did you mean 'src-ip'?"},
	{"in ip ::/0 src-ip 10.0.0.0/8", 1, "mixes IPv4 and IPv6"},
	{"out metric", 1, "needs a value"},
}

var statementWarnings = []diagnosticCase{
	{"pid-file /run/p", 1, "pid-file has no effect"},
	{"in le 24", 1, "add ip ::/0 or"},
	{"redistribute deny", 1, "add redistribute local deny"},
	{"in deny|in ip ::/0", 2, "line 1 comes first"},
	{"redistribute proto 3 local", 1, "local overrides proto"},
	{keyStatement, 1, "an interface statement"},
	{"key id k1 value 00" + secretHex + "|" + keyStatement + "default key k1", 2, "replaces the one on line 1"},
}

func TestStatementErrors(t *testing.T)   { checkDiagnostics(t, statementErrors, false) }
func TestStatementWarnings(t *testing.T) { checkDiagnostics(t, statementWarnings, true) }

func TestOptionsOnSeveralLinesDrawNoWarning(t *testing.T) {
	_, diagnostics := Parse("f", lines("interface a max-rtt-penalty 9|interface a enable-timestamps true"))
	expect(t, diagnostics, Diagnostics(nil))
}

func TestDifferencesFromBabeld(t *testing.T) {
	for _, tt := range []diagnosticCase{
		{"debug 0|export-table 1000", 2, "would use table 232"},
		{"config general|option export_table 256", 2, "would use the main table"},
		{"install ip ::/0 table 300", 1, "would use table 44"},
		{"install if wg0 deny", 1, "keep the old verdict"},
		{"ipv6-subtrees false", 1, "still installed"},
		{"interface wg*", 1, "is a pattern"},
		{"in if wg? deny", 1, "is a pattern"},
		{"config general|option local_port 1|option local_path /run/s", 3, "this one alone"},
	} {
		ds := mustParse(t, tt.text).Differences
		if len(ds) != 1 || ds[0].Line != tt.line || !strings.Contains(ds[0].Message, tt.says) {
			t.Errorf("%q:\n got %v\nwant one, on line %d, that says %q", tt.text, ds, tt.line, tt.says)
		}
	}
	for _, text := range []string{"export-table 254|import-table 1000|ipv6-subtrees yes",
		"config interface|option ifname 'wg*'"} {
		expect(t, mustParse(t, text).Differences, Diagnostics(nil))
	}
}

func TestNamedSectionDiffersInBabeldsOwnFile(t *testing.T) {
	text := lines("config interface wired|option rxcost 5|config interface b|option ifname b|config interface c|option ignore 1")
	for name, want := range map[string]int{"/etc/config/babeld": 1, "/etc/config/shinar": 0} {
		c, _ := Parse(name, text)
		if len(c.Differences) != want || strings.Count(fmt.Sprint(c.Differences), ":1: warning: the section is for") != want {
			t.Errorf("%s: %v", name, c.Differences)
		}
	}
}

func TestAssignNeedsHomenet(t *testing.T) {
	for homenet, want := range map[string]int{
		"": 1, "config homenet": 1, "config homenet|option enabled 0": 0, "config homenet|option enabled 1": 0,
	} {
		_, diagnostics := Parse("f", lines("config interface lan|option assign 1|"+homenet))
		if len(diagnostics) != want || strings.Count(fmt.Sprint(diagnostics), "f:2: warning: assign") != want {
			t.Errorf("%q: %v", homenet, diagnostics)
		}
	}
}

func TestExportTableZeroIsMain(t *testing.T) {
	c, _ := Sources{Flags: []Flag{{'t', "7"}, {'t', "0"}}}.Load()
	expect(t, c.ExportTable, uint32(254))
}

func TestOldOptionsWork(t *testing.T) {
	old := mustParse(t, `config general|option carrier_sense 0|option local_server 33123|option random_router_id 1
		option multicast_address ff02::cca6|option port 8475|option smoothing_half_time 9
		option assume_wireless 1|option no_split_horizon 1|config interface a|config interface b|option type wired`)
	current := mustParse(t, `link-detect no|local-port 33123|random-id yes|protocol-group ff02::cca6|protocol-port 8475
		smoothing-half-life 9|default type wireless split-horizon no|interface a|interface b type wired`)
	expect(t, meaning(old), meaning(current))
}

func TestStatementsAtRunTime(t *testing.T) {
	amend := func(c *Config, statement string) (*Config, error) {
		words := strings.Fields(statement)
		return c.WithStatement(words[0], words[1:])
	}
	const file = "interface a rxcost 5|interface b"
	statements := []string{keyStatement, "default rxcost 7", "default key k1", "link-detect false", "smoothing-half-life 9"}
	original := mustParse(t, file)
	c := original
	for _, statement := range slices.Repeat(statements, 2) {
		var err error
		c, err = amend(c, strings.TrimSuffix(statement, "|"))
		expect(t, err, nil)
	}
	want := meaning(mustParse(t, file+"|"+strings.Join(statements, "|")))
	expect(t, meaning(c), want)
	expect(t, len(c.amendments), len(statements))
	expect(t, meaning(original), meaning(mustParse(t, file)))

	reloaded, err := original.WithAddedTo(c)
	expect(t, err, nil)
	expect(t, meaning(reloaded), want)

	for _, statement := range []string{"default key absent", "default rxcost", "key id k", "link-detect", "debug 1", "in deny"} {
		if _, err := amend(c, statement); err == nil {
			t.Errorf("%q is accepted", statement)
		}
	}
}

// FuzzBabeldConf holds a file to what any file must satisfy, and to this: it
// means the same with comments and spaces added, and as a series of -C flags.
func FuzzBabeldConf(f *testing.F) {
	data, err := os.ReadFile("testdata/babeld.conf")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(string(data))
	for _, tt := range slices.Concat(statementErrors, statementWarnings) {
		f.Add(lines(tt.text))
	}
	for _, keyword := range statementKeywords() {
		f.Add(keyword + " 1")
	}
	f.Fuzz(func(t *testing.T, text string) {
		text = "debug 0\n" + text
		c := checkAnyText(t, text)
		if c == nil {
			return
		}
		var spaced Sources
		for line := range strings.Lines(text) {
			spaced.Flags = append(spaced.Flags, Flag{'C', " \t" + strings.TrimSuffix(line, "\n") + " # \""})
		}
		again, diagnostics := spaced.Load()
		if again == nil {
			t.Fatal(diagnostics)
		}
		expect(t, meaning(again), meaning(c))
	})
}
