package kernel

import (
	"errors"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"shinar/kernel/internal/rtnl"
)

// pollLimit is the most notifications that one call handles.
const pollLimit = 1024

// Changes is what has happened since the last Poll.
type Changes struct {
	// Links means that Links has a new answer.
	Links bool
	// Foreign lists the destinations for which Foreign, Defaults or Occupants may have a
	// new answer. One may come twice.
	Foreign []netip.Prefix
	// Refused lists our routes that are lost, and could not be put back.
	Refused []Refusal
}

// Fd returns a descriptor that is readable while Poll has notifications to read.
func (k *Kernel) Fd() int { return k.monitor.Fd() }

// Deadline returns the time at which Poll is due even if Fd is not readable, if there
// is one. It may be in the past.
func (k *Kernel) Deadline() (at time.Duration, ok bool) {
	if k.writing || k.linksChanged || k.ipv4.table.Unreported() || k.ipv6.table.Unreported() {
		return 0, true
	}
	if k.scans.pending && (!k.repairs.pending || k.scans.due < k.repairs.due) {
		return k.scans.due, true
	}
	return k.repairs.due, k.repairs.pending
}

// Poll follows the kernel's changes and repairs what is ours. It never blocks. Its work
// is bounded, except that after lost notifications it reads a family's routes afresh.
func (k *Kernel) Poll(now time.Duration) Changes {
	k.readNotifications()
	k.schedule(now)
	if k.scans.fire(now) {
		k.scan()
		k.repair()
	} else if k.repairs.fire(now) {
		k.repair()
	}
	c := Changes{Refused: k.Commit(now), Links: k.linksChanged}
	c.Foreign = append(k.ipv6.table.TakeChanged(), k.ipv4.table.TakeChanged()...)
	k.linksChanged = false
	return c
}

func (k *Kernel) readNotifications() {
	if err := k.monitor.Read(pollLimit, k.notified); err != nil {
		k.log.Debug("reading the kernel afresh", "cause", err)
		k.linksLost, k.sysctlsChanged = true, true
		for _, f := range k.families() {
			f.routesLost, f.rulesLost = true, true
		}
	}
	if k.addressesChanged {
		k.shareAddresses()
		k.shareDark()
	}
}

func (k *Kernel) notified(m rtnl.Message) {
	switch m.Type {
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		k.routeNotified(m)
	case unix.RTM_NEWLINK:
		if l, ok := rtnl.ParseLink(m.Body); ok {
			k.setLink(l)
		}
	case unix.RTM_DELLINK:
		if l, ok := rtnl.ParseLink(m.Body); ok {
			k.deleteLink(l.Index)
		}
	case unix.RTM_NEWADDR:
		if a, ok := rtnl.ParseAddress(m.Body); ok {
			k.setAddress(a)
		}
	case unix.RTM_DELADDR:
		if a, ok := rtnl.ParseAddress(m.Body); ok {
			k.deleteAddress(a)
		}
	case unix.RTM_NEWRULE, unix.RTM_DELRULE:
		k.ipv4.rulesLost, k.ipv6.rulesLost = true, true
	case unix.RTM_NEWNETCONF:
		k.sysctlsChanged = true
	case unix.RTM_DELNEXTHOP: // the routes that used it go, or change, in silence
		k.ipv4.routesLost, k.ipv6.routesLost = true, true
	}
}

func (k *Kernel) routeNotified(m rtnl.Message) {
	k.legs = rtnl.ParseRoute(k.legs[:0], m.Body)
	if len(k.legs) == 0 {
		return
	}
	f := k.familyOf(k.legs[0].Dst.Addr())
	var certain bool
	if m.Type == unix.RTM_NEWROUTE {
		certain = f.table.Added(k.legs, m.Flags&unix.NLM_F_REPLACE != 0)
	} else {
		certain = f.table.Deleted(k.legs)
	}
	f.routesLost = f.routesLost || !certain
}

// schedule plans a scan and a repair, where one is needed.
func (k *Kernel) schedule(now time.Duration) {
	for _, f := range k.families() {
		if k.linksLost || f.routesLost {
			// A large table takes a while to read, so first let the caller reroute.
			counts := f.table.Counts()
			k.scans.request(now, min(time.Duration(counts.Routes+counts.Derived+counts.Foreign)*scanDelayPerRoute, maxPause))
		}
		if k.sysctlsChanged || f.rulesLost || f.table.Damaged() {
			k.repairs.request(now, 0)
		}
	}
}

// scan reads afresh what may have changed unseen.
func (k *Kernel) scan() {
	var err error
	if k.linksLost {
		err = k.readLinks()
		k.shareAddresses()
		k.shareDark()
	}
	for _, f := range k.families() {
		if f.routesLost {
			err = errors.Join(err, f.readRoutes())
		}
	}
	k.complain(err)
}

func (k *Kernel) repair() {
	if k.sysctlsChanged {
		k.repairSysctls()
	}
	var err error
	for _, f := range k.families() {
		if f.rulesLost {
			err = errors.Join(err, f.readRules())
		}
		f.table.Repair()
		err = errors.Join(err, f.table.Trouble())
	}
	k.complain(err)
	k.logClashes()
}

// complain logs an error, unless it is the one last logged.
func (k *Kernel) complain(err error) {
	if err != nil && err.Error() != k.trouble {
		k.trouble = err.Error()
		k.log.Warn("cannot bring the kernel's tables into line; will try again", "error", err)
	}
}
