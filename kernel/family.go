package kernel

import (
	"errors"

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

	hasRules bool // a kernel with policy routing starts with rules of its own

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

func (f *family) noSources() bool { return !f.hasRules && !f.subtrees() }

func (f *family) layout() fib.Layout {
	c := &f.k.config
	return fib.Layout{
		Subtrees: f.subtrees(), FirstPriority: c.FirstRulePriority, FirstTable: c.FirstTable,
		Export: c.ExportTable, Metric: c.Metric, Tables: c.Tables, Imported: c.ImportTables,
		MaxSources: c.MaxSources, MaxEntries: c.MaxEntries, Quirks: f.k.quirks, NoRules: !f.hasRules,
	}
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
	return f.k.conn.WriteRule(op, rtnl.Rule{Rule: r, IPv4: f.ipv4})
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
	held := make([]fib.HeldRule, len(rules))
	for i, r := range rules {
		held[i] = fib.HeldRule{Rule: r.Rule, Ours: f.owns(r)}
	}
	f.rulesLost = false
	f.table.SetRules(held)
	if !f.hasRules && len(rules) > 0 {
		f.hasRules = true
		f.table.SetLayout(f.layout())
	}
	return nil
}

// owns reports whether a rule is ours. Before Linux 4.17, one that an earlier release
// has left bears no owner, and is known by its shape.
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
