package fib

import (
	"maps"
	"net/netip"
	"slices"

	"shinar/internal/order"
)

// A Table is the forwarding state of one address family.
type Table struct {
	ipv4   bool
	layout Layout
	out    Writer

	records index
	hops    pool[hopID, Hop]
	sources pool[sourceID, prefix]
	counts  Counts
	census  census

	throw       hopID
	unspecified sourceID // the source of packets for which none is chosen yet

	anchors       index
	anchorLengths [129]int32 // how many anchors have each length of destination
	tables        map[sourceID]*sourceTable
	tableSource   map[uint32]sourceID
	moving        []uint32 // source tables that must be given up

	rules         []HeldRule // all that the kernel holds
	policy        policy
	alsoConsulted []uint32 // see policy.consulted
	wrongRules    []Rule   // missing or surplus, until the next Repair
	rulesOutdated bool     // until Commit returns
	dark          []DarkWay
	darkKnown     bool // see SetDark

	addresses []netip.Addr
	deadLinks map[int]bool

	// While making, nothing is deleted and no rule changes: see rebuild.
	making  bool
	adopted bool // see Adopt
	cleared bool // see Clear
	scratch scratch
	pending []step // queued in out
	batch   uint8

	dirty   []prefix        // to update before Commit returns
	damaged map[prefix]bool // to update at the next Repair
	shaken  map[prefix]bool // see Table.touch

	superseded   map[key]record // next hops to go back to, until Commit returns
	refusals     map[key]error
	refusalCount int
	trouble      error
	changed      []netip.Prefix
}

type key struct{ dst, src prefix }

// New returns an empty table for IPv4 or IPv6. It is to be given a scan and the
// rules, and then told to Adopt.
func New(ipv4 bool, layout Layout, out Writer) *Table {
	t := &Table{
		ipv4: ipv4, layout: layout, out: out, batch: 1,
		hops:          newPool[hopID, Hop](),
		sources:       newPool[sourceID, prefix](),
		census:        census{others: map[uint32]tally{}},
		alsoConsulted: []uint32{MainTable},
		tables:        map[sourceID]*sourceTable{},
		tableSource:   map[uint32]sourceID{},
		deadLinks:     map[int]bool{},
		damaged:       map[prefix]bool{},
		shaken:        map[prefix]bool{},
		superseded:    map[key]record{},
		refusals:      map[key]error{},
	}
	t.throw = t.hops.intern(Hop{Type: Throw, Protocol: Protocol, Metric: derivedMetric})
	t.unspecified = t.sources.intern(prefix{bits: t.addressBits()})
	return t
}

func (t *Table) addressBits() uint8 {
	if t.ipv4 {
		return 32
	}
	return 128
}

func (t *Table) hop(id hopID) *Hop         { return &t.hops.values[id] }
func (t *Table) source(id sourceID) prefix { return t.sources.values[id] }

// mark changes the flags of a record, and keeps the counts.
func (t *Table) mark(dst prefix, s spot, set, unset flags) *record {
	old, r := t.records.change(dst, s, set, unset)
	now := old&^unset | set
	delta := func(f flags) int { return int(min(now&f, 1)) - int(min(old&f, 1)) }
	t.counts.Routes += delta(own)
	t.counts.Stale += delta(stale)
	t.counts.Foreign += delta(foreign)
	h := t.hop(s.hop)
	if h.derived() {
		t.counts.Derived += delta(written)
	}
	change := tally{records: delta(anyFlag), ours: delta(own | written)}
	if h.Type == Throw {
		change.throws = delta(foreign)
	}
	t.census.add(s.table, change)
	if set&(own|foreign) != 0 {
		t.evict(s.table)
	}
	return r
}

// findOwn returns our route for a key, if there is one.
func (t *Table) findOwn(k key) (record, bool) {
	for _, r := range t.records.at(k.dst) {
		if r.is(own) && t.source(r.source) == k.src {
			return r, true
		}
	}
	return record{}, false
}

