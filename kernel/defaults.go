package kernel

import (
	"net/netip"
	"slices"

	"shinar/kernel/internal/fib"
)

// A Default is one next hop of another owner's default route.
type Default struct {
	Entry
	Reach Reach
	// BehindMain means that packets come to it only if the main table has no route for them.
	BehindMain bool
}

// A Reach says which packets the rules lead to a Default.
type Reach uint8

const (
	// ReachNone means that no rule does.
	ReachNone = Reach(fib.ReachNone)
	// ReachSome means those that a rule picks by their addresses, link or mark.
	ReachSome = Reach(fib.ReachSome)
	// ReachAll means all that no earlier rule has taken.
	ReachAll = Reach(fib.ReachAll)
)

// Defaults returns other owners' default routes in the family of dst, in the order in
// which packets meet them: those of the main table, of the import tables, and of any
// table that a rule leads to.
func (k *Kernel) Defaults(dst netip.Prefix) (defaults []Default) {
	for _, d := range k.familyOf(dst.Addr()).table.Defaults() {
		defaults = append(defaults, Default{k.entry(d.Entry), Reach(d.Reach), d.BehindMain})
	}
	return defaults
}

// A DarkWay is a next hop of default routes beyond which nothing answers.
type DarkWay struct {
	IPv4    bool
	Ifindex int
	Gateway netip.Addr // the zero value for any on the link
}

// SetDark names all the dark ways. Where another owner's rule leads packets to one by a
// default route in a table of its own, they are led on to our routes. Packets that the
// rule picks by a mark, or for being the link's own, are left to it. What an earlier
// process did to this end stays until the first SetDark or Sweep. The change may wait
// for Commit.
func (k *Kernel) SetDark(ways []DarkWay) {
	if k.darkKnown && slices.Equal(ways, k.dark) {
		return
	}
	k.begin()
	k.dark, k.darkKnown = slices.Clone(ways), true
	k.shareDark()
}

// shareDark tells the tables of the dark ways, and of their links as they now are.
func (k *Kernel) shareDark() {
	if !k.darkKnown {
		return
	}
	for _, f := range k.families() {
		var ways []fib.DarkWay
		for _, w := range k.dark {
			l := k.links[w.Ifindex]
			if l == nil || w.IPv4 != f.ipv4 {
				continue
			}
			way := fib.DarkWay{Ifindex: w.Ifindex, Gateway: w.Gateway.WithZone(""), Name: l.Name}
			for _, a := range l.held {
				if a.Prefix.Addr().Is4() == f.ipv4 {
					way.Own = append(way.Own, a.Prefix)
				}
			}
			ways = append(ways, way)
		}
		f.table.SetDark(ways)
	}
}
