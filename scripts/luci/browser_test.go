package luci

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"shinar/internal/testbed"
)

// A browser is one page of Chromium, running in a node. Its selectors are
// Playwright's, and its actions wait until their element is ready.
type browser struct {
	t        *testing.T
	requests *json.Encoder
	replies  *json.Decoder
}

type object = map[string]any

// needChromium returns the browser's path, or skips the test.
func needChromium(t *testing.T) string {
	t.Helper()
	if _, err := os.Stat("node_modules/playwright-core"); err != nil {
		testbed.Missing(t, "needs Playwright: npm ci --prefix scripts/luci")
	}
	return testbed.Need(t, "chromium")
}

func newBrowser(t *testing.T, node *testbed.Node) *browser {
	t.Helper()
	cmd := exec.Command(testbed.Need(t, "node"), "browser.js", needChromium(t))
	stdin, err := cmd.StdinPipe()
	must(t, err)
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	driver := node.StartCmd(cmd)
	b := &browser{t, json.NewEncoder(stdin), json.NewDecoder(stdout)}
	t.Cleanup(func() {
		if t.Failed() && driver.Running() {
			t.Logf("the page:\n%s", b.text("body"))
			b.screenshot("failed-" + t.Name())
		}
		stdin.Close()
		driver.Wait()
	})
	return b
}

// call runs a method of the page, or of the elements that the selector finds.
func (b *browser) call(result any, selector, method string, args ...any) {
	b.t.Helper()
	must(b.t, b.requests.Encode(object{"selector": selector, "method": method, "args": args}))
	reply := struct {
		Result any
		Error  string
		Thrown []string
	}{Result: result}
	must(b.t, b.replies.Decode(&reply))
	for _, thrown := range reply.Thrown {
		b.t.Errorf("the page threw %s", thrown)
	}
	if reply.Error != "" {
		b.t.Fatalf("%s %s: %s", method, selector, reply.Error)
	}
}

func (b *browser) do(selector, method string, args ...any) {
	b.t.Helper()
	b.call(nil, selector, method, args...)
}

func (b *browser) click(selector string) {
	b.t.Helper()
	b.do(selector, "click")
}

// fill replaces the text of an input, and ends on a key as typing would.
func (b *browser) fill(selector, text string) {
	b.t.Helper()
	b.do(selector, "fill", text)
	b.do(selector, "press", "End")
}

func (b *browser) evaluate(result any, expression string) {
	b.t.Helper()
	b.call(result, "", "evaluate", expression)
}

// texts returns what each element shows, with its white space collapsed.
func (b *browser) texts(selector string) (texts []string) {
	b.t.Helper()
	b.call(&texts, selector+" >> visible=true", "allInnerTexts")
	for i, text := range texts {
		texts[i] = strings.Join(strings.Fields(text), " ")
	}
	return texts
}

func (b *browser) text(selector string) string {
	b.t.Helper()
	return strings.Join(b.texts(selector), "\n")
}

// see waits until one of the elements shows all of the parts.
func (b *browser) see(selector string, parts ...string) {
	b.t.Helper()
	testbed.Eventually(b.t, testbed.Patience, func() error {
		texts := b.texts(selector)
		for _, text := range texts {
			if !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) }) {
				return nil
			}
		}
		return fmt.Errorf("%s shows %q, want %q", selector, texts, parts)
	})
}

// count waits until so many of the elements are visible.
func (b *browser) count(selector string, want int) {
	b.t.Helper()
	testbed.Eventually(b.t, testbed.Patience, func() error {
		if texts := b.texts(selector); len(texts) != want {
			return fmt.Errorf("%s shows %q, want %d of them", selector, texts, want)
		}
		return nil
	})
}

// screenshot saves the page, if the -screenshots flag says where.
func (b *browser) screenshot(name string) {
	b.t.Helper()
	if *screenshots != "" {
		b.evaluate(nil, "scrollTo(0, 0)")
		path := filepath.Join(*screenshots, name+".png")
		b.do("", "screenshot", object{"path": path, "fullPage": true, "animations": "disabled"})
	}
}
