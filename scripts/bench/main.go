// Bench runs shinar, babeld and BIRD through the same workloads on the same
// networks, several times each, and prints medians and ratios.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"shinar/internal/testbed"
)

var allKinds = []testbed.Kind{testbed.Shinar, testbed.Babeld, testbed.Bird}

type options struct {
	benchmarks []benchmark
	kinds      []testbed.Kind
	runs       int
	routes     int
	seed       uint64
	settle     time.Duration
	load, save string
	chart      string
	page       string
	verbose    bool
}

func main() {
	testbed.Main(func() int {
		o, err := parseOptions(os.Args[1:], os.Stderr)
		if errors.Is(err, flag.ErrHelp) {
			return 0
		}
		if err == nil {
			err = o.run(os.Stdout, os.Stderr)
		}
		if err != nil {
			fmt.Fprintln(os.Stderr, "bench:", err)
			return 1
		}
		return 0
	})
}

func parseOptions(args []string, stderr io.Writer) (o options, err error) {
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.SetOutput(stderr)
	daemons := flags.String("daemons", "shinar,babeld,bird", "the `daemons` to run")
	flags.IntVar(&o.runs, "runs", 3, "runs of each benchmark for each daemon")
	flags.IntVar(&o.routes, "routes", 100_000, "the size of a large table")
	flags.Uint64Var(&o.seed, "seed", 1, "the seed of the first run's radio channel; each further run takes the next")
	flags.DurationVar(&o.settle, "settle", 10*time.Second, "how long a converged network rests before it is measured")
	flags.StringVar(&o.load, "load", "", "start from the results in this `file`; only the benchmarks named are run")
	flags.StringVar(&o.save, "save", "", "write the results to this `file`, as JSON")
	flags.StringVar(&o.chart, "chart", "", "draw the results in this `file`, as SVG")
	flags.StringVar(&o.page, "publish", "", "put the results in the tables of this Markdown `file`, and redraw the chart beside it")
	flags.BoolVar(&o.verbose, "v", false, "show each run's figures, and the logs of a run that fails")
	flags.Usage = func() {
		fmt.Fprint(stderr, "usage: make bench ARGS='[FLAGS] [BENCHMARK...]'\n\n")
		for _, b := range benchmarks {
			fmt.Fprintf(stderr, "  %-11s %s\n", b.name, b.summary)
		}
		fmt.Fprint(stderr, "\nTESTBED_SHINAR, TESTBED_BABELD and TESTBED_BIRD choose the programs.\n\n")
		flags.PrintDefaults()
	}
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	if o.runs < 1 || o.routes < 50 {
		return o, errors.New("-runs must be at least 1, and -routes at least 50")
	}
	for name := range strings.SplitSeq(*daemons, ",") {
		if !slices.Contains(allKinds, testbed.Kind(name)) {
			return o, fmt.Errorf("daemon %q is not one of %v", name, allKinds)
		}
		o.kinds = append(o.kinds, testbed.Kind(name))
	}
	for _, name := range flags.Args() {
		i := slices.IndexFunc(benchmarks, func(b benchmark) bool { return b.name == name })
		if i < 0 {
			return o, fmt.Errorf("no benchmark is named %q; -help lists them, and flags go first", name)
		}
		o.benchmarks = append(o.benchmarks, benchmarks[i])
	}
	if o.benchmarks == nil && o.load == "" {
		o.benchmarks = benchmarks
	}
	return o, nil
}

// run returns an error if a run of shinar failed. A peer's failure is a result.
func (o options) run(stdout, stderr io.Writer) error {
	res, err := loadResults(o.load)
	if err != nil {
		return err
	}
	if len(o.benchmarks) > 0 {
		o.kinds, err = res.findDaemons(o.kinds, stderr)
		if err != nil {
			return err
		}
	}
	var failures error
	for _, b := range o.benchmarks {
		fmt.Fprintf(stderr, "%s: %s\n", b.name, b.summary)
		failures = errors.Join(failures, o.measure(b, res, stderr))
		if err := res.save(o.save); err != nil {
			return err
		}
	}
	res.print(stdout)
	if o.chart != "" {
		failures = errors.Join(failures, os.WriteFile(o.chart, res.chart(), 0o644))
	}
	if o.page != "" {
		failures = errors.Join(failures, res.publish(o.page))
	}
	return failures
}
