package config

import (
	"strings"
	"testing"
)

type diagnosticCase struct {
	text string
	line int
	says string
}

const (
	inFilter      = "config filter|option type in|"
	redistributes = "config filter|option type redistribute|"
)

var errorCases = []diagnosticCase{
	{"config general|redistribute deny", 2, "docs/migration.md"},
	{"config general|optoin debug 1", 2, "did you mean 'option'?"},
	{"config general|option\u00a0debug 1", 2, "no-break space"},
	{"config general|option debug '1", 2, "never closed"},
	{"config general|option debug 1 2 3 4", 2, "put quotes"},
	{"config interface 'br-lan'", 1, "letters, digits and _"},
	{"config general|\x1b[32moption debug 2", 2, "colour codes"},
	{"config interfcae", 1, "did you mean 'interface'?"},
	{"config general|option hello_interval 1", 2, "belongs in a section of type interface"},
	{"config general|list debug 1|list debug 2", 3, "one value"},
	{"config general|option debug ' '", 2, "blank"},
	{"config general|option protocol_port 65536", 2, "from 1 to 65535"},
	{"config general|option export_table 255", 2, "the main table is 254"},
	{"config general|option protocol_group 2001:db8::1", 2, "multicast"},
	{"config general|option router_id 0:0:0:0:0:0:0:0", 2, "reserved"},
	{"config general|option router_id ff:ff:ff:ff:ff:ff:ff:ff", 2, "reserved"},
	{"config general|option router_id 192.0.2.1", 2, "not a router-id"},
	{"config general|option local_path /" + strings.Repeat("x", 107), 2, "107"},
	{"config interface a|option helo_interval 1", 2, "did you mean 'hello_interval'?"},
	{"config interface a|option kye k", 2, "did you mean 'key'?"},
	{"config interface a|option password x", 2, "docs/configuration.md"},
	{"config interface a|option hello_interval 4s", 2, "no unit"},
	{"config interface a|option hello_interval 0,5", 2, "like 4 or 0.5"},
	{"config interface a|option hello_interval NaN", 2, "not a number"},
	{"config interface a|option hello_interval 0", 2, "from 0.01 to 655.35"},
	{"config interface a|option rxcost -1", 2, "whole number"},
	{"config interface a|option type wirless", 2, "did you mean 'wireless'?"},
	{"config interface a|option unicast maybe", 2, "neither true nor false"},
	{"config interface a|option ignore ture", 2, "neither true nor false"},
	{"config interface|option ifname 'wg['", 2, "not a pattern"},
	{"config interface|option ifname \u2018eth0\u2019", 2, "not the name of an interface"},
	{keySection + "config interface a|list key k2", 4, "did you mean 'k1'?"},
	{"config key k", 1, "no value"},
	{"config key|option value " + secretHex, 1, "no id"},
	{"config key k|option value 123", 2, "pairs of hexadecimal digits"},
	{"config key k|option type blake2s128|option value " + strings.Repeat("00", 33), 3, "at most 32"},
	{keySection + "config key|option id k1|option value " + secretHex, 3, "another key"},
	{"config uplink", 1, "names no link"},
	{"config uplink|option ifname 'wan*'", 2, "not a pattern"},
	{"config uplink wan|config uplink|option ifname wan", 2, "another uplink"},
	{"config uplink wan|list check example.org", 2, "not an IP address"},
	{"config uplink wan|list check fe80::1", 2, "beyond the link"},
	{"config filter|option action deny", 1, "no type"},
	{"config filter|option type input", 2, "not one of in, out"},
	{inFilter + "option actoin deny", 3, "did you mean 'action'?"},
	{inFilter + "option srcip ::/0", 3, "did you mean 'src_ip'?"},
	{inFilter + "option eg 0", 3, "did you mean 'eq'?"},
	{inFilter + "option pi ::/0", 3, "did you mean 'ip'?"},
	{inFilter + "option ifname eth0", 3, "did you mean 'if'?"},
	{inFilter + "option action dney", 3, "did you mean 'deny'?"},
	{inFilter + "option action metric", 3, "needs a value"},
	{inFilter + "option ip 10.0.0.0/33", 3, "not a prefix"},
	{inFilter + "option ip ::/0|option src_ip 10.0.0.0/8", 4, "mixes IPv4 and IPv6"},
}

