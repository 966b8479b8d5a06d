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
