// Command shinar is a source-specific Babel router, and the tool that inspects
// it. See docs/commands.md.
package main

import (
	"os"
	"path/filepath"

	"shinar/agent"
	"shinar/agent/internal/clients/cli"
)

// version is set by the linker: -ldflags "-X main.version=1.0.0".
var version = "dev"

func main() {
	args := os.Args[1:]
	if filepath.Base(os.Args[0]) == "babeld" {
		args = append([]string{"babeld"}, args...)
	}
	os.Exit(cli.Program{
		Version:   version,
		Stdout:    os.Stdout,
		Stderr:    os.Stderr,
		RunDaemon: func(o cli.RunOptions) error { return agent.Run(agent.Options(o)) },
	}.Main(args))
}
