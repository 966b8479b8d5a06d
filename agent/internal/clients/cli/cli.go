// Package cli is shinar's command line.
package cli

import (
	"bufio"
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"

	"shinar/agent/internal/clients/control"
)

// Exit statuses.
const (
	exitOK      = 0
	exitFailure = 1
	exitUsage   = 2
)

// Program is what the command line needs from the process around it.
type Program struct {
	Version        string
	Stdout, Stderr io.Writer
	RunDaemon      func(RunOptions) error
}

// RunOptions are the daemon's share of the command line.
type RunOptions struct {
	ConfigFile string
	Socket     string
	Interfaces []string
	Version    string
	Syslog     bool

	MoreConfigFiles []string
	AsBabeld        bool
	BabeldFlags     []string
}

// invocation is one command, with its flags read.
type invocation struct {
	Program
	out  *bufio.Writer // remembers its first error, so only Flush is checked
	args []string

	configFiles []string
	daemon      control.Client
	json        bool
	syslog      bool
	paths       bool
}

// usageError is a fault in the command line itself.
type usageError struct{ error }

func usagef(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// errReported is a failure that has been written out already.
var errReported = errors.New("failed")

// Main runs a command line, less the program's name, and returns the exit
// status.
func (p Program) Main(args []string) int {
	inv := &invocation{Program: p, out: bufio.NewWriter(p.Stdout)}
	cmd, err := inv.parse(args)
	switch {
	case err == nil && cmd == nil:
		writeHelp(p.Stderr, nil)
		return exitUsage
	case err == nil:
		err = cmd.run(inv)
	}
	if errors.Is(err, flag.ErrHelp) {
		writeHelp(inv.out, cmd)
		err = nil
	}
	err = cmp.Or(err, inv.out.Flush())

	switch {
	case err == nil:
		return exitOK
	case errors.As(err, &usageError{}):
		topic := ""
		if cmd != nil {
			topic = cmd.name + " "
		}
		inv.complain(fmt.Sprintf("shinar: %v (see 'shinar %s--help')", err, topic))
		return exitUsage
	case !errors.Is(err, errReported):
		for line := range strings.SplitSeq(err.Error(), "\n") {
			inv.complain("shinar: " + line)
		}
	}
	return exitFailure
}

func (inv *invocation) complain(line string) {
	fmt.Fprintln(inv.Stderr, printable(line))
}

// parse returns the command, or nil if there is none. Flags may stand anywhere
// before "--", even before the command.
func (inv *invocation) parse(args []string) (*command, error) {
	if len(args) > 0 && args[0] == "babeld" { // its flags are not ours
		inv.args = args[1:]
		return findCommand("babeld"), nil
	}
	flags := flag.NewFlagSet("", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.Func(configOption.name, "", func(path string) error {
		inv.configFiles = append(inv.configFiles, path)
		return nil
	})
	flags.BoolVar(&inv.paths, pathsOption.name, false, "")
	flags.StringVar(&inv.daemon.Path, socketOption.name, control.DefaultPath, "")
	flags.BoolVar(&inv.json, jsonOption.name, false, "")
	flags.BoolVar(&inv.syslog, syslogOption.name, false, "")
	var help, version bool
	flags.BoolVar(&help, "h", false, "")
	flags.BoolVar(&help, "help", false, "")
	flags.BoolVar(&version, "version", false, "")

	words, err := parseInterspersed(flags, args)
	if len(words) > 0 && words[0] == "help" {
		help, words = true, words[1:]
	}
	if version {
		return findCommand("version"), err
	}
	var cmd *command
	if len(words) > 0 {
		cmd, inv.args = findCommand(words[0]), words[1:]
		if cmd == nil {
			return nil, unknownCommand(words[0])
		}
	}
	if habit := babeldHabit(cmd, args); habit != nil {
		return cmd, habit
	}
	switch {
	case help:
		return cmd, flag.ErrHelp
	case err != nil || cmd == nil:
		return cmd, err
	case cmd.name == "babeld":
		return cmd, usagef("options go after the word babeld")
	case cmd.operands == "" && len(inv.args) > 0 && cmd.takes(configOption.name):
		return cmd, usagef("to name a file, write -c %s", inv.args[0])
	case cmd.operands == "" && len(inv.args) > 0:
		return cmd, usagef("%s takes no arguments, but got %q", cmd.name, inv.args[0])
	}
	flags.Visit(func(f *flag.Flag) {
		if !cmd.takes(f.Name) {
			err = usagef("%s has no option %s", cmd.name, dashed(f.Name))
		}
	})
	switch {
	case err != nil:
	case slices.Contains(inv.configFiles, ""):
		err = usagef("option -c needs a path")
	case inv.daemon.Path == "":
		err = usagef("option -s needs a path")
	}
	return cmd, err
}

func parseInterspersed(flags *flag.FlagSet, args []string) (words []string, err error) {
	for {
		if err := flags.Parse(args); err != nil {
			if name, ok := strings.CutPrefix(err.Error(), "flag provided but not defined: -"); ok {
				hint := didYouMean(dashed(name), []string{"--help", "--json", "--paths", "--syslog", "--version"})
				return words, usagef("there is no option %s%s", dashed(name), hint)
			}
			if name, ok := strings.CutPrefix(err.Error(), "flag needs an argument: -"); ok {
				return words, usagef("option %s needs a path", dashed(name))
			}
			return words, usageError{err}
		}
		rest := flags.Args()
		if used := len(args) - len(rest); len(rest) == 0 || used > 0 && args[used-1] == "--" {
			return append(words, rest...), nil
		}
		words, args = append(words, rest[0]), rest[1:]
	}
}

// destinationFrom reads the operands [DESTINATION] [from SOURCE].
func destinationFrom(args []string) (destination, source string, err error) {
	if len(args) > 0 && args[0] != "from" {
		destination, args = args[0], args[1:]
	}
	switch {
	case len(args) == 0:
		return destination, "", nil
	case args[0] != "from":
		return "", "", usagef("expected 'from' before %q", args[0])
	case len(args) != 2 || args[1] == "":
		return "", "", usagef("expected one source after 'from'")
	}
	return destination, args[1], nil
}
