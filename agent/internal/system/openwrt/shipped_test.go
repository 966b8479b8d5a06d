package openwrt

import (
	"net/netip"
	"os"
	"regexp"
	"testing"

	"shinar/agent/internal/config"
	"shinar/agent/internal/policy"
)

const shippedConfig = "../../../../openwrt-package/shinar/files/etc/config/shinar"

func parseShipped(t *testing.T, edit func(string) string) *config.Config {
	t.Helper()
	text, err := os.ReadFile(shippedConfig)
	if err != nil {
		t.Fatal(err)
	}
	cfg, diagnostics := config.Parse(shippedConfig, edit(string(text)))
	if len(diagnostics) > 0 {
		t.Fatal(diagnostics)
	}
	return cfg
}

func TestShippedConfigIsHarmless(t *testing.T) {
	cfg := parseShipped(t, func(text string) string { return text })
	if len(cfg.Names())+len(cfg.Uplinks)+len(cfg.Monitors) > 0 || cfg.UbusBindings {
		t.Errorf("it uses %v, %v and %v; ubus_bindings: %v", cfg.Names(), cfg.Uplinks, cfg.Monitors, cfg.UbusBindings)
	}
	for _, origin := range []policy.Origin{policy.Local, policy.Kernel} {
		route := policy.Route{
			Dst: netip.MustParsePrefix("2001:db8::1/128"), Src: netip.MustParsePrefix("::/0"),
			Origin: origin, Protocol: 4,
		}
		if !cfg.Filters.Redistribute.Eval(&route).Deny {
			t.Errorf("it announces %+v", route)
		}
	}
}

func TestShippedExamplesWork(t *testing.T) {
	cfg := parseShipped(t, func(text string) string {
		return regexp.MustCompile(`(?m)^#(config|\t)#?`).ReplaceAllString(text, "$1")
	})
	mesh, meshNamed := cfg.Resolve(policy.Link{Device: "eth1", Names: []string{"mesh"}}, false)
	lan, _ := cfg.Resolve(policy.Link{Device: "br-lan", Names: []string{"lan"}}, false)
	if !meshNamed || mesh.Passive {
		t.Errorf("mesh: %+v", mesh)
	}
	if !lan.Passive || !lan.Announce || !lan.Assign {
		t.Errorf("lan: %+v", lan)
	}
	if len(cfg.Uplinks) != 1 || !cfg.Homenet.Enabled {
		t.Errorf("uplinks: %+v\nhomenet: %+v", cfg.Uplinks, cfg.Homenet)
	}
}
