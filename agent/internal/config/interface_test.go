package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"shinar/agent/internal/policy"
)

const keySection = "config key k1|option value " + secretHex + "|"

func resolve(t *testing.T, c *Config, device string, names ...string) Interface {
	t.Helper()
	i, ok := c.Resolve(policy.Link{Device: device, Names: names}, false)
	if !ok {
		t.Fatalf("%s is not covered", device)
	}
	return i
}

func covers(c *Config, device string) bool {
	_, ok := c.Resolve(policy.Link{Device: device}, false)
	return ok
}

func TestDefaultsFollowTheType(t *testing.T) {
	for _, tt := range []struct {
		options  string
		wireless bool
		want     Interface
	}{
		{"", false, Interface{Type: AutoType, RxCost: 96}},
		{"", true, Interface{Type: Wireless, RxCost: 256, LinkQuality: true}},
		{"option type auto", true, Interface{Type: Wireless, RxCost: 256, LinkQuality: true}},
		{"option type wired", true, Interface{Type: Wired, RxCost: 96, SplitHorizon: true}},
		{"option wired true", true, Interface{Type: Wired, RxCost: 96, SplitHorizon: true}},
		{"option split_horizon 0|option type wired", false, Interface{Type: Wired, RxCost: 96}},
		{"option type tunnel", false, Interface{Type: Tunnel, RxCost: 96, Timestamps: true, MaxRTTPenalty: 96}},
		{"option type tunnel|option max_rtt_penalty 0", false, Interface{Type: Tunnel, RxCost: 96, Timestamps: true}},
	} {
		want := tt.want
		want.Deprecate = true
		want.HelloInterval, want.UpdateInterval, want.ProbeInterval = 4*time.Second, 16*time.Second, 100*time.Millisecond
		want.SourceFormat, want.RTTDecay, want.RTTMin, want.RTTMax = RFC9079, 42, 10*time.Millisecond, 120*time.Millisecond
		got, _ := mustParse(t, "config interface eth0|"+tt.options).Resolve(policy.Link{Device: "eth0"}, tt.wireless)
		if !got.Equal(want) {
			t.Errorf("%q, wireless %v:\n got %+v\nwant %+v", tt.options, tt.wireless, got, want)
		}
	}
}

func TestEveryInterfaceOption(t *testing.T) {
	c := mustParse(t, `config interface eth0
		option type wireless|option passive 1|option announce 1|option rxcost 5|option link_quality false
		option assign 1|option deprecate 0
		option split_horizon true|option hello_interval .07|option update_interval 9|option fast_probe 1
		option probe_interval 0.05|option unicast 1|option probe_mtu 1|option v4_via_v6 true
		option rfc6126_compatible 1|option source_format legacy|option enable_timestamps 1|option rtt_decay 3
		option rtt_min 0.5|option rtt_max 7|option max_rtt_penalty 8|list key k1|option accept_bad_signatures 1|`+keySection)
	want := Interface{
		Type: Wireless, Passive: true, Announce: true, Assign: true, RxCost: 5, SplitHorizon: true,
		HelloInterval: 70 * time.Millisecond, UpdateInterval: 9 * time.Second,
		FastProbe: true, ProbeInterval: 50 * time.Millisecond,
		Unicast: true, ProbeMTU: true, V4ViaV6: On, RFC6126Compatible: true, SourceFormat: Legacy,
		Timestamps: true, RTTDecay: 3, RTTMin: 500 * time.Microsecond, RTTMax: 7 * time.Millisecond, MaxRTTPenalty: 8,
		Keys: []Key{c.keys["k1"]}, AcceptBadSignatures: true,
	}
	if got := resolve(t, c, "eth0"); !got.Equal(want) {
		t.Errorf("\n got %+v\nwant %+v", got, want)
	}
}

func TestDerivedValuesStayUsable(t *testing.T) {
	i := resolve(t, mustParse(t, "config interface eth0|option hello_interval 600|option rtt_min 200"), "eth0")
	expect(t, []time.Duration{i.UpdateInterval, i.RTTMax}, []time.Duration{655340 * time.Millisecond, 210 * time.Millisecond})
}

