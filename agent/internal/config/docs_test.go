package config

import (
	"os"
	"strings"
	"testing"
)

func manual(t *testing.T, pages ...string) string {
	t.Helper()
	var text []byte
	for _, page := range pages {
		data, err := os.ReadFile("../../../docs/" + page + ".md")
		if err != nil {
			t.Fatal(err)
		}
		text = append(text, data...)
	}
	return string(text)
}

// cells splits a table row of three columns, and drops its backquotes.
func cells(line string) []string {
	parts := strings.Split(strings.ReplaceAll(line, "`", ""), "|")
	if len(parts) != 5 {
		return nil
	}
	return []string{strings.TrimSpace(parts[1]), strings.TrimSpace(parts[2]), strings.TrimSpace(parts[3])}
}

func TestManualListsEveryOptionWithItsDefault(t *testing.T) {
	documented := make(map[string]string)
	section, inTable := "", false
	for line := range strings.Lines(manual(t, "configuration", "filters")) {
		if heading, ok := strings.CutPrefix(line, "## "); ok {
			section = strings.TrimSpace(heading)
		}
		switch row := cells(line); {
		case row == nil:
			inTable = false
		case row[0] == "Option":
			inTable = true
		case inTable && row[0] != "---":
			documented[section+"."+row[0]] = row[1]
		}
	}
	want := make(map[string]string)
	for _, o := range Schema() {
		if o.Kind != KindUnused && !o.Legacy && o.Name != "ignore" {
			want[o.Section+"."+o.Name] = o.Default
		}
	}
	expect(t, documented, want)
}

func TestMigrationTableTellsWhichOptionsWork(t *testing.T) {
	works := make(map[string]bool)
	_, table, _ := strings.Cut(manual(t, "migration"), "| Section | Options | In shinar |\n|---|---|---|\n")
	for line := range strings.Lines(table) {
		row := cells(line)
		for name := range strings.SplitSeq(row[1], ", ") {
			works[row[0]+"."+name] = strings.HasPrefix(row[2], "Work")
		}
	}
	want := make(map[string]bool)
	for _, o := range Schema() {
		name := o.Section + "." + o.Name
		if _, listed := works[name]; listed || o.Kind == KindUnused || o.Legacy {
			want[name] = o.Kind != KindUnused
		}
	}
	expect(t, works, want)
}

// The manual promises these: all of babeld 1.14's and of its OpenWrt package's that it does not mark.
func TestBabeldsOptionsWork(t *testing.T) {
	for section, all := range map[string]string{
		"general": `protocol_group protocol_port router_id random_id link_detect smoothing_half_life shutdown_delay_ms
			state_file debug kernel_priority reflect_kernel_metric export_table import_table ipv6_subtrees
			first_rule_priority first_table_number skip_kernel_setup
			local_port local_port_readwrite local_path local_path_readwrite ubus_bindings`,
		"interface": `ignore ifname type link_quality split_horizon rxcost hello_interval update_interval unicast
			rfc6126_compatible v4_via_v6 probe_mtu enable_timestamps rtt_decay rtt_min rtt_max max_rtt_penalty
			key accept_bad_signatures`,
		"key":    "id type value",
		"filter": "ignore type ip eq le ge src_ip src_eq src_le src_ge neigh id proto local if action",
	} {
		for name := range strings.FieldsSeq(all) {
			if o := find(optionsOf(section), name); o == nil || o.Kind == KindUnused {
				t.Errorf("%s.%s does not work", section, name)
			}
		}
	}
}

func TestManualExamplesLoadWithoutWarning(t *testing.T) {
	for _, page := range []string{"configuration", "filters"} {
		blocks := strings.Split(strings.ReplaceAll(manual(t, page), "```conf\n", "```uci\n"), "```uci\n")[1:]
		if len(blocks) == 0 {
			t.Errorf("%s has no example", page)
		}
		for _, block := range blocks {
			example, _, _ := strings.Cut(block, "```")
			if _, diagnostics := Parse(page, example); len(diagnostics) > 0 {
				t.Errorf("%v in\n%s", diagnostics, example)
			}
		}
	}
}
