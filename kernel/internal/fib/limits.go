package fib

import "slices"

// admit checks a key that is new to the table. What this router originates is
// not limited, nor is what other owners' routes need.
func (t *Table) admit(k key, r *Route) error {
	if k.src == t.source(t.unspecified) {
		return errUnspecified
	}
	needsRule := k.src.bits != 0 && !t.layout.Subtrees || t.ipv4 && (r.Outrank || r.Kind == Override)
	if needsRule && t.layout.NoRules {
		return ErrNoSources
	}
	if r.Kind == Follow || r.Kind == Override {
		return nil
	}
	var sources, entries int
	if t.layout.Subtrees {
		sources, entries = t.subtreeCost(k)
	} else {
		sources, entries = t.ruleCost(k)
	}
	switch {
	case sources > t.layout.MaxSources:
		t.counts.OverSourceLimit++
		return ErrSourceLimit
	case entries > 0 && t.counts.Derived+entries > t.layout.MaxEntries:
		t.counts.OverEntryLimit++
		return ErrEntryLimit
	}
	return nil
}

// subtreeCost returns how many sources k's destination would have, and how many
// mends k would bring about.
func (t *Table) subtreeCost(k key) (sources, entries int) {
	plain, specific, mended := k.src.bits == 0, k.src.bits != 0, false
	for _, r := range t.records.at(k.dst) {
		if !r.is(own | foreign) {
			mended = mended || t.isHalf(r.source)
			continue
		}
		plain, specific = plain || r.source == 0, specific || r.source != 0
		if r.is(own) && r.source != 0 {
			sources++
		}
	}
	if plain && specific && !mended && k.dst.bits != 0 {
		entries = len(halves)
	}
	if k.src.bits == 0 {
		return 0, entries
	}
	return sources + 1, entries
}

// ruleCost returns how many source tables there would be if k needs a new one,
// and how many zones k would bring about. It stops counting past the limit.
func (t *Table) ruleCost(k key) (sources, entries int) {
	source := t.sources.intern(k.src)
	cover := t.cover(k.dst)
	for _, s := range cover {
		if s != source && k.src.contains(t.source(s)) {
			entries++
		}
	}
	if source == 0 || slices.Contains(cover, source) {
		return 0, entries
	}
	if t.tables[source] == nil {
		sources = t.sourceCount() + 1
		if sources > t.layout.MaxSources {
			return sources, entries
		}
	}
	conflicts := func(r record) bool {
		return (r.is(own) && r.source != source || t.inEffect(&r)) && t.source(r.source).contains(k.src)
	}
	for dst := range t.records.within(k.dst) {
		if dst != k.dst && slices.ContainsFunc(t.records.at(dst), conflicts) {
			entries++
			if t.counts.Derived+entries > t.layout.MaxEntries {
				break
			}
		}
	}
	return sources, entries
}
