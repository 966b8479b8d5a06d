package luci

import (
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"shinar/internal/testbed"
)

const (
	dialog     = ".modal.cbi-modal"
	saveDialog = dialog + " .cbi-button-positive"
)

// rows finds the rows of the table of one type of section.
func rows(section string) string {
	return "#cbi-shinar-" + section + " .cbi-section-table-row[data-sid]"
}

// field finds an option in the open dialog.
func field(name string) string {
	return dialog + ` [data-name="` + name + `"]`
}

func (h *home) tab(name string) {
	h.t.Helper()
	h.click(`.cbi-tabmenu [data-tab="` + name + `"] a >> visible=true >> nth=-1`)
}

func (h *home) add(section string) {
	h.t.Helper()
	h.tab(section)
	h.click("#cbi-shinar-" + section + " .cbi-button-add")
}

// edit opens the dialog of the row that shows a text.
func (h *home) edit(section, text string) {
	h.t.Helper()
	h.tab(section)
	h.click(rows(section) + `:has-text("` + text + `") .cbi-button-edit`)
}

// pick toggles values in a dropdown.
func (h *home) pick(name string, values ...string) {
	h.t.Helper()
	h.click(field(name) + " .cbi-dropdown > .open")
	for _, value := range values {
		h.click(field(name) + ` ul.dropdown > li[data-value="` + value + `"]`)
	}
	h.click(dialog + " > h4")
}

// enter types a value that a dropdown does not offer.
func (h *home) enter(name, value string) {
	h.t.Helper()
	h.click(field(name) + " .cbi-dropdown > .open")
	input := field(name) + " ul.dropdown .create-item-input"
	h.fill(input, value)
	h.do(input, "press", "Enter")
	h.click(dialog + " > h4")
}

func (h *home) set(name, text string) {
	h.t.Helper()
	h.fill(field(name)+" input:not([type=hidden])", text)
}

func (h *home) tick(name string, on bool) {
	h.t.Helper()
	h.do(field(name)+" input[type=checkbox]", "setChecked", on)
}

func (h *home) save() {
	h.t.Helper()
	h.click(saveDialog)
	h.count(dialog, 0)
}

// apply presses Save & Apply, and waits for the page that LuCI then loads.
func (h *home) apply() {
	h.t.Helper()
	h.evaluate(nil, `document.body.classList.add('stale')`)
	h.click(".cbi-page-actions .cbi-button-apply")
	h.do("body:not(.stale) .shinar h2", "waitFor")
}

// file returns the applied configuration, one option to a line.
func (h *home) file() []string {
	h.t.Helper()
	return strings.Split(h.hall.Sh("uci show shinar"), "\n")
}

// A newcomer starts from the packaged file, and makes that of docs/two-isps.md.
func TestSettingUpTwoISPs(t *testing.T) {
	h := newHome(t, "")
	doc, err := os.ReadFile("../../docs/two-isps.md")
	must(t, err)
	walkThrough := matches("(?s)```uci\n(.*?)```", string(doc))[0][1]
	h.lan.Join(h.attic, "lan").AddAddr("2001:db8:2:1::3/64")
	h.attic.DelRoute("::/0 dev wan")
	h.attic.AddRoute("::/0 from 2001:db8:2::/48 via %v dev wan", h.isp2.Iface("line").LinkLocal())
	h.pc.Sysctl("net/ipv6/conf/lan/accept_redirects", "0") // so that every packet starts at hall
	attic := h.attic.Shinar(walkThrough)
	h.login("root", "settings")

	h.add("interface")
	h.pick("ifname", "lan")
	h.do(field("type")+" select", "selectOption", "wired")
	h.tick("announce", true)
	h.save()
	h.add("uplink")
	h.pick("ifname", "wan")
	for _, target := range []string{testbed.Server6, testbed.Server4} {
		h.set("check", target)
		h.click(field("check") + " .cbi-button-add")
	}
	h.save()
	h.apply()
	h.count(".shinar-notice", 0)
	h.hall.Put("/tmp/shinar", "config general\n"+walkThrough)
	if diff := cmp.Diff(h.hall.Sh("uci -c /tmp show shinar | sort"), h.hall.Sh("uci show shinar | sort")); diff != "" {
		t.Errorf("the file (-walk-through +form):\n%s", diff)
	}

	h.attic.WaitRoute(testbed.Server6, pc1, "lan")
	h.hall.WaitRoute(testbed.Server6, pc2, "lan")
	h.pc.WaitPath(pc1, testbed.Server6, "pc hall isp1 internet")
	h.pc.WaitPath(pc2, testbed.Server6, "pc hall attic isp2 internet")

	// A generated key works, and applying it costs no packet and no restart.
	pid := h.hall.Sh("pidof shinar")
	probe := h.pc.Probe(pc2, testbed.Server6)
	h.add("key")
	h.set("id", "home")
	h.click(field("value") + ` button:text("Generate")`)
	var secret string
	h.call(&secret, field("value")+" input", "inputValue")
	if !regexp.MustCompile(`^[0-9a-f]{64}$`).MatchString(secret) {
		t.Fatalf("generated the key %q, want 32 octets in hexadecimal", secret)
	}
	h.save()
	h.edit("interface", "lan")
	h.pick("key", "home")
	h.tab("advanced")
	h.tick("accept_bad_signatures", true)
	h.save()
	h.apply()
	h.hall.WaitSh("shinar interfaces --json | grep -q home")
	h.see(".shinar-notice", "remarks", "accept_bad_signatures")
	probe.WantNoLoss()
	if now := h.hall.Sh("pidof shinar"); now != pid {
		t.Errorf("applying changed the daemon from process %s to %s", pid, now)
	}
	attic.Stop()
	h.hall.WaitRoute(testbed.Server6, pc2, "")
	h.attic.Shinar(walkThrough + "config interface\noption key k\nconfig key k\noption value " + secret + "\n")
	h.attic.WaitRoute(testbed.Server6, pc1, "lan")
	h.hall.WaitRoute(testbed.Server6, pc2, "lan")

	// A filter takes a route away, and one dragged above it brings the route back.
	for _, action := range []string{"deny", "metric 7"} {
		h.add("filter")
		h.do(field("type")+" select", "selectOption", "in")
		h.set("src_ip", "2001:db8:2::/48")
		h.enter("action", action)
		h.save()
	}
	h.apply()
	h.hall.WaitRoute(testbed.Server6, pc2, "")
	h.tab("filter")
	h.drag(rows("filter")+`:has-text("metric 7") .drag-handle`, rows("filter")+" >> nth=0")
	h.apply()
	h.hall.WaitRoute(testbed.Server6, pc2, "lan")
}

