package fib

import (
	"iter"
	"slices"
)

// raiseAnchors prepares for the anchors in wants that are new: each gets a table
// and a rule, and the destinations beneath it get their zones. It reports whether
// there was any, in which case wants is void.
func (t *Table) raiseAnchors(dst prefix, wants []want) bool {
	raised, uncovered, newRule := false, false, false
	for _, w := range wants {
		if !w.isAnchor() {
			continue
		}
		old, _ := t.anchors.change(dst, spot{source: w.source}, anchor, 0)
		if old != 0 {
			continue
		}
		t.anchorLengths[dst.bits]++
		table := t.tableFor(w.source)
		table.anchors++
		newRule = newRule || table.anchors == 1
		if dst.bits != 0 {
			table.longAnchors++
			newRule = newRule || table.longAnchors == 1
		}
		raised = true
		uncovered = uncovered || t.uncovers(dst, w.source)
	}
	if uncovered {
		t.updateBeneath(dst, t.records.within(dst))
	}
	if newRule {
		t.syncRules()
	}
	return raised
}

// uncovers reports whether an anchor at dst is all that covers the destinations
// beneath it for a source.
func (t *Table) uncovers(dst prefix, source sourceID) bool {
	return source != t.unspecified && t.records.hasBeneath(dst) && !slices.Contains(t.cover(dst), source)
}

// updateBeneath updates the destinations within dst, in the given order. A zone that is a
// copy covers those beneath it, so zones come innermost first and go outermost first.
func (t *Table) updateBeneath(dst prefix, order iter.Seq[prefix]) {
	for inner := range order {
		if inner != dst {
			t.update(inner)
		}
	}
	t.flush()
}

// lostAnchors returns the sources of the anchors of dst that are not in wants.
func (t *Table) lostAnchors(dst prefix, wants []want) (lost []sourceID) {
	if t.making {
		return nil
	}
	for _, a := range t.anchors.at(dst) {
		if !slices.ContainsFunc(wants, func(w want) bool { return w.source == a.source && w.isAnchor() }) {
			lost = append(lost, a.source)
		}
	}
	return lost
}

// lowerAnchors takes away what served the lost anchors, whose entries are gone.
func (t *Table) lowerAnchors(dst prefix, lost []sourceID) {
	uncovered := false
	for _, source := range lost {
		t.anchors.change(dst, spot{source: source}, 0, anchor)
		t.anchorLengths[dst.bits]--
		uncovered = uncovered || t.uncovers(dst, source)
	}
	if uncovered {
		t.updateBeneath(dst, t.records.outermostFirst(dst))
	}
	lostRule := false
	for _, source := range lost {
		table := t.tables[source]
		table.anchors--
		if dst.bits != 0 {
			table.longAnchors--
		}
		if table.anchors == 0 {
			t.release(source)
		}
		lostRule = lostRule || table.longAnchors == 0
	}
	if lostRule {
		t.syncRules()
	}
}
