package cli

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"shinar/agent/internal/clients/control"
	"shinar/agent/internal/config"
	"shinar/agent/internal/system/asbabeld"
)

func (inv *invocation) run() error {
	if isLink(inv.daemon.Path) {
		return splitHorizonHabit(inv.daemon.Path)
	}
	files := inv.configFiles
	if files == nil && exists(config.DefaultPath) {
		files = []string{config.DefaultPath}
	}
	switch {
	case files != nil || len(inv.args) > 0:
	case !strings.ContainsAny(inv.daemon.Path, "/."):
		return splitHorizonHabit(inv.daemon.Path)
	default:
		return usagef("there is no %s: name a file with -c, or some interfaces", config.DefaultPath)
	}
	return inv.RunDaemon(inv.runOptions(files, inv.args))
}

func (inv *invocation) runOptions(files, interfaces []string) RunOptions {
	options := RunOptions{Socket: inv.daemon.Path, Interfaces: interfaces, Version: inv.Version, Syslog: inv.syslog}
	if len(files) > 0 {
		options.ConfigFile, options.MoreConfigFiles = files[0], files[1:]
	}
	return options
}

func (inv *invocation) babeld() error {
	if slices.Equal(inv.args, []string{"--help"}) {
		return flag.ErrHelp
	}
	line, err := asbabeld.Parse(inv.args)
	switch {
	case err != nil:
		return fmt.Errorf("%w (see 'shinar babeld --help')", err) // babeld's status is 1 for this too
	case line.Version:
		inv.complain("shinar-" + inv.Version) // where babeld prints its own
		return nil
	case slices.Contains(line.Files, ""):
		return errors.New("option -c needs a path")
	case line.Files == nil && exists(config.BabeldConf):
		line.Files = []string{config.BabeldConf}
	}
	options := inv.runOptions(line.Files, line.Interfaces)
	options.Socket, options.AsBabeld, options.BabeldFlags = control.DefaultPath, true, line.Flags
	return inv.RunDaemon(options)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

func (inv *invocation) check() error {
	files := inv.configFiles
	if files == nil {
		files = []string{config.DefaultPath}
	}
	cfg, diagnostics := config.Load(files...)
	if cfg != nil {
		diagnostics = append(diagnostics, cfg.Differences...)
	}
	for _, d := range diagnostics {
		inv.complain(d.String())
	}
	switch {
	case cfg == nil:
		return errReported
	case inv.paths:
		inv.listPaths(cfg)
	case len(files) == 1:
		fmt.Fprintln(inv.out, printable(files[0]), "is usable.")
	default:
		fmt.Fprintln(inv.out, printable(strings.Join(files, ", ")), "are usable together.")
	}
	return nil
}

// listPaths names folders and not files, since an editor, a daemon or a socket's
// owner puts a new file in the place of the old, which a jail would go on seeing.
func (inv *invocation) listPaths(cfg *config.Config) {
	for _, dir := range cfg.IncludeDirs {
		fmt.Fprintln(inv.out, "read", printable(dir))
	}
	written := []string{cfg.StateFile}
	for _, m := range cfg.Monitors {
		written = append(written, m.Path)
	}
	for _, path := range written {
		if path != "" {
			fmt.Fprintln(inv.out, "write", printable(filepath.Dir(path)))
		}
	}
}

func (inv *invocation) reload() error {
	doc, err := inv.daemon.Reload()
	if err != nil {
		return err
	}
	if inv.json {
		return inv.writeJSON(doc)
	}
	for _, warning := range doc.Warnings {
		inv.complain(warning)
	}
	fmt.Fprintln(inv.out, "Reloaded.")
	return nil
}

func (inv *invocation) version() error {
	fmt.Fprintln(inv.out, "shinar", inv.Version)
	return nil
}
