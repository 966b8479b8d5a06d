// Package luci tests luci-app-shinar. Some tests read the app's files and run
// anywhere; the others drive its pages in Chromium, inside the LuCI of
// OPENWRT_ROOT.
package luci

import (
	"encoding/json"
	"flag"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"shinar/internal/testbed"
)

const (
	appDir    = "../../openwrt-package/luci-app-shinar"
	resources = "htdocs/luci-static/resources"
	menuFile  = "root/usr/share/luci/menu.d/luci-app-shinar.json"
	aclFile   = "root/usr/share/rpcd/acl.d/luci-app-shinar.json"
)

var (
	update      = flag.Bool("update", false, "rewrite the translation template")
	screenshots = flag.String("screenshots", "", "save pictures of the pages in this `directory`")
)

func TestMain(m *testing.M) { testbed.Main(m.Run) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func readApp(t *testing.T, file string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(appDir, file))
	must(t, err)
	return string(text)
}

// appFiles lists the files under a directory of the app.
func appFiles(t *testing.T, dir string) (files []string) {
	t.Helper()
	must(t, fs.WalkDir(os.DirFS(appDir), dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files = append(files, path)
		}
		return err
	}))
	return files
}

type menuEntry struct {
	Title   string
	Action  struct{ Path string }
	Depends struct{ ACL []string }
}

type aclGroup struct {
	Description string
	Read, Write struct{ Ubus, UCI, File map[string][]string }
}

func readJSON[T any](t *testing.T, file string) (entries map[string]T) {
	t.Helper()
	must(t, json.Unmarshal([]byte(readApp(t, file)), &entries))
	return entries
}

func matches(pattern, text string) [][]string {
	return regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1)
}

// sourceOf joins a module with all of the app's that it requires.
func sourceOf(t *testing.T, module string) string {
	t.Helper()
	source := readApp(t, resources+"/"+strings.ReplaceAll(module, ".", "/")+".js")
	for _, m := range matches(`(?m)^'require (shinar\.[\w.]+)`, source) {
		source += sourceOf(t, m[1])
	}
	return source
}

// rights are such as "ubus shinar status" and "uci shinar write".
type rights map[string]bool

func (r rights) grant(scope string, objects map[string][]string) {
	for object, functions := range objects {
		for _, function := range functions {
			r[scope+" "+object+" "+function] = true
		}
	}
}

// needs finds the rights that a view's calls take, beyond those of luci-base.
func needs(t *testing.T, source string) rights {
	t.Helper()
	r := rights{}
	declared := matches(`(\w+)(?::| =) rpc\.declare\(\{ object: '(\w+)', method: '(\w+)'`, source)
	if len(declared) != strings.Count(source, "rpc.declare") {
		t.Error("an rpc.declare does not start with a name, an object and a method")
	}
	for _, m := range declared {
		if matches(`(api\.|\s)`+m[1]+`\(`, source) != nil {
			r["ubus "+m[2]+" "+m[3]] = true
		}
	}
	for _, m := range matches(`exec\('(\S+)', \[ '(\w+)' \]\)`, source) {
		r["file "+m[1]+" "+m[2]+" exec"] = true
	}
	if strings.Contains(source, "'require uci'") {
		r.grant("uci", map[string][]string{"shinar": {"read", "write"}})
	}
	return r
}

func TestACLGrantsWhatEachViewCalls(t *testing.T) {
	groups := readJSON[aclGroup](t, aclFile)
	unused := maps.Clone(groups)
	for _, entry := range readJSON[menuEntry](t, menuFile) {
		if entry.Action.Path == "" {
			continue
		}
		granted := rights{}
		for _, name := range entry.Depends.ACL {
			group := groups[name]
			for _, level := range []struct{ Ubus, UCI, File map[string][]string }{group.Read, group.Write} {
				granted.grant("ubus", level.Ubus)
				granted.grant("uci", level.UCI)
				granted.grant("file", level.File)
			}
			delete(unused, name)
		}
		if diff := cmp.Diff(needs(t, sourceOf(t, "view/"+entry.Action.Path)), granted); diff != "" {
			t.Errorf("%s (-called +granted):\n%s", entry.Action.Path, diff)
		}
	}
	if len(unused) > 0 {
		t.Errorf("no view needs the groups %v", slices.Sorted(maps.Keys(unused)))
	}
}

// To read the configuration, or what a command says of it, is to read the keys.
func TestReadersGetNeitherTheFileNorReload(t *testing.T) {
	for name, group := range readJSON[aclGroup](t, aclFile) {
		read := group.Read
		delete(read.Ubus, "shinar")
		if len(read.UCI)+len(read.File)+len(read.Ubus) > 0 {
			t.Errorf("%s grants readers %+v", name, read)
		}
	}
	if strings.Contains(readApp(t, aclFile), `"reload"`) {
		t.Error("the ACL grants reload, which procd does when settings are applied")
	}
}

func TestTranslationTemplateIsCurrent(t *testing.T) {
	const template = "po/templates/shinar.pot"
	places := map[string][]string{}
	for _, file := range appFiles(t, resources) {
		source := readApp(t, file)
		found := matches(`\b_\('([^'"\\]+)'\)`, source)
		if len(found) != len(matches(`\b_\(`, source)) {
			t.Errorf("%s: a call of _() is not on one plain string", file)
		}
		for _, m := range found {
			places[m[1]] = append(places[m[1]], file)
		}
	}
	for _, entry := range readJSON[menuEntry](t, menuFile) {
		places[entry.Title] = append(places[entry.Title], menuFile)
	}
	for _, group := range readJSON[aclGroup](t, aclFile) {
		places[group.Description] = append(places[group.Description], aclFile)
	}

	want := "msgid \"\"\nmsgstr \"Content-Type: text/plain; charset=UTF-8\"\n"
	for _, text := range slices.Sorted(maps.Keys(places)) {
		want += "\n#: " + strings.Join(slices.Compact(places[text]), "\n#: ") + "\nmsgid \"" + text + "\"\nmsgstr \"\"\n"
	}
	if *update {
		must(t, os.WriteFile(filepath.Join(appDir, template), []byte(want), 0o644))
	}
	if diff := cmp.Diff(want, readApp(t, template)); diff != "" {
		t.Errorf("run go test ./scripts/luci -run Template -update (-sources +template):\n%s", diff)
	}
}
