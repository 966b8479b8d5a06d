package memory

import (
	"math"
	"os"
	"path/filepath"
	"testing"
)

func TestGroupLimit(t *testing.T) {
	root := t.TempDir()
	for name, text := range map[string]string{
		"a/memory.max":                   "2000\n",
		"a/b/memory.max":                 "max\n",
		"a/c/memory.max":                 "1000\n",
		"memory/d/memory.limit_in_bytes": "3000\n",
	} {
		name = filepath.Join(root, name)
		if err := os.MkdirAll(filepath.Dir(name), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(name, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	for groups, want := range map[string]uint64{
		"0::/a/b\n":                      2000,
		"0::/a/c\n":                      1000,
		"5:cpu:/a\n4:memory:/d\n0::/\n":  3000,
		"0::/absent\n":                   math.MaxUint64,
		"0::relative\n0::/../x\ndamaged": math.MaxUint64,
		"":                               math.MaxUint64,
	} {
		if got := groupLimit(root, groups); got != want {
			t.Errorf("%q: got %d, want %d", groups, got, want)
		}
	}
}
