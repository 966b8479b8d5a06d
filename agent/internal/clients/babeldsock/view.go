package babeldsock

import (
	"cmp"
	"hash/fnv"
	"slices"

	"shinar/agent/internal/clients/report"
	"shinar/internal/order"
)

// A view is the entries that a monitoring client has been told of, each with a
// digest of its latest line.
//
// A dump is read a page at a time while the tables change, so the changes that
// follow it overlap with it. BabelWeb hangs up on an entry that is added twice,
// or changed or flushed before it is added; the view keeps that from happening.
type view map[entryID]uint32

func digest(line string) uint32 {
	h := fnv.New32a()
	h.Write([]byte(line))
	return h.Sum32()
}

// note records that the client is told of an entry.
func (v view) note(e entry) { v[e.id] = digest(e.line) }

// follow records a change, and returns its verb for this client, or "" if the
// client must not hear of it.
func (v view) follow(c change) string {
	_, known := v[c.id]
	if c.gone {
		delete(v, c.id)
	} else {
		v.note(c.entry)
	}
	switch {
	case c.gone && known:
		return "flush"
	case c.gone:
		return ""
	case known:
		return "change"
	}
	return "add"
}

// A change is an entry as it is now, or as it last was if it is gone.
type change struct {
	entry
	gone bool
}

func changesOf(events []*report.Event) []change {
	changes := make([]change, 0, len(events))
	for _, event := range events {
		if e, ok := eventEntry(event); ok {
			changes = append(changes, change{e, event.Action == report.Remove})
		}
	}
	return changes
}

// missed picks, from the changes made during a dump, those that the dump has not
// shown. Only an entry's last change counts: an earlier one may be older than
// the dump's line.
func (v view) missed(during []change) []change {
	var missed []change
	seen := make(map[entryID]bool)
	for _, c := range slices.Backward(during) {
		shown, known := v[c.id]
		upToDate := known && !c.gone && shown == digest(c.line)
		if !seen[c.id] && !upToDate {
			missed = append(missed, c)
		}
		seen[c.id] = true
	}
	slices.Reverse(missed)
	order.Sort(missed, func(a, b change) int { return cmp.Compare(a.turn(), b.turn()) })
	return missed
}

// turn orders changes so that no line names a neighbour or an interface that
// the client lacks: tables fill from the first, and empty from the last.
func (c change) turn() table {
	if c.gone {
		return 2*tableCount - c.table
	}
	return c.table
}