func (h *home) drag(from, above string) {
	h.t.Helper()
	h.do("", "dragAndDrop", from, above, object{"targetPosition": object{"x": 20, "y": 3}, "steps": 5})
}

// oddConfig is in the manner of babeld's files, and has markup wherever it can.
const oddConfig = `
config interface 'defaults'
	option unicast 'yes'
	option rxcost '0x60'
	option key '<b>k</b>'

config interface 'mesh'
	option type 'Wired'
	option split_horizon 'on'
	option channel '3'
	option _owner 'ansible'

config interface
	option ifname 'wg* <img/src=x>x to-garage'
	option unicast 'off'
	option ignore 'yes'

config interface
	option ifname '<i>'

config key
	option id '<b>k</b>'
	option value '000102030405060708090a0b0c0d0e0f'

config uplink 'wan6'
	option check '2001:db8:f::1 2001:db8:f::2'

config filter
	option type 'redistribute proto 4'
	option ip 'default'
	option action 'le 64 metric 5'
	option note '<b>'

config filter
	option type 'in'
	option if '<b>'
	option proto 'static'

config general
	option import_table 'main'
	option link_detect 'no'
	option diversity 'true'
`

func TestSettingsChangeOnlyWhatTheUserDoes(t *testing.T) {
	h := newHome(t, oddConfig)
	before := h.file()
	h.login("root", "settings")
	h.see(".shinar-notice", "channel has no effect")

	t.Log("saving every dialog as it is changes nothing")
	for _, section := range []string{"interface", "uplink", "filter", "key"} {
		h.tab(section)
		for i := range h.texts(rows(section)) {
			h.click(rows(section) + " >> nth=" + strconv.Itoa(i) + " >> .cbi-button-edit")
			h.count(dialog, 1)
			h.wantNoMarkup()
			h.save()
		}
	}
	h.click(".cbi-page-actions .cbi-button-save")
	h.count(".spinning", 0)
	var changes object
	h.evaluate(&changes, "L.uci.changes()")
	if len(changes) > 0 {
		t.Errorf("saving changed %v", changes)
	}

	t.Log("a bad value is stopped")
	h.edit("interface", "mesh")
	h.tab("advanced")
	h.set("hello_interval", "700")
	h.click(saveDialog)
	h.count(field("hello_interval")+` .cbi-input-invalid[data-tooltip*="0.01 to 655.35"]`, 1)
	h.set("hello_interval", "2")

	t.Log("an inherited flag shows, and can be overridden")
	h.count(field("unicast")+" input:checked", 1)
	h.tick("unicast", false)
	h.save()

	h.add("uplink")
	h.pick("ifname", "wan6")
	h.click(saveDialog)
	h.count(field("ifname")+` .cbi-input-invalid[data-tooltip*="Another entry"]`, 1)
	h.click(dialog + ` button:text("Dismiss")`)

	t.Log("a key in use cannot go, and takes its interfaces along to a new name")
	h.tab("key")
	h.click(rows("key") + " .cbi-button-remove")
	h.see(".modal", "An interface uses this key")
	h.click(`.modal button:text("Dismiss")`)
	h.edit("key", "<b>k</b>")
	h.set("id", "k2")
	h.save()
	h.apply()

	want := strings.NewReplacer(
		"shinar.defaults.key='<b>k</b>'", "shinar.defaults.key='k2'",
		".id='<b>k</b>'", ".id='k2'",
		"_owner='ansible'", "_owner='ansible'\nshinar.mesh.hello_interval='2'\nshinar.mesh.unicast='false'",
	).Replace(strings.Join(before, "\n"))
	if diff := cmp.Diff(strings.Split(want, "\n"), h.file()); diff != "" {
		t.Errorf("the file (-want +got):\n%s", diff)
	}
	h.hall.Sh("shinar check")
}

// wantNoMarkup fails if any of the tags in the tests' names has become an element.
func (h *home) wantNoMarkup() {
	h.t.Helper()
	var found []string
	h.evaluate(&found, `[...document.querySelectorAll('b, i:not(.shinar-quality i), img[src=x]')]
		.map(e => e.parentNode.outerHTML)`)
	if len(found) > 0 {
		h.t.Errorf("text became markup: %q", found)
	}
}
