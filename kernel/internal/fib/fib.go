// Package fib decides what the kernel's forwarding tables must hold so that
// every packet is forwarded destination-first, and in which order to get there.
// It does no I/O: changes leave through a Writer.
//
// A Table keeps, for each destination of one family, three kinds of record: our
// routes as the caller wants them, other owners' routes, and the entries that we
// have written. What should be written at a destination is a function of the
// first two, and of the source prefixes that have a route to a shorter
// destination (plan.go). Every operation changes some records and then writes the
// difference (settle.go); installing, repairing, adopting and reconfiguring are
// therefore one mechanism.
//
// Without subtrees, each source prefix has a table (tables.go) and a rule
// (placement.go), and the tables are kept complete as in section V-B of
// "Source-Specific Routing" (Boutier and Chroboczek).
//
// # Words
//
//   - A route is what the caller wants; an entry is what we write for it, or for the
//     sake of others. Foreign means another owner's.
//   - A plain route has no source prefix. A leg is one next hop of a route.
//   - A slot is a destination, a source and a kernel table. It holds one entry of ours.
//   - A zone is the entry for one of the paper's conflict zones: it keeps a source table
//     from taking packets that belong to a longer destination. It is a throw route,
//     which hands the packet to the next rule and so to the winner, whoever owns that
//     and however it changes. Where throws are unsafe it copies the winner (zones.go).
//   - An anchor is any other entry of a source table. It covers the destinations
//     beneath it, which get their zones before it is written (anchors.go).
//   - A copy repeats a foreign route under a source prefix.
//   - The unbound entry is a default route for the router's own sockets that have no
//     address yet.
//   - A route that outranks must beat the foreign routes of its key. If no metric can, it
//     is split into the two halves of its source (split.go).
//   - A mend repeats a plain route that the kernel's subtrees hide. A prop is a plain
//     throw that keeps a subtree in sight while it is written. A subtree is shaken when
//     the kernel may have lost sight of it, and a touch rewrites an entry to bring it
//     back; a pinned copy is there to be touched (subtrees.go).
//   - The policy is other owners' rules. A detour leads a rule's packets round a dead
//     end: a dark default route in a foreign table (detour.go).
//   - A stale route was adopted from an earlier process, and not installed since.
//   - A destination is dirty if it must be updated before Commit returns, and damaged
//     if it waits for Repair.
package fib

import (
	"errors"
	"math"
	"net/netip"
)

// Protocol marks our routes and rules.
const Protocol = 42

// MainTable is the table that the kernel consults by default.
const MainTable = 254

// The metric of an entry tells a later process what it is for.
const (
	// oldHoldMetric is adopted, but not written: old kernels keep it for themselves at ::/0.
	oldHoldMetric = math.MaxUint32
	// derivedMetric marks the entries that stand for no route of ours.
	derivedMetric = math.MaxUint32 - 1
	// holdMetric ranks a hold-time route behind any other owner's route.
	holdMetric = math.MaxUint32 - 2
	// zoneMetric marks a zone that is a copy.
	zoneMetric = math.MaxUint32 - 3
	// maxMetric is the worst that a route of ours can have.
	maxMetric = math.MaxUint32 - 4
	// overrideMetric is the best metric that IPv6 takes literally.
	overrideMetric = 1
	// ipv6DefaultMetric is what IPv6 makes of a metric of zero.
	ipv6DefaultMetric = 1024
)

// Why a route is refused, if not by the kernel.
var (
	ErrOccupied    = errors.New("another owner has a route with the same destination, source and metric")
	ErrSourceLimit = errors.New("the limit on source prefixes is reached")
	ErrEntryLimit  = errors.New("the limit on disambiguation entries is reached")
	ErrNoSources   = errors.New("this kernel cannot route by source: it lacks policy routing")
	errUnspecified = errors.New("the source is the unspecified address")
)

// A Type is what a route does with a packet. The values are the kernel's.
type Type uint8

// The types that have a meaning here.
const (
	Unicast     Type = 1
	Local       Type = 2
	Blackhole   Type = 6
	Unreachable Type = 7
	Prohibit    Type = 8
	Throw       Type = 9
)

// A Hop is all of a route but its key and its table.
type Hop struct {
	Type     Type
	Protocol uint8
	Metric   uint32
	Ifindex  int
	Gateway  netip.Addr
	PrefSrc  netip.Addr
	// Object is the number of a next-hop object, if the kernel has told no more than that.
	Object uint32
	// Extra holds encoded attributes, such as an MTU, that a copy must keep.
	Extra string
}

// An Entry is a route in the kernel, or one leg of a multipath route.
type Entry struct {
	Dst, Src netip.Prefix
	Table    uint32
	Hop
}

// A Kind says how one of our routes is forwarded.
type Kind uint8

// The kinds are described by package kernel.
const (
	Forward Kind = iota
	Hold
	Follow
	Override
)

// A Route is one of our routes, as the caller wants it.
type Route struct {
	Dst, Src netip.Prefix
	Kind     Kind
	Outrank  bool
	Ifindex  int
	Gateway  netip.Addr
	PrefSrc  netip.Addr
	Table    uint32 // 0 for the export table
	Metric   uint32 // added to that of the Layout
}

// A Refusal names a route that has been taken out of the Table, and says why. See
// Table.supersede for what may be left at its key.
type Refusal struct {
	Dst, Src netip.Prefix
	Err      error
}

// A Layout says where things go in the kernel.
type Layout struct {
	Subtrees      bool // put source prefixes in routes, not in rules
	FirstPriority uint32
	FirstTable    uint32
	Export        uint32
	Metric        uint32
	// Tables lists those, besides Export and the main one, that may hold our routes.
	Tables []uint32
	// Imported lists the tables whose changes are reported.
	Imported   []uint32
	MaxSources int
	MaxEntries int
	Quirks     Quirks
	NoRules    bool // the kernel has no policy routing
}

// An Op is a change to the kernel.
type Op uint8

// The changes.
const (
	Add     Op = iota // fails if the key and metric are taken
	Replace           // takes the place of our entry of the same key and metric
	Delete            // succeeds if there is nothing to delete
)

// A Failure is the kernel's error for the Index'th change since the last flush.
type Failure struct {
	Index int
	Err   error
}

// A Writer changes the kernel, in the order of the calls.
type Writer interface {
	// Queue holds a change back until the next Flush.
	Queue(Op, Entry)
	Flush() []Failure
	// WriteRule acts at once. It is called only when nothing is queued. Add puts the
	// rule last in its priority, even if it has a twin; Delete takes the first twin.
	WriteRule(Op, Rule) error
}
