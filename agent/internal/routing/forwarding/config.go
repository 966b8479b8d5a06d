package forwarding

import (
	"slices"

	"golang.org/x/sys/unix"

	"shinar/agent/internal/config"
	"shinar/kernel"
)

// KernelConfig says where the configuration wants routes and rules.
func KernelConfig(c *config.Config, maxEntries int, log kernel.Logger) kernel.Config {
	subtrees := kernel.SubtreesAuto
	switch c.IPv6Subtrees {
	case config.On:
		subtrees = kernel.SubtreesOn
	case config.Off:
		subtrees = kernel.SubtreesOff
	}
	return kernel.Config{
		IPv6Subtrees: subtrees, FirstRulePriority: c.FirstRulePriority, FirstTable: c.FirstTableNumber,
		ExportTable: c.ExportTable, ImportTables: c.ImportTables, Metric: c.KernelPriority, SkipSetup: c.SkipKernelSetup,
		MaxSources: c.MaxSourcePrefixes, MaxEntries: maxEntries, Logger: log, Tables: Tables(c),
	}
}

// Tables returns those that the configuration names for our routes. In any other, a
// route with our protocol is some program's copy.
func Tables(c *config.Config) []uint32 {
	tables := []uint32{c.ExportTable}
	for _, rule := range c.Filters.Install {
		tables = append(tables, rule.Table)
	}
	slices.Sort(tables)
	return slices.DeleteFunc(slices.Compact(tables), func(table uint32) bool { return table == 0 || table == unix.RT_TABLE_MAIN })
}
