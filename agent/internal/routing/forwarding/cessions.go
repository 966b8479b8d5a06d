package forwarding

import (
	"net/netip"
	"slices"

	"shinar/protocol"
	"shinar/protocol/wire"
)

// cessions are the selected routes, by destination, whose place in the kernel another
// owner has taken with a route that delivers their packets all the same. Unlike a
// route that is refused, such a one is announced, and is no cause for alarm.
type cessions map[netip.Prefix][]protocol.Change

// Cede notes such a route.
func (c cessions) Cede(change protocol.Change) {
	c.forget(change.Key)
	c[change.Key.Dst] = append(c[change.Key.Dst], change)
}

// IsCeded reports whether the route of a key is one.
func (c cessions) IsCeded(key wire.Key) bool {
	return slices.ContainsFunc(c[key.Dst], func(change protocol.Change) bool { return change.Key == key })
}

func (c cessions) forget(key wire.Key) {
	if !c.IsCeded(key) {
		return
	}
	c[key.Dst] = slices.DeleteFunc(c[key.Dst], func(change protocol.Change) bool { return change.Key == key })
	if len(c[key.Dst]) == 0 {
		delete(c, key.Dst)
	}
}

func (c cessions) take(dst netip.Prefix) []protocol.Change {
	changes := c[dst]
	delete(c, dst)
	return changes
}
