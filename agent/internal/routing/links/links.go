// Package links decides which of the machine's links speak Babel, and with what
// settings. It takes the kernel's links, netifd's names and the configuration.
package links

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
	"shinar/agent/internal/policy"
	"shinar/kernel"
)

// A Link is a device, with the names that a configuration may know it by. The
// zero Link is one that is absent.
type Link struct {
	kernel.Link
	Names policy.Link
	// Running says that traffic can cross it, as far as link_detect lets us know.
	Running bool
}

// UsableAddresses returns those that have passed duplicate address detection.
func (l Link) UsableAddresses() []netip.Addr {
	var usable []netip.Addr
	for _, address := range l.Addresses {
		if !address.Tentative {
			usable = append(usable, address.Prefix.Addr())
		}
	}
	return usable
}

// A Table holds all links, and the interfaces among them. Its zero value is empty.
type Table struct {
	links      map[int]Link
	interfaces map[int]Interface
	netifd     map[string]string // netifd's names, and their devices
	wanted     []policy.Pattern  // the configuration's names for interfaces and uplinks
	departed   map[int]string    // the old names of the interfaces that the last Update removed or stopped
}

// Changes is what an Update has found.
type Changes struct {
	// Stop lists the links on which Babel ran and must stop. One that is renamed, or
	// whose carrier has come back since, is among the Table's Speaking, to start afresh.
	Stop []Stop
	// Changed lists the interfaces that are new or in a new state.
	Changed []Interface
	Removed []Interface
	// Renamed says that some link is new, or has other names than before.
	Renamed bool
	// Unmatched lists the configuration's new names that stand for no link.
	Unmatched []Unmatched
}

// A Stop ends Babel on one link.
type Stop struct {
	Index int
	// TakeLeave says that the neighbours can still hear us, by the address that they know.
	TakeLeave bool
}

// Update works out everything afresh, and compares it with what was.
func (t *Table) Update(now time.Duration, found []kernel.Link, netifd map[string]string, c *config.Config) Changes {
	old := *t
	*t = Table{links: make(map[int]Link, len(found)), interfaces: make(map[int]Interface), netifd: netifd}
	t.departed = make(map[int]string)

	var changes Changes
	for _, device := range found {
		l := Link{Link: device, Names: namesOf(device.Name, netifd), Running: device.Carrier || device.Up && !c.LinkDetect}
		t.links[l.Index] = l
		if !sameNames(old.links[l.Index].Names, l.Names) {
			changes.Renamed = true
		}
		settings, named := c.Resolve(l.Names, isRadio(device))
		if !named {
			continue
		}
		before := old.interfaces[l.Index]
		i := before.next(now, l, settings, &c.Filters, haltOf(l, found))
		t.interfaces[l.Index] = i
		if i.State != before.State {
			changes.Changed = append(changes.Changed, i)
		}
		flapped := c.LinkDetect && l.Flaps != before.Flaps
		renamed := l.Name != before.Name // clients know neighbours and routes by their link's name
		if before.Speaks() && (flapped || renamed || !i.Speaks()) {
			t.departed[l.Index] = before.Name
			heard := l.Carrier && !flapped && i.LinkLocal == before.LinkLocal
			changes.Stop = append(changes.Stop, Stop{Index: l.Index, TakeLeave: heard})
		}
	}

	for _, i := range old.Interfaces() {
		if _, stays := t.interfaces[i.Index]; stays {
			continue
		}
		t.departed[i.Index] = i.Name
		changes.Removed = append(changes.Removed, i)
		if i.Speaks() {
			changes.Stop = append(changes.Stop, Stop{Index: i.Index, TakeLeave: t.links[i.Index].Carrier})
		}
	}

	t.wanted = wantedNames(c)
	changes.Unmatched = t.unmatched(old.wanted)
	return changes
}

// isRadio counts a bridge or a mesh layer with radios under it, which loses packets as they do.
func isRadio(l kernel.Link) bool { return l.Wireless || l.WirelessPort || l.Kind == "batadv" }

func namesOf(device string, netifd map[string]string) policy.Link {
	names := policy.Link{Device: device}
	for name, carrier := range netifd {
		if carrier == device {
			names.Names = append(names.Names, name)
		} else if name == device {
			names.Shadowed = true
		}
	}
	slices.Sort(names.Names)
	return names
}

func sameNames(a, b policy.Link) bool {
	return a.Device == b.Device && a.Shadowed == b.Shadowed && slices.Equal(a.Names, b.Names)
}

// Link returns the link of an index.
func (t *Table) Link(index int) Link { return t.links[index] }

// Interface returns that of an index, or the zero value.
func (t *Table) Interface(index int) Interface { return t.interfaces[index] }

// Name also knows an interface that is on its way out. Until [Table.Stopped], it is
// the name under which Babel ran there.
func (t *Table) Name(index int) string { return cmp.Or(t.departed[index], t.links[index].Name) }

// Stopped takes note that the Stops of the last Update have been carried out.
func (t *Table) Stopped() {
	maps.DeleteFunc(t.departed, func(index int, _ string) bool { return t.links[index].Index != 0 })
}

// Find returns a link by its netifd name or, failing that, its own.
func (t *Table) Find(name string) Link {
	if device, ok := t.netifd[name]; ok {
		name = device
	}
	for _, l := range t.links {
		if l.Name == name {
			return l
		}
	}
	return Link{}
}

// Resolves reports whether a name or pattern stands for any link.
func (t *Table) Resolves(name policy.Pattern) bool {
	for _, l := range t.links {
		if name.Matches(l.Names) {
			return true
		}
	}
	return false
}

// Links returns all that the machine has, by index.
func (t *Table) Links() []Link { return byIndex(t.links) }

// Interfaces returns the links that the configuration names, by index.
func (t *Table) Interfaces() []Interface { return byIndex(t.interfaces) }

// Speaking returns the interfaces on which Babel should run, by index.
func (t *Table) Speaking() []Interface {
	return slices.DeleteFunc(t.Interfaces(), func(i Interface) bool { return i.State != report.InterfaceUp })
}

// Unfiltered returns the links that need reverse-path filtering off. It would drop
// traffic on Babel's asymmetric paths, and the answers to a dark uplink's probes.
func (t *Table) Unfiltered(uplinks []config.Uplink) []int {
	var indexes []int
	for _, i := range t.Interfaces() {
		if !i.Settings.Passive {
			indexes = append(indexes, i.Index)
		}
	}
	for _, u := range uplinks {
		if l := t.Find(u.Name); l.Index != 0 && len(u.Checks) > 0 {
			indexes = append(indexes, l.Index)
		}
	}
	return indexes
}

func byIndex[T any](all map[int]T) []T {
	sorted := make([]T, 0, len(all))
	for _, index := range slices.Sorted(maps.Keys(all)) {
		sorted = append(sorted, all[index])
	}
	return sorted
}
