package fib

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

// A fakeKernel forwards as Linux does, hidden plain routes included.
type fakeKernel struct {
	t         testing.TB
	entries   []Entry
	rules     []HeldRule
	quirks    Quirks
	queued    []func() error
	writes    int
	surprised bool // an addition has found its place taken, which calls for a scan

	fail     func(Op, Entry) error // optional
	failRule func(Op, Rule) error  // optional
	stepped  func()                // optional: called after each change
}

var errFake = errors.New("refused for the test")

func (k *fakeKernel) Queue(op Op, e Entry) {
	k.queued = append(k.queued, func() error { return k.write(op, e) })
}

func (k *fakeKernel) Flush() (failures []Failure) {
	for i, write := range k.queued {
		if err := write(); err != nil {
			failures = append(failures, Failure{i, err})
		}
	}
	k.queued = nil
	return failures
}

func samePlace(a, b Entry) bool {
	return a.Dst == b.Dst && a.Src == b.Src && a.Table == b.Table && a.Metric == b.Metric
}

func (k *fakeKernel) write(op Op, e Entry) error {
	if k.fail != nil {
		if err := k.fail(op, e); err != nil {
			return err
		}
	}
	i := slices.IndexFunc(k.entries, func(other Entry) bool { return samePlace(e, other) })
	switch {
	case e.Protocol != Protocol:
		k.t.Fatalf("wrote %v, which is not ours", e)
	case op == Delete:
		k.entries = slices.DeleteFunc(k.entries, func(other Entry) bool { return other == e })
	case i < 0:
		k.entries = append(k.entries, e)
	case op == Add:
		k.surprised = true
		return ErrOccupied
	case k.entries[i].Protocol != Protocol:
		k.t.Fatalf("%v replaced another owner's %v", e, k.entries[i])
	default:
		k.entries[i] = e
	}
	k.step()
	return nil
}

func (k *fakeKernel) WriteRule(op Op, r Rule) error {
	if len(k.queued) > 0 {
		k.t.Fatalf("rule %v overtook queued routes", r)
	}
	if k.failRule != nil {
		if err := k.failRule(op, r); err != nil {
			return err
		}
	}
	if op == Add {
		k.addRule(HeldRule{r, true})
	} else if i := slices.Index(k.rules, HeldRule{r, true}); i >= 0 {
		k.rules = slices.Delete(k.rules, i, i+1)
	}
	k.step()
	return nil
}

func (k *fakeKernel) addRule(r HeldRule) {
	k.rules = append(k.rules, r)
	slices.SortStableFunc(k.rules, func(a, b HeldRule) int { return cmp.Compare(a.Priority, b.Priority) })
}

func (k *fakeKernel) step() {
	if k.writes++; k.stepped != nil {
		k.stepped()
	}
}

// beats is the destination-first order, with the metric breaking ties.
func beats(a, b Entry) bool {
	return cmp.Or(a.Dst.Bits()-b.Dst.Bits(), a.Src.Bits()-b.Src.Bits(), cmp.Compare(b.Metric, a.Metric)) > 0
}

// destinationFirst returns the best match among entries that pass, or the zero Entry.
func destinationFirst(entries []Entry, p packet, pass func(Entry) bool) (best Entry) {
	for _, e := range entries {
		if e.Dst.Contains(p.dst) && e.Src.Contains(p.src) && (best.Type == 0 || beats(e, best)) && (pass == nil || pass(e)) {
			best = e
		}
	}
	return best
}

func (k *fakeKernel) lookupIn(table uint32, p packet) Entry {
	return destinationFirst(k.entries, p, func(e Entry) bool {
		hides := func(other Entry) bool { return other.Table == table && other.Dst == e.Dst && other.Src.Bits() > 0 }
		return e.Table == table && (e.Src.Bits() > 0 || e.Dst.Bits() == 0 || !slices.ContainsFunc(k.entries, hides))
	})
}

// lookup returns where a packet goes.
func (k *fakeKernel) lookup(p packet) outcome {
	for _, r := range k.rules {
		if r.Priority < unboundPriority && r.Src.Contains(p.src) {
			if e := k.lookupIn(r.Target, p); e.Type != 0 && e.Type != Throw {
				return outcomeOf(e)
			}
		}
	}
	if e := k.lookupIn(MainTable, p); e.Type != Throw {
		return outcomeOf(e)
	}
	return outcome{}
}

// unpropped reports whether we have a source-specific default with no plain one beside
// it. Linux would lose sight of it during each write.
func (k *fakeKernel) unpropped() bool {
	return slices.ContainsFunc(k.entries, func(e Entry) bool {
		plain := func(other Entry) bool { return other.Table == e.Table && other.Dst == e.Dst && other.Src.Bits() == 0 }
		return e.Protocol == Protocol && e.Dst.Bits() == 0 && !slices.ContainsFunc(k.entries, plain)
	})
}

// halfMended reports whether some destination has one mend of its two. The kernel
// offers no way to write both at once.
func (k *fakeKernel) halfMended(p packet) bool {
	return slices.ContainsFunc(k.entries, func(e Entry) bool {
		own := func(other Entry) bool {
			return other.Dst == e.Dst && other.Src.Bits() == 1 && other.Src.Contains(p.src)
		}
		return e.Src.Bits() == 1 && e.Dst.Contains(p.dst) && !slices.ContainsFunc(k.entries, own)
	})
}

func (k *fakeKernel) String() string {
	var lines []string
	for _, r := range k.rules {
		lines = append(lines, fmt.Sprintf("%d: from %v lookup %d", r.Priority, r.Src, r.Target))
	}
	for _, e := range k.entries {
		lines = append(lines, fmt.Sprintf("table %d: %v from %v %v protocol %d metric %d", e.Table, e.Dst, e.Src, outcomeOf(e), e.Protocol, e.Metric))
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}

// open starts a table on the kernel as it is.
func (k *fakeKernel) open(ipv4 bool, layout Layout) *Table {
	table := New(ipv4, layout, k)
	k.scan(table)
	table.Adopt()
	return table
}

func (k *fakeKernel) scan(table *Table) {
	table.SetRules(slices.Clone(k.rules))
	table.BeginScan()
	for _, e := range k.entries {
		table.Found([]Entry{e})
	}
	table.EndScan()
}

type packet struct{ dst, src netip.Addr }

func (p packet) String() string { return fmt.Sprintf("%v from %v", p.dst, p.src) }

// An outcome is what a route does with a packet. The tests tell next hops apart by link.
type outcome struct {
	Type    Type
	Ifindex int
}

func outcomeOf(e Entry) outcome { return outcome{e.Type, e.Ifindex} }
