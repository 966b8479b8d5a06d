package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"shinar/agent/internal/config"
)

func (inv *invocation) run() error {
	file := inv.configFile
	if file == "" {
		if _, err := os.Stat(config.DefaultPath); !errors.Is(err, fs.ErrNotExist) {
			file = config.DefaultPath
		} else if len(inv.args) == 0 {
			return usagef("there is no %s: name a file with -c, or some interfaces", config.DefaultPath)
		}
	}
	return inv.RunDaemon(RunOptions{
		ConfigFile: file,
		Socket:     inv.daemon.Path,
		Interfaces: inv.args,
		Version:    inv.Version,
		Syslog:     inv.syslog,
	})
}

func (inv *invocation) check() error {
	file := cmp.Or(inv.configFile, config.DefaultPath)
	cfg, diagnostics := config.Load(file)
	for _, d := range diagnostics {
		inv.complain(d.String())
	}
	if cfg == nil {
		return errReported
	}
	fmt.Fprintln(inv.out, printable(file), "is usable.")
	return nil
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
