// Package e2e tests the real shinar binary on real network namespaces.
package e2e

import (
	"flag"
	"testing"

	"shinar/internal/testbed"
)

func TestMain(m *testing.M) {
	// These tests mostly wait, so more of them fit at once than there are
	// processors. The command line, parsed later, still has the last word.
	if err := flag.Set("test.parallel", "8"); err != nil {
		panic(err)
	}
	testbed.Main(m.Run)
}
