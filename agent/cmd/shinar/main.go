// Command shinar is a source-specific Babel router, and the tool that inspects
// it. See docs/commands.md.
package main

import (
	"errors"
	"os"

	"shinar/agent/internal/cli"
)

// version is set by the linker: -ldflags "-X main.version=1.0.0".
var version = "dev"

func main() {
	os.Exit(cli.Program{
		Version:   version,
		Stdout:    os.Stdout,
		Stderr:    os.Stderr,
		RunDaemon: func(cli.RunOptions) error { return errors.New("this build has no daemon") },
	}.Main(os.Args[1:]))
}
