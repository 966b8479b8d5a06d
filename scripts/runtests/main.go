// Command runtests runs `go test` once for each argument, prints what `go test`
// would, and ends by saying which tests were skipped or failed, and why.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"strings"
)

func main() {
	verbose := flag.Bool("v", false, "print the output of tests that pass, too")
	noSkips := flag.Bool("no-skips", false, "fail if a test is skipped")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "usage: runtests [-v] [-no-skips] -- 'GO TEST ARGUMENTS'...")
		flag.PrintDefaults()
	}
	flag.Parse()

	report := newReport(os.Stdout, *verbose)
	var err error
	for _, suite := range flag.Args() {
		err = errors.Join(err, run(suite, report))
	}
	report.summarise()
	if *noSkips && len(report.skipped) > 0 {
		err = errors.Join(err, errors.New("these tests may not be skipped"))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(suite string, report *report) error {
	cmd := exec.Command("go", append(strings.Fields("test "+suite), "-json")...)
	cmd.Stderr = os.Stderr
	events, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	if err := errors.Join(report.read(events), cmd.Wait()); err != nil {
		return fmt.Errorf("go test %s: %w", suite, err)
	}
	return nil
}
