package exits

import (
	"net/netip"
	"time"

	"shinar/protocol"
	"shinar/protocol/wire"
)

// lostPrefixTime is how long hosts may go on using a prefix whose provider is
// gone (RFC 4862 section 5.5.3).
const lostPrefixTime = 2 * time.Hour

// trackLoss comes before the Change is stored. A loss is remembered even while we
// have no plain default, as when the link redials.
func (t *Table) trackLoss(now time.Duration, c protocol.Change, f Facts) {
	_, ours := t.best(c.Key)
	hasWayOut := c.Action == protocol.Forward || f.Originated || f.Denied
	if ours || hasWayOut || !c.Key.IsSpecific() || t.isCovered(c.Key) {
		delete(t.lost, c.Key)
		return
	}
	justLost := t.offers[c.Key].Action == protocol.Forward
	// At a restart, a rejection is all that tells of a prefix lost before it.
	lostEarlier := f.Restarting && c.Action == protocol.Unreachable
	if _, known := t.lost[c.Key]; !known && (justLost || lostEarlier) {
		t.lost[c.Key] = now + lostPrefixTime
	}
	if len(t.sections) == 0 || len(t.lost) > t.maxLosses {
		delete(t.lost, c.Key)
	}
}

// isCovered reports whether a shorter source prefix that has a way out contains the
// key's, as when an ISP moves from a /56 to its /48.
func (t *Table) isCovered(key wire.Key) bool {
	for other, c := range t.offers {
		if covers(other, key) && (c.Action == protocol.Forward || c.Action == protocol.Local) {
			return true
		}
	}
	return false
}

func covers(outer, inner wire.Key) bool {
	return outer.IsSpecific() && outer.Src.Bits() < inner.Src.Bits() && outer.Src.Contains(inner.Src.Addr())
}

// endLossesWithin has Expire forget the losses that a key with a way out covers.
func (t *Table) endLossesWithin(now time.Duration, key wire.Key) {
	for inner := range t.lost {
		if covers(key, inner) {
			t.lost[inner] = now
		}
	}
}

// Held returns the lost sources whose packets we reject.
func (t *Table) Held() (sources []netip.Prefix) {
	for key := range t.lost {
		if t.hasPlainUplink(key) {
			sources = append(sources, key.Src)
		}
	}
	return sources
}
