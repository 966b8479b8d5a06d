package kernel

import (
	"fmt"
	"math"
	"net/netip"
	"strings"

	"shinar/kernel/internal/fib"
)

// A Rule is another owner's policy routing rule.
type Rule struct {
	IPv4     bool
	Priority uint32
	// Text is the rule much as ip-rule(8) writes it, without the priority.
	Text string
	// Program is a guess at the owner, from the numbers that it is known to use, or empty.
	Program string
}

// An Obstacle is another owner's rule that defeats the route of a key.
type Obstacle struct {
	Rule  Rule
	Cause Cause
	Key
}

// A Cause says how an Obstacle defeats a route.
type Cause uint8

const (
	// Diverts means that the rule drops the route's packets, or sends them elsewhere.
	Diverts = Cause(fib.Diverts)
	// LeadsToDark means that the rule sends packets a dark way, and we may not step in.
	LeadsToDark = Cause(fib.LeadsToDark)
	// Crowded means that our rules belong right before this one, and it shares its
	// priority with a rule that must come before ours.
	Crowded = Cause(fib.Crowded)
)

func (f *family) obstacles() (obstacles []Obstacle) {
	for _, o := range f.table.Obstacles() {
		obstacles = append(obstacles, Obstacle{f.describe(o.Rule), Cause(o.Cause), Key{o.Dst, o.Src}})
	}
	return obstacles
}

func (f *family) describe(r fib.Rule) Rule {
	return Rule{IPv4: f.ipv4, Priority: r.Priority, Text: selectorText(r) + actionText(r), Program: likelyOwner(r)}
}

func selectorText(r fib.Rule) string {
	var text strings.Builder
	add := func(present bool, format string, args ...any) {
		if present {
			fmt.Fprintf(&text, format+" ", args...)
		}
	}
	add(r.Invert, "not")
	add(!r.Src.IsValid(), "from all")
	add(r.Src.IsValid(), "from %s", selectorPrefix(r.Src))
	add(r.Dst.IsValid(), "to %s", selectorPrefix(r.Dst))
	add(r.TOS != 0, "tos %#x", r.TOS)
	add(r.Mask == math.MaxUint32, "fwmark %#x", r.Mark)
	add(r.Mask != math.MaxUint32 && r.Mask != 0, "fwmark %#x/%#x", r.Mark, r.Mask)
	add(r.In != "", "iif %s", r.In)
	add(r.Out != "", "oif %s", r.Out)
	add(r.Extra != "", "...")
	return text.String()
}

func selectorPrefix(p netip.Prefix) string {
	if p.IsSingleIP() {
		return p.Addr().String()
	}
	return p.String()
}

func actionText(r fib.Rule) string {
	switch r.Action {
	case fib.Goto:
		return fmt.Sprint("goto ", r.Target)
	case fib.Nop:
		return "nop"
	case fib.Lookup:
		text := fmt.Sprint("lookup ", r.Target)
		if r.Target == fib.MainTable {
			text = "lookup main"
		}
		if r.Shortest > 0 {
			text += fmt.Sprint(" suppress_prefixlength ", r.Shortest-1)
		}
		return text
	}
	return Type(r.Action).String() // a rule that drops has the number of the route that does
}

// likelyOwner knows programs by the marks, tables and priorities that they use by default.
func likelyOwner(r fib.Rule) string {
	between := func(first, last uint32) bool { return r.Priority >= first && r.Priority <= last }
	switch {
	case r.Invert && r.Mark != 0 && r.Mark == r.Target:
		return "wg-quick"
	case r.Target == 52 && r.Action == fib.Lookup, r.Mark == 0x80000 && between(5210, 5250):
		return "Tailscale"
	case r.Mask == 0x3f00, r.In != "" && r.Priority == 1000+r.Target:
		return "mwan3"
	case r.Mask == 0xff0000:
		return "pbr"
	case r.Priority == 10000, r.Priority == 20000, between(80000, 99999), r.Priority == 4200000000:
		return "netifd"
	}
	return ""
}
