package views

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"shinar/agent/internal/config"
	"shinar/agent/internal/routing/links"
	"shinar/agent/internal/routing/transport"
	"shinar/kernel"
	"shinar/protocol"
)

// newView looks at a router with these links, of which netifd calls br-lan "lan".
func newView(t *testing.T, text string, devices ...string) *View {
	c, diagnostics := config.Parse("shinar", text)
	if err := diagnostics.Err(); err != nil {
		t.Fatal(err)
	}
	v := &View{
		Now: func() time.Duration { return time.Minute }, Config: func() *config.Config { return c },
		Router: protocol.New(protocol.Config{}, rand.NewPCG(1, 2)), Links: new(links.Table),
	}
	v.Transport = transport.New(v.Router, nil, v.Now, nil)
	linkLocal := []kernel.Address{{Prefix: netip.MustParsePrefix("fe80::1/64")}}
	var found []kernel.Link
	for i, name := range devices {
		found = append(found, kernel.Link{Index: i + 1, Name: name, Up: true, Carrier: true, Addresses: linkLocal})
	}
	v.Links.Update(0, found, map[string]string{"lan": "br-lan"}, c)
	return v
}

func TestInterfacesAreListedByTheNamesThatTheUserWrote(t *testing.T) {
	for _, tt := range []struct {
		ifname string
		want   []string // name, configured name and state
	}{
		{"mesh0", []string{"mesh0  up"}},
		{"mesh*", []string{"mesh0 mesh* up", "mesh1 mesh* up"}},
		{"lan", []string{"br-lan lan up"}},
		{"mesh9", []string{"mesh9  absent"}},
		{"tun*", nil},
	} {
		var got []string
		for _, i := range newView(t, "config interface\n option ifname "+tt.ifname+"\n", "mesh1", "br-lan", "mesh0").Interfaces() {
			got = append(got, fmt.Sprintf("%s %s %s", i.Name, i.Configured, i.State))
		}
		if !slices.Equal(got, tt.want) {
			t.Errorf("%s: %q, want %q", tt.ifname, got, tt.want)
		}
	}
}

func TestAFilterThatNamesNoLinkNeedsAttentionOnce(t *testing.T) {
	for name, want := range map[string]int{"mesh0": 0, "lan": 0, "tun*": 0, "mseh0": 1} {
		filter := "config filter\n option type in\n option if " + name + "\n option action deny\n"
		got := newView(t, "config interface mesh0\n"+filter+filter, "mesh0", "br-lan").unresolvedFilters()
		if len(got) != want {
			t.Errorf("%s: %v", name, got)
		}
	}
}
