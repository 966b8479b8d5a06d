package kernel

import (
	"errors"
	"iter"
	"net/netip"
	"time"

	"shinar/kernel/internal/fib"
)

// A Key is a destination prefix and a source prefix of the same family. That of a
// plain route has a source of length zero.
type Key struct {
	Dst, Src netip.Prefix
}

// A Kind says how a Route is forwarded.
type Kind uint8

const (
	// Forward sends packets to Gateway, on the link Ifindex.
	Forward = Kind(fib.Forward)
	// Hold answers with an ICMP error, unless another owner has a route of that key.
	Hold = Kind(fib.Hold)
	// Follow forwards a source-specific key as another owner's plain route to its
	// destination does: the best one through Ifindex, or else the best of all. It
	// writes nothing unless some other route would take those packets.
	Follow = Kind(fib.Follow)
	// Override answers with an ICMP error, whatever route another owner has for the key.
	Override = Kind(fib.Override)
)

// A Route is one of our routes.
type Route struct {
	Key
	Kind Kind
	// Outrank puts a Forward route before other owners' routes of its key, whatever
	// their metric.
	Outrank bool
	Gateway netip.Addr // may be IPv6 for an IPv4 route, if IPv4ViaIPv6
	Ifindex int
	PrefSrc netip.Addr // optional
	// Table is 0 for the export table. A source-specific route that is installed by
	// a rule goes in the table of its source instead.
	Table uint32
	// Metric is added to that of the Config.
	Metric uint32
}

// A Refusal says that the kernel does not hold the route last installed for a key, and
// why. If that was to change a next hop, the earlier one goes on forwarding until the
// key is installed again or removed. Otherwise nothing is left at the key.
type Refusal struct {
	Key
	Err error
}

// The causes of a Refusal other than the kernel's errors, which unwrap to their errno.
var (
	// ErrOccupied means that another owner has a route with the same key and metric.
	ErrOccupied = fib.ErrOccupied
	// ErrSourceLimit means that the route would exceed Config.MaxSources.
	ErrSourceLimit = fib.ErrSourceLimit
	// ErrEntryLimit means that the route would exceed Config.MaxEntries.
	ErrEntryLimit = fib.ErrEntryLimit
	// ErrNoSources means that the route needs a rule, and the kernel has no policy routing.
	ErrNoSources = fib.ErrNoSources
)

var (
	errKey        = errors.New("the destination is invalid, or the source is of another family")
	errNextHop    = errors.New("the next hop is missing, or of the wrong family")
	errNoVia      = errors.New("this kernel cannot route IPv4 through an IPv6 next hop")
	errPrefSrc    = errors.New("the preferred source is of another family")
	errKind       = errors.New("this kind of route needs a source prefix")
	errLocalTable = errors.New("routes cannot be installed in the local table")
)

func (k *Kernel) check(r *Route) error {
	ipv4 := r.Dst.Addr().Is4()
	switch {
	case r.Table == fib.LocalTable:
		return errLocalTable
	case r.Kind == Follow && r.Src.Bits() <= 0:
		return errKind
	case r.Kind != Forward:
		return nil
	case r.Ifindex <= 0 || !ipv4 && r.Gateway.Is4():
		return errNextHop
	case ipv4 && r.Gateway.Is6() && !k.hasIPv4ViaIPv6:
		return errNoVia
	case r.PrefSrc.IsValid() && r.PrefSrc.Is4() != ipv4:
		return errPrefSrc
	}
	return nil
}

func (k *Kernel) familyOf(a netip.Addr) *family {
	if a.Is4() {
		return k.ipv4
	}
	return k.ipv6
}

// Install adds a route, or changes the one that has its key with no gap. It writes
// nothing if the route is there already. The change may wait for Commit.
func (k *Kernel) Install(r Route) {
	k.begin()
	if !r.valid() {
		k.malformed = append(k.malformed, Refusal{r.Key, errKey})
		return
	}
	table := k.familyOf(r.Dst.Addr()).table
	if err := k.check(&r); err != nil {
		table.Reject(r.Dst, r.Src, err)
		return
	}
	table.Install(r.internal())
}

func (r *Route) internal() fib.Route {
	return fib.Route{
		Dst: r.Dst, Src: r.Src, Kind: fib.Kind(r.Kind), Outrank: r.Outrank, Ifindex: r.Ifindex,
		Gateway: r.Gateway.WithZone(""), PrefSrc: r.PrefSrc.WithZone(""), Table: r.Table, Metric: r.Metric,
	}
}

// Occupants reports whether another owner has the key and the metric of a route, which
// would therefore be refused, and returns the next hops that its packets then take.
func (k *Kernel) Occupants(r Route) (legs []Entry, occupied bool) {
	if !r.valid() {
		return nil, false
	}
	found, occupied := k.familyOf(r.Dst.Addr()).table.Occupants(r.internal())
	for _, e := range found {
		legs = append(legs, k.entry(e))
	}
	return legs, occupied
}

// Remove takes out our route for a key, if there is one. The change may wait for Commit.
func (k *Kernel) Remove(key Key) {
	if key.valid() {
		k.begin()
		k.familyOf(key.Dst.Addr()).table.Remove(key.Dst, key.Src)
	}
}

func (key Key) valid() bool {
	return key.Dst.IsValid() && (key.Src.Bits() <= 0 || key.Src.Addr().Is4() == key.Dst.Addr().Is4())
}

// begin starts a run of changes from what the kernel has last told, so that they do
// not overwrite a route that another owner has just put in the place of ours.
func (k *Kernel) begin() {
	if !k.writing {
		k.writing = true
		k.readNotifications()
	}
}

// Commit finishes writing, and returns the keys that have been refused: those just
// installed, and any others that could not be kept.
func (k *Kernel) Commit(now time.Duration) []Refusal {
	refusals := k.malformed
	k.malformed, k.writing = nil, false
	for _, f := range k.families() {
		f.table.Commit()
		for _, r := range f.table.TakeRefusals() {
			refusals = append(refusals, Refusal{Key{r.Dst, r.Src}, r.Err})
		}
	}
	k.schedule(now)
	return refusals
}

// Installed reports whether we have a route for a key, and the kernel holds it.
func (k *Kernel) Installed(key Key) bool {
	return key.valid() && k.familyOf(key.Dst.Addr()).table.Installed(key.Dst, key.Src)
}

// Adopted yields the routes of the kinds Forward and Hold that Open has adopted, and
// that are still stale. The Kernel must not be changed meanwhile.
func (k *Kernel) Adopted() iter.Seq[Route] {
	return func(yield func(Route) bool) {
		for _, f := range k.families() {
			for r := range f.table.Stale {
				if !yield(Route{Key{r.Dst, r.Src}, Kind(r.Kind), r.Outrank, r.Gateway, r.Ifindex, r.PrefSrc, r.Table, r.Metric}) {
					return
				}
			}
		}
	}
}

// Sweep removes the adopted routes that are still stale.
func (k *Kernel) Sweep() {
	k.SetDark(k.dark)
	k.begin()
	for _, f := range k.families() {
		f.table.Sweep()
	}
}

// IPv4ViaIPv6 reports whether an IPv4 route may have an IPv6 gateway (RFC 9229).
func (k *Kernel) IPv4ViaIPv6() bool { return k.hasIPv4ViaIPv6 }
