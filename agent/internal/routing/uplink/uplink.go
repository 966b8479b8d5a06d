// Package uplink judges a gateway's links to ISPs.
//
// A path is one source prefix's way out by one gateway of an uplink, and each is
// probed and judged apart. What a verdict does to routing is decided elsewhere.
//
// A [Monitor] has no goroutine and never blocks. Its owner calls Update when
// the configuration or the system changes and Advance at each Deadline, and
// then acts on Routes.
package uplink

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"shinar/agent/internal/config"
	"shinar/agent/internal/system/echo"
)

// A Link is an uplink's device. The zero Link is one that is absent.
type Link struct {
	Index    int
	Name     string
	Running  bool // up, and with carrier
	Addrs    []netip.Addr
	Subnets  []netip.Prefix // of its addresses, even tentative ones
	Defaults []Default
}

// A Default is another owner's default route through a Link.
type Default struct {
	Src      netip.Prefix // ::/0 or 0.0.0.0/0 for a plain route
	Via      netip.Addr   // zero if the link needs no gateway
	Priority uint32       // the lowest is the kernel's choice
}

// A Logger takes a message, and pairs of a key and a value.
type Logger interface {
	Warn(message string, pairs ...any)
}

// A Monitor follows a router's uplinks. The zero value has none.
type Monitor struct {
	// Log, if set, is told of probes that cannot be sent.
	Log Logger

	uplinks  []*uplink
	restored []Memory // for the first Update
	open     opener   // nil but in tests
}

// An uplink is one section of the configuration.
type uplink struct {
	config.Uplink
	device  string
	ifindex int
	checks  []*check
	// dormant are the checks whose route has gone, and whose record is worth keeping
	// in case it returns. The latest comes first.
	dormant []*check
	// answered are the targets that have ever answered by this uplink.
	answered []netip.Addr
	// logged are the failures to send that the log has been told of.
	logged []string
}

// These bound what an uplink remembers.
const mostDormant, mostLogged = 16, 16

// Update takes the configured uplinks, a way to find their devices, and all the
// router's addresses. An uplink that keeps its name keeps its health.
func (m *Monitor) Update(configured []config.Uplink, find func(name string) Link, local Addresses) {
	if m.open == nil {
		m.open = openEcho
	}
	links := make([]Link, len(configured))
	for i, c := range configured {
		links[i] = find(c.Name)
	}
	next := make([]*uplink, len(configured))
	for i, c := range configured {
		var paths []path
		for _, f := range families() {
			if f.serves(i, configured, links) {
				paths = append(paths, f.plan(c, links[i], local)...)
			}
		}
		u := m.take(c.Name)
		u.Uplink, u.device, u.ifindex = c, links[i].Name, links[i].Index
		u.answered = filter(u.answered, func(a netip.Addr) bool { return slices.Contains(c.Checks, a) })
		u.follow(paths, m.open)
		next[i] = u
	}
	m.Close()
	m.uplinks, m.restored = next, nil
}

func openEcho(w echo.Way, is4 bool) (pinger, error) {
	socket, err := echo.Open(w, is4)
	if err != nil {
		return nil, err
	}
	return socket, nil
}

// take removes an uplink from the Monitor and returns it, or else makes a new one.
func (m *Monitor) take(name string) *uplink {
	if u, ok := takeFirst(&m.uplinks, func(u *uplink) bool { return u.Name == name }); ok {
		return u
	}
	memory, _ := takeFirst(&m.restored, func(m Memory) bool { return m.Uplink == name })
	return memory.recall()
}

func takeFirst[T any](items *[]T, matches func(T) bool) (item T, found bool) {
	at := slices.IndexFunc(*items, matches)
	if at < 0 {
		return item, false
	}
	item = (*items)[at]
	*items = slices.Delete(*items, at, at+1)
	return item, true
}

// follow gives each path a check: its own, or else one of the same source whose
// gateway has gone, as when the link redials, or else a new one.
func (u *uplink) follow(paths []path, open opener) {
	spare := slices.Concat(u.checks, u.dormant)
	u.checks = make([]*check, len(paths))
	for i, p := range paths {
		u.checks[i], _ = takeFirst(&spare, func(c *check) bool { return c.src == p.src && c.way == p.way })
	}
	for i, p := range paths {
		if u.checks[i] == nil {
			heir, _ := takeFirst(&spare, func(c *check) bool { return c.src == p.src })
			u.checks[i] = cmp.Or(heir, new(check))
		}
		u.checks[i].follow(p, cmp.Or(u.CheckInterval, defaultInterval), open)
	}
	for _, c := range spare {
		c.rest()
		c.hadAddress = false
	}
	spare = filter(spare, func(c *check) bool { return c.dark || c.outages > 0 })
	u.dormant = spare[:min(len(spare), mostDormant)]
}

// Close stops all probing.
func (m *Monitor) Close() {
	for _, u := range m.uplinks {
		for _, c := range u.checks {
			c.rest()
		}
	}
}

// Deadline returns when Advance is next due, which may be in the past. With
// nothing to probe, ok is false.
func (m *Monitor) Deadline() (due time.Duration, ok bool) {
	for _, u := range m.uplinks {
		for _, c := range u.checks {
			if c.pinger != nil && (!ok || c.due < due) {
				due, ok = c.due, true
			}
		}
	}
	return due, ok
}

// Advance reads answers and sends probes, and reports whether Routes or Memories
// has a new answer. Time counts from any fixed moment in the past.
func (m *Monitor) Advance(now time.Duration) (changed bool) {
	for _, u := range m.uplinks {
		for _, c := range u.checks {
			if c.pinger == nil || now < c.due {
				continue
			}
			wasDark := c.dark
			news := u.noteAnswers(c.advance(now))
			changed = changed || news || c.dark != wasDark
			m.logFailure(u, c.sendErr)
		}
	}
	return changed
}

// noteAnswers reports whether a target has answered for the first time.
func (u *uplink) noteAnswers(targets []netip.Addr) (news bool) {
	for _, target := range targets {
		if slices.Contains(u.answered, target) {
			continue
		}
		if f := familyOf(target); !u.isProven(f) {
			// Silence has meant little so far, and now means being cut off.
			for _, c := range u.checks {
				if f.hasPrefix(c.src) && c.dark {
					c.reset()
				}
			}
		}
		u.answered, news = append(u.answered, target), true
	}
	return news
}

// isProven reports whether some target of the family is known to answer by this uplink.
func (u *uplink) isProven(f family) bool { return slices.ContainsFunc(u.answered, f.has) }

func (m *Monitor) logFailure(u *uplink, err error) {
	if err == nil || m.Log == nil || len(u.logged) == mostLogged || slices.Contains(u.logged, err.Error()) {
		return
	}
	u.logged = append(u.logged, err.Error())
	m.Log.Warn("a probe cannot be sent", "uplink", u.Name, "error", err)
}
