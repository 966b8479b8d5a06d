package agent

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
	"shinar/agent/internal/policy"
	"shinar/agent/internal/system/openwrt"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// loadConfig reads the file, and adds the interfaces named on the command line
// and by clients. It logs the warnings as well as returning them.
func (a *agent) loadConfig() (c *config.Config, warnings []string, err error) {
	var diagnostics config.Diagnostics
	if c = config.Default(); a.options.ConfigFile != "" {
		if c, diagnostics = config.Load(a.options.ConfigFile); c == nil {
			return nil, nil, diagnostics.Err()
		}
	}
	if c, err = c.WithNames(a.options.Interfaces...); err != nil {
		return nil, nil, err
	}
	if a.config != nil {
		if c, err = c.WithAddedTo(a.config); err != nil {
			return nil, nil, err
		}
	}
	for _, d := range diagnostics {
		warnings = append(warnings, d.String())
		a.log.Warn(d.String())
	}
	return c, warnings, nil
}

// reload moves to the file's present content, or changes nothing.
func (a *agent) reload() (report.Reloaded, error) {
	if a.options.ConfigFile == "" {
		err := errors.New("nothing to reload: the daemon was started without a configuration file")
		a.log.Warn(err.Error())
		return report.Reloaded{}, err
	}
	c, warnings, err := a.loadConfig()
	if err == nil {
		err = a.prepareConfig(c)
	}
	if a.troubles.reloadError = err; err != nil {
		for line := range strings.Lines(err.Error()) {
			a.log.Error("reload failed: " + strings.TrimSpace(line))
		}
		return report.Reloaded{}, err
	}
	a.applyConfig(c)
	a.bus.Reconfigure(a.busOptions())
	a.counters.Reloads++
	a.log.Info("reloaded", "file", a.options.ConfigFile)
	return report.Reloaded{Warnings: warnings}, nil
}

// prepareConfig takes the steps that can fail, and undoes them if one does.
func (a *agent) prepareConfig(c *config.Config) error {
	if c.Port != a.config.Port {
		if err := checkPort(c.Port); err != nil {
			return err
		}
	}
	if err := a.monitors.Configure(c.Monitors); err != nil {
		return err
	}
	if err := a.kernel.Reconfigure(a.kernelConfig(c)); err != nil {
		return errors.Join(err, a.monitors.Configure(a.config.Monitors))
	}
	return nil
}

// applyConfig cannot fail. Each part compares what is with what should be, and
// so touches only what differs.
func (a *agent) applyConfig(c *config.Config) {
	old := a.config
	a.config = c
	a.log.SetDebug(c.Debug > 0)
	if id := wire.RouterID(c.RouterID); id.IsValid() {
		a.identity.routerID = id
	}
	if c.Port != old.Port || c.Group != old.Group {
		for _, i := range a.ifaces {
			a.stopBabel(i, true)
		}
	}
	a.router.SetConfig(protocol.Config{
		RouterID: a.identity.routerID, Group: c.Group, Port: c.Port,
		SmoothingHalfLife: c.SmoothingHalfLife, V4ViaV6: a.kernel.IPv4ViaIPv6(), ReflectMetric: c.ReflectKernelMetric,
		Limits: protocol.Limits{Routes: a.maxRoutes(c), SourcePrefixes: c.MaxSourcePrefixes, Neighbours: c.MaxNeighbours},
	})
	a.followLinks()
	if !c.Filters.Redistribute.Equal(old.Filters.Redistribute) || !slices.Equal(c.ImportTables, old.ImportTables) || c.LinkDetect != old.LinkDetect {
		a.originateAll()
	}
	if !c.Filters.Install.Equal(old.Filters.Install) {
		a.router.Reinstall()
	}
}

func (a *agent) kernelConfig(c *config.Config) kernel.Config {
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
		MaxSources: c.MaxSourcePrefixes, MaxEntries: a.maxEntries(c), Logger: a.log,
	}
}

func (a *agent) busOptions() openwrt.Options {
	return openwrt.Options{Port: a.config.Port, BabeldObject: a.config.UbusBindings}
}

// addInterface applies a client's interface statement. It outlasts a reload,
// since the file knows nothing of it.
func (a *agent) addInterface(name string, options []string) error {
	section, err := config.ParseInterface("interface " + name + " " + strings.Join(options, " "))
	var c *config.Config
	if err == nil {
		c, err = a.config.WithInterface(section)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", report.ErrBadOption, err)
	}
	a.applyConfig(c)
	return nil
}

// flushInterface stops Babel on a link, until a reload finds it in the file.
func (a *agent) flushInterface(name string) error {
	names := a.findLink(name).names
	if names.Device == "" {
		names = policy.Link{Device: name}
	}
	c, found := a.config.WithoutInterface(names)
	if !found {
		return report.ErrNoInterface
	}
	a.applyConfig(c)
	return nil
}
