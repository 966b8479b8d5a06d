package fib

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

// A fakeKernel forwards as Linux does, hidden plain routes included. It has the faults of
// old kernels that a Table always works round, and those that its quirks name.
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
	ipv6 := e.Dst.Addr().Is6()
	i := slices.IndexFunc(k.entries, func(other Entry) bool { return samePlace(e, other) })
	switch {
	case e.Protocol != Protocol:
		k.t.Fatalf("wrote %v, which is not ours", e)
	case op == Delete:
		k.entries = slices.DeleteFunc(k.entries, func(other Entry) bool { return other == e })
	case e.Type == Throw && ipv6 && k.quirks.UnsafeThrow:
		k.t.Fatalf("wrote %v, on a kernel that an IPv6 throw harms", e)
	case ipv6 && e.Dst.Bits() == 0 && e.Metric == math.MaxUint32: // the place of the null entry
		return ErrOccupied
	case i < 0:
		k.entries = append(k.entries, e)
	case op == Add:
		k.surprised = true
		return ErrOccupied
	case k.entries[i].Protocol != Protocol:
		k.t.Fatalf("%v replaced another owner's %v", e, k.entries[i])
	case ipv6 && k.entries[i].Gateway.IsValid() && !e.Gateway.IsValid(): // not replaced, and the old one wins
		k.entries = append(k.entries, e)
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
	if k.quirks.NoSuppress {
		r.Shortest = 0
	}
	if op == Add {
		k.addRule(HeldRule{r, true})
	} else if i := slices.IndexFunc(k.rules, func(held HeldRule) bool { return fitsRequest(held.Rule, r) }); i >= 0 {
		if !k.rules[i].Ours {
			k.t.Fatalf("on an old kernel, deleting %+v takes another owner's %+v", r, k.rules[i])
		}
		k.rules = slices.Delete(k.rules, i, i+1)
	}
	k.step()
	return nil
}

// fitsRequest reports whether a rule has all that a request to delete one names.
func fitsRequest(r, request Rule) bool {
	return r.bare() == request.bare() && fits(r.Src, request.Src) && fits(r.Dst, request.Dst) && fits(r.In, request.In) &&
		fits(r.Mark, request.Mark) && fits(r.Mask, request.Mask) && fits(r.Shortest, request.Shortest)
}

func fits[V comparable](value, asked V) bool { return asked == *new(V) || asked == value }

func (k *fakeKernel) addRule(r HeldRule) {
	k.rules = append(k.rules, r)
	slices.SortStableFunc(k.rules, func(a, b HeldRule) int { return cmp.Compare(a.Priority, b.Priority) })
}

func (k *fakeKernel) step() {
	k.writes++
	if k.stepped != nil {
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
	_, e := k.followRules(k.rules, p, k.lookupIn)
	return outcomeOf(e)
}

// followRules returns the rule and the route that take a packet. Unless a rule says
// otherwise, the main table comes last.
func (k *fakeKernel) followRules(rules []HeldRule, p packet, lookupIn func(uint32, packet) Entry) (HeldRule, Entry) {
	within := func(selector netip.Prefix, a netip.Addr) bool { return !selector.IsValid() || selector.Contains(a) }
	for i := 0; i < len(rules) && rules[i].Priority < MainPriority; i++ {
		r := rules[i]
		if k.quirks.NoSuppress || k.quirks.SharedCache {
			r.Shortest = 0
		}
		selected := within(r.Src, p.src) && within(r.Dst, p.dst) && fits(p.in, r.In) && (p.mark^r.Mark)&r.Mask == 0
		switch {
		case selected == r.Invert, r.Action == Nop:
		case r.Action == Goto:
			if target := slices.IndexFunc(rules, func(next HeldRule) bool { return next.Priority == r.Target }); target >= 0 {
				i = target - 1
			}
		case r.Action == Lookup:
			if e := lookupIn(r.Target, p); e.Type != 0 && e.Type != Throw && e.Dst.Bits() >= int(r.Shortest) {
				return r, e
			}
		default:
			return r, Entry{Hop: Hop{Type: Type(r.Action)}}
		}
	}
	if e := lookupIn(MainTable, p); e.Type != Throw {
		return mainRule, e
	}
	return mainRule, Entry{}
}

var mainRule = HeldRule{Rule: Rule{Priority: MainPriority, Action: Lookup, Target: MainTable}}

// sharesCache reports whether a packet takes a source-specific route in a table where a
// route cached for another source could take it instead.
func (k *fakeKernel) sharesCache(p packet) bool {
	_, e := k.followRules(k.rules, p, k.lookupIn)
	return k.quirks.SharedCache && e.Src.Bits() > 0 && e.Protocol != Protocol // the two halves of a mend are alike
}

// clone returns a kernel that forwards as this one now does.
func (k *fakeKernel) clone() *fakeKernel {
	return &fakeKernel{t: k.t, entries: slices.Clone(k.entries), rules: slices.Clone(k.rules), quirks: k.quirks}
}

// unpropped reports whether we have a source-specific default with no plain one beside
// it. Linux would lose sight of it during each write.
func (k *fakeKernel) unpropped() bool {
	return slices.ContainsFunc(k.entries, func(e Entry) bool {
		plain := func(other Entry) bool { return other.Table == e.Table && other.Dst == e.Dst && other.Src.Bits() == 0 }
		return e.Protocol == Protocol && e.Dst.Bits() == 0 && e.Src.Bits() > 0 && !slices.ContainsFunc(k.entries, plain)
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
		lines = append(lines, fmt.Sprintf("%+v", r))
	}
	for _, e := range k.entries {
		lines = append(lines, fmt.Sprintf("table %d: %v from %v %v protocol %d metric %d",
			e.Table, e.Dst, e.Src, outcomeOf(e), e.Protocol, e.Metric))
	}
	slices.Sort(lines[len(k.rules):])
	return strings.Join(lines, "\n")
}

// sorted is String, whatever the order of the rules.
func (k *fakeKernel) sorted() string {
	return strings.Join(slices.Sorted(strings.SplitSeq(k.String(), "\n")), "\n")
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

type packet struct {
	dst, src netip.Addr
	in       string
	mark     uint32
}

func (p packet) String() string {
	return fmt.Sprintf("%v from %v on %q, marked %d", p.dst, p.src, p.in, p.mark)
}

// An outcome is what a route does with a packet. The tests tell next hops apart by link.
type outcome struct {
	Type    Type
	Ifindex int
}

func outcomeOf(e Entry) outcome { return outcome{e.Type, e.Ifindex} }
