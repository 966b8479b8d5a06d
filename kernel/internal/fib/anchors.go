package fib

import "slices"

// raiseAnchors prepares for the anchors in wants that are new: each gets a table
// and a rule, and the destinations beneath it get their throws. It reports whether
// there was any, in which case wants is void.
func (t *Table) raiseAnchors(dst prefix, wants []want) bool {
	raised, uncovered, newTable := false, false, false
	for _, w := range wants {
		if !w.anchors() {
			continue
		}
		if old, _ := t.anchors.change(dst, spot{source: w.source}, anchor, 0); old != 0 {
			continue
		}
		t.anchorLengths[dst.bits]++
		table := t.tableFor(w.source)
		table.anchors++
		raised, newTable = true, newTable || table.anchors == 1
		uncovered = uncovered || t.uncovers(dst, w.source)
	}
	if uncovered {
		t.updateBeneath(dst)
	}
	if newTable {
		t.syncRules()
	}
	return raised
}

// uncovers reports whether an anchor at dst is all that covers the destinations
// beneath it for a source.
func (t *Table) uncovers(dst prefix, source sourceID) bool {
	return source != t.unspecified && t.records.hasBeneath(dst) && !slices.Contains(t.cover(dst), source)
}

func (t *Table) updateBeneath(dst prefix) {
	for inner := range t.records.within(dst) {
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
		if !slices.ContainsFunc(wants, func(w want) bool { return w.source == a.source && w.anchors() }) {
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
		t.updateBeneath(dst)
	}
	emptied := false
	for _, source := range lost {
		table := t.tables[source]
		if table.anchors--; table.anchors == 0 {
			t.release(source)
			emptied = true
		}
	}
	if emptied {
		t.syncRules()
	}
}
