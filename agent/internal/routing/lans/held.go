package lans

import (
	"cmp"
	"maps"
	"time"

	"shinar/agent/internal/system/state"
	"shinar/internal/order"
	"shinar/kernel"
)

// held are other owners' addresses that we keep deprecated. Only the preferred
// lifetime is touched, and the one that the owner last set is given back.
type held struct {
	addresses map[state.Address]hold
	epoch     time.Duration // the loop's time zero, counted from the boot
}

type hold struct {
	preferredUntil time.Duration // from the boot
	// stamp is the kernel's for our own write, once seen. Any other on a deprecated
	// address means that the owner has deprecated it too.
	stamp uint32
}

func newHeld(saved []state.HeldAddress, epoch time.Duration) held {
	h := held{addresses: make(map[state.Address]hold), epoch: epoch}
	for _, a := range saved {
		h.addresses[a.Address] = hold{a.PreferredUntil, a.Stamp}
	}
	return h
}

func (h *held) has(address state.Address) bool {
	_, ok := h.addresses[address]
	return ok
}

// update returns the writes that leave just the wanted addresses deprecated by us.
func (h *held) update(now time.Duration, present map[state.Address]kernel.Address, wanted map[state.Address]bool) []Write {
	now += h.epoch
	h.release(now, present)

	var writes []Write
	for _, address := range inOrder(wanted) {
		// One that is preferred is new to us, or its owner has renewed it.
		if a := present[address]; !a.Deprecated {
			h.addresses[address] = hold{preferredUntil: after(now, a.Preferred)}
			writes = append(writes, Write{Alter, address, kernel.Lifetimes{Valid: a.Valid}})
		}
	}
	// A hold outlasts the write that ends it, so that a crash or a failure loses nothing.
	for _, address := range inOrder(h.addresses) {
		if !wanted[address] {
			lifetimes := kernel.Lifetimes{Valid: present[address].Valid, Preferred: left(now, h.addresses[address].preferredUntil)}
			writes = append(writes, Write{Alter, address, lifetimes})
		}
	}
	return writes
}

// release forgets the addresses that are no longer deprecated by us alone.
func (h *held) release(now time.Duration, present map[state.Address]kernel.Address) {
	for address, hold := range h.addresses {
		a, exists := present[address]
		if hold.stamp == 0 {
			hold.stamp = a.Stamp
			h.addresses[address] = hold
		}
		byOwner := a.Stamp != hold.stamp || left(now, hold.preferredUntil) < time.Second
		if !exists || !a.Deprecated || byOwner {
			delete(h.addresses, address)
		}
	}
}

func (h *held) memory() []state.HeldAddress {
	var saved []state.HeldAddress
	for _, address := range inOrder(h.addresses) {
		hold := h.addresses[address]
		saved = append(saved, state.HeldAddress{Address: address, PreferredUntil: hold.preferredUntil, Stamp: hold.stamp})
	}
	return saved
}

func inOrder[T any](addresses map[state.Address]T) []state.Address {
	return order.Sorted(maps.Keys(addresses), func(a, b state.Address) int {
		return cmp.Or(cmp.Compare(a.Ifindex, b.Ifindex), a.Prefix.Compare(b.Prefix))
	})
}

// after turns a lifetime into a deadline.
func after(now, lifetime time.Duration) time.Duration {
	if lifetime == forever {
		return forever
	}
	return now + lifetime
}

// left turns a deadline into a lifetime.
func left(now, deadline time.Duration) time.Duration {
	if deadline == forever {
		return forever
	}
	return max(deadline-now, 0)
}
