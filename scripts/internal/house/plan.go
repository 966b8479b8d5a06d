package house

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"shinar/internal/testbed"
	"shinar/scripts/internal/slaac"
)

// A Plan is what `shinar homenet --json` prints.
type Plan struct {
	ID        string
	Routers   []struct{ ID, Name, Software string }
	Delegated []struct {
		Prefix      netip.Prefix
		Kind, State string
		DNS         []netip.Addr
	}
	Links []struct {
		Kind     string
		Ends     []struct{ Router, Interface string }
		Prefixes []struct{ Prefix netip.Prefix }
		Without  []netip.Prefix
	}
	Limits []struct {
		Name               string
		Used, Max, Refused int
	}
	Traffic struct {
		Sent            int `json:"packets_sent"`
		Received        int `json:"packets_received"`
		Malformed       int `json:"packets_malformed"`
		Unauthenticated int `json:"packets_unauthenticated"`
	}
}

// Plan asks the router's daemon for the house.
func (r *Router) Plan() (plan Plan) {
	r.t.Helper()
	r.Daemon.JSON(&plan, "homenet")
	return plan
}

// State returns that of a delegated prefix, or "" if the house lacks it.
func (p Plan) State(prefix string) string {
	for _, d := range p.Delegated {
		if d.Prefix.String() == prefix {
			return d.State
		}
	}
	return ""
}

// Subnets returns the prefixes of an interface's global addresses, in order.
func Subnets(i *testbed.Iface) (subnets []netip.Prefix, err error) {
	addresses, err := slaac.Addresses(i)
	for _, a := range addresses {
		subnets = append(subnets, a.Prefix.Masked())
	}
	slices.SortFunc(subnets, netip.Prefix.Compare)
	return slices.Compact(subnets), err
}

// CheckNumbered returns an error unless the kernels show each link with one /64
// from each of the prefixes and no other, the same at all its ends and on no other link.
func CheckNumbered(links []*testbed.Link, from ...string) error {
	taken := make(map[netip.Prefix]bool)
	for _, link := range links {
		first := link.Ends()[0]
		subnets, err := Subnets(first)
		for _, delegated := range from {
			if len(subnets) != len(from) || !slices.ContainsFunc(subnets, netip.MustParsePrefix(delegated).Overlaps) {
				return errors.Join(err, fmt.Errorf("%s of %s has %v, want one from each of %v", first, first.Node, subnets, from))
			}
		}
		for _, subnet := range subnets {
			if taken[subnet] || subnet.Bits() != 64 {
				return fmt.Errorf("%s has %v, which is on another link too, or no /64", first.Node, subnet)
			}
			taken[subnet] = true
		}
		for _, end := range link.Ends()[1:] {
			if err := checkSubnets(end, subnets); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkSubnets overlooks deprecated addresses in other subnets, as a host keeps those for hours.
func checkSubnets(i *testbed.Iface, want []netip.Prefix) error {
	addresses, err := slaac.Addresses(i)
	missing := slices.Clone(want)
	for _, a := range addresses {
		missing = slices.DeleteFunc(missing, a.Prefix.Overlaps)
		if a.Preferred > 0 && !slices.Contains(want, a.Prefix.Masked()) {
			return fmt.Errorf("%s has %v, but its link has %v", i.Node, a.Prefix, want)
		}
	}
	if len(missing) > 0 {
		return errors.Join(err, fmt.Errorf("%s has no address in %v", i.Node, missing))
	}
	return nil
}

// Links returns the mesh and the LANs.
func (h *House) Links() []*testbed.Link {
	return []*testbed.Link{h.Mesh, h.A.LAN, h.B.LAN, h.Inner.LAN}
}

// WaitNumbered waits until CheckNumbered is content with all links.
func (h *House) WaitNumbered(from ...string) {
	h.Inner.t.Helper()
	testbed.Eventually(h.Inner.t, testbed.Patience, func() error { return CheckNumbered(h.Links(), from...) })
}