var warningCases = []diagnosticCase{
	{"config general|option daemonise true", 2, "foreground"},
	{"config general|option debug", 2, "no value"},
	{"config general|option debug 1|option debug 2", 2, "sets it again"},
	{"config general|option debug 1; option random_id 1", 2, "dropped"},
	{"config general|option debug '1';", 2, "semicolon"},
	{"config general|option export_table 010", 2, "octal, and means 8"},
	{"config notes|option a b", 1, "no effect"},
	{"config interface a|option hello-interval 1", 2, "write 'hello_interval'"},
	{"config interface a|option _owner script", 2, "no effect"},
	{"config interface a|option max_rtt_penalty 9", 2, "without timestamps"},
	{"config interface a|option rtt_max 9", 2, "must exceed"},
	{"config interface a|option v4_via_v6 1|option source_format legacy", 2, "IPv4 address"},
	{"config interface a|option probe_interval 1", 2, "fast_probe"},
	{"config interface a|option update_interval 1", 2, "shorter than hello_interval"},
	{"config interface|option accept_bad_signatures 1|config interface a|config interface b", 2, "without a key"},
	{keySection + "config interface a|list key k1|option accept_bad_signatures 1", 5, "anyone on the link"},
	{keySection, 1, "protects nothing"},
	{"config interface a|list key k|config key k|option value 00", 4, "guessed"},
	{inFilter + "option autogen 1", 3, "no effect"},
	{inFilter + "option metric 1", 3, "put metric in option action"},
	{inFilter + "option ip 10.0.0.1/8", 3, "read as 10.0.0.0/8"},
	{inFilter + "option le 24", 1, "only IPv6"},
	{inFilter + "option local 1", 1, "never matches"},
	{inFilter + "option neigh 192.0.2.1", 3, "matches none"},
	{inFilter + "option ip 0.0.0.0/0|option ge 48", 1, "never matches"},
	{inFilter + "option ip 10.0.0.0/16|option le 8", 1, "never matches"},
	{inFilter + "option action 'table 5'", 1, "belongs in install"},
	{inFilter + inFilter + "option ip ::/0", 3, "line 1 comes first"},
	{redistributes + "option action deny", 1, "local deny"},
	{redistributes + "option ip 10.0.0.0/8|option local 1|" + redistributes + "option action deny", 5, "local deny"},
}

func checkDiagnostics(t *testing.T, cases []diagnosticCase, warning bool) {
	for _, tt := range cases {
		c, ds := Parse("f", lines(tt.text))
		if (c != nil) != warning || len(ds) != 1 || ds[0].Line != tt.line || !strings.Contains(ds[0].Message, tt.says) {
			t.Errorf("%q:\n got %v\nwant one, on line %d, that says %q", tt.text, ds, tt.line, tt.says)
		}
	}
}

func TestErrors(t *testing.T)   { checkDiagnostics(t, errorCases, false) }
func TestWarnings(t *testing.T) { checkDiagnostics(t, warningCases, true) }

func TestSoundFilesDrawNoWarning(t *testing.T) {
	for _, text := range []string{
		"",
		redistributes + "option action deny|" + redistributes + "option local 1|option action deny",
		redistributes + redistributes + "option proto 3",
		redistributes + "option ip 10.0.0.0/8|option action deny",
	} {
		if _, ds := Parse("f", lines(text)); len(ds) > 0 {
			t.Errorf("%q: %v", text, ds)
		}
	}
}

func TestAllErrorsAtOnceInLineOrder(t *testing.T) {
	_, ds := Parse("/etc/f", lines("config interface a|list key k|option faraway 1|bogus|option rxcost x"))
	var got []string
	for _, d := range ds {
		got = append(got, d.String()[:17])
	}
	expect(t, got, []string{"/etc/f:2: key: no", "/etc/f:3: warning", "/etc/f:4: a state", "/etc/f:5: rxcost:"})
}

func TestWarningsCannotCrowdOutAnError(t *testing.T) {
	c, ds := Parse("f", lines(strings.Repeat("config notes|", 1000)+"bogus"))
	if c != nil || ds.Err() == nil || len(ds) != maxDiagnostics+2 {
		t.Errorf("%d diagnostics, error %v", len(ds), ds.Err())
	}
}
