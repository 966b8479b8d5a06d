// Demo runs shinar on a throw-away network, sends real packets through it and
// prints where they go. It exits with status 1 if one goes wrong.
package main

import (
	"fmt"
	"io"
	"os"
	"slices"

	"shinar/internal/testbed"
)

// A scenario is one network and what happens on it.
type scenario struct {
	name, summary string
	play          func(*stage)
}

var scenarios = []scenario{
	{"homenet", "hosts get their addresses from two ISPs, and carry on when one dies (the default)", homenet},
	{"providers", "the paper's two ISPs on two routers, in IPv6 and IPv4, and a link that fails", twoProviders},
	{"mesh", "the paper's testbed: a dozen routers, two tunnels and two IPv6 prefixes", mesh},
	{"vpn", "a default route through a tunnel that does not enter itself", vpn},
	{"mptcp", "one Multipath TCP download over two uplinks", multipathTCP},
	{"anycast", "each customer reaches its own instance of one address", anycast},
	{"stub", "a stub network behind a source-specific router", stub},
}

func main() {
	testbed.Main(func() int { return run(os.Args[1:], os.Stdout, os.Stderr) })
}

func run(names []string, stdout, stderr io.Writer) int {
	chosen, err := choose(names)
	if err != nil {
		fmt.Fprintf(stderr, "demo: %v\nusage: make demo [NAME=all|NAME]\n\n", err)
		for _, s := range scenarios {
			fmt.Fprintf(stderr, "  %-10s %s\n", s.name, s.summary)
		}
		return 2
	}
	for _, s := range chosen {
		if err := testbed.Run(stderr, func(t testbed.T) { s.perform(t, stdout) }); err != nil {
			fmt.Fprintf(stderr, "demo %s: %v\n", s.name, err)
			return 1
		}
	}
	return 0
}

func choose(names []string) (chosen []scenario, err error) {
	switch {
	case len(names) == 0:
		return scenarios[:1], nil
	case slices.Contains(names, "all"):
		return scenarios, nil
	}
	for _, name := range names {
		i := slices.IndexFunc(scenarios, func(s scenario) bool { return s.name == name })
		if i < 0 {
			return nil, fmt.Errorf("no scenario is named %q", name)
		}
		chosen = append(chosen, scenarios[i])
	}
	return chosen, nil
}
