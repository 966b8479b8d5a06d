package config

import (
	"fmt"
	"slices"
	"strings"

	"shinar/agent/internal/policy"
	"shinar/uci"
)

// This file notes what babeld would read otherwise. docs/migration.md has the list.

func (l *loader) differs(line int, format string, args ...any) {
	l.differences = l.note(l.differences, Diagnostic{Line: line, Warning: true}, format, args...)
}

// compareOption looks at an option that has just been set.
func (l *loader) compareOption(name string, v uci.Value) {
	switch {
	case name == "export_table":
		l.compareTable(name, l.ExportTable, v.Line)
	case name == "ipv6_subtrees" && l.IPv6Subtrees != On && l.isBabeldSyntax(v.Line):
		l.differs(v.Line, "ipv6_subtrees: source-specific routes are still installed, where babeld would leave them out")
	case isMonitorOption(name):
		l.monitorLines = append(l.monitorLines, v.Line)
	}
}

func isMonitorOption(name string) bool {
	return strings.HasPrefix(name, "local_")
}

// compareTable warns of a number that babeld cuts to the 8 bits of rtm_table.
func (l *loader) compareTable(name string, table uint32, line int) {
	if table <= 255 {
		return
	}
	cut := fmt.Sprint("table ", table%256)
	if table%256 == 0 {
		cut = "the main table"
	}
	l.differs(line, "%s: routes go to table %d, but babeld keeps 8 bits of the number, and would use %s; check your ip rules",
		name, table, cut)
}

// compareWithBabeld looks at the whole configuration.
func (l *loader) compareWithBabeld() {
	if len(l.Monitors) > 1 {
		l.differs(slices.Max(l.monitorLines),
			"every local_port and local_path is served, where babeld would serve this one alone")
	}
	for _, s := range l.interfaces {
		l.comparePattern(s.names[0], s.line)
	}
	for _, f := range l.filters {
		l.comparePattern(f.Link, f.line)
		if f.chain == "install" {
			l.compareInstall(f)
		}
	}
}

func (l *loader) compareInstall(f filterDraft) {
	l.compareTable("table", f.Table, f.line)
	if (f.Link != "" || f.RouterID != [8]byte{}) && l.isBabeldSyntax(f.line) {
		l.differs(f.line, "the filter judges every route, where babeld would let one that replaces another keep the old verdict")
	}
}

// compareSections looks at a UCI file that was babeld's.
func (l *loader) compareSections(file *uci.File) {
	for _, s := range file.Sections {
		if s.Type == "interface" && namesItsLink(s) && s.Name != "default" && !isIgnored(s) {
			l.differs(s.Line, "the section is for the link %s, where babeld would take it for the defaults of all; "+
				"add option ifname, or drop the section's name", quote(s.Name))
		}
	}
}

func (l *loader) comparePattern(p policy.Pattern, line int) {
	if p.Wild() && l.isBabeldSyntax(line) {
		l.differs(line, "%s is a pattern, where babeld would look for a link of that very name", quote(string(p)))
	}
}
