package agent

import (
	"errors"
	"fmt"
	"strings"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
	"shinar/agent/internal/policy"
	"shinar/agent/internal/routing/transport"
)

// loadConfig reads the file, and adds the interfaces named on the command line
// and by clients. It logs the warnings as well as returning them.
func (a *agent) loadConfig() (c *config.Config, warnings []string, err error) {
	var diagnostics config.Diagnostics
	c = config.Default()
	if a.options.ConfigFile != "" {
		c, diagnostics = config.Load(a.options.ConfigFile)
		if c == nil {
			return nil, nil, diagnostics.Err()
		}
	}
	c, err = c.WithNames(a.options.Interfaces...)
	if err != nil {
		return nil, nil, err
	}
	if a.config != nil {
		c, err = c.WithAddedTo(a.config)
		if err != nil {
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
	a.process.ReloadError = err
	if err != nil {
		for line := range strings.Lines(err.Error()) {
			a.log.Error("reload failed: " + strings.TrimSpace(line))
		}
		return report.Reloaded{}, err
	}
	a.applyConfig(c)
	a.bus.Reconfigure(a.busOptions())
	a.process.Reloads++
	a.log.Info("reloaded", "file", a.options.ConfigFile)
	return report.Reloaded{Warnings: warnings}, nil
}

// prepareConfig takes the steps that can fail, and undoes them if one does.
func (a *agent) prepareConfig(c *config.Config) error {
	if c.Port != a.config.Port {
		if err := transport.CheckPort(c.Port); err != nil {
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
	names := a.links.Find(name).Names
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