func TestPrecedence(t *testing.T) {
	c := mustParse(t, `
		config interface|option ifname 'wg1 vpn'|option rxcost 3|option unicast auto
		config interface|option ifname 'wg*'|option rxcost 2|option unicast true
		config interface eth0
		config interface|option rxcost 1`)
	expect(t, resolve(t, c, "eth0").RxCost, uint16(1))
	expect(t, resolve(t, c, "wg0").RxCost, uint16(2))
	expect(t, resolve(t, c, "wg1").RxCost, uint16(3))
	expect(t, resolve(t, c, "tun0", "vpn").RxCost, uint16(3))
	expect(t, resolve(t, c, "wg1").Unicast, true)
	expect(t, covers(c, "eth1"), false)
}

func TestSpellingsOfTheDefaultsSection(t *testing.T) {
	for _, header := range []string{"", "default", "defaults", "cfg026d96", "x|option ifname default"} {
		c := mustParse(t, "config interface eth0|config interface "+header+"|option rxcost 7")
		expect(t, resolve(t, c, "eth0").RxCost, uint16(7))
		expect(t, c.Names(), []policy.Pattern{"eth0"})
	}
}

func TestKeyListsReplaceOneAnother(t *testing.T) {
	c := mustParse(t, keySection+`config key k2|option value 00|config key k3|option value 01
		config interface|list key k1|config interface a|config interface b|list key k2|list key k3`)
	expect(t, fmt.Sprint(resolve(t, c, "a").Keys), "[k1 (hmac-sha256)]")
	expect(t, fmt.Sprint(resolve(t, c, "b").Keys), "[k2 (hmac-sha256) k3 (hmac-sha256)]")
}

func TestEqualSeesAChangedSecret(t *testing.T) {
	with := func(value string) Interface {
		return resolve(t, mustParse(t, "config interface a|list key k|config key k|option value "+value), "a")
	}
	expect(t, with("00").Equal(with("00")), true)
	expect(t, with("00").Equal(with("01")), false)
}

func TestKeysNeverPrint(t *testing.T) {
	c := mustParse(t, keySection+"config interface a|list key k1")
	i := resolve(t, c, "a")
	expect(t, string(i.Keys[0].Secret()), "may-never-be-printed")

	var out strings.Builder
	for _, v := range []any{c, *c, i, i.Keys[0], struct{ hidden Key }{i.Keys[0]}} {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x"} {
			fmt.Fprintf(&out, verb, v)
		}
		slog.New(slog.NewTextHandler(&out, nil)).Info("", "v", v)
		if err := json.NewEncoder(&out).Encode(v); err != nil {
			t.Fatal(err)
		}
	}
	for _, text := range []string{
		"config key k|option value " + secretHex + "g",
		"config key k|option value 'never printed'",
		"config key k|option type " + secretHex,
		"config key k|option value 00 " + secretHex,
		"config key k|option " + secretHex,
		"config key k|option value|" + secretHex,
		"config interface a|option key " + secretHex,
		"config general|option key 'id k " + secretHex + "'",
		"key id k type hmac-sha256 " + secretHex,
		"key id k value 00 " + secretHex + " 00",
	} {
		_, diagnostics := Parse("f", lines(text))
		if diagnostics.Err() == nil {
			t.Errorf("%q loads", text)
		}
		fmt.Fprint(&out, diagnostics)
	}
	for _, leak := range []string{"never printed", "may-never", secretHex[:12], "109 97 121", "bWF5LW5l"} {
		if strings.Contains(out.String(), leak) {
			t.Errorf("%q appears in %s", leak, &out)
		}
	}
}

func edit(c *Config, statement string) (*Config, error) {
	words, err := Words(statement)
	if err != nil || len(words) < 2 || words[0] != "interface" {
		return nil, errors.New("not an interface statement")
	}
	s, err := ParseInterface(words[1], words[2:]...)
	if err != nil {
		return nil, err
	}
	return c.WithInterface(s)
}

