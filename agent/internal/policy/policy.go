// Package policy decides which routes are accepted, announced, redistributed
// and installed.
//
// A chain is an ordered list of rules, and the first rule whose selector
// matches a route decides its fate. Selectors, actions and default outcomes
// are babeld's. Evaluation does no I/O and allocates nothing.
package policy

import (
	"net/netip"
	"slices"
)

// Policy holds the four chains. The zero value is the default policy: it
// redistributes local addresses only, and lets all else through.
type Policy struct {
	In           Chain // updates from neighbours
	Out          Chain // updates to neighbours
	Redistribute Chain // kernel routes and local addresses
	Install      Chain // selected routes, on their way to the kernel
}

// Origin says where a route was found.
type Origin uint8

// The In, Out and Install chains see only Babel routes, and the Redistribute
// chain only the other two kinds.
const (
	Babel  Origin = iota
	Kernel        // a route in an imported kernel table
	Local         // an address of this router, as a host route
)

// Route is what a rule can see of a route. Fields that a chain does not know
// stay zero, and then match no selector that names them.
type Route struct {
	Dst       netip.Prefix
	Src       netip.Prefix // zero or /0 for a plain route
	RouterID  [8]byte      // In, Out and Install
	Neighbour netip.Addr   // In; its zone is ignored
	Link      Link         // where it is heard (In), sent (Out) or forwarded
	Origin    Origin
	Protocol  uint8 // of a Kernel route
}

// Action is what a rule does to the routes that it matches.
type Action struct {
	Deny    bool
	Metric  uint16       // added (In, Out) or announced (Redistribute)
	Source  netip.Prefix // Redistribute: replaces the source prefix, if valid
	Table   uint32       // Install: replaces the export table, if not 0
	PrefSrc netip.Addr   // Install: the preferred source address, if valid
}

// Rule is one filter. Equal rules behave alike.
type Rule struct {
	Selector
	Action
}

// Chain is a list of rules, in order of precedence.
type Chain []Rule

// Verdict is a chain's decision about a route.
type Verdict struct {
	Action
	Rule int // position of the deciding rule, from 1; 0 if none matched
}

// Eval applies the first rule that matches r. When none does, a Kernel route
// is denied and any other is allowed unchanged.
func (c Chain) Eval(r *Route) Verdict {
	for i := range c {
		if c[i].Matches(r) {
			return Verdict{Action: c[i].Action, Rule: i + 1}
		}
	}
	return Verdict{Action: Action{Deny: r.Origin == Kernel}}
}

// Equal reports whether the chains have the same rules in the same order.
func (c Chain) Equal(other Chain) bool {
	return slices.Equal(c, other)
}

// UsesLinks reports whether a verdict can change when a link is renamed.
func (c Chain) UsesLinks() bool {
	for i := range c {
		if c[i].Link != "" {
			return true
		}
	}
	return false
}
