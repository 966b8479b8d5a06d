package main

import (
	"os"
	"strings"
	"testing"
)

const sample = `package sample

import ("os"; "testing")

func TestPasses(t *testing.T) { t.Log("chatter") }
func TestFails(t *testing.T)  { t.Error("wrong answer") }
func TestSkips(t *testing.T)  { t.Log("looking"); t.Skip("needs bird: apt install bird2") }
func TestDies(t *testing.T)   { t.Log("last words"); os.Exit(2) }
`

func TestReport(t *testing.T) {
	for _, tc := range []struct {
		name, source, filter string
		fails                bool
		want                 []string
	}{
		{"skip", sample, "Passes|Skips", false, []string{
			"ok  \tsample\t", "Skipped sample.TestSkips:\n    needs bird: apt install bird2\n",
			"\n1 passed, 0 failed, 1 skipped\n",
		}},
		{"failure", sample, "Passes|Fails", true, []string{
			"wrong answer", "FAIL\tsample\t", "Failed sample.TestFails:\n    sample_test.go:6: wrong answer\n",
			"1 passed, 1 failed",
		}},
		{"crash", sample, "Dies", true, []string{"TestDies", "last words", "0 passed, 1 failed"}},
		{"broken build", sample + "var _ = absent", ".", true, []string{"undefined: absent", "[build failed]"}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			t.Chdir(t.TempDir())
			for name, text := range map[string]string{"go.mod": "module sample\n", "sample_test.go": tc.source} {
				if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
					t.Fatal(err)
				}
			}
			var out strings.Builder
			report := newReport(&out, false)
			if err := run("-run "+tc.filter+" .", report); (err != nil) != tc.fails {
				t.Errorf("run: %v, want failure: %v", err, tc.fails)
			}
			report.summarise()
			for _, want := range tc.want {
				if !strings.Contains(out.String(), want) {
					t.Errorf("no %q in:\n%s", want, &out)
				}
			}
			if strings.Contains(out.String(), "chatter") {
				t.Errorf("a passing test's log was printed:\n%s", &out)
			}
		})
	}
}
