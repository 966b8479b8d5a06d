package kernel

import (
	"errors"
	"slices"

	"golang.org/x/sys/unix"

	"shinar/kernel/internal/fib"
	"shinar/kernel/internal/rtnl"
)

// A family joins the table of one address family to the kernel. It is the table's
// fib.Writer.
type family struct {
	k     *Kernel
	ipv4  bool
	table *fib.Table
	batch rtnl.Batch

	otherRules []rtnl.Rule // those of other owners

	// What the kernel may have changed without our knowing how.
	routesLost, rulesLost bool
}

func newFamily(k *Kernel, ipv4 bool) *family {
	f := &family{k: k, ipv4: ipv4}
	f.table = fib.New(ipv4, f.layout(), f)
	return f
}

func (f *family) subtrees() bool {
	return !f.ipv4 && f.k.hasSubtrees && f.k.config.IPv6Subtrees != SubtreesOff
}

func (f *family) layout() fib.Layout {
	c := &f.k.config
	l := fib.Layout{
		Subtrees: f.subtrees(), FirstPriority: c.FirstRulePriority, FirstTable: c.FirstTable,
		Export: c.ExportTable, Metric: c.Metric, Imported: c.ImportTables, Consulted: []uint32{fib.MainTable},
		MaxSources: c.MaxSources, MaxEntries: c.MaxEntries,
	}
	for _, r := range f.otherRules {
		if r.Action != fib.Lookup {
			continue
		}
		l.Reserved = append(l.Reserved, r.Target)
		// A table that comes after ours, for any source, holds routes that ours could
		// hide: netifd's ip4table and ip6table put a LAN in one.
		if r.Priority >= c.FirstRulePriority && r.Priority < mainPriority &&
			!r.Src.IsValid() && !r.Invert && !r.Selective {
			l.Consulted = append(l.Consulted, r.Target)
		}
	}
	slices.Sort(l.Consulted)
	l.Consulted = slices.Compact(l.Consulted)
	return l
}

// Queue implements fib.Writer.
func (f *family) Queue(op fib.Op, e fib.Entry) { f.batch.Queue(op, &e) }

// Flush implements fib.Writer.
func (f *family) Flush() []fib.Failure {
	failures, err := f.k.conn.Write(&f.batch)
	f.routesLost = f.routesLost || err != nil
	for i := range failures {
		if errors.Is(failures[i].Err, unix.EEXIST) { // and we did not know
			failures[i].Err, f.routesLost = ErrOccupied, true
		}
	}
	return failures
}

// WriteRule implements fib.Writer.
func (f *family) WriteRule(op fib.Op, r fib.Rule) error {
	err := f.k.conn.WriteRule(op, rtnl.Rule{Rule: r, IPv4: f.ipv4})
	if errors.Is(err, unix.EEXIST) { // an old kernel does not tell whose it is
		return nil
	}
	return err
}

// adopt reads the kernel for the first time.
func (f *family) adopt() error {
	if err := f.readRules(); err != nil {
		return err
	}
	if err := f.readRoutes(); err != nil {
		return err
	}
	f.table.Adopt()
	return nil
}

// readRules tells the table of the kernel's rules.
func (f *family) readRules() error {
	rules, err := f.k.conn.Rules(f.ipv4)
	if err != nil {
		return err
	}
	var ours []fib.Rule
	f.otherRules, f.rulesLost = nil, false
	for _, r := range rules {
		if f.owns(r) {
			ours = append(ours, r.Rule)
		} else {
			f.otherRules = append(f.otherRules, r)
		}
	}
	f.table.SetRules(ours)
	f.table.SetLayout(f.layout())
	return nil
}

// owns reports whether a rule is ours. Kernels before 4.17 do not record who made a
// rule, so there it is one that we could have made.
func (f *family) owns(r rtnl.Rule) bool {
	if r.Protocol >= 0 {
		return r.Protocol == fib.Protocol
	}
	return f.table.CouldOwn(r.Rule)
}

// readRoutes tells the table of the kernel's routes.
func (f *family) readRoutes() error {
	if err := f.k.conn.Settle(); err != nil {
		return err
	}
	f.table.BeginScan()
	f.routesLost = false
	read := func() error {
		return f.k.conn.Routes(f.ipv4, func(legs []fib.Entry) {
			f.routesLost = !f.table.Found(legs) || f.routesLost
		})
	}
	err := read()
	if err == nil && f.k.monitor.Waiting() {
		// A dump resumes by counting, and so skips routes if others go meanwhile.
		err = read()
	}
	if err != nil {
		f.routesLost = true
		f.table.AbortScan()
		return err
	}
	f.table.EndScan()
	return nil
}

// clear removes all that is ours.
func (f *family) clear() (err error) {
	if f.rulesLost {
		err = f.readRules()
	}
	if f.routesLost {
		err = errors.Join(err, f.readRoutes())
	}
	f.table.Clear()
	return errors.Join(err, f.table.Trouble())
}