func TestInterfacesAtRunTime(t *testing.T) {
	original := mustParse(t, keySection+"config interface|option ifname 'wg* eth0'|option rxcost 5")
	c := original
	for range 3 {
		for _, statement := range []string{`interface "eth0" key k1 # note`, "interface eth0 update-interval 300",
			"interface eth1"} {
			var err error
			c, err = edit(c, statement)
			if err != nil {
				t.Fatal(err)
			}
		}
	}
	eth0 := resolve(t, c, "eth0")
	expect(t, []any{eth0.RxCost, eth0.UpdateInterval, len(eth0.Keys)}, []any{uint16(5), 300 * time.Second, 1})
	expect(t, len(c.interfaces), 3)

	for _, device := range []string{"eth1", "wg0"} {
		var removed bool
		c, removed = c.WithoutInterface(policy.Link{Device: device})
		expect(t, []bool{removed, covers(c, device)}, []bool{true, false})
	}
	_, removed := c.WithoutInterface(policy.Link{Device: "wg0"})
	expect(t, []bool{removed, covers(c, "wg1")}, []bool{false, true})

	c, err := c.WithNames("wg0")
	if err != nil {
		t.Fatal(err)
	}
	expect(t, resolve(t, c, "wg0").RxCost, uint16(5))
	expect(t, []any{covers(original, "eth1"), len(resolve(t, original, "eth0").Keys)}, []any{false, 0})
}

func TestFlushedInterfaceComesBackWithTheFilesKeys(t *testing.T) {
	lan := policy.Link{Device: "br-lan", Names: []string{"lan"}}
	for _, inFile := range []string{"lan", "br-lan", "br-*"} {
		for _, name := range []string{"lan", "br-lan"} {
			c, err := edit(mustParse(t, keySection+"config interface|option key k1|option ifname "+inFile),
				"interface lan rxcost 5")
			expect(t, err, nil)
			c, _ = c.WithoutInterface(lan)
			_, runs := c.Resolve(lan, false)
			expect(t, runs, false)

			c, err = c.WithNames(name)
			expect(t, err, nil)
			back, runs := c.Resolve(lan, false)
			expect(t, []any{runs, len(back.Keys), back.RxCost}, []any{true, 1, uint16(96)})
		}
	}
}

func TestOnlyWhatIsInForceOutlastsAReload(t *testing.T) {
	second := strings.ReplaceAll(keySection, "k1", "k2")
	old := mustParse(t, keySection+second+"config interface eth0|option update_interval 300")
	for _, statement := range []string{"interface eth0 key k1 rxcost 5", "interface eth0 key k2"} {
		var err error
		old, err = edit(old, statement)
		expect(t, err, nil)
	}
	c, err := mustParse(t, second+"config interface eth0|option update_interval 200").WithAddedTo(old)
	expect(t, err, nil)
	eth0 := resolve(t, c, "eth0")
	expect(t, []any{eth0.RxCost, eth0.UpdateInterval, len(eth0.Keys)}, []any{uint16(5), 200 * time.Second, 1})

	if _, err := mustParse(t, keySection).WithAddedTo(old); err == nil ||
		!strings.Contains(err.Error(), "eth0, added while running") {
		t.Errorf("without the key in use: %v", err)
	}
}

var badStatements = []string{
	`interface ""`, `interface "a rxcost 1"`, "interface a rxcost", "interface a rxcost 0",
	"interface a colour red", "interface a key absent", "interface a/b",
}

func TestBadStatements(t *testing.T) {
	for _, statement := range badStatements {
		if _, err := edit(Default(), statement); err == nil {
			t.Errorf("%q is accepted", statement)
		}
	}
}

func FuzzParseInterface(f *testing.F) {
	f.Add("interface eth0 type wired hello-interval 0.5 split-horizon no")
	for _, statement := range badStatements {
		f.Add(statement)
	}
	f.Fuzz(func(t *testing.T, statement string) {
		c, err := edit(Default(), statement)
		if err != nil {
			return
		}
		if name := c.Names()[0]; !name.Wild() {
			resolve(t, c, string(name))
		}
	})
}
