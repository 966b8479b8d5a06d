package kernel

import (
	"iter"
	"net/netip"

	"shinar/kernel/internal/fib"
)

// A Type is what a route does with a packet: the kernel's RTN value.
type Type uint8

// The common types.
const (
	Unicast     = Type(fib.Unicast)
	Local       = Type(fib.Local)
	Blackhole   = Type(fib.Blackhole)
	Unreachable = Type(fib.Unreachable)
	Prohibit    = Type(fib.Prohibit)
	Throw       = Type(fib.Throw)
)

// String returns the name that ip(8) uses.
func (t Type) String() string {
	names := [...]string{
		"none", "unicast", "local", "broadcast", "anycast", "multicast", "blackhole", "unreachable", "prohibit", "throw",
	}
	if int(t) >= len(names) {
		return "other"
	}
	return names[t]
}

// An Entry is a route as the kernel holds it. A multipath route is one Entry for each
// next hop.
type Entry struct {
	Key
	Table    uint32
	Type     Type
	Protocol uint8
	Metric   uint32
	Gateway  netip.Addr
	Ifindex  int
	// LinkDown means that the route's link has no carrier.
	LinkDown bool
}

func (k *Kernel) entry(e fib.Entry) Entry {
	l := k.links[e.Ifindex]
	return Entry{Key{e.Dst, e.Src}, e.Table, Type(e.Type), e.Protocol, e.Metric, e.Gateway, e.Ifindex, l != nil && !l.Carrier}
}

// Foreign returns other owners' routes to exactly dst in the import tables, whatever
// their source and metric.
func (k *Kernel) Foreign(dst netip.Prefix) (entries []Entry) {
	for _, e := range k.familyOf(dst.Addr()).table.Imported(dst) {
		entries = append(entries, k.entry(e))
	}
	return entries
}

// ForeignDestinations yields each destination for which Foreign has an answer. The
// Kernel may be used meanwhile.
func (k *Kernel) ForeignDestinations() iter.Seq[netip.Prefix] {
	return func(yield func(netip.Prefix) bool) {
		for _, f := range k.families() {
			for dst := range f.table.ImportedDestinations {
				if !yield(dst) {
					return
				}
			}
		}
	}
}