// Install adds a route, or changes the one that has its key.
func (t *Table) Install(r Route) {
	k := key{pack(r.Dst), pack(r.Src)}
	t.await(k.dst)
	delete(t.refusals, k)
	old, exists := t.findOwn(k)
	if !exists {
		if err := t.admit(k, &r); err != nil {
			t.refusals[k] = err
			return
		}
	}
	s, f := t.place(k.src, r)
	if !t.uses(s.table) {
		t.claim(s.table)
	}
	if exists && old.spot == s && old.flags&outranks == f&outranks {
		t.mark(k.dst, s, f, ownFlags)
		return
	}
	if exists {
		t.supersede(k, old, r.Kind)
	}
	alone := r.Kind == Forward && !r.Outrank && !exists && t.standsAlone(k.dst, s.source)
	t.mark(k.dst, s, f, 0)
	if alone {
		t.queue(step{dst: k.dst, spot: s, op: Add, role: RoleRoute, blame: s.source})
		t.flushIfFull()
	} else {
		t.update(k.dst)
	}
}

// standsAlone reports whether a first route to dst calls for its own entry and no other,
// and so needs no plan. Most routes of a large table do.
func (t *Table) standsAlone(dst prefix, source sourceID) bool {
	return dst.bits != 0 && !t.byRule(source) && len(t.records.at(dst)) == 0 && len(t.cover(dst)) == 0
}

// supersede takes out a route for a new one of the given kind. If both forward,
// the old one is kept in mind: a next hop that is refused must not cost the one
// that works.
func (t *Table) supersede(k key, old record, kind Kind) {
	t.mark(k.dst, old.spot, 0, ownFlags)
	if kind != Forward {
		delete(t.superseded, k)
	} else if t.hop(old.hop).kind() == Forward {
		t.superseded[k] = old
	}
}

// place makes the record of one of our routes. Its Kind shows in its hop.
func (t *Table) place(src prefix, r Route) (spot, flags) {
	h, f := Hop{Protocol: Protocol}, own
	switch r.Kind {
	case Forward:
		h.Type, h.Ifindex, h.Gateway, h.PrefSrc = Unicast, r.Ifindex, r.Gateway, r.PrefSrc
		h.Metric = t.metric(r.Metric)
		if r.Metric == 0 {
			f |= baseMetric
		}
	case Hold:
		h.Type, h.Metric = Unreachable, holdMetric
	case Follow:
		h.Ifindex = r.Ifindex
	case Override:
		h.Type, r.Outrank = Unreachable, true
	}
	if r.Outrank && (r.Kind == Forward || r.Kind == Override) {
		h.Metric, f = overrideMetric, own|outranks
	}
	if r.Table == 0 {
		r.Table, f = t.layout.Export, f|inExport
	}
	return spot{r.Table, t.sources.intern(src), t.hops.intern(h)}, f
}

// derived reports whether an entry of ours stands for no route of ours.
func (h *Hop) derived() bool { return h.Metric == derivedMetric || h.Metric == zoneMetric }

// kind returns that of the route of ours that has this hop.
func (h *Hop) kind() Kind {
	switch {
	case h.Type == 0:
		return Follow
	case h.Type != Unreachable:
		return Forward
	case h.Metric == holdMetric:
		return Hold
	}
	return Override
}

// metric returns the kernel's metric for a route that adds extra to the base.
func (t *Table) metric(extra uint32) uint32 {
	m := uint32(min(uint64(t.layout.Metric)+uint64(extra), maxMetric))
	if m == 0 && !t.ipv4 {
		return ipv6DefaultMetric
	}
	return m
}

// Remove takes out the route for a key, if there is one.
func (t *Table) Remove(dst, src netip.Prefix) {
	k := key{pack(dst), pack(src)}
	t.await(k.dst)
	delete(t.refusals, k)
	delete(t.superseded, k)
	if r, ok := t.findOwn(k); ok {
		t.mark(k.dst, r.spot, 0, ownFlags)
		t.update(k.dst)
	}
}

// Reject is Remove, and reports the key as refused.
func (t *Table) Reject(dst, src netip.Prefix, err error) {
	t.Remove(dst, src)
	t.refusals[key{pack(dst), pack(src)}] = err
}

