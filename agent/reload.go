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

func (o *Options) sources() config.Sources {
	s := config.Sources{AsBabeld: o.AsBabeld, Files: o.MoreConfigFiles}
	if o.ConfigFile != "" {
		s.Files = append([]string{o.ConfigFile}, s.Files...)
	}
	for _, flag := range o.BabeldFlags {
		if flag != "" {
			s.Flags = append(s.Flags, config.Flag{Letter: flag[0], Value: flag[1:]})
		}
	}
	return s
}

// readConfig reads the flags and the files, and adds the interfaces that are named
// on the command line.
func (a *agent) readConfig() (c *config.Config, warnings config.Diagnostics, err error) {
	c, diagnostics := a.options.sources().Load()
	if c == nil {
		return nil, nil, diagnostics.Err()
	}
	c, err = c.WithNames(a.options.Interfaces...)
	return c, diagnostics, err
}

// rereadConfig is readConfig for a daemon that runs, whose clients' changes stay in force.
func (a *agent) rereadConfig() (c *config.Config, warnings config.Diagnostics, err error) {
	c, warnings, err = a.readConfig()
	if err != nil {
		return nil, nil, err
	}
	if a.options.AsBabeld {
		c = c.WithStateFile(a.config.StateFile) // the one that we have claimed
	}
	c, err = c.WithAddedTo(a.config)
	return c, warnings, err
}

func (a *agent) logWarnings(warnings config.Diagnostics) (lines []string) {
	for _, w := range warnings {
		lines = append(lines, w.String())
		a.log.Warn(w.String())
	}
	return lines
}

// reload moves to the file's present content, or changes nothing.
func (a *agent) reload() (report.Reloaded, error) {
	if err := a.checkReloadable(); err != nil {
		a.log.Warn(err.Error())
		return report.Reloaded{}, err
	}
	c, warnings, err := a.rereadConfig()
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
	doc := report.Reloaded{Warnings: a.logWarnings(warnings)}
	a.applyConfig(c)
	a.bus.Reconfigure(a.busOptions())
	a.process.Reloads++
	a.log.Info("reloaded", "file", a.options.ConfigFile)
	return doc, nil
}

func (a *agent) checkReloadable() error {
	switch {
	case a.options.ConfigFile == "":
		return errors.New("nothing to reload: the daemon was started without a configuration file")
	case a.config.Pipe != "":
		return fmt.Errorf("nothing to reload: %s was a pipe, which cannot be read again", a.config.Pipe)
	}
	return nil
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
	section, err := config.ParseInterface(name, options...)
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

// Amend applies any other statement of a client. It too outlasts a reload.
func (d daemon) Amend(keyword string, args []string) error {
	return d.call(func() error {
		c, err := d.a.config.WithStatement(keyword, args)
		if err != nil {
			return fmt.Errorf("%w: %w", report.ErrBadOption, err)
		}
		d.a.applyConfig(c)
		return nil
	})
}

func (d daemon) OpenLog(path string) error { return d.a.log.OpenFile(path) }
func (d daemon) ReopenLog() error          { return d.a.log.Reopen() }
