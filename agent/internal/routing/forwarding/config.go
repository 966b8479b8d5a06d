package forwarding

import (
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
		MaxSources: c.MaxSourcePrefixes, MaxEntries: maxEntries, Logger: log,
	}
}
