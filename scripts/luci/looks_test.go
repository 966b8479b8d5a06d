package luci

import (
	"testing"

	"shinar/internal/testbed"
)

// fitsEveryScreen shows the page wide and at a phone's width, light and dark,
// and fails if anything of the app's sticks out.
func (h *home) fitsEveryScreen(name string) {
	h.t.Helper()
	for _, screen := range []struct {
		name          string
		width, height int
	}{{"phone", 375, 700}, {"wide", 1000, 640}} {
		h.do("", "setViewportSize", object{"width": screen.width, "height": screen.height})
		for _, scheme := range []string{"dark", "light"} {
			h.do("", "emulateMedia", object{"colorScheme": scheme})
			h.screenshot(name + "-" + screen.name + "-" + scheme)
		}
		var wide []string
		h.evaluate(&wide, `[...document.querySelectorAll('.shinar *, .modal *')]
			.filter(e => e.getBoundingClientRect().right > innerWidth).map(e => e.cloneNode().outerHTML)`)
		if len(wide) > 0 {
			h.t.Errorf("%s, %s: wider than the screen: %q", name, screen.name, wide)
		}
	}
}

func TestPagesFitEveryScreen(t *testing.T) {
	h := workingHome(t, "root", "")
	h.explain(testbed.Server6, pc2)
	h.see(explanation, "to-attic")
	h.see(routeRows, "2001:db8:2:3::/64")
	h.fitsEveryScreen("status")

	h.open("settings")
	h.fitsEveryScreen("interfaces")
	h.tab("filter")
	h.fitsEveryScreen("filters")
	h.edit("uplink", "wan6")
	h.count(dialog, 1)
	h.fitsEveryScreen("uplink")
	h.save()
	h.add("key")
	h.set("id", "home")
	h.click(field("value") + ` button:text("Generate")`)
	h.fitsEveryScreen("key")
}
