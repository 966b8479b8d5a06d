package cli

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"shinar/agent/internal/clients/control"
	"shinar/agent/internal/config"
)

type option struct {
	name, value, help string
}

var (
	configOption = &option{"c", "FILE", "the configuration, in UCI or babeld.conf (default " + config.DefaultPath + ")"}
	socketOption = &option{"s", "SOCKET", "the control socket (default " + control.DefaultPath + ")"}
	jsonOption   = &option{"json", "", "print JSON"}
	syslogOption = &option{"syslog", "", "log to /dev/log, with priorities, and not to stderr"}
	pathsOption  = &option{"paths", "", "list the folders that a jail must let the daemon read or write"}

	queryOptions = []*option{socketOption, jsonOption}
)

type command struct {
	name     string
	options  []*option
	operands string
	summary  string
	details  string
	run      func(*invocation) error
}

var commands = []command{
	{
		name: "run", options: []*option{configOption, socketOption, syslogOption}, operands: "[INTERFACE...]",
		summary: "run the router, in the foreground",
		details: `Babel runs on the interfaces in the file and on those named here; name some,
and no file is needed. SIGHUP reloads the file. SIGTERM retracts this router's
routes, takes out of the kernel all that it put there, and exits. SIGUSR2 exits
and leaves them in place, for the next process to take over.`,
		run: (*invocation).run,
	},
	{
		name: "check", options: []*option{configOption, pathsOption},
		summary: "find every error in a configuration",
		details: `Errors and warnings go to stderr, as FILE:LINE: cause. The exit status is 0 if
the file is usable. Several -c files are read in order, as one configuration.
This needs neither root nor a running daemon.`,
		run: (*invocation).check,
	},
	{
		name: "reload", options: queryOptions,
		summary: "apply the edited configuration, without a restart",
		details: `Only what changed is touched. A file with errors changes nothing: they are
printed, and the exit status is 1.`,
		run: (*invocation).reload,
	},
	{
		name: "status", options: queryOptions,
		summary: "show the router, its ways out, and what needs attention",
		details: `Start here when something does not work: the output ends with each known
trouble, its cause and the next step.`,
		run: (*invocation).status,
	},
	{
		name: "interfaces", options: queryOptions,
		summary: "list the configured interfaces",
		run:     (*invocation).interfaces,
	},
	{
		name: "neighbours", options: queryOptions,
		summary: "list the routers that this one hears",
		details: `REACH is the last 16 Hellos as bits in hex, ffff when none was lost. RXCOST is
how well we hear the neighbour, TXCOST how well it hears us, and COST what is
added to the metric of its routes. inf is a dead link.`,
		run: (*invocation).neighbours,
	},
	{
		name: "routes", options: queryOptions, operands: "[DESTINATION] [from SOURCE]",
		summary: "list the routes, learnt and local",
		details: `A prefix selects the routes inside it, and an address those that cover it.

Examples:
  shinar routes default                 the default routes of both families
  shinar routes 2001:db8::/32           routes to parts of this prefix
  shinar routes 192.0.2.7               routes that cover this address
  shinar routes from 2001:db8:a::/48    routes for sources in this prefix`,
		run: (*invocation).routes,
	},
	{
		name: "explain", options: queryOptions, operands: "DESTINATION [from SOURCE]",
		summary: "say where a packet goes, and why",
		details: `The longest destination prefix wins, and the longest source breaks the tie. The
answer has the winning route, why each other one lost, and what the kernel
itself would do. Without a source, the packet is one that this router sends.

Example:
  shinar explain 2001:db8:ffff::1 from 2001:db8:a::10`,
		run: (*invocation).explain,
	},
	{
		name: "homenet", options: queryOptions,
		summary: "show the house's routers, its prefixes, and each link's /64s",
		details: `Every router shows the whole house. Hosts make no new connection from a prefix
that is deprecated. 'shinar status' says what to do for a link that has no /64.`,
		run: (*invocation).homenet,
	},
	{
		name: "monitor", options: queryOptions, operands: "[TOPIC...]",
		summary: "print changes as they happen",
		details: `The topics are interfaces, neighbours, routes, sources, uplinks, deprecations
and homenet; the default is all of them. With --json, each change is one line.`,
		run: (*invocation).monitor,
	},
	{
		name: "metrics", options: []*option{socketOption},
		summary: "print figures in Prometheus's text format",
		run:     (*invocation).metrics,
	},
	{
		name: "babeld", operands: "[OPTION...] [INTERFACE...]",
		summary: "run the router with babeld's command line, files and signals",
		details: `A link called babeld does the same. SIGHUP, SIGINT and SIGTERM stop the router,
SIGUSR1 prints its tables, and SIGUSR2 opens the log again.

  -c FILE       a configuration (default ` + config.BabeldConf + `); may be repeated
  -C STATEMENT  a line of one, read before the files
  -D            go to the background once routing has started
  -L FILE       the log (with -D, default ` + config.BabeldLog + `)
  -I FILE       the pid file (default /var/run/babeld.pid), or '' for none
  -S FILE       the state file (default /var/lib/babel-state)
  -g, -G WHERE  a monitoring port or socket, read-only or read-write
  -h, -H TIME   seconds between Hellos, on wireless and on other links
  -t, -T TABLE  the table to install routes in, and one to redistribute from
  -k METRIC     kernel-priority            -M TIME   smoothing-half-life
  -m ADDRESS    protocol-group             -p PORT   protocol-port
  -d LEVEL      debug                      -l        link-detect
  -r            random-id                  -s        no split horizon
  -w            take links for wireless    -V        print the version`,
		run: (*invocation).babeld,
	},
	{
		name:    "version",
		summary: "print the version",
		run:     (*invocation).version,
	},
}

// british lets the American spelling stand for ours.
func british(word string) string {
	if word == "neighbors" {
		return "neighbours"
	}
	return word
}

func findCommand(name string) *command {
	for i := range commands {
		if commands[i].name == british(name) {
			return &commands[i]
		}
	}
	return nil
}

func (c *command) takes(name string) bool {
	return slices.ContainsFunc(c.options, func(o *option) bool { return o.name == name })
}

func dashed(name string) string {
	if len(name) == 1 {
		return "-" + name
	}
	return "--" + name
}

func (o *option) synopsis() string {
	return strings.TrimSpace(dashed(o.name) + " " + o.value)
}

func (c *command) synopsis() string {
	text := "shinar " + c.name
	for _, o := range c.options {
		text += " [" + o.synopsis() + "]"
	}
	return strings.TrimSpace(text + " " + c.operands)
}

// writeHelp describes a command, or the program if c is nil.
func writeHelp(w io.Writer, c *command) {
	if c == nil {
		fmt.Fprint(w, "shinar is a Babel router that routes by source as well as destination.\n\n",
			"Usage: shinar COMMAND [OPTION...] [ARGUMENT...]\n\nCommands:\n")
		for _, c := range commands {
			fmt.Fprintf(w, "  %-12s%s\n", c.name, c.summary)
		}
		fmt.Fprint(w, "\n'shinar COMMAND --help' says more.\n")
		return
	}
	fmt.Fprintf(w, "Usage: %s\n\n%s%s.\n", c.synopsis(), strings.ToUpper(c.summary[:1]), c.summary[1:])
	if c.details != "" {
		fmt.Fprintf(w, "\n%s\n", c.details)
	}
	if len(c.options) > 0 {
		fmt.Fprint(w, "\nOptions:\n")
	}
	for _, o := range c.options {
		fmt.Fprintf(w, "  %-12s%s\n", o.synopsis(), o.help)
	}
}
