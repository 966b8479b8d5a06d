package config_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"shinar/agent/internal/config"
	"shinar/internal/testbed"
)

// These tests hold the settings form of luci-app-shinar to this package.

type formOption struct {
	config.Option
	Title, Help string
}

// formCase is a value typed into the form, beside others in its section.
type formCase struct {
	Section string            `json:"section"`
	Name    string            `json:"name"`
	Value   string            `json:"value"`
	Others  map[string]string `json:"others"`
}

// askForm returns the form's options, and its objection to each case, if any.
func askForm(t *testing.T, cases ...formCase) (options []formOption, objections []string) {
	t.Helper()
	input, err := json.Marshal(append([]formCase{}, cases...))
	if err != nil {
		t.Fatal(err)
	}
	var stderr bytes.Buffer
	cmd := exec.Command(testbed.Need(t, "node"), "../../../scripts/luci/form.js")
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), &stderr
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v\n%s", err, &stderr)
	}
	var reply struct {
		Options    []formOption
		Objections []string
	}
	if err := json.Unmarshal(output, &reply); err != nil {
		t.Fatal(err)
	}
	return reply.Options, reply.Objections
}

// offered lists the options that belong in the form.
func offered() []config.Option {
	return slices.DeleteFunc(config.Schema(), func(o config.Option) bool { return o.Legacy || o.Kind == config.KindUnused })
}

func TestFormHasTheSchemasOptions(t *testing.T) {
	want, got := map[string]config.Option{}, map[string]config.Option{}
	for _, o := range offered() {
		want[o.Section+"."+o.Name] = o
	}
	options, _ := askForm(t)
	for _, o := range options {
		got[o.Section+"."+o.Name] = o.Option
		if o.Title == "" || o.Help == "" {
			t.Errorf("%s.%s lacks a title or a line of help", o.Section, o.Name)
		}
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("shinar/settings/options.js differs from the schema (-schema +form):\n%s", diff)
	}
}

// samples are good and bad values. They leave out the spellings that the daemon
// takes only for babeld's sake, such as 0x60, which the form does not offer.
func samples(o config.Option) []string {
	number := func(n float64) string { return strconv.FormatFloat(n, 'f', -1, 64) }
	switch o.Kind {
	case config.KindInteger, config.KindSeconds, config.KindMilliseconds:
		return []string{number(o.Min), number(o.Max), number(o.Min - 0.001), number(o.Min - 1), number(o.Max + 1),
			"1.5", ".5", "1.", ".", "1e1", "4s", "1,5", "1.2.3", "main", "static"}
	case config.KindAddress, config.KindPrefix:
		return strings.Fields(`2001:db8::1 2001:DB8:0:0:0:0:0:1 2001:db8::/48 2001:db8::1/48 ::/0 :: ::1 fe80::1 ff02::1:6
			1:2:3:4:5:6:7:: 1:2:3:4:5:6:7 1:2:3:4:5:6:7:8:: 1::2::3 :::1 :1 12345::1 2001:db8::/129 2001:db8::/048 fe80::1%eth0
			64:ff9b::192.0.2.1 192.0.2.1:: ::ffff:192.0.2.1 ::ffff:127.0.0.1 192.0.2.1 192.0.2.0/24 0.0.0.0/0 0.0.0.0 127.0.0.1
			169.254.1.1 224.0.0.1 255.255.255.255 192.0.2 192.0.2.256 192.0.02.1 192.0.2.0/33 192.0.2.0/ 192.0.2.0/255.255.255.0
			example.org /`)
	case config.KindInterface:
		return strings.Fields(`lan br-lan eth0.2 wg* eth? eth[0-3] eth[^0] eth[ eth[] eth[0-] a/b a,b é <b> a\`)
	case config.KindRouterID:
		return strings.Fields(`02:11:22:ff:fe:33:44:55 2-11-22-33-44-55 00:00:00:00:00:00 00:00:00:00:00:00:00:00
			ff:ff:ff:ff:ff:ff ff:ff:ff:ff:ff:ff:ff:ff 1:2:3:4:5:6:7 1:2:3:4:5:6:7:100 192.0.2.1`)
	case config.KindPath:
		return []string{"/tmp/x", "/" + strings.Repeat("x", 106), "/" + strings.Repeat("x", 107), "/" + strings.Repeat("é", 54)}
	case config.KindHex:
		return []string{"00aB", "0", "0g", "00 11", "0x00", strings.Repeat("00", 64), strings.Repeat("00", 65)}
	}
	if o.Name == "action" {
		return []string{"allow", "deny", "drop", "metric", "metric 128", "metric 65536", "table main", "table 0", "constructor 1",
			"src-prefix 2001:db8::/48 metric 1", "src-prefix x", "pref-src 192.0.2.1", "pref-src 192.0.2.0/24",
			"src-prefix 2001:db8::/48 pref-src 192.0.2.1"}
	}
	return nil
}

// mutants are addresses with a few characters changed, to try the form's parser.
func mutants(seeds []string, count int) (all []string) {
	const alphabet = "0129aF::./"
	random := rand.New(rand.NewPCG(1, 2))
	for range count {
		text := seeds[random.IntN(len(seeds))]
		for range 1 + random.IntN(3) {
			at := random.IntN(len(text))
			text = text[:at] + string(alphabet[random.IntN(len(alphabet))]) + text[min(at+random.IntN(3), len(text)):]
		}
		all = append(all, text)
	}
	return all
}

// file writes a case as a section that lacks nothing.
func (c formCase) file() string {
	values := map[string]map[string]string{
		"general":   {},
		"interface": {"ifname": "lan"},
		"uplink":    {"ifname": "wan"},
		"homenet":   {},
		"filter":    {"type": "in"},
		"key":       {"id": "k", "value": "00"},
	}[c.Section]
	maps.Copy(values, c.Others)
	values[c.Name] = c.Value
	text := "config " + c.Section + "\n"
	for name, value := range values {
		text += fmt.Sprintf("option %s '%s'\n", name, value)
	}
	return text
}

func TestFormTakesTheValuesThatTheDaemonTakes(t *testing.T) {
	long := strings.Repeat("00", 33)
	cases := []formCase{
		{"key", "value", long, map[string]string{"type": "blake2s128"}},
		{"key", "type", "blake2s128", map[string]string{"value": long}},
		{"key", "type", "blake2s128", map[string]string{"value": long[2:]}},
		{"filter", "ip", "::/0", map[string]string{"src_ip": "192.0.2.0/24"}},
		{"filter", "src_ip", "::/0", map[string]string{"ip": "2001:db8::/32"}},
		{"filter", "src_ip", "::/0", map[string]string{"action": "pref-src 192.0.2.1"}},
		{"filter", "action", "src-prefix 192.0.2.0/24", map[string]string{"ip": "::/0"}},
	}
	for _, o := range offered() {
		for _, value := range samples(o) {
			cases = append(cases, formCase{Section: o.Section, Name: o.Name, Value: value})
		}
	}
	for _, value := range mutants(samples(config.Option{Kind: config.KindPrefix}), 5000) {
		cases = append(cases, formCase{Section: "filter", Name: "ip", Value: value},
			formCase{Section: "uplink", Name: "check", Value: value})
	}
	_, objections := askForm(t, cases...)
	for i, c := range cases {
		_, diagnostics := config.Parse("form", c.file())
		if err := diagnostics.Err(); (err == nil) != (objections[i] == "") {
			t.Errorf("%+v:\n\tthe daemon says %v\n\tthe form says %q", c, err, objections[i])
		}
	}
}