// refuse takes out our route for a key, if there is one, and reports it. The route
// that it has just superseded comes back.
func (t *Table) refuse(dst prefix, source sourceID, err error) bool {
	k := key{dst, t.source(source)}
	r, ok := t.findOwn(k)
	if ok {
		t.mark(dst, r.spot, 0, ownFlags)
		if old, ok := t.superseded[k]; ok {
			delete(t.superseded, k)
			t.mark(dst, old.spot, old.flags&ownFlags, 0)
		}
		t.refusals[k] = err
		t.refusalCount++
		t.dirty = append(t.dirty, dst)
	}
	return ok
}

// refuseServed refuses the route that has the entry for a source, whole or split.
func (t *Table) refuseServed(dst prefix, source sourceID, err error) bool {
	if t.refuse(dst, source, err) {
		return true
	}
	whole, ok := t.splitAbove(dst, source)
	return ok && t.refuse(dst, whole.source, err)
}

// Commit finishes writing, and rolls back what was refused.
func (t *Table) Commit() {
	if !t.adopted {
		return
	}
	t.flush()
	for len(t.dirty) > 0 || len(t.moving) > 0 || t.rulesOutdated {
		dirty := t.dirty
		t.dirty = nil
		for _, dst := range dirty {
			t.update(dst)
		}
		if len(t.moving) > 0 {
			t.rebuild()
		}
		if t.rulesOutdated {
			t.syncRules()
		}
		t.flush()
	}
	clear(t.superseded)
	t.collect()
}

// TakeRefusals returns the routes refused since it was last called, and neither
// installed nor removed since.
func (t *Table) TakeRefusals() (refusals []Refusal) {
	if len(t.refusals) == 0 {
		return nil
	}
	for k, err := range t.refusals {
		refusals = append(refusals, Refusal{k.dst.unpack(t.ipv4), k.src.unpack(t.ipv4), err})
	}
	t.refusals = map[key]error{}
	return refusals
}

// Sweep removes the adopted routes that have not been installed since.
func (t *Table) Sweep() {
	if t.counts.Stale > 0 {
		t.removeAll(stale)
	}
}

// Clear removes all that we have written, and from then on derives nothing from
// other owners' routes.
func (t *Table) Clear() {
	t.cleared, t.trouble = true, nil
	t.removeAll(own)
}

// removeAll removes our routes that have a flag, the least specific first.
func (t *Table) removeAll(f flags) {
	t.Commit()
	for dst := range t.records.outermostFirst(prefix{}) {
		t.await(dst)
		for _, r := range t.snapshot(dst) {
			if r.is(f) {
				t.mark(dst, r.spot, 0, ownFlags)
			}
		}
		t.update(dst)
	}
	t.syncRules()
	t.Commit()
}

// snapshot returns a copy of the records of dst, good until the next call.
func (t *Table) snapshot(dst prefix) []record {
	t.scratch.records = append(t.scratch.records[:0], t.records.at(dst)...)
	return t.scratch.records
}

// Repair writes again what was lost or could not be written.
func (t *Table) Repair() {
	t.trouble = nil
	damaged := slices.Collect(maps.Keys(t.damaged))
	order.Sort(damaged, prefix.compare)
	writes := t.counts.Writes
	t.damaged = map[prefix]bool{}
	for _, dst := range slices.Backward(damaged) {
		t.update(dst)
	}
	t.syncRules()
	t.Commit()
	t.counts.Repairs += t.counts.Writes - writes
}

// SetAddresses gives the addresses, best first, from which the router may send.
func (t *Table) SetAddresses(addresses []netip.Addr) {
	if !slices.Equal(t.addresses, addresses) {
		t.addresses = addresses
		t.dirty = append(t.dirty, prefix{})
	}
}

// SetCarrier is told that a link has gained or lost its carrier, and whether the
// kernel now ignores the routes through it.
func (t *Table) SetCarrier(ifindex int, ignored bool) {
	delete(t.deadLinks, ifindex)
	if ignored {
		t.deadLinks[ifindex] = true
	}
	if t.counts.Foreign == 0 {
		return
	}
	for r := range t.records.all {
		if r.is(foreign) && t.hop(r.hop).Ifindex == ifindex {
			t.foreignChanged(r.dst(), r.table)
			t.dirty = append(t.dirty, r.dst())
		}
	}
}
