package fib

import "slices"

// This file hands out the kernel's tables to source prefixes, and knows which are ours.

// The kernel's own tables, besides the main one.
const (
	defaultTable = 253
	LocalTable   = 255
)

// A sourceTable is the kernel table that holds the routes of one source prefix.
type sourceTable struct {
	number      uint32
	anchors     int
	longAnchors int // of those, the ones that are no default route
}

// tableFor returns the table of a source, making one if need be.
func (t *Table) tableFor(source sourceID) *sourceTable {
	if t.tables[source] == nil {
		t.assign(source, t.freeTable())
	}
	return t.tables[source]
}

func (t *Table) assign(source sourceID, number uint32) {
	if t.tables[source] == nil {
		t.tables[source] = new(sourceTable)
	}
	t.tables[source].number = number
	t.tableSource[number] = source
}

func (t *Table) release(source sourceID) {
	delete(t.tableSource, t.tables[source].number)
	delete(t.tables, source)
}

func (t *Table) sourceCount() int {
	if t.tables[t.unspecified] != nil {
		return len(t.tables) - 1
	}
	return len(t.tables)
}

func isKernels(table uint32) bool { return table == 0 || table >= defaultTable && table <= LocalTable }

// named reports whether the layout gives a table to our plain routes.
func (t *Table) named(table uint32) bool {
	return table == MainTable || table == t.layout.Export || slices.Contains(t.layout.Tables, table)
}

// reserved reports whether a table has a use that keeps it from being a source table.
func (t *Table) reserved(table uint32) bool {
	return isKernels(table) || t.named(table) || t.imported(table) || t.policy.looksUp(table)
}

func (t *Table) imported(table uint32) bool { return slices.Contains(t.layout.Imported, table) }

// inRange reports whether a table is among those that source tables are taken from.
func (t *Table) inRange(table uint32) bool {
	return table >= t.layout.FirstTable && table-t.layout.FirstTable <= uint32(t.layout.MaxSources)
}

// uses reports whether we keep entries in a table. In any other, a route is another
// owner's whatever its protocol: mwan3 copies ours into its tables, protocol and all.
func (t *Table) uses(table uint32) bool {
	if t.named(table) || t.census.of(table).ours > 0 {
		return true
	}
	return t.inRange(table) && !t.reserved(table) || t.ruled(table)
}

// ruled reports whether a rule of ours leads to a table, other than a detour's first.
func (t *Table) ruled(table uint32) bool {
	return slices.ContainsFunc(t.rules, func(r HeldRule) bool { return r.Ours && r.looksUp(table) && r.Shortest == 0 })
}

// claim takes over the entries with our protocol in a table that we begin to use.
func (t *Table) claim(table uint32) {
	if t.census.of(table).records == 0 {
		return
	}
	var found []record
	for r := range t.records.all {
		if r.table == table && r.is(foreign) && t.hop(r.hop).Protocol == Protocol {
			found = append(found, *r)
		}
	}
	for _, r := range found {
		t.mark(r.dst(), r.spot, written, foreign)
		t.damaged[r.dst()] = true
	}
}

func (t *Table) freeTable() uint32 {
	for n := t.layout.FirstTable; ; n++ {
		_, assigned := t.tableSource[n]
		empty := t.census.of(n).records == 0
		if !assigned && empty && !t.reserved(n) && !t.ruled(n) {
			return n
		}
	}
}

// evict moves a source out of a table for which another use has appeared.
func (t *Table) evict(table uint32) {
	if table == MainTable {
		return
	}
	if _, ok := t.tableSource[table]; ok && !slices.Contains(t.moving, table) {
		t.moving = append(t.moving, table)
	}
}

// TakenTables returns the tables of our range that have another use. One may come twice.
func (t *Table) TakenTables() (taken []uint32) {
	for table := range t.census.others {
		if _, ours := t.tableSource[table]; !ours {
			taken = append(taken, table)
		}
	}
	for _, r := range t.policy {
		if r.Action == Lookup {
			taken = append(taken, r.Target)
		}
	}
	return slices.DeleteFunc(taken, func(table uint32) bool { return !t.inRange(table) || isKernels(table) })
}

// A tally counts the records of one kernel table.
type tally struct {
	records int
	ours    int // wanted or written
	throws  int // of other owners
}

// A census has a tally for each table. Most records are in the main one.
type census struct {
	main   tally
	others map[uint32]tally
}

func (c *census) of(table uint32) tally {
	if table == MainTable {
		return c.main
	}
	return c.others[table]
}

func (c *census) add(table uint32, change tally) {
	if change == (tally{}) {
		return
	}
	n := c.of(table)
	n = tally{n.records + change.records, n.ours + change.ours, n.throws + change.throws}
	switch {
	case table == MainTable:
		c.main = n
	case n.records == 0:
		delete(c.others, table)
	default:
		c.others[table] = n
	}
}
