package lans

import (
	"time"

	"shinar/agent/internal/system/state"
	"shinar/kernel"
)

// Our addresses have finite lifetimes, so that they go by themselves after a daemon
// that never comes back. Even just before a refresh, these exceed the 2700 s and
// 5400 s to which an advertisement cuts them (RFC 9096 section 3.4).
const (
	ownPreferred = 70 * time.Minute
	ownValid     = 2 * time.Hour
	ownRefresh   = 10 * time.Minute

	// rounding is how far the kernel's count of a lifetime may stray from ours.
	rounding = 3 * time.Second
)

// own are the addresses that we have added.
type own struct {
	addresses map[state.Address]bool
	refreshAt time.Duration
}

func newOwn(saved []state.Address) own {
	o := own{addresses: make(map[state.Address]bool), refreshAt: forever}
	for _, address := range saved {
		o.addresses[address] = true
	}
	return o
}

func (o *own) has(address state.Address) bool { return o.addresses[address] }

func ownLifetimes(now, validUntil, preferredUntil time.Duration) kernel.Lifetimes {
	valid := min(left(now, validUntil), ownValid)
	return kernel.Lifetimes{Valid: valid, Preferred: min(left(now, preferredUntil), ownPreferred, valid).Truncate(time.Second)}
}

// update returns the writes that leave us with the wanted addresses and, unless
// told to keep them, no others.
func (o *own) update(
	now time.Duration, present map[state.Address]kernel.Address, wanted map[state.Address]kernel.Lifetimes, keep bool,
) []Write {
	for address, a := range present {
		if a.Own { // known without the state file, since Linux 5.18
			o.addresses[address] = true
		}
	}
	var writes []Write
	for _, address := range inOrder(o.addresses) {
		_, isPresent := present[address]
		_, isWanted := wanted[address]
		switch {
		case isWanted:
		case !isPresent:
			delete(o.addresses, address)
		case !keep:
			writes = append(writes, Write{Op: Delete, Address: address})
		}
	}

	o.refreshAt = forever
	for _, address := range inOrder(wanted) {
		a, isPresent := present[address]
		if isPresent && a.Permanent && !o.has(address) {
			continue // the administrator's
		}
		o.addresses[address] = true
		o.refreshAt = now + ownRefresh
		want := wanted[address]
		if !isPresent || stale(a.Valid, want.Valid) || stale(a.Preferred, want.Preferred) {
			writes = append(writes, Write{Put, address, want})
		}
	}
	return writes
}

// stale reports whether a lifetime is worth a write: each makes odhcpd advertise.
func stale(have, want time.Duration) bool {
	if want == 0 {
		return have > 0
	}
	tooLong := have > want+rounding
	tooShort := have < want-min(want/4, ownRefresh)-rounding
	return tooLong || tooShort || have == 0 && want > rounding
}

func (o *own) memory() []state.Address { return inOrder(o.addresses) }
