package protocol

import (
	"hash/maphash"
	"iter"
	"net/netip"

	"shinar/protocol/internal/store"
	"shinar/protocol/wire"
)

// Refs name the items of a table. Zero is none.
type (
	entryRef  uint32
	routeRef  uint32
	sourceRef uint32
	prefixRef uint32
	hopRef    uint32
)

// A table holds the route table and the source table of RFC 8966 section 3.2,
// both indexed by (destination, source) as in RFC 9079 section 3.
type table struct {
	entries  store.Slab[entryRef, entry]
	routes   store.Slab[routeRef, route]
	sources  store.Slab[sourceRef, source]
	prefixes store.Pool[prefixRef, netip.Prefix] // source prefixes
	hops     store.Pool[hopRef, hop]
	live     store.Set[entryRef]

	introducedBy map[prefixRef]*iface // for each learnt source prefix
	visible      map[prefixRef]int    // how many visible entries each source prefix has

	seed  maphash.Seed
	index store.Index[entryRef]

	pageDue []tick // for each page of entries, no later than its first deadline
	sweepAt tick   // the least of pageDue
}

// A packedKey is a wire.Key in a third of the space.
type packedKey struct {
	dst  [16]byte
	src  prefixRef // zero for a plain route
	bits uint8
	is4  bool
}

// An entry is all that is known of one (destination, source) pair.
type entry struct {
	key      packedKey
	routes   routeRef
	sources  sourceRef
	selected routeRef

	// What it came to when it was last settled.
	action   Action
	routerID wire.RouterID
	metric   wire.Metric // as of the last triggered Update
	edition  uint16      // of the last urgent one

	// The most copies of that urgent Update that any link has had, and how many
	// of those went under earlier editions.
	copies, earlierCopies uint8

	local       bool
	localMetric wire.Metric

	announced   bool // a neighbour may be routing through us
	visible     bool // it is counted in table.visible
	rewrite     bool // the kernel needs a Change even if nothing else differs
	crossed     bool // its retraction followed an Update so closely that it may have overtaken it
	announcedAt tick
	lostAt      tick // when the hold time began
	wakeAt      tick // when to settle it again, unless zero
}

// A hop is where a route was heard, and where its packets go.
type hop struct {
	neighbour *neighbour
	addr      netip.Addr
}

func newTable() table {
	return table{
		introducedBy: make(map[prefixRef]*iface),
		visible:      make(map[prefixRef]int),
		seed:         maphash.MakeSeed(),
		sweepAt:      neverTick,
	}
}

func pack(dst netip.Prefix, src prefixRef) packedKey {
	return packedKey{dst.Addr().As16(), src, uint8(dst.Bits()), dst.Addr().Is4()}
}

func (t *table) keyOf(e *entry) wire.Key {
	addr, everywhere := netip.AddrFrom16(e.key.dst), netip.IPv6Unspecified()
	if e.key.is4 {
		addr, everywhere = addr.Unmap(), netip.IPv4Unspecified()
	}
	k := wire.Key{Dst: netip.PrefixFrom(addr, int(e.key.bits)), Src: netip.PrefixFrom(everywhere, 0)}
	if e.key.src != 0 {
		k.Src = t.prefixes.At(e.key.src)
	}
	return k
}

func (t *table) hash(k *packedKey) uint32 {
	return uint32(maphash.Comparable(t.seed, k.dst)) + uint32(k.bits)*0x9e3779b1 + uint32(k.src)*0x85ebca6b
}

// findEntry returns the entry of k, or nil.
func (t *table) findEntry(k wire.Key) (entryRef, *entry) {
	var src prefixRef
	if k.IsSpecific() {
		src = t.prefixes.Find(k.Src)
		if src == 0 {
			return 0, nil
		}
	}
	key := pack(k.Dst, src)
	ref := t.index.Find(t.hash(&key), func(ref entryRef) bool { return t.entries.At(ref).key == key })
	if ref == 0 {
		return 0, nil
	}
	return ref, t.entries.At(ref)
}

func (t *table) ensureEntry(k wire.Key) (entryRef, *entry) {
	if ref, e := t.findEntry(k); e != nil {
		return ref, e
	}
	return t.addEntry(k)
}

// addEntry is for a key that has none.
func (t *table) addEntry(k wire.Key) (entryRef, *entry) {
	ref, e := t.entries.New()
	e.key = pack(k.Dst, 0)
	if k.IsSpecific() {
		e.key.src = t.prefixes.Hold(k.Src)
	}
	t.index.Add(t.hash(&e.key), ref)
	t.live.Add(ref)
	if int(ref/store.PageSize) == len(t.pageDue) {
		t.pageDue = append(t.pageDue, neverTick)
	}
	return ref, e
}

func (t *table) deleteEntry(ref entryRef, e *entry) {
	t.index.Remove(t.hash(&e.key), ref)
	if e.key.src != 0 {
		t.releasePrefix(e.key.src)
	}
	t.live.Remove(ref)
	t.entries.Free(ref)
}

func (t *table) releasePrefix(src prefixRef) {
	wasLast := t.prefixes.Release(src)
	if i := t.introducedBy[src]; wasLast && i != nil {
		i.sourcePrefixes--
		delete(t.introducedBy, src)
	}
}

// routesOf yields the routes of e. The caller may delete the one it was given.
func (t *table) routesOf(e *entry) iter.Seq2[routeRef, *route] {
	return func(yield func(routeRef, *route) bool) {
		for ref := e.routes; ref != 0; {
			rt := t.routes.At(ref)
			next := rt.next
			if !yield(ref, rt) {
				return
			}
			ref = next
		}
	}
}

func (t *table) neighbourOf(rt *route) *neighbour { return t.hops.At(rt.hop).neighbour }

// findRoute returns the route that n offers for e, or nil.
func (t *table) findRoute(e *entry, n *neighbour) (routeRef, *route) {
	for ref := e.routes; ref != 0; {
		rt := t.routes.At(ref)
		if t.neighbourOf(rt) == n {
			return ref, rt
		}
		ref = rt.next
	}
	return 0, nil
}

// selectedRoute returns the selected route of e, or nil.
func (t *table) selectedRoute(e *entry) *route {
	if e.selected == 0 {
		return nil
	}
	return t.routes.At(e.selected)
}
