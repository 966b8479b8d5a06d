package cli

import (
	"testing"

	"shinar/agent/internal/clients/views"
	"shinar/kernel"
)

func TestStatusSaysHowTheKernelForwards(t *testing.T) {
	type family = kernel.FamilyStatus
	for want, status := range map[string]kernel.Status{
		"IPv6 by subtrees, IPv4 by rules":                    {IPv6: family{Subtrees: true}},
		"IPv6 by rules with copied next hops, IPv4 by rules": {IPv6: family{CopiesZones: true}},
		"IPv6 without source routes, IPv4 by rules":          {IPv6: family{NoSources: true}},
		"IPv6 by rules, IPv4 without source routes":          {IPv4: family{NoSources: true}},
	} {
		if got := forwardingText(views.Forwarding(status)); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
